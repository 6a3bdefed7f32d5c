"""Sinusoids ε(t) = S(t) (offset + A cos(ωt + φ)) on each control, where S is the ramp."""

from typing import NamedTuple

import numpy as np

from ergopulse._optimization.design.family import Device
from ergopulse._optimization.spaces.pulse_space import PulseSpace
from ergopulse._optimization.spaces.scales import Scales
from ergopulse._pulses.pulse import midpoints
from ergopulse._runtime.arrays import Array
from ergopulse._setup.setup import Channel, Setup

_NUDGE = 1e-7


class Tone(NamedTuple):
    """ε = S (offset + amplitude · cos(frequency · t + phase)), on top of the control's ramp from
    rest. The offset is what keeps it within a lopsided range."""

    amplitude: float
    frequency: float
    phase: float
    offset: float


class Band(NamedTuple):
    """The intervals of frequency at which a control can matter, its greatest area, and the
    `share` of the duration from its first stage to its last."""

    intervals: list[tuple[float, float]]
    area: float
    share: float = 1.0

    @property
    def width(self) -> float:
        return sum(high - low for low, high in self.intervals)

    @property
    def highest(self) -> float:
        return max(max(-low, high) for low, high in self.intervals)

    def rows(self, cube: Array, duration: float) -> Array:
        """One control's coordinates, for each row of three numbers from 0 to 1."""
        ends = np.cumsum(np.diff(self.intervals))
        which = np.searchsorted(ends, cube[:, 0] * ends[-1]).clip(max=len(ends) - 1)
        frequencies = np.array(self.intervals)[which, 1] - (ends[which] - cube[:, 0] * ends[-1])
        # The best one often spends all it may, so a third of the points do.
        shares = np.minimum(1.5 * cube[:, 1], 1) ** (1.5 if self.area > 30 else 1)
        return np.column_stack(
            [shares, frequencies * self.share * duration / 2, 2 * np.pi * cube[:, 2]]
        )


def band_of(devices: list[tuple[Setup, Scales]], number: int, cost: float) -> Band:
    """A control's band around its resonances on any of the devices, as far as the couplings, the
    drive and the duration widen them."""
    around, areas = [], []
    for setup, scales in devices:
        channel = setup.channels[number]
        duration = setup.time_in(channel)
        strongest = 0.0 if scales.is_linear else min(np.sqrt(2 * cost / duration), channel.peak)
        rabi = channel.rate * strongest
        reach = scales.spread + scales.anharmonicity + rabi + 2 * np.pi / duration
        around += [(line - reach, line + reach) for line in scales.lines[number]]
        areas.append(rabi * duration / 2)
    least, most = _frequency_limits(devices[0][0], channel)
    intervals: list[tuple[float, float]] = []
    for low, high in np.clip(sorted(around), least, most).tolist():
        if intervals and low <= intervals[-1][1]:
            low, high = intervals[-1][0], max(high, intervals.pop()[1])
        intervals.append((low, high))
    if not any(high > low for low, high in intervals):  # the limits keep it off every resonance
        intervals = [(least, most)]
    spans = (setup := devices[0][0]).timeline.spans(channel.during, setup.duration)
    return Band(intervals, areas[0], (spans[-1][1] - spans[0][0]) / setup.duration)


def _frequency_limits(setup: Setup, channel: Channel) -> tuple[float, float]:
    most = min(channel.bandwidth or np.inf, np.pi * setup.steps / setup.even_duration)
    return -most if channel.quadratures else 0.0, most


