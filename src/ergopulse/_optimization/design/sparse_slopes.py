"""The slopes of many numbers by many coordinates, from few evaluations.

Each number mostly depends on one or two coordinates. Moving all coordinates that share a bit of
their Gray code shows which those may be, and coordinates that reach no common number are then moved
together (Curtis, Powell and Reid, IMA J. Appl. Math. 13, 117, 1974).
"""

from collections.abc import Callable

import numpy as np

from ergopulse._runtime.arrays import Array

_ONE_BY_ONE_UP_TO = 24


def sparse_slopes(changes_by: Callable[[Array], Array], steps: Array) -> Array:
    """A row for each number. `changes_by` a step gives exactly zero for those that do not move."""
    count = len(steps)
    if count <= _ONE_BY_ONE_UP_TO:
        return np.column_stack([changes_by(step) for step in np.diag(steps)]) / steps
    codes, reach = np.arange(count) ^ np.arange(count) >> 1, np.ones(count, dtype=bool)
    for bit in range(count.bit_length()):
        is_set = (codes >> bit & 1).astype(bool)
        by_set, by_unset = (changes_by(steps * half)[:, None] != 0 for half in (is_set, ~is_set))
        reach = reach & np.where(is_set, by_set, by_unset)
    slopes, left = np.zeros(reach.shape), list(range(count))
    while left:
        is_moved, is_reached = np.zeros(count, dtype=bool), np.zeros(len(reach), dtype=bool)
        for k in left:
            if not (is_reached & reach[:, k]).any():
                is_moved[k], is_reached = True, is_reached | reach[:, k]
        slopes += np.outer(changes_by(steps * is_moved), is_moved / steps) * reach
        left = [k for k in left if not is_moved[k]]
    return slopes
