"""Representations that carry the memory of exact baths, beside the state of the system.

It may import `hilbert`, `gaussian` and the folders below them.
"""
