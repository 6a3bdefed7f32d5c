"""Ergotropy, fidelity and statistics of a Gaussian battery.

Gaussian unitaries can remove the means and bring the normal modes, of frequencies ω₁ ≤ ω₂ ≤ …, to
thermal states with the covariance's symplectic eigenvalues ν₁ ≥ ν₂ ≥ …. So they extract

    W = E − Σ_k ω_k (ν_k − ½),

where E is the energy above the ground state (Brown, Friis and Huber, New J. Phys. 18, 113028
(2016)). The entropy is Σ_k (ν_k + ½) ln(ν_k + ½) − (ν_k − ½) ln(ν_k − ½).
"""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from scipy.special import xlogy

from ergopulse._figures.capabilities import Figure, StateByState, Unavailable, WithoutGradient
from ergopulse._figures.ergotropy import Checkable, SumOverViews
from ergopulse._figures.passive_state import PassiveEnergies
from ergopulse._figures.statistics import LEAST_WEIGHT
from ergopulse._representations.gaussian.mode_views import ModeSet, ModeView
from ergopulse._representations.gaussian.symplectic import symplectic_gradient, symplectic_spectrum
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import RunError

# A covariance is known to a relative 1e-12 or so. Its smallest direction, on which the passive
# energy rests, keeps enough digits only while its largest is less than this many times as big.
_LARGEST_STRETCH = 1e10
# Below this, a mode's occupation is round-off, which a million like modes would add up.
ROUND_OFF = 1e-13

# From a set of modes with its means and covariance, to a number and its slopes by those two.
OfMoments = Callable[[ModeSet, Array, Array], tuple[float, Array, Array]]


class Gaussian(Protocol):
    """A state vector that holds moments, of which so many are `means`."""

    means: int

    def moments(self, states: Array) -> tuple[Array, Array]: ...

    def costate(
        self, by_means: Array, by_covariance: Array, state: Array | None = None
    ) -> Array: ...


class GaussianErgotropy(Checkable, SumOverViews):
    """The work that Gaussian unitaries can extract, summed over views of the battery."""

    def __init__(self, gaussian: Gaussian, views: tuple[ModeView, ...]) -> None:
        self._gaussian, self._views = gaussian, views

    def values(self, states: Array) -> Array:
        return self.of_each_view(states)[1] @ [view.times for view in self._views]

    def of_each_view(self, states: Array) -> tuple[Array, Array]:
        energies, ergotropies, _ = self._read(states)
        return energies, ergotropies

    def with_defects(self, states: Array) -> tuple[Array, Array, Array]:
        """The ergotropy, the state's trace, and how far a mode's occupation is negative."""
        _, ergotropies, least = self._read(states)
        negativities = (0.5 - least).clip(0)
        return ergotropies @ [view.times for view in self._views], states[:, 0], negativities

    def _read(self, states: Array) -> tuple[Array, Array, Array]:
        """The energies and ergotropies of the views, and the least symplectic eigenvalue."""
        moments, least = self._gaussian.moments(states), np.full(len(states), np.inf)
        energies, ergotropies = np.zeros((2, len(states), len(self._views)))
        for column, view in enumerate(self._views):
            spectra, displaced, shaped = [], 0.0, 0.0
            for part in view.sets:
                means, covariance = part.moments(*moments)
                spectra.append(checked_spectrum(covariance))
                displaced += part.copies * ((means @ part.form) * means).sum(1) / 2
                shaped += part.copies * np.einsum("ij,tij->t", part.form, covariance) / 2
            values = np.hstack(spectra)
            least = np.minimum(least, values.min(1))
            passive = (values * _passive_frequencies(view, values)).sum(1)
            lowest = sum(part.copies * part.frequencies.sum() for part in view.sets) / 2
            energies[:, column] = displaced + shaped - lowest
            ergotropies[:, column] = displaced + np.maximum(shaped - passive, 0)
        return energies, ergotropies, least

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        value = float(self.values(state[None])[0])
        moments = self._gaussian.moments(state)
        by_means, by_covariance = map(np.zeros_like, moments)
        for view in self._views:
            of_sets = [part.moments(*moments) for part in view.sets]
            spectra = [symplectic_spectrum(covariance) for _, covariance in of_sets]
            frequencies = _passive_frequencies(view, np.hstack(spectra))
            for part, (means, covariance) in zip(view.sets, of_sets, strict=True):
                assigned, frequencies = np.split(frequencies, [len(part.frequencies)])
                slope = part.copies * part.form / 2 - symplectic_gradient(covariance, assigned)
                by_means += view.times * part.copies * means @ part.form @ part.select
                by_covariance += view.times * part.pulled_back(slope)
        return value, self._gaussian.costate(by_means, by_covariance, state)

    def means_form(self) -> tuple[Array, Array]:
        """W and c, where the figure is (r − c)ᵀW(r − c) plus a function of the covariance."""
        form, pull = np.zeros((self._gaussian.means,) * 2), np.zeros(self._gaussian.means)
        for view in self._views:
            for part in view.sets:
                weighted = view.times * part.copies * part.select.T @ part.form / 2
                form, pull = form + weighted @ part.select, pull + weighted @ part.centre
        return form, np.linalg.lstsq(form, pull)[0]


