"""Propagation that shows the state at any times, with one series for a whole window of them.

It serves replays, which read many states and need no gradient.
"""
