"""Oscillators followed by their means and covariances.

It may import `memory`, `common` and the layers below.
"""
