"""The occupations of the baths' modes that a hierarchy keeps, and the ladder operators on them.

A state lists the quanta n_j of all modes, and is kept if Σ_j price_j n_j ≤ depth · FULL_PRICE. The
states are in lexicographic order, so that a state's number follows from counts alone.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ergopulse._baths.mode_prices import FULL_PRICE, state_counts
from ergopulse._runtime.arrays import Array


class Ladders(NamedTuple):
    """The entries of all the lowering operators, each with its mode, among so many `states`."""

    states: int
    modes: Array
    rows: Array
    columns: Array
    values: Array


@lru_cache(maxsize=4)
def ladders(prices: tuple[int, ...], depth: int) -> Ladders:
    budget = depth * FULL_PRICE
    counts = state_counts(prices, depth).astype(np.int64)
    states, left = np.zeros((1, 0), np.int16), np.array([budget])
    for price in prices:
        choices = left // price + 1
        quanta = np.arange(choices.sum()) - np.repeat(np.cumsum(choices) - choices, choices)
        states = np.column_stack([np.repeat(states, choices, axis=0), quanta.astype(np.int16)])
        left = np.repeat(left, choices) - price * quanta
    columns, modes = np.nonzero(states)
    rows, left = np.zeros(len(columns), np.int64), np.full(len(columns), budget)
    for mode, price in enumerate(prices):
        spent = price * (states[columns, mode].astype(np.int64) - (modes == mode))
        # These states come before: the same so far, and with fewer quanta in this mode.
        rows += counts[mode, left] - counts[mode, left - spent]
        left -= spent
    return Ladders(len(states), modes, rows, columns, np.sqrt(states[columns, modes], dtype=float))
