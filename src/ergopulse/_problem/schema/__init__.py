"""The tables of a problem file, and the kinds of part and of control.

It may import `values` and the layers below.
"""
