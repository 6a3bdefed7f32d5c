"""Oscillators followed by their means and covariances.

It may import `common` and the layers below.
"""
