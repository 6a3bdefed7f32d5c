"""Ergotropy, fidelity and statistics of a Gaussian battery."""

import numpy as np
from scipy.special import xlogy

from ergopulse._arrays import Array
from ergopulse._errors import RunError
from ergopulse._measures import (
    photon_distribution,
    symplectic_gradient,
    symplectic_spectrum,
)
from ergopulse._representations.gaussian import Gaussian, ModeView

# A covariance is known to a relative 1e-12 or so. Its smallest direction, on which the passive
# energy rests, keeps enough digits only while its largest is less than this many times as big.
_LARGEST_STRETCH = 1e10


class GaussianErgotropy:
    """The work that Gaussian unitaries can draw, summed over views of the battery.

    They bring the modes to thermal states with the symplectic eigenvalues ν, the hottest on the
    lowest frequency: the work is the energy less Σ ω(ν − ½).
    """

    def __init__(self, state: Gaussian, views: tuple[ModeView, ...]) -> None:
        self._state = state
        self._views = [
            (*_quadratures(view), np.linalg.eigvalsh(view.hamiltonian)) for view in views
        ]

    def values(self, states: Array) -> Array:
        all_means, all_covariances = self._state.moments(states)
        total = np.zeros(len(states))
        for select, form, frequencies in self._views:
            means, covariance = all_means @ select.T, select @ all_covariances @ select.T
            shaped = (
                np.einsum("ij,tij->t", form, covariance) / 2 - _spectrum(covariance) @ frequencies
            )
            total += ((means @ form) * means).sum(1) / 2 + np.maximum(shaped, 0)
        return total

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        value = float(self.values(state[None])[0])
        means, covariance = self._state.moments(state)
        weights = self.means_form()
        by_covariance = weights.copy()
        for select, _, frequencies in self._views:
            passive = symplectic_gradient(select @ covariance @ select.T, frequencies)
            by_covariance -= select.T @ passive @ select
        return value, self._state.costate(2 * weights @ means, by_covariance)

    def means_form(self) -> Array:
        """W, where the figure is rᵀWr plus a function of the covariance."""
        return np.sum([select.T @ form @ select / 2 for select, form, _ in self._views], axis=0)


class GaussianFidelity:
    """The overlap exp(−½ δᵀΣ⁻¹δ) / √det Σ with a pure Gaussian target."""

    def __init__(self, state: Gaussian, target: Array) -> None:
        self._state, self._target = state, target

    def values(self, states: Array) -> Array:
        difference, joint = self._against_target(states)
        pulled = np.linalg.solve(joint, difference[..., None])[..., 0]
        return np.exp(-((difference * pulled).sum(-1) + np.linalg.slogdet(joint)[1]) / 2)

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        value = float(self.values(state[None])[0])
        difference, joint = self._against_target(state)
        inverse = np.linalg.inv(joint)
        pulled = inverse @ difference
        return value, value * self._state.costate(-pulled, (np.outer(pulled, pulled) - inverse) / 2)

    def means_form(self, state: Array) -> Array:
        """W, where the figure rises with δᵀWδ at this state's covariance."""
        return -np.linalg.inv(self._against_target(state)[1])

    def _against_target(self, states: Array) -> tuple[Array, Array]:
        means, covariance = self._state.moments(states)
        target_means, target_covariance = self._state.moments(self._target)
        return means - target_means, covariance + target_covariance


def gaussian_statistics(state: Gaussian, vector: Array) -> dict[str, float | None]:
    """As `matrix_statistics`. Dephasing needs the photon numbers, known for a single mode."""
    (view,) = state.views["ergotropy"]
    select, form = _quadratures(view)
    all_means, all_covariances = state.moments(vector)
    means, covariance = select @ all_means, select @ all_covariances @ select.T
    shaped = form @ covariance
    variance = np.trace(shaped @ shaped) / 2 - np.trace(form @ form) / 8
    variance += means @ shaped @ form @ means
    thermal = np.maximum(_spectrum(covariance) - 0.5, 0)
    incoherent = None
    if len(means) == 2 and (distribution := photon_distribution(means, covariance)):
        numbers, weights = distribution
        ranked = np.sort(weights)[::-1]
        incoherent = max(float(numbers @ weights - np.arange(len(ranked)) @ ranked), 0.0)
    return {
        "energy_variance": max(float(variance), 0.0),
        "entropy": float((xlogy(thermal + 1, thermal + 1) - xlogy(thermal, thermal)).sum()),
        "incoherent_ergotropy": incoherent,
    }


def is_lower_bound(state: Gaussian, vector: Array) -> bool:
    """Whether other unitaries might draw more: with several modes, unless the battery is pure."""
    (view,) = state.views["ergotropy"]
    select, _ = _quadratures(view)
    covariance = select @ state.moments(vector)[1] @ select.T
    return len(select) > 2 and bool(_spectrum(covariance)[0] > 0.5 + 1e-9)


def _quadratures(view: ModeView) -> tuple[Array, Array]:
    """The view's quadratures in terms of the device's, and h of its Hamiltonian ½ rᵀhr."""
    return np.kron(np.eye(2), view.modes), np.kron(np.eye(2), view.hamiltonian)


def _spectrum(covariance: Array) -> Array:
    if np.all(np.isfinite(covariance)):
        extremes = np.linalg.eigvalsh(covariance)
        if np.all(extremes[..., -1] < _LARGEST_STRETCH * extremes[..., 0]):
            return symplectic_spectrum(covariance)
    raise RunError(
        "the battery is squeezed by more than 50 dB, beyond what double precision can follow; "
        "lower the squeezing's strength, max_amplitude or the budget"
    )
