"""The greatest power, mean power, energy and ergotropy of the battery during a pulse.

The mean power is (E(t) − E(0))/t, which tends to the power dE/dt as t → 0 (Ferraro et al., Phys.
Rev. Lett. 120, 117702 (2018), maximise it over t). The energy and its slope are cheap, and are read
at every step. The ergotropy needs a diagonalisation, so between the plotted samples it is
computed only where it may be highest. It never exceeds the energy.
"""

import numpy as np

from ergopulse._analysis.curves.checkpoints import Checkpoints, Height
from ergopulse._analysis.curves.details import Details
from ergopulse._analysis.curves.guarantees import breach_of_the_power
from ergopulse._analysis.curves.peaks import Outline, find_peaks
from ergopulse._goals.figures import figures_of, in_range
from ergopulse._representations.common.observable import Figure
from ergopulse._runtime.arrays import Array, Columns
from ergopulse._simulation.simulator import Evolution
from ergopulse._simulation.trajectory import Grid, rows_at

_PRECISION, _ROUND_OFF = 1e-10, 1e-13
# A cubic lies below its Bézier points, a third along its end tangents. The rest is a margin.
_ALONG_TANGENT = 0.4
# Even samples can miss an oscillation in step with them, so the ergotropy is also read at these
# shares of the pulse, which the golden ratio spreads.
_PROBES = np.arange(1, 9) * (5**0.5 - 1) / 2 % 1


