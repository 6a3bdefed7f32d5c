"""The times at which a run's curves are wanted, besides those that a replay chooses itself."""

from functools import lru_cache

import numpy as np

from ergopulse._pulses.pulse import INSTANT
from ergopulse._runtime.arrays import Array, Columns, frozen

# Ascending times, or a number of evenly spaced ones over the pulse and its hold.
Times = tuple[float, ...] | int
# For a sweep or an ensemble, unless others are asked for.
USUAL_TIMES = 201
# Times that differ by this share of the whole run are the same.
SAME_TIME = 2e-12


@lru_cache(maxsize=4)
def times_until(times: Times, end: float) -> Array:
    return frozen(np.linspace(0, end, times) if isinstance(times, int) else times)


def nearest(known: Array, times: Array) -> Array:
    """The place of the nearest of some ascending times, for each of others."""
    return ((known[1:] + known[:-1]) / 2).searchsorted(times)


def rows_at(known: Array, times: Array) -> Array:
    """As `nearest`, but of the two sides of an event it is the later."""
    return nearest(known, times + 2 * INSTANT * known[-1])


def at_times(curves: Columns, times: Array) -> Columns:
    """The rows of these times. One that the curves do not have gives NaN."""
    known = curves["time"]
    if len(known) == len(times) and np.abs(known - times).max() <= SAME_TIME * known[-1]:
        return curves | {"time": times}
    places = rows_at(known, times)
    rows = {name: values[places] for name, values in curves.items()}
    is_missing = np.abs(rows["time"] - times) > SAME_TIME * known[-1]
    if is_missing.any():
        for values in rows.values():
            values[is_missing] = np.nan
    return rows | {"time": times}
