"""Rational functions with common poles, fitted to samples by weighted least squares.

    f_m(s) ≈ Σ_k r_mk / (s − p_k)

Each iteration fits σ f_m with the present poles, for an unknown σ(s) = 1 + Σ_k d_k / (s − p_k), and
takes the zeros of σ for the next poles. This is vector fitting (Gustavsen and Semlyen, IEEE Trans.
Power Deliv. 14, 1052 (1999)). SciPy's AAA has no weights, common poles or conjugate pairs.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ergopulse._runtime.arrays import Array

_ITERATIONS = 24


class Samples(NamedTuple):
    """A row of `values` for each function. Those that are `real` obey f(s̄) = conj f(s)."""

    points: Array
    values: Array
    weights: Array
    real: bool


class Rational(NamedTuple):
    """f_m(s) = residues[m] · (s − matrix)⁻¹ · column, which is all real for real functions.

    Then `poles` lists only the upper one of a conjugate pair. `misses` are f less the fit.
    """

    poles: Array
    matrix: Array
    column: Array
    residues: Array
    misses: Array
    error: float


def fitted(samples: Samples, poles: Array, fastest: float) -> Rational:
    """The best fit on the way from these poles. None grows, and none lies beyond `fastest`."""
    weighted, fits = samples.values * samples.weights, []
    size = float(np.linalg.norm(weighted))
    for _ in range(_ITERATIONS):
        poles = (-np.abs(poles.real) + 1j * poles.imag) / np.maximum(np.abs(poles) / fastest, 1)
        matrix, column, basis = _state_space(samples, poles)
        norms = np.linalg.norm(basis * samples.weights[:, None], axis=0)
        design = _rows(samples, basis * samples.weights[:, None] / norms)
        axes, values, back = np.linalg.svd(design, full_matrices=False)
        kept = values > 1e-13 * values[0]
        axes, targets = axes[:, kept], _rows(samples, weighted.T)
        shares = axes.conj().T @ targets
        residues = (back[kept].conj().T @ (shares / values[kept, None])).T / norms
        misses = samples.values - residues @ basis.T
        error = float(np.linalg.norm(misses * samples.weights)) / size
        fits.append(Rational(poles, matrix, column, residues, misses, error))
        if len(fits) > 3 and abs(error - fits[-2].error) <= 1e-3 * error + 1e-14:
            break
        products = [_rows(samples, own[:, None] * basis / norms) for own in weighted]
        left = np.vstack([own - axes @ (axes.conj().T @ own) for own in products])
        shifts = np.linalg.lstsq(left, (axes @ shares - targets).T.ravel(), rcond=1e-14)[0]
        poles = np.linalg.eigvals(matrix - np.outer(column, shifts / norms)).astype(complex)
        poles = poles[poles.imag >= 0] if samples.real else poles
    return min(fits, key=lambda fit: fit.error)


def _state_space(samples: Samples, poles: Array) -> tuple[Array, Array, Array]:
    """The matrix and the column of these poles, and (s − matrix)⁻¹ · column at each point."""
    own = 1 / (samples.points[:, None] - poles)
    if not samples.real:
        return np.diag(poles), np.ones(len(poles)), own
    blocks, column, basis = [], [], []
    for pole, upper in zip(poles, own.T, strict=True):
        if pole.imag:
            lower = 1 / (samples.points - pole.conj())
            blocks.append([[pole.real, pole.imag], [-pole.imag, pole.real]])
            column += [2.0, 0.0]
            basis += [upper + lower, 1j * (upper - lower)]
        else:
            blocks.append([[pole.real]])
            column.append(1.0)
            basis.append(upper)
    return block_diag(*blocks), np.array(column), np.array(basis).T


def _rows(samples: Samples, table: Array) -> Array:
    return np.vstack([table.real, table.imag]) if samples.real else table
