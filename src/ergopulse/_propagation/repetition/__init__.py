"""A propagation that is repeated, so many times or without end.

It may import `liouvillian` and `segments`.
"""
