"""The coefficients of the terms as polynomials in time, and integrals over them.

Each piece is a run of a schedule's intervals, which resolve every formula and carrier. A run is
halved until the polynomial through its Chebyshev points matches the coefficients to round-off, at
the middle of each interval too.
"""

from functools import cache, lru_cache
from math import comb, factorial

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ergopulse._propagation.series.windows import Pieces
from ergopulse._pulses.pulse import Pulse, midpoints
from ergopulse._runtime.arrays import Array
from ergopulse._setup.schedule import Schedule

_DEGREE = 12
_NODES = chebyshev.chebpts1(_DEGREE + 2)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE + 1))
_ORDERS = np.arange(_DEGREE + 2)[:, None]
# The powers of s in T_k(2s − 1), by power and order.
_TO_POWERS = np.array(
    [
        [
            (-1) ** (k + j) * 4**j * k / (k + j) * comb(k + j, 2 * j) if k else j == 0
            for k in range(_DEGREE + 1)
        ]
        for j in range(_DEGREE + 1)
    ]
).round()
_TOLERANCE, _ROUND_OFF = 1e-13, 2e-15
# Beside a pole the fit fails, and its powers grow beyond this many times its values.
_WILD = 1e4
_QUADRATURE_ERROR, _MOST_NODES = 1e-12, 12


def in_steps(edges: Array, values: Array) -> Pieces:
    """A step function, with equal neighbours joined."""
    firsts = np.flatnonzero(np.append(True, (values[1:] != values[:-1]).any(1)))
    return Pieces(np.append(edges[firsts], edges[-1]), values[firsts, None])


@lru_cache(maxsize=4)  # they are the same at all cutoffs
def fitted(schedule: Schedule, pulse: Pulse, begin: float, end: float) -> tuple[Pieces, Array]:
    """The pieces between two times, and for each column the integral of what they miss."""
    inner, sample = schedule.intervals[1:-1], schedule.sampler(pulse.values)
    is_inside = (inner > begin) & (inner < end)
    fine = np.concatenate([[begin], inner[is_inside], [end]])
    cuts = np.flatnonzero(
        np.concatenate([[True], schedule.breaks(pulse.values)[is_inside], [True]])
    )
    middles, lows, highs = midpoints(fine), cuts[:-1], cuts[1:]
    at_middles = sample(fine[:-1], fine[1:], middles[:, None])[:, 0]
    scale, accepted = np.abs(at_middles).T @ np.diff(fine) / (end - begin), []
    while len(lows):
        starts, ends = fine[lows], fine[highs]
        widths = (ends - starts)[:, None]
        series = _TO_SERIES @ sample(starts, ends, starts[:, None] + widths * (_NODES + 1) / 2)
        sizes = np.abs(series)
        local = np.maximum(sizes[:, :3].sum(1), scale)
        # A late time has few digits within a short piece, and so has a value that changes with it.
        noise = _ROUND_OFF * (local + ends[:, None] / widths * sizes[:, 1:3].sum(1))
        allowed, missed = _TOLERANCE * local + noise, sizes[:, -2:].sum(1)
        is_good = np.array((missed <= allowed).all(1))
        if len(runs := np.flatnonzero(is_good & (highs - lows > 1))):
            counts = (highs - lows)[runs]
            owners, firsts = runs.repeat(counts), np.cumsum(counts) - counts
            places = np.arange(len(owners)) + (lows[runs] - firsts).repeat(counts)
            shares = 2 * (middles[places] - starts[owners]) / widths[owners, 0] - 1
            basis = chebyshev.chebvander(shares, _DEGREE + 1)
            off = np.abs(np.einsum("tk,tkc->tc", basis, series[owners]) - at_middles[places])
            is_good[runs] = np.logical_and.reduceat((off <= 4 * allowed[owners]).all(1), firsts)
        is_done = is_good | (highs - lows == 1)
        is_needed = np.logical_or.accumulate((sizes > noise[:, None])[:, ::-1], axis=1)[:, ::-1]
        powers = _TO_POWERS @ np.where(is_needed | (_ORDERS == 0), series, 0)[:, :-1]
        is_wild = np.abs(powers).sum(1) > _WILD * local
        powers = np.where(is_wild[:, None], series[:, :1] * (_ORDERS[:-1] == 0), powers)
        missed = widths * np.where(is_wild, sizes[:, 1:].sum(1), missed * (missed > allowed))
        accepted.append((starts[is_done], powers[is_done], missed[is_done]))
        lows, highs = lows[~is_done], highs[~is_done]
        halves = (lows + highs) // 2
        lows, highs = np.append(lows, halves), np.append(halves, highs)
    starts, powers, missed = map(np.concatenate, zip(*accepted, strict=True))
    order, degree = np.argsort(starts), np.flatnonzero(powers.any((0, 2))).max(initial=0)
    return Pieces(np.append(starts[order], end), powers[order, : degree + 1]), missed.sum(0)


def values_at(pieces: Pieces, places: Array, times: Array, *, slopes: bool = False) -> Array:
    """The coefficients, or their `slopes`, at times within the pieces of these places."""
    starts, powers = pieces.edges[places], pieces.powers
    widths = (pieces.edges[places + 1] - starts)[..., None]
    shares, result = (times - starts)[..., None] / widths, np.zeros((*times.shape, powers.shape[2]))
    for power in range(powers.shape[1] - 1, 0 if slopes else -1, -1):
        result = result * shares + powers[places, power] * (power if slopes else 1)
    return result / widths if slopes else result


def own_rates(pieces: Pieces) -> Array:
    """For each piece, the frequency of an oscillation that bends as much as its polynomials."""
    orders = np.arange(1, pieces.powers.shape[1])
    sizes = np.abs(pieces.powers)
    shares = (sizes[:, 1:] / np.maximum(sizes.sum(1).max(0), 1e-300)).max(2, initial=0)
    phases = (shares * np.cumprod(orders)) ** (1 / orders)
    return phases.max(1, initial=0) / np.diff(pieces.edges)


def gauss_rule(edges: Array, phase: float) -> tuple[Array, Array]:
    """Nodes and weights by interval, for integrands that turn by at most this phase in each."""
    count = next((m for m in range(1, _MOST_NODES) if phase <= _longest(m)), _MOST_NODES)
    nodes, weights = _unit_rule(count)
    widths = np.diff(edges)[:, None]
    return edges[:-1, None] + widths * nodes, widths * weights


def _longest(count: int) -> float:
    """The phase at which Gauss's rule with so many nodes reaches its allowed error."""
    bound = factorial(count) ** 4 / ((2 * count + 1) * factorial(2 * count) ** 3)
    return float((_QUADRATURE_ERROR / bound) ** (0.5 / count))


@cache
def _unit_rule(count: int) -> tuple[Array, Array]:
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2
