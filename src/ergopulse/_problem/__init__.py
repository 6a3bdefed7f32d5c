"""What the user asks for: the validated tables, and their translation into a setup.

It may import `_setup` and the layers below.
"""
