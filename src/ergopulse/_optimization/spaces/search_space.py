"""All unknowns of a search: the product of free steps, free parameters and sinusoids.

Any factor may be empty. A free duration is a parameter: the grid then keeps the duration of the
family's reference, and the device stretches it.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ergopulse._optimization.design.family import Device, Family
from ergopulse._optimization.spaces.point import Design, Gradient, Point
from ergopulse._optimization.spaces.pulse_space import PulseSpace
from ergopulse._optimization.spaces.scales import Scales, scales_of
from ergopulse._optimization.spaces.shapes import Shapes, Waveforms
from ergopulse._optimization.spaces.starts import start_pulse, variation
from ergopulse._pulses.pulse import Pulse
from ergopulse._runtime.arrays import Array
from ergopulse._setup.setup import Setup

# Every other start is drawn evenly in the logarithm, if the range spans this ratio.
_WIDE = 30


@dataclass(frozen=True)
class SearchSpace:
    """`nominal` has the goal and the limits. A pulse has so many `steps`."""

    nominal: Setup
    steps: int
    family: Family | None = None
    waveforms: Waveforms = field(default_factory=Shapes)

    @cached_property
    def setup(self) -> Setup:
        """The setup from which landscapes are built, which for a family is its reference."""
        if self.family is None:
            return self.nominal
        return self.family.members[0].with_goal_of(self.nominal)

    @cached_property
    def whole(self) -> PulseSpace:
        setup = self.setup
        return PulseSpace(setup.duration, self.steps, setup.ramp, setup.channels, setup.timeline)

    @cached_property
    def free(self) -> PulseSpace:
        """The controls with free steps."""
        channels = tuple(c for c in self.setup.channels if not self.waveforms.plays(c))
        return replace(self.whole, channels=channels)

    @cached_property
    def is_free(self) -> Array:
        """For each column, whether its steps are free."""
        plays = self.waveforms.plays
        return np.array([not plays(c) for c in self.setup.channels for _ in c.columns], dtype=bool)

    @cached_property
    def is_shaped(self) -> Array:
        """For each column, whether it is a formula, which knows of no ramp and no limit."""
        return ~self.is_free & (not self.waveforms.within_limits)

    @cached_property
    def nominal_shares(self) -> Array:
        return np.zeros(0) if self.family is None else self.family.free.nominal

    @cached_property
    def box(self) -> Array:
        """The least and the greatest parameters."""
        ends = np.outer([0.0, 1.0], np.ones(len(self.nominal_shares)))
        return np.hstack([ends, self.waveforms.box])

    @cached_property
    def has_shared_cost(self) -> bool:
        """Whether the budget has to be kept by more than the free steps."""
        is_stretched = self.family is not None and self.family.has_free_duration
        return bool(self.is_shaped.any() or (is_stretched and self.is_free.any()))

    def members_at(self, point: Point) -> list[Setup]:
        """The setups of the ensemble's members, or else the only one."""
        if self.family is None:
            return self._members
        return self.family.members_at(point.parameters[: len(self.nominal_shares)])

    def device(self, parameters: Array, *, with_slopes: bool = True) -> Device:
        if self.family is None:
            return self._fixed_device
        return self.family.device(parameters[: len(self.nominal_shares)], with_slopes=with_slopes)

    def design(self, point: Point, *, with_slopes: bool = True) -> Design:
        device = self.device(point.parameters, with_slopes=with_slopes)
        if not self._has_waveforms:
            return Design(point, device, point.values)
        values, coordinates = (
            np.empty(self.whole.rest.shape),
            point.parameters[len(device.shares) :],
        )
        values[:, self.is_free] = point.values
        played, slopes = self.waveforms.values_and_slopes(self.whole, device, coordinates)
        values[:, ~self.is_free] = played
        return Design(point, device, values, slopes)

    def pull_back(self, design: Design, gradient: Gradient) -> Point:
        """A gradient by the design, as one by its point."""
        if design.waveform_slopes is None:
            return Point(gradient.values, gradient.device)
        by_parameters = np.tensordot(design.waveform_slopes, gradient.values[:, ~self.is_free])
        by_parameters[: len(gradient.device)] += gradient.device
        return Point(gradient.values[:, self.is_free], by_parameters)

    def with_floor(self, values: Array) -> Array:
        """The whole pulse, from a design's values."""
        return values if self.whole.floor is None else values + self.whole.floor * ~self.is_shaped

    def pulse(self, design: Design) -> Pulse:
        values = self.with_floor(design.values)
        if self.whole.floor is not None:  # the sum must not leave the range by round-off
            ends = np.array([(c.low, c.high) for c in self.setup.channels for _ in c.columns])
            values = np.clip(values, *ends.T)
        return self.setup.pulse(self.whole.stretched(design.device.lengths).edges, values)

    def cost(self, design: Design) -> float:
        values = self.with_floor(design.values)
        return self.whole.stretched(design.device.lengths).overlap(values, values)

    def cost_gradient(self, design: Design) -> Gradient:
        device, values = design.device, self.with_floor(design.values)
        weighted = self.whole.stretched(device.lengths).weights * values
        by_stage = np.bincount(self.whole.stages, (weighted * values).sum(1))
        return Gradient(2 * weighted, by_stage / device.lengths @ device.length_slopes)

    def adopt(self, point: Point) -> Point:
        """A point from a grid of other steps. One from a finer grid is averaged."""
        return point._replace(values=self.free.adopt(point.values))

    def drawn(self, budget: float | None, number: int, seed: int) -> Point:
        """The random start of this number."""
        random = np.random.default_rng([seed, number, 1])
        shares = random.random(len(self.nominal_shares))
        if self.family is not None and number % 2:
            for k, free in enumerate(self.family.free.owners):
                if free.low > 0 and (ratio := free.high / free.low) > _WIDE:
                    shares[k] = (ratio ** shares[k] - 1) / (ratio - 1)
        device = self.device(shares, with_slopes=False)
        point = Point(
            self.free.rest, np.append(shares, self.waveforms.drawn(random, device.duration))
        )
        if not self.is_free.any():
            return point
        grid = self.free.stretched(device.lengths)
        return point._replace(
            values=start_pulse(grid, self._scales_at(point), budget, number, seed)
        )

    def varied(self, point: Point, angles: Array, seed: list[int]) -> Point:
        """A neighbour of an optimum. Its parameters move by about two radians in all or, if the
        last entry of the `seed` is odd, one of them is drawn anew."""
        random, parameters = np.random.default_rng([*seed, 1]), point.parameters.copy()
        if len(parameters) and seed[-1] % 2:
            duration = self.device(parameters, with_slopes=False).duration
            shares = random.random(len(self.nominal_shares))
            k = random.integers(len(parameters))
            parameters[k] = np.append(shares, self.waveforms.drawn(random, duration))[k]
        elif len(parameters):
            spread = np.minimum(2 / angles / len(angles) ** 0.5, 0.2 * np.ptp(self.box, axis=0))
            parameters = (parameters + spread * random.normal(size=len(angles))).clip(*self.box)
        if not self.is_free.any():
            return Point(point.values, parameters)
        return Point(variation(self.free, self._scales.fastest, point.values, seed), parameters)

    def _scales_at(self, point: Point) -> Scales:
        if self.family is None:
            return self._scales
        return scales_of(self.members_at(point)[0], self.free.channels)

    @cached_property
    def _scales(self) -> Scales:
        return scales_of(self.setup, self.free.channels)

    @cached_property
    def _members(self) -> list[Setup]:
        return self.setup.members()

    @cached_property
    def _has_waveforms(self) -> bool:
        return not self.is_free.all()

    @cached_property
    def _fixed_device(self) -> Device:
        return Device.fixed(self.setup)
