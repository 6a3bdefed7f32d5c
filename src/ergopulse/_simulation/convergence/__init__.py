"""Raising the cutoffs until the figures no longer depend on them.

It may import `_simulation` and the layers below.
"""
