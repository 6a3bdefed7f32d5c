"""An upper bound on the eigenvalues of a matrix A with no negative entries.

    ρ(A) ≤ max_i (Av)_i / v_i    for any positive vector v,

where ρ is the spectral radius. This is the bound of Collatz and Wielandt, and power iteration on v
tightens it.
"""

from collections.abc import Callable

import numpy as np

from ergopulse._runtime.arrays import Array


def spectral_radius_bound(multiply: Callable[[Array], Array], size: int, iterations: int) -> float:
    """The least bound that the iterations find, where `multiply` takes v to Av."""
    trial, bound = np.ones(size), np.inf
    for _ in range(iterations):
        image = multiply(trial)
        bound = min(bound, (image / trial).max())
        if not image.max() > 0:
            break
        trial = image / image.max() + 1e-9
    return float(bound)
