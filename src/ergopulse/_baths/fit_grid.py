"""The frequencies at which a bath's fit is made and judged, and how much each matters.

The transforms are read along Re s = 1/span, which resolves all that the run can. An error δ in a
rate moves a figure by about δ times the time for which it acts: the span, or the lifetime of the
transition if that is shorter. A frequency at the distance Δ from the system's lines takes part
with the weight (width/Δ)², as a sideband or through a dressed state.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ergopulse._baths.environment import Environment, MeasuredSpectrum
from ergopulse._baths.panels import panels_of
from ergopulse._baths.transforms import transforms
from ergopulse._baths.vector_fitting import Samples
from ergopulse._runtime.arrays import Array

_FARTHEST = 2.0**14
_MOST_FITTED, _MOST_JUDGED, _MOST_CORNERS = 300, 20_000, 32
# An error that has died away within this share of the span is left to the replays to find.
_BRIEF = 0.01


class FitGrid(NamedTuple):
    """The transforms' `values` at the ascending `frequencies`, of which some are `fitted`."""

    environment: Environment
    frequencies: Array
    values: Array
    fitted: Array

    @property
    def points(self) -> Array:
        return 1 / self.environment.transitions.span - 1j * self.frequencies

    def with_more(self, frequencies: Array) -> "FitGrid":
        """The grid with these frequencies too, which are not fitted."""
        more = np.setdiff1d(_folded(self.environment, frequencies), self.frequencies)
        if not len(more):
            return self
        order = np.argsort(joined := np.append(self.frequencies, more))
        values = np.hstack([self.values, _values(self.environment, more)])
        fitted = np.pad(self.fitted, (0, len(more)))
        return FitGrid(self.environment, joined[order], values[:, order], fitted[order])

    def samples(self, chosen: Array | slice = slice(None)) -> Samples:
        """The chosen points, each with the weight that it has in the fit's error."""
        environment, frequencies = self.environment, self.frequencies[chosen]
        transitions, detunings = environment.transitions, self._detunings[chosen]
        # The power is judged against its own peak, and so needs the wings of the lines too.
        reach = environment.scale + transitions.width
        pull = transitions.coupling * np.abs(self.values[0, self._detunings <= reach]).mean()
        wings = 1 / (self._width + pull) / np.hypot(1, detunings / reach)
        shares = np.gradient(frequencies) / np.hypot(detunings, self._width)
        weights = (self._times[chosen] + wings) * np.sqrt(shares)
        points, values = self.points[chosen], self.values[:, chosen]
        return Samples(points, values, weights, environment.is_hermitian)

    def effect(self, misses: Array) -> float:
        """About how far these errors in the transforms move a population."""
        transitions = self.environment.transitions
        near = float((np.abs(misses) * self._times).max())
        return transitions.coupling * (near + float(self._virtual(misses).sum(1).max()))

    def fastest_needed(self, effect: float) -> float:
        """The frequency beyond which all of the spectrum has less than this effect."""
        order = np.argsort(-np.abs(self.frequencies[1:]))
        beyond = np.cumsum(self._virtual(self.values).max(0)[order])
        count = int(np.searchsorted(beyond * self.environment.transitions.coupling, effect))
        return float(np.abs(self.frequencies[1:])[order][min(count, len(order) - 1)])

    def _virtual(self, values: Array) -> Array:
        """What each interval adds to the lasting part of ∫ dw e^{−iwt} value / Δ²."""
        density = values / (self._detunings**2 + self._width**2) / (2 * np.pi)
        sizes = np.abs(density[:, 1:] + density[:, :-1]) / 2 * np.diff(self.frequencies)
        by_parts = np.abs(np.diff(density)) / (_BRIEF * self.environment.transitions.span)
        return np.minimum(sizes, by_parts)

    @property
    def _width(self) -> float:
        return self.environment.transitions.width + 1 / self.environment.transitions.span

    @property
    def _detunings(self) -> Array:
        return self.environment.transitions.detunings(self.frequencies)

    @property
    def _times(self) -> Array:
        """How long an error at each frequency acts."""
        transitions, response = self.environment.transitions, self.values[1]
        rates = 4 * np.abs(response.imag if self.environment.is_hermitian else response.real)
        dilution = 1 + (self._detunings / self._width) ** 2
        return 1 / (dilution / transitions.span + transitions.coupling * rates)


@lru_cache(maxsize=64)
def fit_grid(environment: Environment) -> FitGrid:
    """Fine where the spectrum's panels are, and at the system's lines and the band's edges.

    Between any two frequencies that are fitted, there is one that is not.
    """
    panels, transitions = panels_of(environment), environment.transitions
    finest, farthest = 0.5 / transitions.span, _FARTHEST * (environment.scale + transitions.width)
    corners = [*transitions.lines, 0.0, *environment.band]
    if isinstance(environment.spectrum, MeasuredSpectrum):
        rows = environment.spectrum.frequencies
        corners += [*rows[:: len(rows) // _MOST_CORNERS + 1], rows[-1]]
    ends = np.append(panels.middles - panels.halves, panels.middles + panels.halves)
    # Panels that hold nothing are left out, so a gap between two begins at an edge.
    is_gap = np.diff(panels.middles) > 1.5 * (panels.halves[1:] + panels.halves[:-1])
    corners += [*ends[np.r_[True, is_gap, is_gap, True]][: 4 * _MOST_CORNERS]]
    around = np.add.outer(corners, [-finest, 0, finest]).ravel()
    within = np.add.outer(transitions.lines, transitions.width * np.linspace(-2, 2, 17)).ravel()
    shape = (panels.middles + np.outer([-1, -0.5, 0, 0.5], panels.halves)).T.ravel()

    def spaced(frequencies: Array, most: int) -> Array:
        frequencies = np.unique(np.round(frequencies[np.abs(frequencies) <= farthest] / finest))
        return frequencies[:: len(frequencies) // most + 1] * finest

    seeds = [around, within, spaced(shape, _MOST_FITTED), [-farthest, farthest]]
    fitted = _graded(spaced(_folded(environment, np.concatenate(seeds)), _MOST_JUDGED), finest)
    grid = FitGrid(environment, fitted, _values(environment, fitted), np.ones(len(fitted), bool))
    return grid.with_more(np.append((fitted[1:] + fitted[:-1]) / 2, spaced(shape, _MOST_JUDGED)))


def _graded(frequencies: Array, finest: float) -> Array:
    """The frequencies with more, so that no interval is much over twice its neighbours' width."""
    while True:
        gaps = np.diff(frequencies)
        neighbours = np.minimum(np.append(gaps[1:], np.inf), np.append(np.inf, gaps[:-1]))
        wide = np.flatnonzero(gaps > 2.01 * np.maximum(neighbours, finest))
        if not len(wide):
            return frequencies
        frequencies = np.insert(frequencies, wide + 1, frequencies[wide] + gaps[wide] / 2)


def _folded(environment: Environment, frequencies: Array) -> Array:
    return np.abs(frequencies) if environment.is_hermitian else frequencies


def _values(environment: Environment, frequencies: Array) -> Array:
    """For a Hermitian operator, the transforms of the two real kernels R and I."""
    points = 1 / environment.transitions.span - 1j * frequencies
    if not environment.is_hermitian:
        return transforms(environment, points) / 2
    values, mirrored = np.hsplit(transforms(environment, np.append(points, points.conj())) / 2, 2)
    return np.array([values[0] + mirrored[0].conj(), (values[1] - mirrored[1].conj()) / 1j])
