"""The greatest values of figures during a pulse, found between the steps of a replay.

The steps are short enough to show every maximum roughly. Each interval that might hold the highest
is replayed with stops at its Chebyshev points, and the top of the polynomial through them is the
peak. Its last coefficients bound its error, and where that is too large the interval is cut up.

Trefethen, Approximation Theory and Approximation Practice (SIAM, 2013).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ergopulse._analysis.curves.checkpoints import Checkpoints, Height
from ergopulse._runtime.arrays import Array

_DEGREE, _PARTS, _MOST_PASSES = 8, 4, 20
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE)).T
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True)).T
_POWERS = np.arange(_DEGREE + 1)
_DENSE = np.linspace(-1, 1, 16 * _PARTS + 1)
# Maxima that differ by less than so many times the precision are equal.
_TIE = 100
# Below this share of the figure, an error that does not shrink with the interval is noise.
_RESOLVED = 1e-3


class Peak(NamedTuple):
    height: float
    time: float


class Outline(NamedTuple):
    """A figure at the `opening` and `closing` of the intervals between `edges`, and the `ceilings`
    that it cannot pass within them. `unit` is its natural size, and `noise` its round-off by time.
    """

    height: Height
    edges: Array
    opening: Array
    closing: Array
    ceilings: Array
    unit: float
    noise: Callable[[Array], Array]
    needs_time: bool = True


def find_peaks(
    outlines: dict[str, Outline], checkpoints: Checkpoints, precision: float
) -> dict[str, Peak]:
    """Each peak to this relative `precision`. Of equal maxima, the time is that of the first."""
    searches = {name: _Search(outline, precision) for name, outline in outlines.items()}
    for passes_left in reversed(range(_MOST_PASSES)):
        if not (busy := [search for search in searches.values() if len(search.open)]):
            break
        heights = checkpoints.read([(search.outline.height, search.nodes()) for search in busy])
        for search, values in zip(busy, heights, strict=True):
            search.enter(values, is_last=not passes_left)
    return {name: search.peak() for name, search in searches.items()}


class _Search:
    """`open` has the start and end of each interval that is still to be replayed."""

    def __init__(self, outline: Outline, precision: float) -> None:
        self.outline, self._precision = outline, precision
        starts, ends = outline.edges[:-1], outline.edges[1:]
        sampled = np.maximum(outline.opening, outline.closing)
        rises = outline.closing > outline.opening + outline.noise(ends)
        times = np.where(rises, ends, starts)
        heights = np.where(rises, outline.closing, outline.opening)
        # The peak is known to be at least this high.
        self._floor = float((heights - outline.noise(times)).max())
        is_open = outline.ceilings > np.maximum(sampled + outline.noise(ends), self._worthwhile)
        self.open = np.column_stack([starts, ends])[is_open]
        self._errors = np.full(len(self.open), np.inf)
        # Each settled interval's start and end, and the time and height of its top.
        self._settled = [np.column_stack([starts, ends, times, heights])[~is_open]]
        self._at_start = Peak(float(outline.opening[0]), float(starts[0]))

    @property
    def _tolerance(self) -> float:
        return self._precision * max(abs(self._floor), 1e-3 * self.outline.unit)

    @property
    def _worthwhile(self) -> float:
        """The height above which an interval may change the peak, or else its time."""
        return self._floor + self._tolerance * (-_TIE if self.outline.needs_time else 1)

    def nodes(self) -> Array:
        return self._times(np.tile(_NODES, (len(self.open), 1)))

    def enter(self, values: Array, *, is_last: bool) -> None:
        """Take the figure at the `nodes`."""
        base = values[:, :1]  # taken out, so that a flat top keeps its digits
        errors = np.abs((values - base) @ _TO_SERIES[:, -2:]).sum(1)
        powers = (values - base) @ _TO_POWERS
        dense = powers @ _DENSE ** _POWERS[:, None]
        places, tops = _tops(powers, dense)
        times, tops = self._times(places[:, None])[:, 0], tops + base[:, 0]
        noise = self.outline.noise(self.nodes())
        self._floor = max(self._floor, float((values - noise).max()))
        size = max(abs(self._floor), self.outline.unit)
        is_noise = (errors > self._errors / 2) & (errors < _RESOLVED * size)
        is_settled = (errors <= self._tolerance + noise.max(1)) | is_last
        is_settled |= is_noise & (len(errors) > _PARTS)
        self._settled.append(np.column_stack([self.open, times, tops])[is_settled])

        by_part = np.maximum(dense[:, :-1], dense[:, 1:]).reshape(len(dense), _PARTS, -1).max(2)
        between = np.abs(np.diff(dense, 2)).max(1) / 4
        ceilings = by_part + base + (4 * errors + between)[:, None]
        rows, parts = np.nonzero((ceilings > self._worthwhile) & ~is_settled[:, None])
        cuts = self._times(np.tile(np.linspace(-1, 1, _PARTS + 1), (len(dense), 1)))
        if not self.outline.needs_time:  # its best sample may be in no part that stays open
            self._settled.append(np.column_stack([self.open, times, values.max(1)])[~is_settled])
        self.open = np.column_stack([cuts[rows, parts], cuts[rows, parts + 1]])
        self._errors = errors[rows]

    def peak(self) -> Peak:
        start = [self._at_start.time] * 3 + [self._at_start.height]
        table = np.vstack([start, *self._settled])
        starts, ends, times, heights = table[np.argsort(table[:, 0], kind="stable")].T
        noise = self.outline.noise(times)
        best = int(np.argmax(heights - noise))
        is_tied = heights + noise >= heights[best] - noise[best] - _TIE * self._tolerance
        # The end of an interval is no maximum if the figure goes on rising.
        is_joined = (times[:-1] == ends[:-1]) & (starts[1:] == ends[:-1])
        is_tied[:-1] &= ~(is_joined & (heights[1:] > heights[:-1] + noise[1:]))
        is_tied[best] = True
        return Peak(float(heights[best]), float(times[is_tied.argmax()]))

    def _times(self, places: Array) -> Array:
        """The times of places from −1 to 1, by row of open intervals."""
        starts, ends = self.open[:, :1], self.open[:, 1:]
        return np.where(places == 1, ends, starts + (ends - starts) * (places + 1) / 2)


def _tops(powers: Array, dense: Array) -> tuple[Array, Array]:
    """The place and value of each polynomial's maximum, by Newton's method from the `dense` one."""
    best = dense.argmax(1)
    low, high = _DENSE[(best - 1).clip(0)], _DENSE[(best + 1).clip(max=len(_DENSE) - 1)]
    slopes = powers[:, 1:] * _POWERS[1:]
    bends, places = slopes[:, 1:] * _POWERS[1:-1], _DENSE[best]
    for _ in range(30):  # a top that is flat to higher order converges only linearly
        terms = places[:, None] ** _POWERS
        slope, bend = (slopes * terms[:, :-1]).sum(1), (bends * terms[:, :-2]).sum(1)
        moved = np.clip(places - slope / np.where(bend < 0, bend, -np.inf), low, high)
        places, change = moved, np.abs(moved - places).max()
        if change < 1e-10:
            break
    return places, (powers * places[:, None] ** _POWERS).sum(1)
