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
    """The intervals of frequency at which a control can matter, and its greatest area."""

    intervals: list[tuple[float, float]]
    area: float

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
        return np.column_stack([shares, frequencies * duration / 2, 2 * np.pi * cube[:, 2]])


def band_of(devices: list[tuple[Setup, Scales]], number: int, cost: float) -> Band:
    """A control's band around its resonances on any of the devices, as far as the couplings, the
    drive and the duration widen them."""
    around, areas = [], []
    for setup, scales in devices:
        channel, duration = setup.channels[number], setup.duration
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
    return Band(intervals, areas[0])


def _frequency_limits(setup: Setup, channel: Channel) -> tuple[float, float]:
    most = min(channel.bandwidth or np.inf, np.pi * setup.steps / setup.duration)
    return -most if channel.quadratures else 0.0, most


class Tones:
    """Waveforms of at most this `cost`. Each control has three coordinates: its share of the
    allowed amplitude, ωτ/2, and the phase at half time, where it depends least on ω."""

    within_limits = True

    def __init__(self, setup: Setup, bands: list[Band], cost: float) -> None:
        self.bands, self.cost = bands, cost
        self.angles = np.array([(max(band.area, 1), 1, 1) for band in bands], dtype=float).ravel()
        ranges = []
        for channel in setup.channels:
            turns = np.multiply(_frequency_limits(setup, channel), setup.duration / 2)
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
        pulses = self.pulses(grid, device.duration, coordinates - nudges)
        by_coordinates = (pulses[0] - pulses[1:]) * (self.angles / _NUDGE)[:, None, None]
        by_device = np.zeros((len(device.shares), *pulses[0].shape))
        if device.duration_slopes.any():  # a longer pulse has to be weaker for its cost
            (longer,) = self.pulses(grid, device.duration * (1 + _NUDGE), coordinates[None])
            by_duration = (longer - pulses[0]) / (_NUDGE * device.duration)
            by_device = np.multiply.outer(device.duration_slopes, by_duration)
        return pulses[0], np.vstack([by_device, by_coordinates])

    def pulses(self, grid: PulseSpace, duration: float, points: Array) -> Array:
        """The values for each row of coordinates."""
        return self._pulses_and_sizes(grid, duration, points)[0]

    def described(self, grid: PulseSpace, duration: float, coordinates: Array) -> list[Tone]:
        sizes = self._pulses_and_sizes(grid, duration, coordinates[None])[1][0].tolist()
        rows = coordinates.reshape(-1, 3).tolist()
        return [
            Tone(amplitude, 2 * turn / duration, (phase - turn) % (2 * np.pi), offset)
            for (_, turn, phase), (amplitude, offset) in zip(rows, sizes, strict=True)
        ]

    def _pulses_and_sizes(
        self, grid: PulseSpace, duration: float, points: Array
    ) -> tuple[Array, Array]:
        """The sizes have a row with each control's amplitude and offset, for each point."""
        points, cost = points.reshape(len(points), -1, 3), self.cost * (grid.duration / duration)
        times, column = 2 * midpoints(grid.edges) / grid.duration - 1, 0
        pulses, sizes = np.empty((len(points), *grid.rest.shape)), np.empty((*points.shape[:2], 2))
        for number, channel in enumerate(grid.channels):
            share, turn, phase = points[:, number].T[..., None]
            angles = turn * times + phase
            waves = [np.cos(angles), -np.sin(angles)] if channel.quadratures else [np.cos(angles)]
            units = grid.shape * np.array(waves)
            spent = np.einsum("wpk,wpk->p", units, units)[:, None] * grid.weights[column]
            most = np.sqrt(cost / np.maximum(spent, 1e-200))
            amplitude = share * np.minimum(most, (channel.high - channel.low) / 2) * (1 - 1e-14)
            offset = np.maximum(channel.rest, channel.low + amplitude)
            offset = np.minimum(offset, channel.high - amplitude)
            for unit in units:
                pulses[..., column], column = amplitude * unit + offset * grid.shape, column + 1
            sizes[:, number, :1], sizes[:, number, 1:] = amplitude, offset
        resting = np.array([(0.0, channel.rest) for channel in grid.channels])
        for pulse, size in zip(pulses, sizes, strict=True):
            if (afforded := grid.affordable_share(pulse, cost)) < 1:
                pulse[:] = grid.rest + afforded * (pulse - grid.rest)
                size[:] = resting + afforded * (size - resting)
        return pulses, sizes
