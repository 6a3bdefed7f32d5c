"""The numbers that reduce a curve: its extremes, its crossings, its mean and its value at a time.

For the mean's rule, see Gander and Gautschi, BIT 40, 84 (2000).
"""

from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from ergopulse._analysis.curves.noisy_values import Noisy
from ergopulse._analysis.curves.sampled_curve import (
    MOST_INTERVALS,
    PRECISION,
    Intervals,
    Points,
    Within,
    looked_closer,
)
from ergopulse._pulses.pulse import INSTANT, is_instant
from ergopulse._runtime.arrays import Array

# Tops that differ by less than this share are equal.
_TIE = 1e-8
# A maximum has no one time if the curve is as high for this share of the pulse.
_PLATEAU = 0.05
_NODES = (1 + np.array([-1, -((2 / 3) ** 0.5), -(0.2**0.5), 0, 0.2**0.5, (2 / 3) ** 0.5, 1])) / 2
_KRONROD = np.array([77, 432, 625, 672, 625, 432, 77]) / 2940
_LOBATTO = np.array([1, 0, 5, 0, 5, 0, 1]) / 12
_MOST_PASSES, _SECTIONS = 14, np.linspace(0, 1, 17)
# A crossing is a pole if the curve is far smaller this many times as far from it.
_BESIDE = 1e3


class NoValue(Exception):
    """A reduction has none. The text says why."""


