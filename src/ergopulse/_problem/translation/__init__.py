"""From the validated tables to a network, and on to a setup.

It may import `schema`, `values` and the layers below.
"""
