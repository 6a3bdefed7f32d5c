"""A bath's memory as a few damped modes.

Write the coupling as Σ_α A_α B_α, with A = Q for a Hermitian operator and A = (X, Y) for
L = X + iY. The bath acts on the system only through the influence functional

    exp ∫dt ∫^t ds Σ_αβ Φ_α(t) [R_αβ(t − s) Φ_β(s) + I_αβ(t − s) Θ_β(s)],

where Φ = −i[A, ·], Θ = {A, ·} and R + iI = ⟨B_α(t) B_β(0)⟩ (Feynman and Vernon, Ann. Phys. 24, 118
(1963)). Both kernels are fitted as outputs · exp(drift t) · inputs, with real matrices.

The fit is to their Laplace transforms, as `fit_grid.py` weighs them. Its error is measured at other
frequencies too: between those that were fitted, and around each of its own poles.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ergopulse._baths.environment import Environment
from ergopulse._baths.fit_grid import FitGrid, fit_grid
from ergopulse._baths.panels import panels_of
from ergopulse._baths.vector_fitting import Rational, fitted, misses_of
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array

FEWEST, MOST = 2, 80
# Below this relative error a fit is as good as the quadrature.
EXACT = 1e-10
# No pole turns further in a run, which leaves room for ten quanta in its mode.
_MOST_RADIANS = limits.TOTAL_PHASE / 10
# A fit that is so many times worse where it was not made is made again, with the worst points.
_OVERFITTED, _WORST_POINTS, _MOST_REFITS = 1.5, 24, 2


class Exponentials(NamedTuple):
    """R = outputs · exp(drift t) · noiseᵀ and I = outputs · exp(drift t) · responseᵀ.

    The three tables have a row for each A. `error` is the fit's relative one, and `effect` is about
    how far it moves a population.
    """

    drift: Array
    outputs: Array
    noise: Array
    response: Array
    error: float = 0.0
    effect: float = 0.0

    @property
    def modes(self) -> int:
        return len(self.drift)

    @property
    def fastest(self) -> float:
        return float(np.abs(self.drift).sum(1).max(initial=0))

    def in_a_frame(self, frequency: float) -> "Exponentials":
        """The fit for an L that has lost its factor exp(−i frequency t)."""
        turn = np.kron(np.eye(self.modes // 2), [[0, -frequency], [frequency, 0]])
        return self._replace(drift=self.drift + turn) if frequency else self


class _Judged(NamedTuple):
    """A fit, with its `misses` on the whole of a `grid`, their relative size and their effect."""

    fit: Rational
    grid: FitGrid
    misses: Array
    error: float
    effect: float


@lru_cache(maxsize=256)
def exponentials(environment: Environment, count: int) -> Exponentials:
    """A fit with at most so many, an even number. A complex one counts with its conjugate."""
    if not len(panels_of(environment).middles):
        nothing = np.zeros((1 if environment.is_hermitian else 2, 0))
        return Exponentials(np.zeros((0, 0)), nothing, nothing, nothing)
    best = _best_fit(environment, count)
    fit, effect = best.fit, best.effect if best.error > EXACT else 0
    first, second = fit.residues
    if environment.is_hermitian:
        drift, outputs, noise, response = fit.matrix.T, fit.column[None], first[None], second[None]
    else:
        drift = _as_real(fit.matrix)
        outputs = 2 * _as_real(fit.column[None])
        noise, response = _as_real(first[:, None]).T, _as_real(-1j * second[:, None]).T
    # A mode's size is free. The generator's norm is least if it is fed as strongly as it acts.
    pairs = (drift != 0) | np.eye(len(drift), dtype=bool)
    fed, acting = (pairs @ (table**2).sum(0) for table in (np.vstack([noise, response]), outputs))
    sizes = (np.maximum(fed, 1e-200) / acting) ** 0.25
    return Exponentials(drift, outputs * sizes, noise / sizes, response / sizes, best.error, effect)


def fitted_rates(environment: Environment, count: int) -> tuple[Array, Array, Array]:
    """Frequencies, the rate Γ (n + 1) at each as the run resolves it, and the fit's error in it."""
    panels = panels_of(environment)
    if not len(panels.middles):
        frequencies = environment.scale * np.linspace(-4, 4, 9)
        return frequencies, np.full(9, panels.white), np.zeros(9)
    best = _best_fit(environment, count)
    grid, misses = best.grid, best.misses
    phase = 1j if environment.is_hermitian else 1
    rates, errors = (2 * (table[0] + phase * table[1]).real for table in (grid.values, misses))
    return grid.frequencies, rates + panels.white, np.abs(errors)


@lru_cache(maxsize=256)
def _best_fit(environment: Environment, count: int) -> _Judged:
    """Each fit starts from the one before, with a pole more where that one is worst."""
    before = _best_fit(environment, count - 2) if count > 2 else None
    if before is not None and before.error <= EXACT:
        return before
    grid = before.grid if before else fit_grid(environment)
    misses, poles = (before.misses, before.fit.poles) if before else (grid.values, np.zeros(0))
    worst = (np.abs(misses).max(0) * grid.samples().weights).argmax()
    frequency, transitions = grid.frequencies[worst], environment.transitions
    damping = np.gradient(grid.frequencies)[worst] * 4
    height = abs(frequency) + damping if environment.is_hermitian else -frequency
    # A fast pole makes the equations stiff, so it must be called for by the error left.
    reach = max(map(abs, transitions.lines)) + transitions.width + 1 / transitions.span
    effect = before.effect if before else grid.effect(grid.values)
    fastest = 4 * max(reach, grid.fastest_needed(effect / 100))
    if before is not None:
        fastest = max(fastest, 1.5 * float(np.abs(poles).max()))
    fastest = min(fastest, max(4 * reach, _MOST_RADIANS / transitions.span))
    return _judged_fit(grid, np.append(poles, 1j * height - damping), fastest)


def _judged_fit(grid: FitGrid, poles: Array, fastest: float) -> _Judged:
    tries = []
    for _ in range(1 + _MOST_REFITS):
        fit = fitted(grid.samples(grid.fitted), poles, fastest)
        grid = grid.with_more(_unresolved(grid, fit.poles))
        samples = grid.samples()
        misses = misses_of(fit, samples)
        weighted = np.abs(misses * samples.weights)
        error = float(np.linalg.norm(weighted) / np.linalg.norm(samples.values * samples.weights))
        tries.append(_Judged(fit, grid, misses, error, grid.effect(misses)))
        if error <= max(_OVERFITTED * fit.error, EXACT):
            break
        chosen, poles = grid.fitted.copy(), fit.poles
        chosen[np.argsort(np.where(chosen, 0, weighted.max(0)))[-_WORST_POINTS:]] = True
        grid = grid._replace(fitted=chosen)
    return min(tries, key=lambda judged: judged.error)


def _unresolved(grid: FitGrid, poles: Array) -> Array:
    """Frequencies across each pole that is narrow enough to hide between the grid's own."""
    centres = np.abs(poles.imag) if grid.environment.is_hermitian else -poles.imag
    widths = grid.points[0].real - poles.real
    spacings = np.interp(centres, grid.frequencies, np.gradient(grid.frequencies))
    return (centres + np.outer([-3, -1, 0, 1, 3], widths))[:, widths < spacings].ravel()


def _as_real(matrix: Array) -> Array:
    """Each complex entry as the 2 × 2 block that multiplies as it does."""
    return np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, [[0, -1], [1, 0]])
