"""Propagation of a large ket, or of a density matrix that is held as a few kets.

It may import `compiler` and the layers below.
"""
