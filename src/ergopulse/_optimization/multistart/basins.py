"""Whether two local runs have reached the same optimum."""

import numpy as np

from ergopulse._optimization.progress.local_run import LocalRun

# Optima this close in value count as one, whatever their shapes. So do an optimum's images under a
# symmetry, and the points of a flat top.
_SAME_VALUE = 3e-4
# Pulses this alike are on their way to one optimum, if their values are this close.
_SAME_SHAPE, _NEAR_VALUE = 0.98, 3e-3


def is_same_basin(first: LocalRun, second: LocalRun) -> bool:
    low, high = sorted((first.value, second.value))
    if low < high * (1 - _NEAR_VALUE):
        return False
    ours, theirs = (run.values - run.values.mean(0) for run in (first, second))
    is_alike = abs(np.vdot(ours, theirs)) >= _SAME_SHAPE * np.linalg.norm(ours) * np.linalg.norm(
        theirs
    )
    return bool(is_alike or low >= high * (1 - _SAME_VALUE))
