"""Whether two local runs have reached the same optimum."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

import numpy as np

from ergopulse._optimization.progress.local_run import LocalRun

# Pulses and parameters this alike are on their way to one optimum.
_SAME_SHAPE, _SAME_PARAMETERS = 0.98, 2e-3

_Item = TypeVar("_Item")


class Resolution(NamedTuple):
    """How closely a search looks, in shares of the goal's scale.

    Local runs stop at the `tolerance`. Optima within `same` count as one, whatever their shapes,
    and so do an optimum's images under a symmetry. Alike points count as one within ten times
    that. An optimum within `reach` of the best is a close one, worth reaching and worth varying.
    """

    tolerance: float
    same: float
    reach: float

    def is_same_basin(self, first: LocalRun, second: LocalRun) -> bool:
        low, high = sorted((first, second), key=lambda run: run.value)
        if low.value < high.less(10 * self.same):
            return False
        return low.value >= high.less(self.same) or is_alike(first, second)

    def in_basins(
        self, items: Iterable[_Item], run_of: Callable[[_Item], LocalRun]
    ) -> list[list[_Item]]:
        """The best basin first, and in each the item with the best run."""
        basins: list[list[_Item]] = []
        floors: list[float] = []
        for item in sorted(items, key=lambda item: -run_of(item).value):
            run, value = run_of(item), run_of(item).value
            near = (basin for basin, floor in zip(basins, floors, strict=True) if value >= floor)
            if basin := next((b for b in near if self.is_same_basin(run, run_of(b[0]))), None):
                basin.append(item)
            else:
                basins.append([item])
                floors.append(run.less(10 * self.same))
        return basins


SCREENING = Resolution(tolerance=1e-5, same=3e-4, reach=0.03)
# For a flat top, whose optima differ by less than a screening's cutoffs and tolerance err.
CLOSE = Resolution(tolerance=1e-6, same=3e-5, reach=1e-3)


def is_alike(first: LocalRun, second: LocalRun) -> bool:
    """Whether the parameters agree, and the pulses have one shape up to their sign."""
    if np.abs(first.parameters - second.parameters).max(initial=0) > _SAME_PARAMETERS:
        return False
    ours, theirs = (run.values - run.values.mean(0) for run in (first, second))
    sizes = np.linalg.norm(ours) * np.linalg.norm(theirs)
    return bool(abs(np.vdot(ours, theirs)) >= _SAME_SHAPE * sizes)
