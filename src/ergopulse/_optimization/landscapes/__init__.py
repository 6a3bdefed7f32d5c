"""The goal as a function of the unknowns, with its gradient. It is all that a method sees.

It may import `spaces`, `progress`, `_simulation` and the layers below.
"""