class Curve:
    """A curve on `intervals` that show its every swing, which can be read `within` them too."""

    def __init__(self, intervals: Intervals, within: Within) -> None:
        self._intervals, self._within, self._edges = intervals, within, intervals.edges
        self._unit = float(np.fmax.reduce(np.abs(intervals.values), None, initial=0.0)) or 1.0
        if np.isnan(intervals.values).all():
            raise NoValue("its curve has no value at any time")

    def upside_down(self) -> "Curve":
        def within(times: Array) -> Noisy:
            values, noise = self._within(times)
            return Noisy(-values, noise)

        return Curve(self._intervals._replace(values=-self._intervals.values), within)

    def at(self, time: Noisy) -> Noisy:
        end = self._edges[-1]
        if not -1e-9 * end <= time.values <= (1 + 1e-9) * end:
            raise NoValue(f"the time {time.values:.6g} is not within the pulse")
        if time.values < 0:  # before any event at the start
            return Noisy(self._intervals.values[0, 0], self._intervals.noise[0, 0])
        sides = self._intervals.ends[:, is_instant(self._edges)]
        if (np.abs(sides - time.values) < INSTANT * end / 4).any():  # the jump is what was found
            time = Noisy(time.values, 0.0)
        times = np.clip(time.values + time.noise * np.array([0, -1, 1]), 0, end)
        values, noise = self._within(times[: 3 if time.noise else 1, None])
        return Noisy(values[0, 0], noise[0, 0] + np.nan_to_num(np.abs(values - values[0])).max())

    def maximum(self) -> Noisy:
        points, best, doubt = self._near_the_top
        # Towards a limit such as 0/0, the surest value falls short by up to four times its noise.
        return Noisy(points.values[best], 4 * points.noise[best] + PRECISION * self._unit + doubt)

    def time_of_maximum(self) -> Noisy:
        (height, noise), (points, _, _) = self.maximum(), self._near_the_top
        if np.isnan(Noisy(height, noise).known().values):
            return Noisy(np.nan, np.nan)
        return self._time_of_a_top(points, height - self._tie(height) - noise)

    def time_to_zero(self) -> Noisy:
        """When the curve first gets to zero, from either side."""
        times, values, noise = (rows.T.ravel() for rows in self._intervals)
        first = int(np.isnan(values).argmin())
        if abs(values[first]) <= noise[first]:
            return Noisy(times[first], times[first])
        return (self if values[first] < 0 else self.upside_down())._first_rise()

    def mean(self) -> Noisy:
        starts, widths, duration = self._edges[:-1], np.diff(self._edges), self._edges[-1]
        # The greatest value would be that of the sample nearest to a pole.
        size = np.nan_to_num(np.fmax(*np.abs(self._intervals.values))) @ widths / duration or 1.0
        total = doubt = 0.0
        for passes_left in reversed(range(_MOST_PASSES)):
            values, noise = self._within(starts[:, None] + widths[:, None] * _NODES)
            # An end with no value, such as 0/0 at the start, is closed in on.
            known = ~np.isnan(values)
            middles = np.nansum(values, 1) / np.maximum(known.sum(1), 1)
            values, noise = np.where(known, values, middles[:, None]), np.nan_to_num(noise).max(1)
            errors = np.where(known.any(1), np.abs(values @ (_KRONROD - _LOBATTO)), self._unit)
            allowed = 10 * PRECISION * size * np.maximum(1e-3 * duration / widths, 1)
            is_open = (errors > allowed + 2 * noise) & known.any(1)
            is_open &= passes_left > 0 and 6 * is_open.sum() <= MOST_INTERVALS
            total += widths[~is_open] @ (values[~is_open] @ _KRONROD)
            doubt += widths[~is_open] @ (errors + noise)[~is_open]
            if not is_open.any():
                break
            starts = (starts[is_open, None] + widths[is_open, None] * _NODES[:-1]).ravel()
            widths = (widths[is_open, None] * np.diff(_NODES)).ravel()
        return Noisy(total / duration, doubt / duration)

    def _tie(self, height: float) -> float:
        return _TIE * max(abs(height), 1e-2 * self._unit)

    @cached_property
    def _near_the_top(self) -> tuple[Points, int, float]:
        """The values seen, the place of the surest top, and how much higher the curve may get."""
        floor = -np.inf

        def may_be_highest(intervals: Intervals, ceilings: Array) -> Array:
            nonlocal floor
            floor = np.fmax.reduce(intervals.values - intervals.noise, None, initial=floor)
            return ceilings + np.fmax(*intervals.noise) >= floor - self._tie(floor)

        points, left = looked_closer(self._intervals, self._within, self._unit, may_be_highest)
        best = int(np.nanargmax(points.values - points.noise))
        return points, best, max(left, _highest_in_a_gap(points) - points.values[best])

    def _time_of_a_top(self, points: Points, least: float) -> Noisy:
        """That of the first stretch in which the curve is at least so high."""
        times, values, noise = (column[~np.isnan(points.values)] for column in points)
        first = int((values + noise >= least).argmax())
        lower = np.flatnonzero(values[first:] + noise[first:] < least - self._tie(least))
        own = slice(first, first + lower[0] if len(lower) else len(times))
        times, values, noise = times[own], values[own], noise[own]
        if (span := times[-1] - times[0]) > _PLATEAU * self._edges[-1]:
            return Noisy(times[0], span)
        best = int((values - noise).argmax())
        is_as_high = values + noise >= values[best] - noise[best] - PRECISION * self._unit
        rough = Noisy(times[best], np.ptp(times[is_as_high]) + PRECISION * self._edges[-1])
        return min(rough, self._polished(rough, values[best]), key=lambda time: time.noise)

    def _polished(self, time: Noisy, height: float) -> Noisy:
        """A smooth top is flat, so its slope tells the time better than its values do."""
        place, nodes = int(self._edges[1:-1].searchsorted(time.values)), chebyshev.chebpts1(9)
        start, half = self._edges[place], np.diff(self._edges[place : place + 2])[0] / 2
        (values,) = self._within(start + half * (1 + nodes[None])).values
        series = chebyshev.chebfit(nodes, np.nan_to_num(values - height, nan=self._unit), 8)
        slopes, here = chebyshev.chebder(series), (time.values - start) / half - 1
        for _ in range(3):
            if not (bend := chebyshev.chebval(here, chebyshev.chebder(slopes))) < 0:
                return time
            here = np.clip(here - chebyshev.chebval(here, slopes) / bend, -2, 2)
        # The last terms are the noise that there is, which is mostly far below its bound.
        shift = 30 * (np.abs(series[-2:]).sum() + 1e-16 * abs(height)) / -bend
        found = start + half * (1 + here)
        is_near = abs(found - time.values) <= 2 * time.noise + 1e-3 * half and abs(here) < 1.001
        return Noisy(min(found, self._edges[-1]), half * shift) if is_near else time

    def _first_rise(self) -> Noisy:
        latest = np.inf

        def may_be_first(intervals: Intervals, ceilings: Array) -> Array:
            nonlocal latest
            latest = intervals.ends.min(initial=latest, where=intervals.values > intervals.noise)
            return (ceilings + np.fmax(*intervals.noise) >= 0) & (intervals.ends[1] < latest)

        points, _ = looked_closer(self._intervals, self._within, self._unit, may_be_first)
        times, values, noise = (column[~np.isnan(points.values)] for column in points)
        slack = 2 * noise + 2 * PRECISION * self._unit
        if not (is_there := values >= -slack).any():
            raise NoValue("its curve does not reach that level during the pulse")
        first = int(is_there.argmax())
        leaves = first + np.flatnonzero(np.abs(values[first:]) > 2 * slack[first:])
        if not len(leaves) or values[leaves[0]] < 0:  # it only touches the level
            # If it stays there, as after a sudden death, its arrival tells the time.
            short = times[:first][values[:first] < -10 * slack[:first]]
            arrival = Noisy(times[first], times[first] - short.max(initial=0.0))
            top = self._time_of_a_top(points, -slack[first])
            return min(top, arrival, key=lambda time: time.noise)
        above = first + int((values[first:] >= 0).argmax())
        slope = (values[leaves[0]] - values[first - 1]) / (
            times[leaves[0]] - times[first - 1] or np.inf
        )
        time, width = self._root(times[above - 1 : above + 1], values[above - 1 : above + 1])
        return Noisy(time, width + (noise[first] / slope if slope else 0.0))

    def _root(self, ends: Array, heights: Array) -> tuple[float, float]:
        """The zero between two times, and the width of any stretch with no value around it."""
        gap, duration = 0.0, self._edges[-1]
        if np.isin(ends[1], self._edges[1:][is_instant(self._edges)]):  # an event crosses it
            return (float(ends[1]) if ends[0] else 0.0), 0.0
        while not gap and (width := ends[1] - ends[0]) > PRECISION * duration:
            times = np.append(ends[0] + width * _SECTIONS[:-1], ends[1])
            values = np.concatenate(
                [heights[:1], self._within(times[None]).values[0, 1:-1], heights[1:]]
            )
            times, values = times[~np.isnan(values)], values[~np.isnan(values)]
            above = int((values >= 0).argmax())
            ends, heights = times[above - 1 : above + 1], values[above - 1 : above + 1]
            if ends[1] - ends[0] > width / 2:
                gap = float(ends[1] - ends[0])
        if (size := np.abs(heights).max()) > 1e-3 * self._unit:
            reach = _BESIDE * max(gap, PRECISION * duration)
            beside = self._within(np.clip(ends + reach * np.array([-1, 1]), 0, duration)[:, None])
            if size > 10 * np.abs(beside.values).max():
                raise NoValue("its curve passes that level through a pole")
        share = 0.5 if gap else -heights[0] / np.ptp(heights)
        return float(ends[0] + share * (ends[1] - ends[0])), gap


def _highest_in_a_gap(points: Points) -> float:
    """How high the curve may get where it has no value, if it rises there twice as fast as over
    as long a time beside."""
    is_known, highest = ~np.isnan(points.values), -np.inf
    times, values, noise = (column[is_known] for column in points)
    changes = np.flatnonzero(np.diff(is_known, prepend=True, append=True)).reshape(-1, 2)
    for first, after in changes.tolist():
        start, end = points.times[max(first - 1, 0)], points.times[min(after, len(is_known) - 1)]
        for edge, inward, exists in ((start, -1, first > 0), (end, 1, after < len(is_known))):
            near, far = np.searchsorted(times, [edge, edge + inward * (end - start)]).clip(
                max=len(times) - 1
            )
            if exists:
                low = values[near] - noise[near]
                highest = max(highest, low + 2 * max(low - values[far] - noise[far], 0))
    return highest
