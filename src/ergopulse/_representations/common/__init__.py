"""What all representations share: their interface, observables, cutoffs and measures.

It may import `_setup`, `_propagation` and the layers below.
"""
