"""Functions of time: a pulse, the filters that it passes, its spectrum, and grids for formulas.

It may import `_expressions` and the layers below.
"""
