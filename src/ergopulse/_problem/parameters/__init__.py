"""The table `[parameters]`: its definitions, their values and draws, and the keys that use them.

It may import `schema`, `values` and the layers below.
"""
