"""Which climbs are on the same hill."""

from collections.abc import Iterable

import numpy as np

from ergopulse._journal import Climb

# Finished climbs this close in value count as one optimum, whatever their shapes.
SAME_HEIGHT = 1e-4


def ranked(climbs: Iterable[Climb]) -> list[Climb]:
    return sorted(climbs, key=lambda climb: -climb.value)


def by_hill(climbs: Iterable[Climb]) -> list[list[Climb]]:
    """The highest first. A hill's images under a symmetry have the same value."""
    hills: list[list[Climb]] = []
    for climb in ranked(climbs):
        own = next((hill for hill in hills if is_same_hill(climb, hill[0])), None)
        if own is None:
            hills.append([climb])
        else:
            own.append(climb)
    return hills


def is_same_hill(first: Climb, second: Climb, same_height: float = 1e-5) -> bool:
    low, high = sorted((first.value, second.value))
    if low < high * (1 - 1e-2):
        return False
    sizes = np.linalg.norm(first.values) * np.linalg.norm(second.values)
    is_alike = abs(np.vdot(first.values, second.values)) >= 0.98 * sizes
    return bool(is_alike or low >= high * (1 - same_height))
