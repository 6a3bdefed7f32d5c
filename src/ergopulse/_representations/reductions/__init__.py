"""A Hilbert space before it is built: its symmetries, its cutoffs, its size and its cost.

It may import `bases`, `memory`, `common` and the layers below.
"""