class GaussianFidelity:
    """The overlap exp(−½ δᵀΣ⁻¹δ) / √det Σ with a pure Gaussian target.

    δ is the difference of the two states' means, and Σ is the sum of their covariances.
    """

    def __init__(self, gaussian: Gaussian, target: Array) -> None:
        self._gaussian, self._target = gaussian, target

    def values(self, states: Array) -> Array:
        difference, joint = self._against_target(states)
        pulled = np.linalg.solve(joint, difference[..., None])[..., 0]
        return np.exp(-((difference * pulled).sum(-1) + np.linalg.slogdet(joint)[1]) / 2)

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        value = float(self.values(state[None])[0])
        difference, joint = self._against_target(state)
        inverse = np.linalg.inv(joint)
        pulled = inverse @ difference
        by_covariance = (np.outer(pulled, pulled) - inverse) / 2
        return value, value * self._gaussian.costate(-pulled, by_covariance)

    def means_form(self, state: Array) -> Array:
        """W, where the figure rises with δᵀWδ at this state's covariance."""
        return -np.linalg.inv(self._against_target(state)[1])

    def _against_target(self, states: Array) -> tuple[Array, Array]:
        means, covariance = self._gaussian.moments(states)
        target_means, target_covariance = self._gaussian.moments(self._target)
        return means - target_means, covariance + target_covariance


def statistic(gaussian: Gaussian, whole: ModeView, name: str) -> Figure | None:
    """A figure of the final state, if a formula is known for it."""
    if name == "incoherent_ergotropy":
        return WithoutGradient(
            lambda rows: np.array([_incoherent(gaussian, whole, x) for x in rows])
        )
    formula = {"energy_variance": _variance, "entropy": entropy}.get(name)
    return formula and summed_over(gaussian, whole.sets, formula)


def summed_over(gaussian: Gaussian, sets: Sequence[ModeSet], formula: OfMoments) -> Figure:
    """A figure that adds up over uncorrelated sets of modes."""

    def summed(state: Array) -> tuple[float, Array]:
        moments, total = gaussian.moments(state), 0.0
        by_means, by_covariance = map(np.zeros_like, moments)
        for part in sets:
            value, means_slope, covariance_slope = formula(part, *part.moments(*moments))
            total += part.copies * value
            by_means += part.copies * means_slope @ part.select
            by_covariance += part.copies * part.pulled_back(covariance_slope)
        return total, gaussian.costate(by_means, by_covariance, state)

    return StateByState(summed)


