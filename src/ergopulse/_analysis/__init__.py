"""From a pulse to its figures, its rivals and its warnings. `assessment.py` is the way in.

It may import `_optimization` and the layers below.
"""
