"""The unknowns of a search and their limits: free steps, parameters, shapes and sinusoids.

It may import `design`, `_simulation` and the layers below.
"""
