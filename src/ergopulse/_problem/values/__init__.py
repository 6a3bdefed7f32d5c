"""The kinds of value that a key can hold, with their units and error messages.

It may import `_setup`, `_results` and the layers below.
"""
