"""The greatest values of figures during a pulse, found between the steps of a replay.

The steps are short enough to show every maximum roughly. Each interval that might hold the highest
is replayed with stops at its Chebyshev points, and the top of the polynomial through them is the
peak. Its last coefficients bound its error, and where that is too large the interval is cut up.
Any number of curves are searched together.

Trefethen, Approximation Theory and Approximation Practice (SIAM, 2013).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ergopulse._pulses.pulse import is_instant
from ergopulse._runtime.arrays import Array

_DEGREE, _PARTS, _MOST_PASSES = 8, 4, 20
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE)).T
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True)).T
_POWERS = np.arange(_DEGREE + 1)
_DENSE = np.linspace(-1, 1, 16 * _PARTS + 1)
_AT_DENSE, _CUTS = _DENSE ** _POWERS[:, None], np.linspace(-1, 1, _PARTS + 1)
# Maxima that differ by less than so many times the precision are equal.
_TIE = 100
# Below this share of the figure, an error that does not shrink with the interval is noise.
_RESOLVED = 1e-3
ROUND_OFF = 1e-13

# From the numbers of some curves and a row of times in one interval for each, to their values.
Heights = Callable[[Array, Array], Array]


class Outlines(NamedTuple):
    """Curves at the `opening` and `closing` of intervals, and the `ceilings` that they cannot pass
    within them, by curve and interval. Where a ceiling is −∞, the values may be too.

    Each curve has its natural size `unit`. One that `is_mean` is a change divided by the time, so
    its round-off falls with that. If it `needs_time`, equal maxima must be told apart.
    """

    opening: Array
    closing: Array
    ceilings: Array
    unit: Array
    is_mean: Array
    needs_time: Array


def find_peaks(
    outlines: Outlines, edges: Array, heights: Heights, precision: float
) -> tuple[Array, Array]:
    """Each curve's peak to this relative `precision`, and the time of the first of equal ones."""
    search = _Search(outlines, edges, precision)
    for passes_left in reversed(range(_MOST_PASSES)):
        if not len(search.curves):
            break
        nodes = search.times(_NODES)
        search.enter(nodes, heights(search.curves, nodes), is_last=not passes_left)
    return search.peaks()


class _Search:
    """Each interval that is still to be replayed is of one of the `curves`."""

    def __init__(self, outlines: Outlines, edges: Array, precision: float) -> None:
        self._outlines, self._precision, self._duration = outlines, precision, edges[-1]
        opening, closing, ceilings = outlines[:3]
        everyone = np.arange(len(opening))
        noise = self._noise(everyone[:, None], edges)
        # Each peak is known to be at least this high.
        self._floors = np.maximum(opening - noise[:, :-1], closing - noise[:, 1:]).max(1)
        # What lies well below that is neither the peak nor its equal.
        lowest = self._floors - 2 * _TIE * self._tolerances - 4 * noise.max(1)
        highest = np.maximum(opening, closing)
        curves, places = np.nonzero(np.maximum(highest, ceilings) >= lowest[:, None])
        starts, ends, noise = edges[places], edges[places + 1], noise[curves, places + 1]
        rises = closing[curves, places] > opening[curves, places] + noise
        heights = highest[curves, places]
        least = np.maximum(heights + noise, self._worthwhile[curves])
        is_open = ceilings[curves, places] > least
        self.curves, self._starts, self._ends = curves[is_open], starts[is_open], ends[is_open]
        self._errors = np.full(len(self.curves), np.inf)
        # Each settled interval's curve, start and end, and the time and height of its top.
        settled = curves, starts, ends, np.where(rises, ends, starts), heights
        at_the_start = everyone, *np.full((3, len(everyone)), edges[0]), opening[:, 0]
        self._settled = [np.array(at_the_start), np.array(settled)[:, ~is_open]]

    def _noise(self, curves: Array, times: Array) -> Array:
        falling = self._duration / np.where(times > 0, times, self._duration)
        outlines = self._outlines
        return ROUND_OFF * outlines.unit[curves] * np.where(outlines.is_mean[curves], falling, 1.0)

    @property
    def _tolerances(self) -> Array:
        return self._precision * np.maximum(np.abs(self._floors), 1e-3 * self._outlines.unit)

    @property
    def _worthwhile(self) -> Array:
        """The height above which an interval may change each peak, or else its time."""
        return self._floors + self._tolerances * np.where(self._outlines.needs_time, -_TIE, 1)

    def times(self, places: Array) -> Array:
        """The times of places from −1 to 1, by row of open intervals."""
        starts, ends = self._starts[:, None], self._ends[:, None]
        return np.where(places == 1, ends, starts + (ends - starts) * (places + 1) / 2)

    def enter(self, nodes: Array, values: Array, *, is_last: bool) -> None:
        curves, base = self.curves, values[:, :1]  # taken out, so that a flat top keeps its digits
        errors = np.abs((values - base) @ _TO_SERIES[:, -2:]).sum(1)
        powers = (values - base) @ _TO_POWERS
        dense = powers @ _AT_DENSE
        places, tops = _tops(powers, dense)
        noise = self._noise(curves[:, None], nodes)
        np.maximum.at(self._floors, curves, (values - noise).max(1))
        size = np.maximum(np.abs(self._floors), self._outlines.unit)[curves]
        is_noise = (errors > self._errors / 2) & (errors < _RESOLVED * size)
        is_settled = (errors <= self._tolerances[curves] + noise.max(1)) | is_last
        is_settled |= is_noise & (np.bincount(curves)[curves] > _PARTS)
        heights = np.where(is_settled, tops + base[:, 0], values.max(1))
        found = np.array(
            [curves, self._starts, self._ends, self.times(places[:, None])[:, 0], heights]
        )
        # Without a time, the best sample counts too, since it may be in no part that stays open.
        self._settled.append(found[:, is_settled | ~self._outlines.needs_time[curves]])
        if is_settled.all():
            self.curves = curves[:0]
            return
        by_part = np.maximum(dense[:, :-1], dense[:, 1:]).reshape(len(dense), _PARTS, -1).max(2)
        between = np.abs(np.diff(dense, 2)).max(1) / 4
        ceilings = by_part + base + (4 * errors + between)[:, None]
        rows, parts = np.nonzero((ceilings > self._worthwhile[curves, None]) & ~is_settled[:, None])
        cuts = self.times(_CUTS)
        self._starts, self._ends = cuts[rows, parts], cuts[rows, parts + 1]
        self.curves, self._errors = curves[rows], errors[rows]

    def peaks(self) -> tuple[Array, Array]:
        table = np.hstack(self._settled)
        curves, starts, ends, times, heights = table[:, np.lexsort(table[1::-1])]
        curves, everyone = curves.astype(int), np.arange(len(self._floors))
        noise, firsts = self._noise(curves, times), curves.searchsorted(everyone)
        surest = np.maximum.reduceat(heights - noise, firsts)
        best = _first_of_each(heights - noise >= surest[curves], firsts)
        is_tied = heights + noise >= (surest - _TIE * self._tolerances)[curves]
        # The end of an interval is no maximum if the figure goes on rising.
        is_joined = (times[:-1] == ends[:-1]) & (starts[1:] == ends[:-1])
        goes_on = is_joined & (curves[1:] == curves[:-1])
        is_tied[:-1] &= ~(goes_on & (heights[1:] > heights[:-1] + noise[1:]))
        is_tied[best] = True
        return heights[best], times[_first_of_each(is_tied, firsts)]


