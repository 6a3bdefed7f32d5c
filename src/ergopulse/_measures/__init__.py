"""Each measure of a subsystem defined once, from its reduced state. `catalogue.py` lists them.

It may import `_figures` and the layers below.
"""
