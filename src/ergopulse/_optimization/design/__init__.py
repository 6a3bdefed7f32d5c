"""A problem as a function of its free parameters.

It may import `_problem` and the layers below.
"""
