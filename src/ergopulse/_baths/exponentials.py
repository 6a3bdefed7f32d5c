"""A bath's memory as a few damped modes.

Write the coupling as Σ_α A_α B_α, with A = Q for a Hermitian operator and A = (X, Y) for
L = X + iY. The bath acts on the system only through the influence functional

    exp ∫dt ∫^t ds Σ_αβ Φ_α(t) [R_αβ(t − s) Φ_β(s) + I_αβ(t − s) Θ_β(s)],

where Φ = −i[A, ·], Θ = {A, ·} and R + iI = ⟨B_α(t) B_β(0)⟩ (Feynman and Vernon, Ann. Phys. 24, 118
(1963)). Both kernels are fitted as outputs · exp(drift t) · inputs, with real matrices.

The fit is to their Laplace transforms along Re s ≈ 1/span. By Parseval's theorem that is a fit over
the time of the run. Frequencies far from the system's get less weight, which saves modes.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ergopulse._baths.environment import Environment
from ergopulse._baths.transforms import panels_of
from ergopulse._baths.vector_fitting import Rational, Samples, fitted
from ergopulse._runtime.arrays import Array

FEWEST, MOST = 4, 40
# Below this relative error a fit is as good as the quadrature.
EXACT = 1e-10
_DAMPING = 1.5
_MOST_POINTS = 600


class Exponentials(NamedTuple):
    """R = outputs · exp(drift t) · noiseᵀ and I = outputs · exp(drift t) · responseᵀ.

    The three tables have a row for each A. `error` is the fit's relative one. `rate_error` is the
    most by which it misses a rate or a shift near the system's frequencies.
    """

    drift: Array
    outputs: Array
    noise: Array
    response: Array
    error: float = 0.0
    rate_error: float = 0.0

    @property
    def modes(self) -> int:
        return len(self.drift)

    @property
    def fastest(self) -> float:
        return float(np.abs(self.drift).sum(1).max(initial=0))

    def in_a_frame(self, frequency: float) -> "Exponentials":
        """For an L that has lost its factor exp(−i frequency t)."""
        turn = np.kron(np.eye(self.modes // 2), [[0, -frequency], [frequency, 0]])
        return self._replace(drift=self.drift + turn) if frequency else self


@lru_cache(maxsize=256)
def exponentials(environment: Environment, count: int) -> Exponentials:
    """With at most so many, an even number. A complex one counts with its conjugate."""
    if not len(panels_of(environment).middles):
        return Exponentials(np.zeros((0, 0)), *np.zeros((3, 2 - environment.is_hermitian, 0)))
    fit = _rational(environment, count)
    first, second = fit.residues
    if environment.is_hermitian:
        drift, outputs, noise, response = fit.matrix.T, fit.column[None], first[None], second[None]
    else:
        drift = _as_real(fit.matrix)
        outputs = 2 * _as_real(fit.column[None])
        noise, response = _as_real(first[:, None]).T, _as_real(-1j * second[:, None]).T
    # A mode's size is free. The generator's norm is least if it is fed as strongly as it acts.
    pairs = (drift != 0) | np.eye(len(drift), dtype=bool)
    fed, acting = (pairs @ (own**2).sum(0) for own in (np.vstack([noise, response]), outputs))
    sizes = (np.maximum(fed, 1e-200) / acting) ** 0.25
    missed = np.abs(fit.misses).max(0) * _emphasis(environment, -_samples(environment).points.imag)
    inputs = noise / sizes, response / sizes
    return Exponentials(drift, outputs * sizes, *inputs, fit.error, 2 * float(missed.max()))


def fitted_rates(environment: Environment, count: int) -> tuple[Array, Array, Array]:
    """Frequencies, the rate Γ (n + 1) at each as the run resolves it, and the fit's error in it."""
    samples = _samples(environment)
    tables = [samples.values, 0 * samples.values]
    if len(panels_of(environment).middles):
        tables[1] = _rational(environment, count).misses
    phase = 1j if environment.is_hermitian else 1
    rates, misses = (2 * (own[0] + phase * own[1]).real for own in tables)
    return -samples.points.imag, rates + panels_of(environment).white, np.abs(misses)


@lru_cache(maxsize=256)
def _rational(environment: Environment, count: int) -> Rational:
    """Each fit starts from the one before, with a pole more where that one is worst."""
    samples = _samples(environment)
    before = _rational(environment, count - 2) if count > 2 else None
    if before is not None and before.error <= EXACT:
        return before
    misses, poles = (before.misses, before.poles) if before else (samples.values, np.zeros(0))
    worst = samples.points[(np.abs(misses).max(0) * samples.weights).argmax()]
    # A fast pole makes the equations stiff, so each is allowed only once slower ones have run out.
    fastest = environment.scale * 2 ** (1 + count / 2)
    height = abs(worst.imag) + worst.real if samples.real else worst.imag
    dampings = worst.real, environment.width
    fits = [fitted(samples, np.append(poles, 1j * height - own), fastest) for own in dampings]
    return min(fits, key=lambda fit: fit.error)


@lru_cache(maxsize=64)
def _samples(environment: Environment) -> Samples:
    """Closer together where the spectrum's panels are, down to what the run can resolve."""
    panels, damping = panels_of(environment), _DAMPING / environment.span
    centre, width = environment.centre, environment.width
    ladder = np.geomspace(damping / 3, 4096 * environment.scale, 120)
    own = np.ravel(panels.middles + np.outer([-1, -0.5, 0, 0.5], panels.halves))
    own = np.unique(np.round(3 * own[np.abs(own) < ladder[-1]] / damping)) * damping / 3
    near = centre + width * np.linspace(-2, 2, 121)
    parts = [own[:: len(own) // _MOST_POINTS + 1], near, centre + ladder, centre - ladder]
    frequencies = np.concatenate(parts)
    frequencies = np.unique(np.abs(frequencies) if environment.is_hermitian else frequencies)
    points = damping - 1j * frequencies
    weights = np.sqrt(np.gradient(frequencies)) * _emphasis(environment, frequencies)
    values = panels.transforms(points) / 2
    if environment.is_hermitian:
        mirrored = panels.transforms(points.conj()).conj() / 2
        values = np.array([values[0] + mirrored[0], (values[1] - mirrored[1]) / 1j])
    return Samples(points, values, weights, environment.is_hermitian)


def _emphasis(environment: Environment, frequencies: Array) -> Array:
    """A system's motion that starts suddenly falls off as 1/w, far from its own frequencies."""
    return 1 / np.hypot(1, (frequencies - environment.centre) / environment.width)


def _as_real(matrix: Array) -> Array:
    """Each complex entry as the 2 × 2 block that multiplies as it does."""
    return np.kron(matrix.real, np.eye(2)) + np.kron(matrix.imag, [[0, -1], [1, 0]])


def effect_of_the_error(environment: Environment, count: int) -> float:
    """About the least by which the fit's error moves a figure, so that a stalled fit is seen."""
    own = exponentials(environment, count)
    return (
        0.0
        if own.error <= EXACT
        else own.rate_error * math.sqrt(environment.span / environment.width) / 10
    )