class Maxima:
    """The maxima of a replay, from its states at the edges of the grid's intervals, in order."""

    def __init__(self, evolution: Evolution, grid: Grid, details: Details) -> None:
        self._representation = representation = evolution.representation
        self._grid, self._edges, self._details = grid, grid.steps.intervals, details
        self._energy = representation.observables["energy"]
        self._ergotropy = figures_of(representation).get("ergotropy")
        model, self._checkpoints = evolution.model, Checkpoints(evolution, grid)
        self._precision = model.setup.accuracy / 10 if model.is_compressed else _PRECISION
        self._energies, self._seen = np.empty(len(self._edges)), 0
        self._ergotropies = np.full(len(self._edges), np.nan)
        # At each edge, the power under the interval that ends there and under the next.
        self._powers = np.empty((len(self._edges), 2))
        others = np.setdiff1d(np.arange(len(self._edges)), grid.marks)
        self._probes = np.unique(others[(_PROBES * len(others)).astype(int)[: len(others)]])

    def enter(self, states: Array) -> None:
        steps, first, last = self._grid.steps, self._seen, len(self._edges) - 1
        places = np.arange(first, first + len(states))
        played = [steps.closing[(places - 1).clip(0)], steps.opening[places.clip(max=last - 1)]]
        self._powers[places] = np.column_stack(self._details.powers(states, played))
        self._energies[places] = self._energy.values(states)
        within, probed = rows_at(self._probes, first, states)
        if len(probed) and self._ergotropy is not None:
            self._ergotropies[self._probes[within]] = self._ergotropy.values(probed)
        self._checkpoints.enter(first, states)
        self._seen += len(states)

    def figures(self, curves: Columns) -> dict[str, float]:
        """The maxima by their names in a summary, given the `curves` at the grid's marks."""
        self._unit = max(self._representation.gap, float(self._energies.max()))
        energy = self._of_energy()
        outlines = {
            "peak_power": self._of_power(),
            "max_mean_power": self._of_mean_power(),
            "max_energy": energy,
        }
        if self._ergotropy is not None:
            self._ergotropies[self._grid.marks] = curves["ergotropy"]
            outlines["max_ergotropy"] = self._of_ergotropy(energy, _height(self._ergotropy))
        maxima = {}
        for name, peak in find_peaks(outlines, self._checkpoints, self._precision).items():
            maxima[name] = float(in_range(name, np.array(peak.height)))
            if outlines[name].needs_time:
                maxima[f"{name}_time"] = peak.time
        return maxima

    def breach(self) -> float:
        """How far the energy strays from the integral of the power."""
        opening, closing = self._powers[:-1, 1], self._powers[1:, 0]
        steps = self._grid.steps
        return breach_of_the_power(self._representation, steps, self._energies, opening, closing)

    def _power(self, states: Array, _times: Array, played: Array) -> Array:
        return self._details.powers(states, [played])[0]

    def _noise(self, times: Array) -> Array:
        return np.full(times.shape, _ROUND_OFF * self._unit)

    def _of_power(self) -> Outline:
        opening, closing = self._powers[:-1, 1], self._powers[1:, 0]
        # The power's slope is not known, and may jump at any edge.
        bends = np.convolve(np.abs(closing - opening), np.ones(3))[1:-1]
        ceilings = np.maximum(opening, closing) + bends / 4
        unit = max(self._unit / self._edges[-1], float(np.abs(self._powers).max()))

        def noise(times: Array) -> Array:
            return np.full(times.shape, _ROUND_OFF * unit)

        return Outline(self._power, self._edges, opening, closing, ceilings, unit, noise, False)

    def _of_energy(self) -> Outline:
        energies, edges = self._energies, self._edges
        ceilings = _below_tangents(edges, energies, self._powers[:-1, 1], self._powers[1:, 0])
        height, unit = _height(self._energy), self._unit
        return Outline(height, edges, energies[:-1], energies[1:], ceilings, unit, self._noise)

    def _of_mean_power(self) -> Outline:
        edges, start, first_power = self._edges, self._energies[0], self._powers[0, 1]

        def mean(energies: Array, times: Array) -> Array:
            limit = np.full(len(times), first_power)
            return np.divide(energies - start, times, out=limit, where=times > 0)

        def height(states: Array, times: Array, _played: Array) -> Array:
            return mean(self._energy.values(states), times)

        def noise(times: Array) -> Array:
            return self._noise(times) / np.where(times > 0, times, edges[-1])

        means = mean(self._energies, edges)
        slopes = (self._powers[1:] - means[1:, None]) / edges[1:, None]
        first_slope = 2 * (means[1] - means[0]) / edges[1] - slopes[0, 0]  # that of a parabola
        opening = np.append(first_slope, slopes[:-1, 1])
        ceilings = _below_tangents(edges, means, opening, slopes[:, 0])
        unit = self._unit / edges[-1]
        return Outline(height, edges, means[:-1], means[1:], ceilings, unit, noise)

    def _of_ergotropy(self, energy: Outline, height: Height) -> Outline:
        edges, values = self._edges, self._ergotropies
        # Between two passive states it may rise briefly, and most likely where the energy peaks.
        highest = np.maximum(energy.opening, energy.closing) + energy.noise(edges[1:])
        at_top = energy.ceilings > np.maximum(highest, self._energies.max())
        if len(missing := self._worth_reading(energy, at_top)):
            values[missing] = self._checkpoints.read([(height, edges[missing, None])])[0][:, 0]
        known = np.flatnonzero(~np.isnan(values))
        times, values, firsts = edges[known], values[known], known[:-1]
        widths, jumps = np.diff(times), np.abs(np.diff(self._powers[known])[:, 0])
        # Where the power jumps, the curve may arch between samples that show no bend.
        doubt = (_bends(times, values) / widths + jumps[:-1] + jumps[1:]) / 2
        secants = np.diff(values) / widths
        ceilings = _below_tangents(times, values, secants + doubt, secants - doubt)
        may_rise = at_top[firsts] & (np.minimum(values[:-1], values[1:]) <= self._noise(widths))
        ceilings = np.minimum(np.where(may_rise, np.inf, ceilings), energy.ceilings[firsts])
        ceilings[np.diff(known) > 1] = -np.inf
        return Outline(height, times, values[:-1], values[1:], ceilings, self._unit, self._noise)

    def _worth_reading(self, energy: Outline, at_top: Array) -> Array:
        """The edges between the marks at which the ergotropy may be near its peak."""
        edges, marks, values = self._edges, self._grid.marks, self._ergotropies
        if not (is_missing := np.isnan(values)).any():
            return np.zeros(0, int)
        times, energies, least = edges[marks], self._energies, self._precision * self._unit
        # What the marks miss of the energy, they may miss of the ergotropy.
        off = np.abs(energies - np.interp(edges, times, energies[marks]))
        unseen = np.maximum.reduceat(off, marks[:-1]) - _bends(times, energies[marks]) / 8
        margins = _bends(times, values[marks]) / 4 + 2 * unseen.clip(0)
        margins, guess = np.repeat(margins, np.diff(marks)), np.interp(edges, times, values[marks])
        if np.any(np.abs(values - guess)[self._probes] > 2 * margins[self._probes] + least):
            margins[:] = np.inf
        best = np.nanmax(values)
        is_open = at_top | (np.maximum(guess[:-1], guess[1:]) + margins > best + least / 100)
        is_open &= energy.ceilings > best - least
        return np.flatnonzero(is_missing & (np.convolve(is_open, [1, 1]) > 0))


def _height(figure: Figure) -> Height:
    return lambda states, _times, _played: figure.values(states)


def _below_tangents(edges: Array, values: Array, opening: Array, closing: Array) -> Array:
    """A bound within each interval on a smooth curve that has these slopes at its two ends."""
    reach = _ALONG_TANGENT * np.diff(edges)
    rise, fall = reach * opening.clip(0), reach * closing.clip(max=0)
    return np.maximum(values[:-1] + rise, values[1:] - fall)


def _bends(edges: Array, values: Array) -> Array:
    """For each interval, its width times the changes of slope at its two ends."""
    widths = np.diff(edges)
    if len(widths) < 2:
        return np.abs(np.diff(values))
    turns = np.pad(np.abs(np.diff(np.diff(values) / widths)), 1, mode="edge")
    return widths * (turns[:-1] + turns[1:])
