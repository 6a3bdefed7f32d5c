"""A step's gradient from a few moments of the state and of the co-state.

With s from 0 to 1 over a step of width h, the state x and the co-state λ give

    ∂J/∂ε_k = h ∫ λ(s) · A_k x(s) ds = h Σ_l λ_l · A_k x_l,

where x_l and λ_l are their coefficients in the orthonormal Legendre polynomials. Horner's rule for
the Taylor series passes through the moments j ∫ (1 − s)^(j−1) x(s) ds as its last partial sums, and
the first few of them give as many coefficients. Both x_l and λ_l fall as phase^l, so their products
fall twice as fast as the series' terms, and only a few sums need be kept.
"""

from functools import cache
from math import comb, factorial

import numpy as np

from ergopulse._runtime.arrays import Array, frozen


def moments_needed(phase: float, allowed: float) -> int:
    """How many moments keep the relative error `allowed`, if width · ‖A‖ is this phase."""
    count = 1
    while phase ** (2 * count) * factorial(count) ** 2 > (
        max(allowed, 1e-16) * factorial(2 * count) * factorial(2 * count + 1)
    ):
        count += 1
    return count


@cache
def from_moments(count: int) -> Array:
    """The matrix whose row l turns `count` moments into the Legendre coefficient l."""
    entries = [
        [(-1) ** j * comb(order, j) * comb(order + j, j) / (j + 1) for j in range(count)]
        for order in range(count)
    ]
    return frozen(np.sqrt(2 * np.arange(count) + 1)[:, None] * entries)
