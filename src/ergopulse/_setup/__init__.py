"""A network with its controls and its time grid, which is all that a calculation needs.

It may import `_network`, `_pulses` and the layers below.
"""
