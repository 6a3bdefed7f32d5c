"""Which symmetry makes a network's space smaller, and how large that space is.

It may import `bases`, `common` and the layers below.
"""
