"""Making the switches of a bang-bang pulse sharp."""

import numpy as np

from ergopulse._optimization.spaces.pulse_space import PulseSpace
from ergopulse._runtime.arrays import Array

# A longer stretch between the limits is an arc of its own, not a blurred switch.
_LONGEST_SHARE = 0.1


def sharpened(space: PulseSpace, values: Array) -> Array:
    """Each short passage from one limit to the other as a jump of the same area.

    The goal is so flat around a switch that a gradient takes very long to do this.
    """
    result = values.copy()
    for column in np.flatnonzero(space.is_limited):
        low, width = space.lows[:, column], space.highs[:, column] - space.lows[:, column]
        shares = (values[:, column] - low) / np.where(space.acts[:, column], width, np.inf)
        at_limits = np.flatnonzero((shares < 1e-9) | (shares > 1 - 1e-9))
        gaps = np.flatnonzero(np.diff(at_limits) > 2)
        for before, after in zip(at_limits[gaps], at_limits[gaps + 1], strict=True):
            between = slice(before + 1, after)
            is_switch = abs(shares[before] - shares[after]) > 0.5
            if is_switch and after - before <= max(_LONGEST_SHARE * space.steps, 4):
                falling = np.clip(shares[between].sum() - np.arange(after - before - 1), 0, 1)
                jump = falling if shares[before] > 0.5 else falling[::-1]
                result[between, column] = low[between] + jump * width[between]
    return np.clip(result, space.lows, space.highs)
