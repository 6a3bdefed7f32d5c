"""What all representations share: their interfaces, observables, cutoffs and costs.

It may import `_setup`, `_propagation` and the layers below.
"""
