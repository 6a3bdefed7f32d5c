"""The figures and numbers of Rodríguez et al., computed from scratch.

It may import `_api` and the layers below.
"""
