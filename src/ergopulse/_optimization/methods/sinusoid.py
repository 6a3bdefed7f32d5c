"""The best sinusoid ε(t) = S(t) (offset + A cos(ωt + φ)) on each control, within a cost.

S is the ramp. A scan over (A, ω, φ) on a coarse grid finds the candidates, and the best of them are
optimised locally. It is the rival that a shaped pulse has to beat.
"""

from collections.abc import Callable
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ergopulse._optimization.landscapes.landscape import Landscape
from ergopulse._optimization.landscapes.scales import Scales
from ergopulse._optimization.methods.lbfgs import iterates
from ergopulse._pulses.pulse import midpoints
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError, RunError
from ergopulse._runtime.threads import heed_stop, map_in_threads
from ergopulse._setup.setup import Channel, Setup

FEWEST_POINTS, MOST_POINTS = 300, 2000
_BATCH = 32
_FINALISTS = 2
# The most iterations on the fine grid, whose optimum may lie along a ridge from the coarse one.
_POLISHING = 12
_TOLERANCE, _ROUGH_TOLERANCE = 1e-7, 2e-6
# Roberts's sequence, whose points spread evenly in a cube however many are taken.
_STRIDES = 1.2207440846057596 ** -np.arange(1, 4)


class Tone(NamedTuple):
    """ε = S (offset + amplitude · cos(frequency · t + phase)), on top of the control's ramp from
    rest. The offset is what keeps it within a lopsided range."""

    amplitude: float
    frequency: float
    phase: float
    offset: float


class Band(NamedTuple):
    """The intervals of frequency at which a control can matter, and its greatest area."""

    intervals: list[tuple[float, float]]
    area: float

    @property
    def width(self) -> float:
        return sum(high - low for low, high in self.intervals)

    @property
    def highest(self) -> float:
        return max(max(-low, high) for low, high in self.intervals)

    def at(self, shares: Array) -> Array:
        widths = np.diff(self.intervals).ravel()
        ends = np.cumsum(widths)
        which = np.searchsorted(ends, shares * ends[-1]).clip(max=len(ends) - 1)
        return np.array(self.intervals)[which, 1] - (ends[which] - shares * ends[-1])


def band_of(setup: Setup, scales: Scales, number: int, cost: float) -> Band:
    """Around each resonance, as far as the couplings, the drive and the duration widen it."""
    channel, duration = setup.channels[number], setup.duration
    rabi = channel.rate * min(np.sqrt(2 * cost / duration), channel.peak) * (not scales.is_linear)
    reach = scales.spread + scales.anharmonicity + rabi + 2 * np.pi / duration
    most = _highest_frequency(setup, channel)
    least = -most if channel.quadratures else 0.0
    intervals: list[tuple[float, float]] = []
    for line in sorted(scales.lines[number]):
        low, high = np.clip([line - reach, line + reach], least, most).tolist()
        if intervals and low <= intervals[-1][1]:
            low = intervals.pop()[0]
        intervals.append((low, high))
    if not any(high > low for low, high in intervals):  # the limits keep it off every resonance
        intervals = [(least, most)]
    return Band(intervals, rabi * duration / 2)


def _highest_frequency(setup: Setup, channel: Channel) -> float:
    return min(channel.bandwidth or np.inf, np.pi * setup.steps / setup.duration)