def _first_of_each(flags: Array, firsts: Array) -> Array:
    """The first flagged place from each of the firsts on."""
    places = np.append(np.flatnonzero(flags), len(flags) - 1)
    return places[places.searchsorted(firsts)]


def _tops(powers: Array, dense: Array) -> tuple[Array, Array]:
    """The place and value of each polynomial's maximum, by Newton's method from the `dense` one."""
    best = dense.argmax(1)
    low, high = _DENSE[np.maximum(best - 1, 0)], _DENSE[np.minimum(best + 1, len(_DENSE) - 1)]
    derivatives = np.zeros((len(powers), 2, _DEGREE + 1))
    derivatives[:, 0, :-1] = powers[:, 1:] * _POWERS[1:]
    derivatives[:, 1, :-1] = derivatives[:, 0, 1:] * _POWERS[1:]
    places, moving = _DENSE[best], np.arange(len(powers))
    for _ in range(30):  # a top that is flat to higher order converges only linearly
        old = places[moving]
        terms = np.vander(old, _DEGREE + 1, increasing=True)
        slope, bend = np.einsum("tdk,tk->dt", derivatives[moving], terms)
        new = old - slope / np.where(bend < 0, bend, -np.inf)
        places[moving] = new = np.minimum(np.maximum(new, low[moving]), high[moving])
        if not len(moving := moving[np.abs(new - old) >= 1e-8]):
            break
    return places, (powers * np.vander(places, _DEGREE + 1, increasing=True)).sum(1)


def bends(edges: Array, values: Array) -> Array:
    """For each interval, its width times the changes of slope at its two ends.

    Where a value is NaN, the slope is that toward the next one that is known.
    """
    widths, is_known = edges[1:] - edges[:-1], ~np.isnan(values)
    if len(widths) < 2:
        return np.abs(np.diff(values))
    if is_known.all():
        slopes = np.diff(values) / widths
    else:
        places = np.arange(len(edges))
        earlier = np.maximum.accumulate(places * is_known, axis=1)[:, :-1]
        later = np.minimum.accumulate(np.where(is_known, places, len(widths))[:, :0:-1], axis=1)[
            :, ::-1
        ]
        rises = np.take_along_axis(values, later, 1) - np.take_along_axis(values, earlier, 1)
        slopes = rises / (edges[later] - edges[earlier])
    slopes[:, is_instant(edges)] = 0  # an event's jump is no bend
    turns = np.abs(slopes[:, 1:] - slopes[:, :-1])
    turns = np.hstack([turns[:, :1], turns, turns[:, -1:]])
    return widths * (turns[:, :-1] + turns[:, 1:])
