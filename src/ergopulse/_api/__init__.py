"""The public functions of a single run, which join the calculation to files and plots.

It may import `_display`, `_io` and the layers below.
"""
