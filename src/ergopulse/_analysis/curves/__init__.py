"""Figures over time: the curves, their peaks, the work and the heat.

It may import `_simulation` and the layers below.
"""
