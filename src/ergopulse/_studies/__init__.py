"""Work that is made of many runs, or built on a finished one.

It may import `_api` and the layers below.
"""
