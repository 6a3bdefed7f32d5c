"""Propagation of a large density matrix, with the Lindblad operators applied directly.

It may import `compiler`, `liouvillian` and the layers below.
"""
