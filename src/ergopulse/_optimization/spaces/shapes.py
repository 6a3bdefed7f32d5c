"""Controls whose waveform is a formula in time and in the parameters."""

from typing import Protocol

import numpy as np

from ergopulse._expressions.arithmetic import Formula
from ergopulse._expressions.derivatives import value_and_slope
from ergopulse._optimization.design.family import Device
from ergopulse._optimization.spaces.pulse_space import PulseSpace
from ergopulse._pulses.pulse import midpoints
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import RunError
from ergopulse._setup.setup import Channel


class Waveforms(Protocol):
    """What some controls play in place of free steps.

    They may have coordinates of their own, with the least and the greatest in the rows of `box`,
    and the `angles` by which a unit of each turns the state. Unless they are `within_limits` by
    construction, they have no ramp, and a search has to keep their amplitude and cost.
    """

    box: Array
    angles: Array
    within_limits: bool

    def plays(self, channel: Channel) -> bool: ...

    def drawn(self, random: np.random.Generator, duration: float) -> Array: ...

    def values_and_slopes(
        self, grid: PulseSpace, device: Device, coordinates: Array
    ) -> tuple[Array, Array]:
        """The columns that they play, and their slopes as in a `Design`."""


class Shapes:
    """The user's `controls.NAME.shape`."""

    box, angles, within_limits = np.zeros((2, 0)), np.zeros(0), False

    def plays(self, channel: Channel) -> bool:
        return channel.shape is not None

    def drawn(self, random: np.random.Generator, duration: float) -> Array:
        return np.zeros(0)

    def values_and_slopes(
        self, grid: PulseSpace, device: Device, coordinates: Array
    ) -> tuple[Array, Array]:
        columns, slopes = [], []
        for channel in grid.channels:
            if channel.shape is not None:
                signal, slope = sampled_shape(channel.shape, device, grid)
                columns += [signal.real, signal.imag][: len(channel.columns)]
                slopes += [slope.real, slope.imag][: len(channel.columns)]
        return np.column_stack(columns), np.dstack(slopes)


def sampled_shape(shape: Formula, device: Device, grid: PulseSpace) -> tuple[Array, Array]:
    """A formula at the middle of each step, and its slopes by the device's coordinates."""
    ends, middles = np.cumsum([0, *grid.stage_lengths]), midpoints(grid.edges)
    acts, slopes = shape.acts(middles / grid.duration), device.name_slopes
    # How much of each stage has passed at each step.
    passed = ((middles[acts] - ends[:-1, None]) / grid.stage_lengths[:, None]).clip(0, 1)
    names = {**dict(shape.constants), **device.names, "t": device.lengths @ passed}
    if "tau" in slopes:
        slopes = {**slopes, "t": device.length_slopes.T @ passed}
    signal, slope = value_and_slope(shape.tree, names, slopes)
    if not np.abs(signal).max() <= limits.MAGNITUDE:
        raise RunError(f"{shape.key}: is not finite at some values within the ranges")
    table = np.zeros((1 + len(device.shares), grid.steps), np.result_type(signal, float))
    table[0, acts], table[1:, acts] = signal, 0.0 if slope is None else slope
    return table[0], table[1:]
