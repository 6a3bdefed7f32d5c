"""The numbers that reduce a curve: its extremes, its crossings, its mean and its value at a time.

The curve is known at the edges of a course's intervals, which are short enough to show every swing
roughly, and is replayed within them as needed. For the mean's rule, see Gander and Gautschi,
BIT 40, 84 (2000).
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev
from scipy.optimize import brentq

from ergopulse._analysis.curves.noisy_values import Noisy
from ergopulse._analysis.curves.peaks import TIE, Outlines, below_tangents, bends, find_peaks
from ergopulse._runtime.arrays import Array

_PRECISION = 1e-10
# A maximum has no one time if the curve is as high for this share of the pulse.
_PLATEAU = 0.05
# A pole loses the second share of its height within the first of the pulse.
_BESIDE, _POLE = 1e-9, 1e-2
_TOWARD_AN_END = 2.0 ** -np.arange(40, 0, -1)
_NODES = (1 + np.array([-1, -((2 / 3) ** 0.5), -(0.2**0.5), 0, 0.2**0.5, (2 / 3) ** 0.5, 1])) / 2
_KRONROD = np.array([77, 432, 625, 672, 625, 432, 77]) / 2940
_LOBATTO = np.array([1, 0, 5, 0, 5, 0, 1]) / 12
_MOST_PASSES, _MOST_SEGMENTS = 14, 20_000


class NoValue(Exception):
    """A reduction has none. The text says why."""


class Curve:
    """`opening` and `closing` have a curve at the two ends of each interval between the `edges`.

    `within` gives it at rows of ascending times, each row within one interval.
    """

    def __init__(
        self, edges: Array, opening: Noisy, closing: Noisy, within: Callable[[Array], Noisy]
    ) -> None:
        self._edges, self._within = edges, lambda times: within(times).known()
        ends = Noisy(*map(np.array, zip(opening, closing, strict=True))).known()
        (self._opening, self._closing), self._noise = ends.values, np.fmax(*ends.noise)
        self._unit = float(np.fmax.reduce(np.abs(ends.values), None, initial=0.0)) or 1.0
        self._raw = opening, closing, within

    def scaled(self, sign: float) -> "Curve":
        opening, closing, within = self._raw

        def times(noisy: Noisy) -> Noisy:
            return noisy._replace(values=sign * noisy.values)

        return Curve(self._edges, times(opening), times(closing), lambda t: times(within(t)))

    def at(self, time: Noisy) -> Noisy:
        end = self._edges[-1]
        if not -1e-9 * end <= time.values <= (1 + 1e-9) * end:
            raise NoValue(f"the time {time.values:.6g} is not within the pulse")
        times = np.clip(time.values + time.noise * np.array([0, -1, 1]), 0, end)
        values, noise = self._within(times[: 3 if time.noise else 1, None])
        return Noisy(values[0, 0], noise[0, 0] + np.nan_to_num(np.abs(values - values[0])).max())

    def maximum(self) -> Noisy:
        height, time, noise = self._top()
        return Noisy(height, noise + self.at(Noisy(time, 0.0)).noise)

    def time_of_maximum(self) -> Noisy:
        height, time, _ = self._top()
        return Noisy(time, self._width_of_the_top(height, time))

    def time_to_zero(self) -> Noisy:
        """When the curve first gets to zero, from either side."""
        if not len(known := np.flatnonzero(~np.isnan(self._opening))):
            raise NoValue("its curve has no value at any time")
        first = int(known[0])
        if abs(self._opening[first]) <= self._noise[first]:
            return Noisy(self._edges[first], self._edges[first])
        return (self if self._opening[first] < 0 else self.scaled(-1))._first_rise()

    def mean(self) -> Noisy:
        starts, widths, duration = self._edges[:-1], np.diff(self._edges), self._edges[-1]
        total = doubt = 0.0
        for passes_left in reversed(range(_MOST_PASSES)):
            values, noise = self._within(starts[:, None] + widths[:, None] * _NODES)
            # An end with no value, such as 0/0 at the start, is closed in on.
            known = ~np.isnan(values)
            middles = np.nansum(values, 1) / np.maximum(known.sum(1), 1)
            values, noise = np.where(known, values, middles[:, None]), np.nan_to_num(noise).max(1)
            errors = np.where(known.any(1), np.abs(values @ (_KRONROD - _LOBATTO)), self._unit)
            allowed = _PRECISION * self._unit * np.maximum(1e-3 * duration / widths, 1) + 2 * noise
            is_open = (errors > allowed) & known.any(1)
            is_open &= passes_left > 0 and 6 * is_open.sum() <= _MOST_SEGMENTS
            total += widths[~is_open] @ (values[~is_open] @ _KRONROD)
            doubt += widths[~is_open] @ (errors + noise)[~is_open]
            if not is_open.any():
                break
            starts = (starts[is_open, None] + widths[is_open, None] * _NODES[:-1]).ravel()
            widths = (widths[is_open, None] * np.diff(_NODES)).ravel()
        return Noisy(total / duration, doubt / duration)

    @cached_property
    def _ceilings(self) -> Array:
        edges, opening, closing = self._edges, self._opening, self._closing
        # Without its jumps at the edges, which are no bends.
        values = np.append(0, np.cumsum(np.nan_to_num(closing - opening)))[None]
        widths = np.diff(edges)
        secants, doubt = np.diff(values) / widths, bends(edges, values) / widths / 2
        rises = below_tangents(edges, values, secants + doubt, secants - doubt)[0]
        margins = rises - np.maximum(values[0, :-1], values[0, 1:])
        ceilings = np.maximum(opening, closing) + margins * (margins > 4 * self._noise)
        return np.nan_to_num(ceilings, nan=-np.inf)

    def _top(self) -> tuple[float, float, float]:
        """The peak of the whole curve, unless that falls away to both sides as a pole does."""
        height, time, doubt = self._peak(len(self._opening))
        beside = time + _BESIDE * self._edges[-1] * np.array([-1, 1])
        beside = beside[(beside >= 0) & (beside <= self._edges[-1])]
        changes = np.abs(self._within(beside[:, None]).values - height)
        if not (changes < _POLE * max(abs(height), self._unit)).any() and not doubt:
            raise NoValue("its curve is not finite near its top")
        return height, time, doubt

    def _peak(self, count: int) -> tuple[float, float, float]:
        """The greatest value in the first so many intervals, its time, and any doubt in it."""
        opening, closing = self._opening[:count], self._closing[:count]
        if np.isnan(opening).all() and np.isnan(closing).all():
            raise NoValue("its curve has no value at any time")

        def heights(_: Array, times: Array) -> Array:
            values = self._within(times).values
            lowest = np.fmin.reduce(values, axis=1, initial=self._unit, keepdims=True)
            return np.where(np.isnan(values), lowest, values)

        ends = (np.nan_to_num(values, nan=-np.inf)[None] for values in (opening, closing))
        flags = np.array([self._unit]), np.array([False]), np.array([True])
        outlines = Outlines(*ends, self._ceilings[None, :count], *flags)  # type: ignore[call-arg]
        (height,), (time,) = find_peaks(outlines, self._edges[: count + 1], heights, _PRECISION)
        half_known = np.flatnonzero(np.isnan(opening) != np.isnan(closing))
        return max([(float(height), float(time), 0.0), *map(self._limit, half_known[:8].tolist())])

    def _limit(self, place: int) -> tuple[float, float, float]:
        """The top of an interval, which may lie at the end that has no value."""
        start, end = self._edges[place : place + 2]
        steps = (end - start) * _TOWARD_AN_END
        times = start + steps if np.isnan(self._opening[place]) else end - steps[::-1]
        (values,), (noise,) = self._within(times[None])
        if np.isnan(values).all():
            return -np.inf, start, 0.0
        best = int(np.nanargmax(values - noise))
        near = np.abs(values[max(best - 1, 0) : best + 2] - values[best])
        return float(values[best]), float(times[best]), float(np.nanmax(near))

    def _interval_at(self, time: float) -> int:
        return int(self._edges[1:-1].searchsorted(time))

    def _width_of_the_top(self, height: float, time: float) -> float:
        """How far noise may move the time of a maximum."""
        place, edges = self._interval_at(time), self._edges
        noise = float(np.nan_to_num(self._noise[place]))
        tied = height - 2 * TIE * _PRECISION * max(abs(height), 1e-3 * self._unit) - 2 * noise
        lower = np.flatnonzero(~(np.minimum(self._opening, self._closing) >= tied))
        first, last = lower[lower <= place].max(initial=-1), lower[lower > place]
        span = edges[last[0] if len(last) else -1] - edges[first + 1]
        if span > _PLATEAU * edges[-1]:
            return float(span)
        start, half = edges[place], (edges[place + 1] - edges[place]) / 2
        nodes = chebyshev.chebpts1(9)
        (values,) = self._within(start + half * (1 + nodes[None])).values
        if np.isnan(values).any():
            return float(time - start if place == 0 else half)
        series, here = chebyshev.chebfit(nodes, values - height, 8), (time - start) / half - 1
        slope, bend = (abs(chebyshev.chebval(here, chebyshev.chebder(series, n))) for n in (1, 2))
        # The last terms are the noise that there is, which is mostly far below its bound.
        jitter = np.abs(series[-2:]).sum() + 1e-16 * abs(height)
        with np.errstate(divide="ignore", invalid="ignore"):
            shifts = 30 * jitter / bend, np.sqrt(2 * noise / bend), noise / slope
        return float(half * np.nanmin([*shifts, 2.0]))

    def _first_rise(self) -> Noisy:
        edges = self._edges
        crossed = np.flatnonzero(np.fmax(self._opening, self._closing) >= 0)
        count = int(crossed[0]) if len(crossed) else len(self._opening)
        end = None if not len(crossed) else edges[count + (not self._opening[count] >= 0)]
        # A top between two edges may get there earlier, and an earlier one still.
        while (self._ceilings[:count] >= -np.nan_to_num(self._noise[:count])).any():
            height, time, _ = self._peak(count)
            noise = np.nan_to_num(self._noise[self._interval_at(time)]) + _PRECISION * self._unit
            is_still_rising = end is not None and time == edges[count] and height < 0
            if height < -noise or is_still_rising:
                break
            end, count = time, self._interval_at(time)
            if height <= noise:
                touch = Noisy(time, self._width_of_the_top(height, time))
                return self._earlier_touch(touch, count)
        if end is None:
            raise NoValue("its curve does not reach that level during the pulse")
        return self._root(count, end)

    def _earlier_touch(self, touch: Noisy, count: int) -> Noisy:
        """Of equal tops `_peak` gives the first, so only a slow approach can come before."""
        is_near = self._closing[:count] >= -np.nan_to_num(self._noise[:count])
        earliest = self._edges[1 + is_near.argmax()] if is_near.any() else touch.values
        return touch._replace(noise=touch.noise + touch.values - earliest)

    def _root(self, place: int, end: float) -> Noisy:
        """The zero between an interval's start and a time within it where the curve is above."""
        start = self._edges[place]
        if end == start:  # it jumps there
            return Noisy(start, 0.0)

        def height(time: float) -> float:
            return float(self._within(np.array([[start, time, end]])).values[0, 1])

        low, high = height(start), height(end)
        if not low < 0 <= high:
            return Noisy(start if low >= 0 else end, end - start if np.isnan(low + high) else 0.0)
        time = brentq(height, start, end, xtol=1e-14 * self._edges[-1])
        noise = np.nan_to_num(self._noise[place]) + abs(height(time))
        return Noisy(time, noise * (end - start) / (high - low))
