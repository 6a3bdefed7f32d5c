"""Whether two local runs have reached the same optimum."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from ergopulse._optimization.progress.local_run import LocalRun

# Optima this close in value count as one, whatever their shapes. So do an optimum's images under a
# symmetry, and the points of a flat top.
_SAME_VALUE = 3e-4
# Pulses this alike are on their way to one optimum, if their values are this close.
_SAME_SHAPE, _NEAR_VALUE = 0.98, 3e-3

_Item = TypeVar("_Item")


def is_same_basin(first: LocalRun, second: LocalRun) -> bool:
    low, high = sorted((first.value, second.value))
    if low < high * (1 - _NEAR_VALUE):
        return False
    return low >= high * (1 - _SAME_VALUE) or is_alike(first, second)


def is_alike(first: LocalRun, second: LocalRun) -> bool:
    """Whether the pulses have one shape, up to their sign."""
    ours, theirs = (run.values - run.values.mean(0) for run in (first, second))
    sizes = np.linalg.norm(ours) * np.linalg.norm(theirs)
    return bool(abs(np.vdot(ours, theirs)) >= _SAME_SHAPE * sizes)


def in_basins(items: Iterable[_Item], run_of: Callable[[_Item], LocalRun]) -> list[list[_Item]]:
    """The best basin first, and in each the item with the best run."""
    basins: list[list[_Item]] = []
    for item in sorted(items, key=lambda item: -run_of(item).value):
        basin = next((b for b in basins if is_same_basin(run_of(item), run_of(b[0]))), None)
        if basin is None:
            basins.append([item])
        else:
            basin.append(item)
    return basins
