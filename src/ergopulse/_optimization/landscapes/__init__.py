"""The goal as a function of the pulse, with its gradient. It is all that a method sees.

It may import `constraints`, `progress`, `_simulation` and the layers below.
"""
