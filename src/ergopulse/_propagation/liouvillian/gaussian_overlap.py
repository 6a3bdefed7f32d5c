"""The overlap of two Gaussian functions, as the pairing of a state with a co-state."""

from math import exp, sqrt

from ergopulse._propagation.compiler.decorators import part
from ergopulse._propagation.compiler.signal_checks import spend
from ergopulse._propagation.compiler.simd import LANES
from ergopulse._runtime.arrays import Array


@part
def overlap_gradient(
    state: Array, costate: Array, scratch: Array, gradient: Array, meter: Array
) -> None:
    """∇ exp(−½ δᵀΣ⁻¹δ) / √det Σ with respect to the state.

    Both vectors hold 1, the n means and the covariance's upper triangle by rows. δ is the
    difference of the means and Σ the sum of the covariances. `scratch` is (n + 1) × (n + 1).
    """
    n = len(scratch) - 1
    means, triangle = LANES + 1, LANES + 1 + n
    at = triangle
    for i in range(n):
        scratch[i, n] = scratch[n, i] = state[means + i] - costate[means + i]
        for j in range(i, n):
            scratch[i, j] = scratch[j, i] = state[at] + costate[at]
            at += 1
    scratch[n, n] = 0.0

    # Gauss–Jordan steps on n pivots turn [[Σ, δ], [δᵀ, 0]] into [[−Σ⁻¹, Σ⁻¹δ], [·, −δᵀΣ⁻¹δ]].
    value = 1.0
    for pivot in range(n):
        spend(meter, n * n)
        inverse = 1.0 / scratch[pivot, pivot]
        value *= sqrt(inverse)
        for i in range(n + 1):
            if i != pivot:
                factor = scratch[i, pivot] * inverse
                for j in range(n + 1):
                    scratch[i, j] -= factor * scratch[pivot, j]
                scratch[i, pivot] = factor
        for j in range(n + 1):
            scratch[pivot, j] *= inverse
        scratch[pivot, pivot] = -inverse
    value *= exp(0.5 * scratch[n, n])

    gradient[LANES] = 0.0
    at = triangle
    for i in range(n):
        gradient[means + i] = -value * scratch[i, n]
        for j in range(i, n):
            share = 0.5 if i == j else 1.0
            gradient[at] = share * value * (scratch[i, n] * scratch[j, n] + scratch[i, j])
            at += 1
