"""Kets and density matrices in a Hilbert space.

It may import `reductions`, `bases`, `memory`, `common` and the layers below.
"""
