"""Each figure defined once, from what a representation offers. `catalogue.py` lists them.

It may import `_network` and the layers below.
"""