def _variance(part: ModeSet, means: Array, covariance: Array) -> tuple[float, Array, Array]:
    shaped, force = part.form @ covariance, part.form @ means
    at_rest = np.trace(shaped @ shaped) / 2 - np.sum(part.frequencies**2) / 4
    slope = shaped @ part.form + np.outer(force, force)
    return at_rest + means @ shaped @ force, 2 * shaped @ force, slope


def entropy(_: ModeSet, means: Array, covariance: Array) -> tuple[float, Array, Array]:
    quanta = checked_spectrum(covariance) - 0.5
    slope = symplectic_gradient(covariance, np.log1p(1 / np.maximum(quanta, LEAST_WEIGHT)))
    quanta = quanta[quanta > round_off_in_quanta(covariance)]
    return (xlogy(quanta + 1, quanta + 1) - xlogy(quanta, quanta)).sum(), 0 * means, slope


def _incoherent(gaussian: Gaussian, whole: ModeView, state: Array) -> float:
    part, *others = whole.sets
    if others or not np.array_equal(part.form, part.form[0, 0] * np.eye(2)):
        raise Unavailable("in a Gaussian state it is known for one mode of the energy ω b†b only")
    if (distribution := _photon_distribution(*part.moments(*gaussian.moments(state)))) is None:
        raise Unavailable("its state spreads over too many photon numbers")
    numbers, weights = distribution
    ranked = np.sort(weights)[::-1]
    return float(part.form[0, 0] * (numbers @ weights - np.arange(len(ranked)) @ ranked))


def round_off_in_quanta(covariance: Array) -> float:
    """Squeezing magnifies that of the symplectic eigenvalues."""
    return ROUND_OFF * max(float(np.linalg.cond(covariance)) / 10, 1.0)


def is_mixed(whole: ModeView, means: Array, covariance: Array) -> bool:
    return any(
        checked_spectrum(part.moments(means, covariance)[1])[0] > 0.5 + 1e-9 for part in whole.sets
    )


def _passive_frequencies(view: ModeView, values: Array) -> Array:
    """For each symplectic eigenvalue, the sum of the frequencies that its copies are put on."""
    frequencies = np.concatenate([part.frequencies for part in view.sets])
    if len(view.sets) == 1:
        return frequencies[::-1]
    copies = np.concatenate([np.full(len(part.frequencies), part.copies) for part in view.sets])
    order = np.argsort(frequencies)
    return copies * PassiveEnergies(copies, frequencies[order], copies[order])(values * copies)[1]


def checked_spectrum(covariance: Array) -> Array:
    if np.all(np.isfinite(covariance)):
        extremes = np.linalg.eigvalsh(covariance)
        if np.all(extremes[..., -1] < _LARGEST_STRETCH * extremes[..., 0]):
            return symplectic_spectrum(covariance)
    raise RunError(
        "the battery is squeezed by more than 50 dB, beyond what double precision can follow; "
        "lower the squeezing's strength, max_amplitude or the budget"
    )


def _photon_distribution(mean: Array, covariance: Array) -> tuple[Array, Array] | None:
    """Photon numbers and their probabilities for one Gaussian mode; None if too many count.

    The generating function ⟨zⁿ⟩ is a Gaussian overlap, and a Fourier transform inverts it.
    """
    variances, axes = np.linalg.eigh(covariance)
    offsets = axes.T @ mean
    centre = (variances.sum() + offsets @ offsets - 1) / 2
    spread = 9 * np.sqrt(variances @ offsets**2) + 40 * variances.max() + 40
    lowest = int(max(0.0, centre - spread))
    size = 2 ** int(np.ceil(np.log2(centre + spread - lowest)))
    if size > 2**22:
        return None
    angles = 2 * np.pi * np.arange(size // 2 + 1) / size
    gap = -np.expm1(-1j * angles)
    scale = 1 + gap * (variances[:, None] - 0.5)
    exponent = -0.5 * (np.log(scale) + gap * offsets[:, None] ** 2 / scale).sum(0)
    return lowest + np.arange(size), np.fft.irfft(np.exp(exponent + 1j * angles * lowest), size)
