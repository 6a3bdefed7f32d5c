"""Sums over chosen elements of a density matrix that is held as kets, without forming it."""

import numpy as np

from ergopulse._propagation.compiler.decorators import kernel
from ergopulse._runtime.arrays import Array


def contracted(
    kets: Array, rows: Array, columns: Array, weights: Array, targets: Array, size: int
) -> Array:
    """Entry `targets`[e] gains `weights`[e] · ρ[`rows`[e], `columns`[e]], for ρ = Σ |ket⟩⟨ket|.

    `kets` has the axes (state, ket, basis state), and the result has `size` entries for each state.
    """
    result = np.zeros((len(kets), size), dtype=complex)
    rows, columns, targets = (np.ascontiguousarray(x, np.int32) for x in (rows, columns, targets))
    weights = np.ascontiguousarray(weights, dtype=float)
    for state, sums in zip(kets, result, strict=True):
        parts = np.ascontiguousarray(state.T).view(float)
        _contract(parts, rows, columns, targets, weights, sums.view(float))
    return result


@kernel
def _contract(
    parts: Array, rows: Array, columns: Array, targets: Array, weights: Array, sums: Array
) -> None:
    for entry in range(len(rows)):
        left, right, real, imaginary = parts[rows[entry]], parts[columns[entry]], 0.0, 0.0
        for k in range(0, parts.shape[1], 2):
            real += left[k] * right[k] + left[k + 1] * right[k + 1]
            imaginary += left[k + 1] * right[k] - left[k] * right[k + 1]
        sums[2 * targets[entry]] += weights[entry] * real
        sums[2 * targets[entry] + 1] += weights[entry] * imaginary
