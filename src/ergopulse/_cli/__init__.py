"""The command line, a thin layer over the Python interface.

It may import `_studies` and the layers below.
"""