class Tones:
    """Waveforms of at most this `cost`. Each control has three coordinates: its share of the
    allowed amplitude, ωT/2, and the phase at half time, where it depends least on ω. T is the time
    from its first stage to its last."""

    within_limits = True

    def __init__(self, setup: Setup, bands: list[Band], cost: float) -> None:
        self.bands, self.cost = bands, cost
        self.angles = np.array([(max(band.area, 1), 1, 1) for band in bands], dtype=float).ravel()
        ranges = []
        for channel, band in zip(setup.channels, bands, strict=True):
            turns = np.multiply(_frequency_limits(setup, channel), band.share * setup.duration / 2)
            ranges += [(0, 1), tuple(turns), (-np.inf, np.inf)]
        self.box = np.array(ranges).T

    def plays(self, channel: Channel) -> bool:
        return True

    def drawn(self, random: np.random.Generator, duration: float) -> Array:
        return np.hstack([band.rows(random.random((1, 3)), duration)[0] for band in self.bands])

    def values_and_slopes(
        self, grid: PulseSpace, device: Device, coordinates: Array
    ) -> tuple[Array, Array]:
        # The first nudge is none, so that one call gives the pulse and its slopes.
        nudges = _NUDGE * np.eye(len(coordinates) + 1)[:, 1:] / self.angles
        pulses = self.pulses(grid.stretched(device.lengths), coordinates - nudges)
        by_coordinates = (pulses[0] - pulses[1:]) * (self.angles / _NUDGE)[:, None, None]
        by_device = np.zeros((len(device.shares), *pulses[0].shape))
        # A longer pulse has to be weaker for its cost.
        for stage in np.flatnonzero(device.length_slopes.any(1)):
            nudge = _NUDGE * device.lengths * (np.arange(len(device.lengths)) == stage)
            (longer,) = self.pulses(grid.stretched(device.lengths + nudge), coordinates[None])
            by_length = (longer - pulses[0]) / nudge[stage]
            by_device += np.multiply.outer(device.length_slopes[stage], by_length)
        return pulses[0], np.vstack([by_device, by_coordinates])

    def pulses(self, grid: PulseSpace, points: Array) -> Array:
        """The values for each row of coordinates."""
        return self._pulses_and_sizes(grid, points)[0]

    def described(self, grid: PulseSpace, coordinates: Array) -> list[Tone]:
        sizes = self._pulses_and_sizes(grid, coordinates[None])[1][0].tolist()
        tones = []
        for number, (_, turn, phase) in enumerate(coordinates.reshape(-1, 3).tolist()):
            (begin, end), (amplitude, offset) = _window(grid, number), sizes[number]
            frequency = 2 * turn / (end - begin)
            tones.append(
                Tone(amplitude, frequency, (phase - turn - frequency * begin) % (2 * np.pi), offset)
            )
        return tones

    def _pulses_and_sizes(self, grid: PulseSpace, points: Array) -> tuple[Array, Array]:
        """The sizes have a row with each control's amplitude and offset, for each point."""
        points, cost, column = points.reshape(len(points), -1, 3), self.cost, 0
        pulses, sizes = np.empty((len(points), *grid.rest.shape)), np.empty((*points.shape[:2], 2))
        for number, channel in enumerate(grid.channels):
            share, turn, phase = points[:, number].T[..., None]
            (begin, end), shape = _window(grid, number), grid.shape[:, column]
            angles = turn * (2 * (midpoints(grid.edges) - begin) / (end - begin) - 1) + phase
            waves = [np.cos(angles), -np.sin(angles)] if channel.quadratures else [np.cos(angles)]
            units = shape * np.array(waves)
            spent = np.einsum("wpk,wpk->p", units * grid.weights[:, column], units)[:, None]
            most = np.sqrt(cost / np.maximum(spent, 1e-200))
            amplitude = share * np.minimum(most, (channel.high - channel.low) / 2) * (1 - 1e-14)
            offset = np.maximum(channel.rest, channel.low + amplitude)
            offset = np.minimum(offset, channel.high - amplitude)
            for unit in units:
                pulses[..., column], column = amplitude * unit + offset * shape, column + 1
            sizes[:, number, :1], sizes[:, number, 1:] = amplitude, offset
        resting = np.array([(0.0, channel.rest) for channel in grid.channels])
        for pulse, size in zip(pulses, sizes, strict=True):
            if (afforded := grid.affordable_share(pulse, cost)) < 1:
                pulse[:] = grid.rest + afforded * (pulse - grid.rest)
                size[:] = resting + afforded * (size - resting)
        return pulses, sizes


def _window(grid: PulseSpace, channel: int) -> tuple[float, float]:
    """When a control begins to act, and when it last does."""
    steps = np.flatnonzero(grid.acts[:, grid.columns_of(channel)[0]])
    return float(grid.edges[steps[0]]), float(grid.edges[steps[-1] + 1])
