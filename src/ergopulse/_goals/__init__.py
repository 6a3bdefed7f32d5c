"""The figures of a state, each with its gradient (the co-state), and the goal of a search.

It may import `_representations` and the layers below.
"""
