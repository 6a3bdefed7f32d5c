"""The pulses that a method may choose from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ergopulse._arrays import Array
from ergopulse._methods.bandlimit import band_basis
from ergopulse._problem.setup import Channel
from ergopulse._pulse import cost_weights, midpoints, ramp_shape

# Keeps a limit true when someone else sums or squares the same numbers in another order.
_INSIDE = 1 - 1e-14


@dataclass(frozen=True)
class PulseSpace:
    """Step functions on an even grid that keep their ramp S, amplitude and bandwidth.

    Methods move in coordinates z with ‖z‖² = ∫ε²/S dt. In that metric a step, and an optimum,
    is S times a smooth function, so a pulse keeps its ramp. Under the plain cost ∫ε² dt an
    optimiser would undo the ramp by inflating the edges.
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
        columns = [column for channel in self.channels for column in channel.columns]
        return cost_weights(columns) * self.duration / self.steps

    @cached_property
    def partners(self) -> Array:
        """For each column the other one of its I/Q pair, or else itself."""
        columns = np.arange(len(self._owners))
        return np.concatenate([columns[self._owners == k][::-1] for k in range(len(self.channels))])

    @cached_property
    def ceilings(self) -> Array:
        """The largest modulus at each step and column. The limit follows the ramp."""
        limits = np.array([channel.max_amplitude or np.inf for channel in self.channels])
        return np.outer(self.shape, _INSIDE * limits[self._owners])

    @cached_property
    def is_bounded(self) -> bool:
        return any(channel.max_amplitude for channel in self.channels)

    @cached_property
    def banded(self) -> Array:
        return np.array([basis is not None for basis in self._bases])

    def cost(self, values: Array) -> float:
        return float(np.einsum("kc,kc,c->", values, values, self.weights))

    def weighted_cost(self, values: Array) -> float:
        return self.cost(values / self._root_shape)

    def moduli(self, values: Array) -> Array:
        """|ε| for each column, where both of an I/Q pair get √(I² + Q²)."""
        paired = self.partners != np.arange(len(self.partners))
        return np.sqrt(values**2 + paired * values[:, self.partners] ** 2)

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
        return np.column_stack(columns) / np.sqrt(self.weights)

    def pull_back(self, gradient: Array) -> Array:
        """A gradient by the values, as one by the coordinates."""
        scaled = gradient / np.sqrt(self.weights)
        return np.concatenate(
            [
                self._root_shape[:, 0] * column if basis is None else column @ basis
                for basis, column in zip(self._bases, scaled.T, strict=True)
            ]
        )

    def encode(self, values: Array) -> Array:
        """The coordinates of the nearest pulse within the bandwidth."""
        return self.pull_back(values * self.weights / self.shape[:, None])

    def admit(self, values: Array, budget: float | None) -> Array:
        """A pulse within the bandwidth, shrunk until the amplitude and the budget hold too."""
        if self.is_bounded:
            excess = np.maximum(self.moduli(values) / self.ceilings, 1)
            # Clipping would widen the spectrum, so a band-limited control shrinks as a whole.
            values = values / np.where(self.banded, excess.max(0), excess)
        if budget is not None and (cost := self.cost(values)) > budget * _INSIDE:
            values = values * (np.sqrt(budget / cost) * _INSIDE)
        return values

    def adopt(self, values: Array) -> Array:
        """A pulse from another even grid over the same time, with this grid's ramp."""
        if len(values) == self.steps:
            return values
        edges = np.linspace(0, self.duration, len(values) + 1)
        smooth = values / ramp_shape(edges, self.ramp)[:, None]
        columns = [np.interp(midpoints(self.edges), midpoints(edges), u) for u in smooth.T]
        return self.shape[:, None] * np.column_stack(columns)

    def slope(self, values: Array, gradient: Array, budget: float | None) -> float:
        """The first-order gain from an allowed change as large as the pulse itself."""
        blocked = (self.moduli(values) >= self.ceilings * (1 - 1e-9)) & (gradient * values > 0)
        ascent, position = self.pull_back(gradient * ~blocked), self.encode(values * ~blocked)
        if budget is not None and self.cost(values) >= budget * (1 - 1e-9) and position.any():
            ascent -= max(ascent @ position, 0) / (position @ position) * position
        return float(np.linalg.norm(ascent) * np.sqrt(self.weighted_cost(values)))

    @cached_property
    def _root_shape(self) -> Array:
        return np.sqrt(self.shape)[:, None]

    @cached_property
    def _owners(self) -> Array:
        return np.repeat(np.arange(len(self.channels)), [len(c.columns) for c in self.channels])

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
