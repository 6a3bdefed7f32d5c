"""Plots. Each function draws on the Matplotlib figure that it is given.

It may import `_analysis` and the layers below.
"""
