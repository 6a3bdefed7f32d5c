"""The greatest power, mean power, energy and ergotropy of the battery during a pulse.

The mean power is (E(t) − E(0))/t, which tends to the power dE/dt as t → 0 (Ferraro et al., Phys.
Rev. Lett. 120, 117702 (2018), maximise it over t). The energy and its slope are cheap, and are read
at every step. The ergotropy needs a diagonalisation, so between the plotted samples it is
computed only where it may be highest. It never exceeds the energy.

Arrays here have a row for each point.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ergopulse._analysis.curves.checkpoints import Checkpoints
from ergopulse._analysis.curves.details import Details
from ergopulse._analysis.curves.peaks import ROUND_OFF, Outlines, bends, find_peaks
from ergopulse._goals.figures import in_range
from ergopulse._pulses.pulse import is_instant
from ergopulse._runtime.arrays import Array, Columns
from ergopulse._simulation.course import Course, Sampler
from ergopulse._simulation.simulator import REPLAY_ERROR

_NAMES = "peak_power", "max_mean_power", "max_energy", "max_ergotropy"
_POWER, _MEAN_POWER, _ENERGY, _ERGOTROPY = range(4)
_PRECISION = 1e-10
# A cubic lies below its Bézier points, a third along its end tangents. The rest is a margin.
_ALONG_TANGENT = 0.4
# Even samples can miss an oscillation in step with them, so the ergotropy is also read at these
# shares of the pulse, which the golden ratio spreads.
_PROBES = np.sort(np.arange(1, 9) * (5**0.5 - 1) / 2 % 1)
# It is read at every edge if the states there have no more coordinates in all.
_CHEAP_TO_READ = 10**6
# Samples can hide a swing from their own bend, but hardly from that of so many neighbours too.
_NEIGHBOURS = 3
_CLEAR = 30
# An interval hides a swing if it may turn by so much, and the trapezoid rule misses this share.
_COARSE_RADIANS, _MISSED_SHARE = 2.0, 0.25


class Maxima:
    """The maxima of a course, once its `samplers` and that of the details are filled.

    The ergotropy's curve is given at the `marks`.
    """

    def __init__(self, course: Course, marks: Array, details: Details) -> None:
        self._course, self._marks, self._details = course, marks, details
        self._edges, model = course.intervals, course.evolution.model
        self._jumps = is_instant(self._edges)
        self._precision = (
            model.setup.accuracy / 10
            if model.is_compressed
            else _PRECISION * course.error / REPLAY_ERROR
        )
        self._probes = others = np.delete(np.arange(len(self._edges)), marks)
        if len(others) * course.representation.size > _CHEAP_TO_READ:
            self._probes = np.unique(others[(_PROBES * len(others)).astype(int)])
        self._probed = Sampler(self._edges[self._probes], self._probe)
        self.checkpoints = Checkpoints(course)
        self.samplers = [self._probed, self.checkpoints.sampler]

    def _probe(self, states: Array, points: Array, _: Array) -> Columns:
        figure = self._details.figures(points).get("ergotropy")
        return {} if figure is None else {"ergotropy": figure.values(states)}

    def figures(self, ergotropies: Array | None) -> dict[str, Array | None]:
        """The maxima and their times, by their names in a summary."""
        edges, details, count = self._edges, self._details, self._course.count
        energies, opening, closing = details.energies, details.opening, details.closing
        self._unit = np.maximum(details.gaps, top := energies.max(1))
        # A small energy that stands clear of the round-off has more digits than the ergotropy.
        is_clear = top > _CLEAR * ROUND_OFF * self._unit
        unit = np.minimum(self._unit, np.where(is_clear, _CLEAR**2 * top, np.inf))
        largest_power = np.maximum(np.abs(opening), np.abs(closing)).max(1)
        ceilings = _below_tangents(edges, energies, opening, closing)
        outlines = [
            (
                np.where(self._jumps, -np.inf, opening),
                np.where(self._jumps, -np.inf, closing),
                self._above_the_power(),
                np.maximum(unit / edges[-1], largest_power),
            ),
            (*self._of_mean_power(), unit / edges[-1]),
            (energies[:, :-1], energies[:, 1:], ceilings, unit),
        ]
        if ergotropies is not None:
            outlines.append((*self._of_ergotropy(ergotropies, ceilings), self._unit))
        kinds = np.arange(len(outlines)).repeat(count)
        columns = map(np.concatenate, zip(*outlines, strict=True))
        stacked = Outlines(*columns, kinds == _MEAN_POWER, kinds != _POWER)  # type: ignore[call-arg]
        stacked.ceilings[:, self._jumps] = -np.inf
        heights, times = find_peaks(stacked, edges, self._heights, self._precision)
        maxima: dict[str, Array | None] = {}
        for kind, name in enumerate(_NAMES[: len(outlines)]):
            maxima[name] = in_range(name, heights[kinds == kind])
            if kind != _POWER:
                maxima[f"{name}_time"] = times[kinds == kind]
        if self._jumps[0]:  # a gain in no time has no mean power
            maxima |= dict.fromkeys(("max_mean_power", "max_mean_power_time"))
        return maxima

    def may_be_missed(self) -> Array:
        """Whether a swing that could hold a maximum is faster than the intervals can follow."""
        details, widths = self._details, np.diff(self._edges)
        energies, opening, closing = details.energies, details.opening, details.closing
        if not (is_coarse := self._course.turns > _COARSE_RADIANS).any():
            return np.zeros(len(energies), bool)
        gains, powers = np.diff(energies), np.maximum(np.abs(opening), np.abs(closing))
        defects = np.abs(gains - widths * (opening + closing) / 2)
        hides = is_coarse & (defects > _MISSED_SHARE * (np.abs(gains) + widths * powers))
        hides &= defects > self._course.turns * (100 * self._precision * self._unit)[:, None]
        highest = np.maximum(energies[:, :-1], energies[:, 1:]) + defects
        is_high = highest > energies.max(1, keepdims=True)
        is_steep = powers > np.abs(np.maximum(opening, closing).max(1, keepdims=True)) / 2
        return (hides & (is_high | is_steep)).any(1)

    def _heights(self, curves: Array, times: Array) -> Array:
        """The values of curves at rows of times. Curve number c is of the point c % count."""
        course, details, nodes = self._course, self._details, times.shape[1]
        kinds, points = np.divmod(curves, course.count)
        heights, played = np.empty(times.size), details.columns_within(times)
        kind_at, point_at = kinds.repeat(nodes), points.repeat(nodes)
        for places, states in self.checkpoints.states(points, times):
            kind, point = kind_at[places], point_at[places]
            if len(rows := np.flatnonzero(kind == _POWER)):
                columns = played[places[rows]]
                heights[places[rows]] = details.powers(states[rows], point[rows], [columns])[0]
            for name, chosen in (
                ("ergotropy", kind == _ERGOTROPY),
                ("energy", (kind == _ENERGY) | (kind == _MEAN_POWER)),
            ):
                if len(rows := np.flatnonzero(chosen)):
                    heights[places[rows]] = details.figures(point[rows])[name].values(states[rows])
        table, rows = heights.reshape(times.shape), np.flatnonzero(kinds == _MEAN_POWER)
        table[rows] = self._means(table[rows], points[rows], times[rows])
        return table

    def _means(self, energies: Array, points: Array, times: Array) -> Array:
        gains = energies - self._details.energies[points, :1]
        limits = np.repeat(self._details.opening[points, :1], gains.shape[1], axis=1)
        return np.divide(gains, times, out=limits, where=times > 0)

    def _above_the_power(self) -> Array:
        """The power's slope is not known, and may jump at any edge."""
        opening, closing = self._details.opening, self._details.closing
        changes = np.abs(closing - opening)
        nearby = changes.copy()
        nearby[:, 1:] += changes[:, :-1]
        nearby[:, :-1] += changes[:, 1:]
        return np.maximum(opening, closing) + nearby / 4

    def _of_mean_power(self) -> tuple[Array, Array, Array]:
        edges, details = self._edges, self._details
        if self._jumps[0]:
            return 0 * details.opening, 0 * details.opening, 0 * details.opening - np.inf
        means = self._means(details.energies, np.arange(self._course.count), edges)
        closing, opening = (
            (details.closing - means[:, 1:]) / edges[1:],
            np.empty(details.opening.shape),
        )
        opening[:, 1:] = (details.opening[:, 1:] - means[:, 1:-1]) / edges[1:-1]
        opening[:, 0] = 2 * (means[:, 1] - means[:, 0]) / edges[1] - closing[:, 0]  # a parabola's
        return means[:, :-1], means[:, 1:], _below_tangents(edges, means, opening, closing)

    def _of_ergotropy(self, marked: Array, above_energy: Array) -> tuple[Array, Array, Array]:
        edges, details, noise = self._edges, self._details, ROUND_OFF * self._unit[:, None]
        # Between two passive states it may rise briefly, and most likely where the energy peaks.
        highest = np.maximum(details.energies[:, :-1], details.energies[:, 1:]) + noise
        at_top = above_energy > np.maximum(highest, details.energies.max(1, keepdims=True))
        values = marked
        if len(self._marks) < len(edges):
            values = np.full(details.energies.shape, np.nan)
            values[:, self._marks], values[:, self._probes] = (
                marked,
                self._probed.values["ergotropy"],
            )
        if len(self._marks) + len(self._probes) < len(edges):
            points, places = np.nonzero(self._worth_reading(values, above_energy, at_top))
            if len(points):
                curves = _ERGOTROPY * self._course.count + points
                values[points, places] = self._heights(curves, edges[places, None])[:, 0]
        widths, jumps = np.diff(edges), np.zeros(values.shape)
        jumps[:, 1:-1] = np.abs(details.opening[:, 1:] - details.closing[:, :-1])
        # Where the power jumps, the curve may arch between samples that show no bend.
        doubt = (bends(edges, values) / widths + jumps[:, :-1] + jumps[:, 1:]) / 2
        secants = np.diff(values) / widths
        ceilings = _below_tangents(edges, values, secants + doubt, secants - doubt)
        may_rise = at_top & (np.minimum(values[:, :-1], values[:, 1:]) <= noise)
        ceilings = np.minimum(np.where(may_rise, np.inf, ceilings), above_energy)
        values = np.where(np.isnan(values), -np.inf, values)
        return values[:, :-1], values[:, 1:], np.where(np.isnan(ceilings), -np.inf, ceilings)

    def _worth_reading(self, values: Array, above_energy: Array, at_top: Array) -> Array:
        """The edges between the marks at which the ergotropy may be near its peak."""
        edges, marks, energies = self._edges, self._marks, self._details.energies
        times, least = edges[marks], self._precision * self._unit[:, None]
        before = np.append(np.arange(len(marks) - 1).repeat(np.diff(marks)), len(marks) - 2)
        shares = (edges - times[before]) / np.diff(times)[before]

        def interpolated(curves: Array) -> Array:
            return curves[:, marks[before]] * (1 - shares) + curves[:, marks[before + 1]] * shares

        # What the marks miss of the energy, they may miss of the ergotropy.
        off = np.maximum.reduceat(np.abs(energies - interpolated(energies)), marks[:-1], axis=1)
        unseen = off - bends(times, energies[:, marks]) / 8
        margins = bends(times, values[:, marks]) / 4 + 2 * unseen.clip(0)
        padded = np.pad(margins, ((0, 0), (_NEIGHBOURS, _NEIGHBOURS)))
        margins = sliding_window_view(padded, 2 * _NEIGHBOURS + 1, axis=1).max(2)[:, before[:-1]]
        guess, probes = interpolated(values), self._probes
        surprises = np.abs(values - guess)[:, probes] > 2 * margins[:, probes] + least
        margins[surprises.any(1) | self._jumps.any()] = np.inf
        best = np.nanmax(values, axis=1, keepdims=True)
        is_open = at_top | (np.maximum(guess[:, :-1], guess[:, 1:]) + margins > best + least / 100)
        is_open = np.pad(is_open & (above_energy > best - least), ((0, 0), (1, 1)))
        return np.isnan(values) & (is_open[:, :-1] | is_open[:, 1:])


def _below_tangents(edges: Array, values: Array, opening: Array, closing: Array) -> Array:
    """A bound within each interval on a smooth curve that has these slopes at its two ends."""
    reach = _ALONG_TANGENT * (edges[1:] - edges[:-1])
    rise, fall = reach * np.maximum(opening, 0), reach * np.minimum(closing, 0)
    return np.maximum(values[:, :-1] + rise, values[:, 1:] - fall)
