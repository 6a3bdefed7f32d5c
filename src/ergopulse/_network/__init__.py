"""A model in plain numbers: groups of like members, operators on them, and their symmetries.

It may import only `_runtime`.
"""
