"""A setup as a real state vector with its dynamics, and the battery's reduced state.

`factory.py` is the way in. The package may import `_setup`, `_propagation` and the layers below.
"""