class _Sinusoids:
    """A point has a row for each control: its share of the allowed amplitude, ωτ/2, and the
    phase at half time. In these, a basin is about as wide one way as another."""

    def __init__(self, landscape: Landscape, cost: float) -> None:
        self.landscape, self._space, self._cost = landscape, landscape.space, cost
        self._times = 2 * midpoints(self._space.edges) / self._space.duration - 1
        self._resting = np.array([(0.0, channel.rest) for channel in self._space.channels])

    def values(self, point: Array) -> Array:
        return self._values_and_sizes(point[None])[0][0]

    def tones(self, point: Array) -> list[Tone]:
        sizes, duration = self._values_and_sizes(point[None])[1][0].tolist(), self._space.duration
        return [
            Tone(amplitude, 2 * turn / duration, (phase - turn) % (2 * np.pi), offset)
            for (_, turn, phase), (amplitude, offset) in zip(point.tolist(), sizes, strict=True)
        ]

    def _values_and_sizes(self, points: Array) -> tuple[Array, Array]:
        """For each point its pulse, and a row with each control's amplitude and offset."""
        space, first = self._space, 0
        values = np.empty((len(points), *space.rest.shape))
        sizes = np.empty((*points.shape[:2], 2))
        for number, channel in enumerate(space.channels):
            share, turn, phase = points[:, number].T[..., None]
            angles = turn * self._times + phase
            waves = [np.cos(angles), -np.sin(angles)] if channel.quadratures else [np.cos(angles)]
            units = space.shape * np.array(waves)
            spent = np.einsum("wpk,wpk->p", units, units)[:, None] * space.weights[first]
            most = np.sqrt(self._cost / np.maximum(spent, 1e-200))
            amplitude = share * np.minimum(most, (channel.high - channel.low) / 2) * (1 - 1e-14)
            offset = np.maximum(channel.rest, channel.low + amplitude)
            offset = np.minimum(offset, channel.high - amplitude)
            for unit in units:
                values[..., first], first = amplitude * unit + offset * space.shape, first + 1
            sizes[:, number, :1], sizes[:, number, 1:] = amplitude, offset
        for pulse, size in zip(values, sizes, strict=True):
            if (afforded := space.affordable_share(pulse, self._cost)) < 1:
                pulse[:] = space.rest + afforded * (pulse - space.rest)
                size[:] = self._resting + afforded * (size - self._resting)
        return values, sizes

    def heights(self, points: Array, threads: int) -> Array:
        def of_batch(first: int) -> Array:
            heed_stop()
            pulses = self._values_and_sizes(points[first : first + _BATCH])[0]
            try:
                return self.landscape.values(pulses)
            except (RunError, InputError):
                return np.array([self._height(values) for values in pulses])

        return np.concatenate(_mapped(of_batch, list(range(0, len(points), _BATCH)), threads))

    def _height(self, values: Array) -> float:
        try:
            return self.landscape.value(values)
        except (RunError, InputError):  # an instability, which no one would compare with
            return -np.inf

    def optimize(self, point: Array, areas: Array, iterations: int) -> tuple[float, Array]:
        scale = np.ones(point.shape)
        scale[:, 0] = np.maximum(areas, 1)
        unit = max(abs(self._height(self.values(point))), self.landscape.flat)
        # The first is none, so that one call gives the pulse and its slopes.
        nudges = 1e-7 * np.eye(point.size + 1)[:, 1:].reshape(-1, *point.shape) / scale

        def negative(position: Array) -> tuple[float, Array]:
            heed_stop()
            pulses = self._values_and_sizes(position.reshape(point.shape) / scale - nudges)[0]
            try:
                value, gradient = self.landscape.value_and_gradient(pulses[0])
            except (RunError, InputError):
                return 1e6, np.zeros(point.size)
            slopes = (pulses[1:] - pulses[0]).reshape(point.size, -1) @ gradient.ravel()
            return -value / unit, slopes / (1e-7 * unit)

        bounds = []
        for channel, area in zip(self._space.channels, scale[:, 0], strict=True):
            most = _highest_frequency(self.landscape.setup, channel) * self._space.duration / 2
            bounds += [(0, area), (-most if channel.quadratures else 0, most), (-np.inf, np.inf)]
        path = iterates(negative, (point * scale).ravel(), self.landscape.noise, np.array(bounds).T)
        is_exact = not (self.landscape.is_costly or self.landscape.is_rough)
        found, tolerance = next(path), _TOLERANCE if is_exact else _ROUGH_TOLERANCE
        for lower in islice(path, iterations):
            gain, found = found.value - lower.value, lower
            if gain < tolerance * max(abs(found.value), 1):
                break
        return -found.value * unit, found.position.reshape(point.shape) / scale


