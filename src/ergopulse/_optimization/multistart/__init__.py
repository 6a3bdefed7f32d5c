"""The search from many starts, and the search for the least cost.

It may import `methods` and the layers below.
"""
