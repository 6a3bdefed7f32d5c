"""A step's gradient from a few moments of the state and of the co-state.

The gradient is the integral of co-state · A_k · state over the step. Horner's rule passes through
the moments j ∫ (1 − s)^(j−1) x(s) ds as its last partial sums, and the first few of them give as
many Legendre coefficients. Those of the state and the co-state each fall as phase^l, so their
products fall twice as fast as the series' terms, and only a few sums need be kept.
"""

from functools import cache
from math import comb, factorial

import numpy as np

from ergopulse._runtime.arrays import Array, frozen


def moments_needed(phase: float, allowed: float) -> int:
    """How many leave a relative error within what is allowed, if width · ‖A‖ is this phase."""
    count = 1
    while phase ** (2 * count) * factorial(count) ** 2 > (
        max(allowed, 1e-16) * factorial(2 * count) * factorial(2 * count + 1)
    ):
        count += 1
    return count


@cache
def from_moments(count: int) -> Array:
    """Row l turns so many moments into the coefficient of the orthonormal polynomial l."""
    entries = [
        [(-1) ** j * comb(order, j) * comb(order + j, j) / (j + 1) for j in range(count)]
        for order in range(count)
    ]
    return frozen(np.sqrt(2 * np.arange(count) + 1)[:, None] * entries)
