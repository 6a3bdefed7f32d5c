"""A bath's spectrum, and its correlation function as a sum of exponentials.

It knows no operator, and may import `_expressions` and `_runtime`.
"""
