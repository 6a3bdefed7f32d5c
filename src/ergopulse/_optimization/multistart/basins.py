"""Which local runs are in the same basin."""

from collections.abc import Iterable

import numpy as np

from ergopulse._optimization.progress.search_log import LocalRun

# Finished local runs this close in value count as one optimum, whatever their shapes.
SAME_HEIGHT = 1e-4


def ranked(local_runs: Iterable[LocalRun]) -> list[LocalRun]:
    return sorted(local_runs, key=lambda local_run: -local_run.value)


def by_basin(local_runs: Iterable[LocalRun]) -> list[list[LocalRun]]:
    """The highest first. An optimum's images under a symmetry have the same value."""
    basins: list[list[LocalRun]] = []
    for local_run in ranked(local_runs):
        own = next((basin for basin in basins if is_same_basin(local_run, basin[0])), None)
        if own is None:
            basins.append([local_run])
        else:
            own.append(local_run)
    return basins


def is_same_basin(first: LocalRun, second: LocalRun, same_height: float = 1e-5) -> bool:
    low, high = sorted((first.value, second.value))
    if low < high * (1 - 1e-2):
        return False
    sizes = np.linalg.norm(first.values) * np.linalg.norm(second.values)
    is_alike = abs(np.vdot(first.values, second.values)) >= 0.98 * sizes
    return bool(is_alike or low >= high * (1 - same_height))
