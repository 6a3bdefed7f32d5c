"""Propagation under equations that are polynomial in the state.

It may import `compiler` and the layers below.
"""
