"""The energy variance, the entropy and the capacity of a final state, with their co-states.

The entropy and the capacity are sums Σ_i f_i r_i over the eigenvalues r of the battery's state. By
the Hellmann–Feynman theorem, such a sum's gradient by ρ is diagonal in the eigenbasis of ρ. For the
entropy it is −ln ρ, but for a constant that no change of a normalised state feels.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ergopulse._goals.gaussian_figures import gaussian_statistics
from ergopulse._goals.spectral_figures import from_the_top
from ergopulse._representations.common.measures import (
    PassiveEnergies,
    symplectic_gradient,
    symplectic_spectrum,
)
from ergopulse._representations.common.representation import Representation
from ergopulse._representations.gaussian.gaussian_state import Gaussian
from ergopulse._representations.gaussian.moments import Moments
from ergopulse._representations.hilbert.hilbert_state import HilbertRepresentation
from ergopulse._runtime.arrays import Array

# From a state to a figure and its gradient by the state.
Differentiable = Callable[[Array], tuple[float, Array]]

# A smaller weight is round-off, whose logarithm would swamp the gradient.
_LEAST_WEIGHT = 1e-14


def statistic(space: Representation, name: str) -> Differentiable | None:
    """None if this representation does not determine the figure."""
    if isinstance(space, Gaussian):
        is_known = name != "capacity" and not isinstance(space, Moments)
        return partial(_gaussian, space, name) if is_known else None
    assert isinstance(space, HilbertRepresentation)
    return {"energy_variance": _variance, "entropy": _entropy, "capacity": _capacity}[name](space)


def _variance(space: HilbertRepresentation) -> Differentiable:
    square = space.projection(space.operators.on_battery(space.operators.stored))

    def of(state: Array) -> tuple[float, Array]:
        energy, by_energy = space.observables["energy"].value_and_costate(state)
        second, by_second = square.value_and_costate(state)
        return second - energy**2, by_second - 2 * energy * by_energy

    return of


def _entropy(space: HilbertRepresentation) -> Differentiable:
    def surprisal(weights: Array) -> Array:
        return -np.log(np.maximum(weights, _LEAST_WEIGHT) / space.copies)

    return partial(space.passive_energy, energies_of=surprisal)


def _capacity(space: HilbertRepresentation) -> Differentiable | None:
    if (found := from_the_top(space.operators.network, float(space.copies.sum()))) is None:
        return None
    width, ends = found[0], (space.operators.spectrum, found[1])
    rising, falling = (PassiveEnergies(space.copies, *spectrum) for spectrum in ends)
    return partial(space.passive_energy, energies_of=lambda r: width - rising(r) - falling(r))


def _gaussian(space: Gaussian, name: str, state: Array) -> tuple[float, Array]:
    moments = space.moments(state)
    by_means, by_covariance = map(np.zeros_like, moments)
    for part in space.views["ergotropy"][0].sets:
        means, covariance = part.moments(*moments)
        if name == "entropy":
            quanta = np.maximum(symplectic_spectrum(covariance) - 0.5, _LEAST_WEIGHT)
            slope = symplectic_gradient(covariance, np.log1p(1 / quanta))
        else:
            force = part.form @ means
            slope = part.form @ covariance @ part.form + np.outer(force, force)
            by_means += 2 * part.copies * force @ covariance @ part.form @ part.select
        by_covariance += part.copies * sum(rows.T @ slope @ rows for rows in part.sources)
    value = gaussian_statistics(space, state, with_incoherent=False)[name]
    return value or 0.0, space.costate(by_means, by_covariance, state)
