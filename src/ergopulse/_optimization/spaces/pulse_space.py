"""The pulses that a method may choose from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ergopulse._optimization.spaces.bandwidth import band_basis
from ergopulse._pulses.pulse import midpoints, ramp_shape
from ergopulse._runtime.arrays import Array
from ergopulse._setup.setup import Channel

# Keeps a limit true when someone else sums or squares the same numbers in another order.
_INSIDE = 1 - 1e-14


@dataclass(frozen=True)
class PulseSpace:
    """Step functions on an even grid that keep their ramp S, amplitude and bandwidth.

    Methods move in coordinates z with ‖z‖² = ∫ε²/S dt. In that metric a step, and an optimum,
    is S times a smooth function, so a pulse keeps its ramp. Under the plain cost ∫ε² dt an
    optimiser would undo the ramp by inflating the edges.

    A control whose range leaves out zero ramps from its value of rest r. The values here leave
    out that fixed part r (1 − S), so that they too are S times something within the range.
    """

    duration: float
    steps: int
    ramp: float
    channels: tuple[Channel, ...]

    @cached_property
    def edges(self) -> Array:
        return np.linspace(0, self.duration, self.steps + 1)

    @cached_property
    def shape(self) -> Array:
        return ramp_shape(self.edges, self.ramp)

    @cached_property
    def weights(self) -> Array:
        """The cost of a unit value for one step, by column."""
        return np.where(self.is_paired, 0.5, 1.0) * self.duration / self.steps

    @cached_property
    def partners(self) -> Array:
        """For each column the other one of its I/Q pair, or else itself."""
        first, after = (np.searchsorted(self._owners, self._owners, s) for s in ("left", "right"))
        return first + after - 1 - np.arange(len(self._owners))

    @cached_property
    def lows(self) -> Array:
        """The least value at each step and column. The limits follow the ramp."""
        return self._shaped([c.low * (_INSIDE if c.low < 0 else 1) for c in self.channels])

    @cached_property
    def highs(self) -> Array:
        return self._shaped([c.high * (_INSIDE if c.high > 0 else 1) for c in self.channels])

    @cached_property
    def centres(self) -> Array:
        return self._shaped([(c.low + c.high) / 2 if c.is_limited else 0 for c in self.channels])

    @cached_property
    def ceilings(self) -> Array:
        """The largest distance from the centre."""
        return self.highs - self.centres

    @cached_property
    def rest(self) -> Array:
        """The cheapest pulse within the limits."""
        return self._shaped([channel.rest for channel in self.channels])

    @cached_property
    def is_bounded(self) -> bool:
        return any(channel.is_limited for channel in self.channels)

    @cached_property
    def rates(self) -> Array:
        """For each column, whether it multiplies a rate."""
        return np.array([channel.is_rate for channel in self.channels], dtype=bool)[self._owners]

    def signs(self) -> Array:
        """The bounds on the coordinates that keep rates from going negative, as two rows."""
        sizes = [self.steps if basis is None else basis.shape[1] for basis in self._bases]
        lows = np.repeat(np.where(self.rates, 0, -np.inf), np.array(sizes, dtype=int))
        return np.array([lows, np.full(len(lows), np.inf)])

    def is_box(self, budget: float | None) -> bool:
        """Whether all limits that can bind are bounds on single coordinates."""
        limited = np.isfinite(self.highs[0])
        if not limited.any() or np.any(limited & (self.banded | self.is_paired)):
            return False
        return budget is None or self.cost(np.maximum(self.highs, -self.lows)) <= budget

    def coordinate_bounds(self) -> Array:
        """The least and the greatest coordinates of a box, as two rows."""
        bounds = []
        for column, basis in enumerate(self._bases):
            ends = np.array([self.lows[:, column], self.highs[:, column]]) / self._root_shape.T
            size = self.steps if basis is None else basis.shape[1]
            bounds.append(ends[:, :size] * self.weights[column] ** 0.5)
        return np.hstack(bounds)

    @cached_property
    def banded(self) -> Array:
        return np.array([basis is not None for basis in self._bases], dtype=bool)

    def with_floor(self, values: Array) -> Array:
        """The whole pulse."""
        return values if self.floor is None else values + self.floor

    @cached_property
    def floor(self) -> Array | None:
        rests = np.array([channel.rest for channel in self.channels])[self._owners]
        return np.outer(1 - self.shape, rests) if rests.any() else None

    def cost(self, values: Array) -> float:
        whole = self.with_floor(values)
        return self.overlap(whole, whole)

    def weighted_cost(self, values: Array) -> float:
        return self.overlap(values, values / self.shape[:, None])

    def moduli(self, values: Array) -> Array:
        """|ε| for each column, where both of an I/Q pair get √(I² + Q²)."""
        return np.sqrt(values**2 + self.is_paired * values[:, self.partners] ** 2)

    def is_ramped(self, values: Array) -> bool:
        """Whether a pulse is S times something that stays within a few times its own peak."""
        moduli = self.moduli(values)
        return bool(np.all(moduli <= 4 * self.shape[:, None] * moduli.max(0)))

    def decode(self, coordinates: Array) -> Array:
        columns, first = [], 0
        for basis in self._bases:
            size = self.steps if basis is None else basis.shape[1]
            part = coordinates[first : first + size]
            columns.append(self._root_shape[:, 0] * part if basis is None else basis @ part)
            first += size
        return np.divide(np.reshape(columns, (-1, self.steps)).T, np.sqrt(self.weights), order="C")

    def pull_back(self, gradient: Array) -> Array:
        """A gradient by the values, as one by the coordinates."""
        scaled = gradient / np.sqrt(self.weights)
        parts = [
            self._root_shape[:, 0] * column if basis is None else column @ basis
            for basis, column in zip(self._bases, scaled.T, strict=True)
        ]
        return np.concatenate(parts or [[]])

    def encode(self, values: Array) -> Array:
        """The coordinates of the nearest pulse within the bandwidth."""
        return self.pull_back(values * self.weights / self.shape[:, None])

    def admit(self, values: Array, budget: float | None) -> Array:
        """A pulse within the bandwidth, shrunk until the amplitude and the budget hold too."""
        if self.is_bounded or self.rates.any():
            values = self._within_range(values)
        if budget is not None and (share := self.affordable_share(values, budget)) < 1:
            values = (
                share * values if self.floor is None else self.rest + share * (values - self.rest)
            )
        return values

    def affordable_share(self, values: Array, budget: float) -> float:
        """How much of the way from `rest` to this pulse the budget pays for, up to all of it."""
        if (cost := self.cost(values)) <= budget * _INSIDE:
            return 1.0
        if self.floor is None:
            return float(np.sqrt(budget / cost) * _INSIDE)
        way, spare = values - self.rest, max(budget * _INSIDE - self.cost(self.rest), 0.0)
        linear = self.overlap(way, self.with_floor(self.rest))
        root = np.sqrt(linear**2 + spare * self.overlap(way, way))
        return float(spare / (linear + root) * _INSIDE) if spare else 0.0

    def _within_range(self, values: Array) -> Array:
        # Clipping would widen the spectrum, so a band-limited control shrinks as a whole. Where
        # zero is at the edge of the range or beyond, no shrinking helps.
        shrinks = (self.banded | self.is_paired) & (self.lows[0] < 0) & (self.highs[0] > 0)
        if shrinks.any():
            limits = np.where(shrinks, np.where(values < 0, -self.lows, self.highs), np.inf)
            excess = np.maximum(self.moduli(values) / limits, 1)
            values = values / np.where(self.banded, excess.max(0), excess)
        return np.clip(values, self.lows, self.highs)

    def adopt(self, values: Array) -> Array:
        """A pulse from another even grid over the same time, with this grid's ramp."""
        if len(values) == self.steps:
            return values
        edges = np.linspace(0, self.duration, len(values) + 1)
        smooth = values / ramp_shape(edges, self.ramp)[:, None]
        columns = [np.interp(midpoints(self.edges), midpoints(edges), u) for u in smooth.T]
        return np.multiply(self.shape, np.reshape(columns, (-1, self.steps))).T.copy()

    def slope(self, values: Array, gradient: Array, budget: float | None) -> float:
        """The first-order gain from an allowed change as large as the pulse itself."""
        away = values - self.centres
        blocked = (self.moduli(away) >= self.ceilings * (1 - 1e-9)) & (gradient * away > 0)
        ascent, position = self.pull_back(gradient * ~blocked), self.encode(values * ~blocked)
        if budget is not None and self.cost(values) >= budget * (1 - 1e-9) and position.any():
            ascent -= max(ascent @ position, 0) / (position @ position) * position
        return float(np.linalg.norm(ascent) * np.sqrt(self.weighted_cost(values)))

    def overlap(self, left: Array, right: Array) -> float:
        return float(np.vdot(left * self.weights, right))

    def _shaped(self, by_channel: list[float]) -> Array:
        return np.outer(self.shape, np.array(by_channel)[self._owners])

    @cached_property
    def is_paired(self) -> Array:
        return self.partners != np.arange(len(self.partners))

    @cached_property
    def _root_shape(self) -> Array:
        return np.sqrt(self.shape)[:, None]

    @cached_property
    def _owners(self) -> Array:
        return np.array([k for k, c in enumerate(self.channels) for _ in c.columns], dtype=int)

    @cached_property
    def _bases(self) -> list[Array | None]:
        width = self.duration / self.steps
        bases = [
            band_basis(self.shape, c.bandwidth * width, f"controls.{c.name}.bandwidth")
            if c.bandwidth
            else None
            for c in self.channels
        ]
        return [bases[owner] for owner in self._owners]
