"""Kets and density matrices in a Hilbert space.

It may import `reductions`, `bases`, `common` and the layers below.
"""
