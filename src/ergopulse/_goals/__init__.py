"""The figures built for a representation, and the goal of a search with its gradient.

It may import `_representations` and the layers below.
"""