def best_sinusoid(
    fine: Landscape, coarse: Landscape, bands: list[Band], cost: float, effort: int, threads: int
) -> tuple[list[Tone], Array, float]:
    """A tone for each control, their values and their height. `effort` bounds a scan's points."""
    rough, channels = _Sinusoids(coarse, cost), fine.space.channels
    areas = np.array([band.area for band in bands])
    # A coupling starts at its nominal value, or nothing else would have an effect.
    best = np.zeros((len(channels), 3))
    for row, channel in zip(best, channels, strict=True):
        most = min(np.sqrt(cost / fine.space.duration), (channel.high - channel.low) / 2)
        row[:] = min(abs(channel.nominal) / most, 1), 0, np.pi * (channel.nominal < 0)
    found: list[tuple[float, Array]] = []
    for controls, rows in _scans(fine.setup, bands, effort):
        points = np.tile(best, (len(rows), 1, 1))
        points[:, controls] = rows
        heights = rough.heights(points, threads)
        peaks = _peaks(points[np.argsort(-heights)], areas, int(np.clip(effort // 100, 4, 12)))
        tried = _mapped(lambda point: rough.optimize(point, areas, 4), peaks, threads)
        tried.sort(key=lambda pair: -pair[0])
        leaders = [point for _, point in tried[: 1 + len(tried) // 3]]
        found += _mapped(lambda point: rough.optimize(point, areas, 25), leaders, threads)
        found.sort(key=lambda pair: -pair[0])
        best = found[0][1]
    exact = _Sinusoids(fine, cost)
    close = np.array(
        [point for value, point in found if value >= found[0][0] - 0.02 * abs(found[0][0])]
    )
    finalists = _peaks(close, areas, _FINALISTS)
    polished = _mapped(lambda point: exact.optimize(point, areas, _POLISHING), finalists, threads)
    height, point = max(polished, key=lambda pair: pair[0])
    return exact.tones(point), exact.values(point), height


def _scans(setup: Setup, bands: list[Band], effort: int) -> list[tuple[int | slice, Array]]:
    """Each control in turn beside the best so far; with several, also all at once, and again."""
    effort = max(effort // min(len(bands), 3), _BATCH)
    own = [_spread(setup, number, band, effort) for number, band in enumerate(bands)]
    if len(bands) == 1:
        return [(0, own[0])]
    random = np.random.default_rng(0)
    joint = np.stack([random.choice(rows, effort) for rows in own], axis=1)
    # A constant is the plainest setting of all, and a line of no width among the others.
    joint[:, :, 1] *= random.random(joint.shape[:2]) > 0.3
    return [*enumerate(own), (slice(None), joint), *enumerate(own)]


def _spread(setup: Setup, number: int, band: Band, effort: int) -> Array:
    """Points about a radian apart in the pulse's area and in the phase that a detuning gathers."""
    channel = setup.channels[number]
    # The phase matters only within a few cycles, or where the drive rivals its own frequency.
    phases = 1.5 if channel.quadratures else 3
    wanted = (1 + band.width * setup.duration / 2) * (1 + band.area) * phases
    cube = (0.5 + np.outer(np.arange(int(np.clip(wanted, 2 * _BATCH, effort))), _STRIDES)) % 1
    # The best one often spends all it may, so a third of the points do.
    shares = np.minimum(1.5 * cube[:, 1], 1) ** (1.5 if band.area > 30 else 1)
    return np.column_stack(
        [shares, band.at(cube[:, 0]) * setup.duration / 2, 2 * np.pi * cube[:, 2]]
    )


def _peaks(ranked: Array, areas: Array, count: int) -> list[Array]:
    """The best points that are not on the flank of a better one."""
    # From the ground state φ + π is as good as φ, so phases count as alike modulo π.
    places = np.dstack(
        [ranked[..., 0] * areas, ranked[..., 1], *(f(2 * ranked[..., 2]) for f in (np.cos, np.sin))]
    )
    places = places.reshape(len(ranked), -1)
    kept: list[int] = []
    for k, place in enumerate(places):
        if len(kept) < count and np.all(np.linalg.norm(places[kept] - place, axis=1) > 1.2):
            kept.append(k)
        elif len(kept) == count:
            break
    return list(ranked[kept])


def _mapped(function: Callable[..., Any], items: list[Any], threads: int) -> list[Any]:
    if min(threads, len(items)) == 1:
        return [function(item) for item in items]
    return map_in_threads(function, items, threads)
