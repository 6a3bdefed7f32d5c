"""Reading and writing files.

It may import `_analysis` and the layers below.
"""
