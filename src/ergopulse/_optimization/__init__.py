"""From a problem to its best pulse. `solver.py` is the way in.

It may import `_simulation` and the layers below.
"""
