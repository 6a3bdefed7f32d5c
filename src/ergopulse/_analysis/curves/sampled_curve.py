"""A formula's curve at enough times to show every swing, and closer looks where they count."""

from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from ergopulse._analysis.curves.noisy_values import Noisy
from ergopulse._analysis.curves.peaks import bends
from ergopulse._pulses.pulse import is_instant
from ergopulse._runtime.arrays import Array

# From rows of ascending times, each row within one interval of the course, to the curve there.
Within = Callable[[Array], Noisy]

MOST_INTERVALS = 400_000
PRECISION = 1e-11
# An interval is cut while the curve bends within it by this share of its range, or a guide by 1.
_RESOLVED, _MOST_CUTS, _PARTS = 0.05, 10, 4
_CLOSER, _LOOKS_INTO_A_GAP = np.linspace(0, 1, 9), 7
# As shares of the duration: the last intervals, and those since which a rise marks a pole.
_NARROWEST, _NARROW = 1e-13, 1e-10


class Points(NamedTuple):
    """A curve's values in the order of time. They are NaN where it has none."""

    times: Array
    values: Array
    noise: Array


class Intervals(NamedTuple):
    """`ends` has a row for the start of each and one for its end, as have `values` and `noise`."""

    ends: Array
    values: Array
    noise: Array

    @classmethod
    def between(cls, times: Array, noisy: Noisy) -> "Intervals":
        """Those between the neighbours in each row."""
        pairs = (np.array([x[:, :-1].ravel(), x[:, 1:].ravel()]) for x in (times, *noisy))
        return cls(*pairs)

    @property
    def edges(self) -> Array:
        """Of a whole curve."""
        return np.append(self.ends[0], self.ends[1, -1])

    def where(self, chosen: Array) -> "Intervals":
        return Intervals(*(rows[:, chosen] for rows in self))

    def cut_at(self, shares: Array) -> Array:
        times = self.ends[0, :, None] + np.diff(self.ends, axis=0).T * shares
        return np.where(shares == 1, self.ends[1, :, None], times)

    def bends(self) -> Array:
        """Of a whole curve, whose jumps at the edges are no bends."""
        rises = np.nan_to_num(self.values[1] - self.values[0])
        return bends(self.edges, np.append(0, np.cumsum(rises))[None])[0]

    def with_finer(self, are_cut: Array, finer: "Intervals") -> "Intervals":
        joined = Intervals(*map(np.hstack, zip(self.where(~are_cut), finer, strict=True)))
        return joined.where(np.argsort(joined.ends[0], kind="stable"))


def resolved(
    curve: Intervals, within: Within, guides: list[tuple[Intervals, Within]]
) -> tuple[Intervals, bool]:
    """The curve on finer intervals where it or a guide bends sharply, and whether there were few
    enough of those."""
    tables, readers = [curve, *(table for table, _ in guides)], [within, *(w for _, w in guides)]
    for _ in range(_MOST_CUTS):
        own, widths = tables[0], np.diff(tables[0].ends, axis=0)[0]
        span = np.fmax.reduce(own.values, None) - np.fmin.reduce(own.values, None)
        are_cut = own.bends() > _RESOLVED * span + 10 * np.fmax(*own.noise)
        for guide in tables[1:]:
            are_cut |= guide.bends() > 1
        if not (are_cut := are_cut & (widths > 1e-11 * own.ends[1, -1])).any():
            break
        if len(widths) + _PARTS * are_cut.sum() > MOST_INTERVALS:
            return own, False
        times = own.where(are_cut).cut_at(np.linspace(0, 1, _PARTS + 1))
        pairs = zip(tables, readers, strict=True)
        tables = [
            old.with_finer(are_cut, Intervals.between(times, read(times))) for old, read in pairs
        ]
    return tables[0], True


def looked_closer(
    curve: Intervals, within: Within, unit: float, counts: Callable[[Intervals, Array], Array]
) -> tuple[Points, float]:
    """All values seen, and how far the curve may still rise above them where it counts.

    `counts` says which intervals do, from how high the curve may get in each. Those are cut until
    that is known. Their bends bound a cusp as they do a smooth top. A jump and a pole both bend
    without end, but only a pole goes on rising.
    """
    seen, margins, left = [curve], curve.bends() / 2, 0.0
    earlier_tops = np.fmax(*curve.values)
    for look in count():
        shares, tops = np.diff(curve.ends, axis=0)[0] / seen[0].ends[1, -1], np.fmax(*curve.values)
        are_known, noise = ~np.isnan(curve.values), np.nan_to_num(np.fmax(*curve.noise))
        is_open = counts(curve, tops + margins) & (margins > PRECISION * unit + noise)
        if look < _LOOKS_INTO_A_GAP:
            is_open |= are_known[0] != are_known[1]
        is_last = (shares < _NARROWEST) | (is_open.sum() * len(_CLOSER) > MOST_INTERVALS)
        rises = np.fmin(margins, np.where(shares < _NARROWEST, tops - earlier_tops, np.inf))
        left = float(rises.max(initial=left, where=is_open & is_last))
        if not (is_open := is_open & ~is_last).any():
            break
        earlier_tops = np.where(shares > _NARROW, tops, earlier_tops)
        earlier_tops = earlier_tops[is_open].repeat(len(_CLOSER) - 1)
        times = curve.where(is_open).cut_at(_CLOSER)
        seen.append(curve := Intervals.between(times, noisy := within(times)))
        turns = np.pad(np.nan_to_num(np.abs(np.diff(noisy.values, 2))), ((0, 0), (1, 1)), "edge")
        margins = (turns[:, :-1] + turns[:, 1:]).ravel() / 2
    times, values, noise = (np.hstack(rows) for rows in zip(*seen, strict=True))
    edges = seen[0].edges  # a closer look may be as narrow as an event, and yet be none
    is_event = is_instant(edges)[edges[1:-1].searchsorted(times[0], side="right")]
    times[0] = np.where(is_event & (times[0] > 0), times[1], times[0])
    # At a jump, the end of one interval comes before the start of the next.
    order = np.argsort(times[::-1].ravel(), kind="stable")
    return Points(*(rows[::-1].ravel()[order] for rows in (times, values, noise))), left
