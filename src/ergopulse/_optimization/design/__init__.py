"""The search for free parameters, shaped pulses and goals that are formulas.

It may import the other folders of `_optimization` but for `planning`, and the layers below.
"""
