"""Rational functions with common poles, fitted to samples by weighted least squares.

    f_m(s) ≈ Σ_k r_mk / (s − p_k)

Each iteration fits σ f_m with the present poles, for an unknown σ(s) = 1 + Σ_k d_k / (s − p_k), and
takes the zeros of σ for the next poles. This is vector fitting (Gustavsen and Semlyen, IEEE Trans.
Power Deliv. 14, 1052 (1999)). SciPy's AAA has no weights, common poles or conjugate pairs.

Large residues that cancel would make a hierarchy stiff and deep, so a ridge term prices them.
"""

from typing import NamedTuple

import numpy as np

from ergopulse._runtime.arrays import Array

_ITERATIONS, _LEAST_GAIN = 24, 0.03
# Terms that are 1/_RIDGE times the function, and cancel, count as much as the fit's whole error.
_RIDGE = 0.1
_APART = 1.5


class Samples(NamedTuple):
    """A row of `values` for each function. Those that are `real` obey f(s̄) = conj f(s)."""

    points: Array
    values: Array
    weights: Array
    real: bool


class Rational(NamedTuple):
    """f_m(s) = residues[m] · (s − matrix)⁻¹ · column, which is all real for real functions.

    Then `poles` lists only the upper one of a conjugate pair.
    """

    poles: Array
    matrix: Array
    column: Array
    residues: Array
    error: float


def fitted(samples: Samples, poles: Array, fastest: float) -> Rational:
    """The best fit on the way from these poles. None grows, and none lies beyond `fastest`."""
    weighted, fits = samples.values * samples.weights, list[Rational]()
    size, targets = float(np.linalg.norm(weighted)), _rows(samples, weighted.T)
    for _ in range(_ITERATIONS):
        poles = _within(poles, fastest)
        matrix, column, basis = _state_space(samples, poles)
        norms = np.linalg.norm(basis * samples.weights[:, None], axis=0)
        design = _rows(samples, basis * samples.weights[:, None] / norms)
        axes, values, back = np.linalg.svd(design, full_matrices=False)
        kept = values > 1e-13 * values[0]
        axes, values, back = axes[:, kept], values[kept], back[kept]
        shares = axes.conj().T @ targets
        left_over = axes @ shares - targets
        ridge = _RIDGE * float(np.linalg.norm(left_over)) / size
        terms = back.conj().T @ (shares * (values / (values**2 + ridge**2))[:, None])
        error = float(np.linalg.norm(design @ terms - targets)) / size
        fits.append(Rational(poles, matrix, column, terms.T / norms, error))
        if len(fits) > 2 and error > (1 - _LEAST_GAIN) * min(fit.error for fit in fits[:-1]):
            break
        products = [_rows(samples, function[:, None] * basis / norms) for function in weighted]
        left = np.vstack([table - axes @ (axes.conj().T @ table) for table in products])
        shifts = np.linalg.lstsq(left, left_over.T.ravel(), rcond=1e-14)[0]
        poles = np.linalg.eigvals(matrix - np.outer(column, shifts / norms)).astype(complex)
        poles = poles[poles.imag >= 0] if samples.real else poles
    return min(fits, key=lambda fit: fit.error)


def misses_of(fit: Rational, samples: Samples) -> Array:
    """The functions less the fit, at any points."""
    return samples.values - fit.residues @ _state_space(samples, fit.poles)[2].T


def _within(poles: Array, fastest: float) -> Array:
    """The poles made stable and slow enough. Several that are too fast are kept apart."""
    sizes = np.abs(poles)
    ceilings = fastest / _APART ** np.argsort(np.argsort(-sizes))
    factors = np.divide(ceilings, sizes, out=np.ones(len(poles)), where=sizes > fastest)
    return (-np.abs(poles.real) + 1j * poles.imag) * factors


def _state_space(samples: Samples, poles: Array) -> tuple[Array, Array, Array]:
    """The matrix and the column of these poles, and (s − matrix)⁻¹ · column at each point."""
    fractions = 1 / (samples.points[:, None] - poles)
    if not samples.real:
        return np.diag(poles), np.ones(len(poles)), fractions
    blocks, column, basis = [], [], []
    for pole, upper in zip(poles, fractions.T, strict=True):
        if pole.imag:
            lower = 1 / (samples.points - pole.conj())
            blocks.append([[pole.real, pole.imag], [-pole.imag, pole.real]])
            column += [2.0, 0.0]
            basis += [upper + lower, 1j * (upper - lower)]
        else:
            blocks.append([[pole.real]])
            column.append(1.0)
            basis.append(upper)
    matrix, first = np.zeros((len(column),) * 2), 0
    for block in blocks:
        matrix[first : first + len(block), first : first + len(block)] = block
        first += len(block)
    return matrix, np.array(column), np.array(basis).T


def _rows(samples: Samples, table: Array) -> Array:
    return np.vstack([table.real, table.imag]) if samples.real else table
