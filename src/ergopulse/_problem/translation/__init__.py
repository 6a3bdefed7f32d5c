"""The translation of the validated tables into a network, and then a setup.

It may import `schema`, `values` and the layers below.
"""
