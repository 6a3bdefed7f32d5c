"""Propagation under a stored sparse generator, for small states of any kind.

It may import `compiler` and the layers below.
"""
