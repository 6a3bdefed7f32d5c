"""Propagating one pulse at given cutoffs, and the baseline that it is compared with.

It may import `_goals`, `_problem` and the layers below.
"""
