"""Propagation in segments, between which events and post-selection act on the state.

It may import `liouvillian`.
"""
