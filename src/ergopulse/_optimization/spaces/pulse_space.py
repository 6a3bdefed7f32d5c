"""The pulses that a method may choose from."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from ergopulse._optimization.spaces.bandwidth import band_basis
from ergopulse._pulses.pulse import averaged, midpoints
from ergopulse._runtime.arrays import Array
from ergopulse._setup.setup import Channel
from ergopulse._setup.timeline import Timeline

# Keeps a limit true when someone else sums or squares the same numbers in another order.
_INSIDE = 1 - 1e-14


@dataclass(frozen=True)
class PulseSpace:
    """Step functions that keep their ramp S, amplitude and bandwidth. S is zero outside the
    stages of a control, and steps are even within each stage.

    Methods move in coordinates z with ‖z‖² = ∫ε²/S dt. In that metric a step, and an optimum,
    is S times a smooth function, so a pulse keeps its ramp. Under the plain cost ∫ε² dt an
    optimiser would undo the ramp by inflating the edges.

    A control whose range leaves out zero ramps from its value of rest r. The values here leave
    out that fixed part r (1 − S), so that they too are S times something within the range.

    The stages may be stretched to other `lengths`, which leaves S on each step as it is.
    """

    duration: float
    steps: int
    ramp: float
    channels: tuple[Channel, ...]
    timeline: Timeline = field(default_factory=Timeline)
    lengths: tuple[float, ...] = ()

    def stretched(self, lengths: Array) -> "PulseSpace":
        if np.array_equal(lengths, self.stage_lengths):
            return self
        other = replace(self, lengths=tuple(lengths.tolist()))
        shared = vars(self).keys() - {"lengths", "stage_lengths", "edges", "widths", "weights"}
        vars(other).update({name: vars(self)[name] for name in shared})
        return other

    @cached_property
    def stage_lengths(self) -> Array:
        return (
            np.array(self.lengths) if self.lengths else np.diff(self.timeline.ends(self.duration))
        )

    @cached_property
    def stages(self) -> Array:
        """The number of each step's stage."""
        counts = self.timeline.counts(self.steps)
        return np.arange(len(counts)).repeat(counts)

    @cached_property
    def edges(self) -> Array:
        if not self.lengths:
            return self._own_edges(self.steps)
        return self.timeline.edges(np.cumsum([0, *self.lengths]), self.steps)

    @cached_property
    def widths(self) -> Array:
        return (self.stage_lengths / self.timeline.counts(self.steps))[self.stages]

    @cached_property
    def shape(self) -> Array:
        """S, by step and column."""
        return self._envelopes(self._own_edges(self.steps))

    @cached_property
    def acts(self) -> Array:
        """Whether each step lies in a stage of each column's control."""
        return self.shape > 0

    @cached_property
    def weights(self) -> Array:
        """The cost of a unit value, by step and column."""
        return np.outer(self.widths, np.where(self.is_paired, 0.5, 1.0))

    @cached_property
    def is_limited(self) -> Array:
        """For each column, whether its amplitude is."""
        return np.array([channel.is_limited for channel in self.channels], dtype=bool)[self._owners]

    def unramped(self, values: Array) -> Array:
        """Values over S, and zero where that is."""
        return values / self._divisor

    def columns_of(self, channel: int) -> Array:
        return np.flatnonzero(self._owners == channel)

    def positions(self, acts: Array) -> Array:
        """For the middle of each step, how much of the time in the steps that `acts` marks has
        passed, as a share."""
        if acts.all():
            return midpoints(self.edges) / self.edges[-1]
        passed = np.append(0, np.cumsum(self.widths * acts))
        return midpoints(passed) / passed[-1]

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
        limited = self.is_limited
        if not limited.any() or np.any(limited & (self.banded | self.is_paired)):
            return False
        return budget is None or self.cost(np.maximum(self.highs, -self.lows)) <= budget

    def coordinate_bounds(self) -> Array:
        """The least and the greatest coordinates of a box, as two rows."""
        bounds = []
        for column, basis in enumerate(self._bases):
            ends = np.array([self.lows[:, column], self.highs[:, column]])
            ends = ends / np.sqrt(self._divisor[:, column]) * self.weights[:, column] ** 0.5
            bounds.append(
                ends if basis is None else np.outer([-1, 1], np.full(basis.shape[1], np.inf))
            )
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
        return (1 - self.shape) * rests if rests.any() else None

    def cost(self, values: Array) -> float:
        whole = self.with_floor(values)
        return self.overlap(whole, whole)

    def weighted_cost(self, values: Array) -> float:
        return self.overlap(values, self.unramped(values))

    def moduli(self, values: Array) -> Array:
        """|ε| for each column, where both of an I/Q pair get √(I² + Q²)."""
        return np.sqrt(values**2 + self.is_paired * values[:, self.partners] ** 2)

    def is_ramped(self, values: Array) -> bool:
        """Whether a pulse is S times something that stays within a few times its own peak."""
        moduli = self.moduli(values)
        return bool(np.all(moduli <= 4 * self.shape * moduli.max(0)))

    def decode(self, coordinates: Array) -> Array:
        columns, first = [], 0
        for basis, root in zip(self._bases, self._root_shape.T, strict=True):
            size = self.steps if basis is None else basis.shape[1]
            part = coordinates[first : first + size]
            columns.append(root * part if basis is None else basis @ part)
            first += size
        return np.divide(np.reshape(columns, (-1, self.steps)).T, np.sqrt(self.weights), order="C")

    def pull_back(self, gradient: Array) -> Array:
        """A gradient by the values, as one by the coordinates."""
        scaled = gradient / np.sqrt(self.weights)
        parts = [
            root * column if basis is None else column @ basis
            for basis, root, column in zip(self._bases, self._root_shape.T, scaled.T, strict=True)
        ]
        return np.concatenate(parts or [[]])

    def encode(self, values: Array) -> Array:
        """The coordinates of the nearest pulse within the bandwidth."""
        return self.pull_back(self.unramped(values * self.weights))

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
        shrinks = (self.banded | self.is_paired) & (self.lows < 0) & (self.highs > 0)
        if shrinks.any():
            limits = np.where(shrinks, np.where(values < 0, -self.lows, self.highs), np.inf)
            excess = np.maximum(self.moduli(values) / limits, 1)
            values = values / np.where(self.banded, excess.max(0), excess)
        return np.clip(values, self.lows, self.highs)

    def adopt(self, values: Array) -> Array:
        """A pulse on another number of steps, with this grid's ramp. Finer steps are averaged."""
        if len(values) == self.steps:
            return values
        if not self.channels:
            return np.zeros((self.steps, 0))
        edges = self._own_edges(len(values))
        if len(values) > self.steps:
            return averaged(edges, values, self.edges) * self.acts
        columns = [
            np.interp(
                midpoints(self.edges), midpoints(edges)[ramp > 0], own[ramp > 0] / ramp[ramp > 0]
            )
            for own, ramp in zip(values.T, self._envelopes(edges).T, strict=True)
        ]
        return self.shape * np.transpose(columns)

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
        return self.shape * np.where(self.acts, np.array(by_channel)[self._owners], 0.0)

    def _own_edges(self, steps: int) -> Array:
        return self.timeline.edges(self.timeline.ends(self.duration), steps)

    def _envelopes(self, edges: Array) -> Array:
        envelopes = [self.timeline.envelope(c.during, edges, self.ramp) for c in self.channels]
        return np.reshape(envelopes, (-1, len(edges) - 1))[self._owners].T.copy()

    @cached_property
    def _divisor(self) -> Array:
        return np.where(self.acts, self.shape, np.inf)

    @cached_property
    def is_paired(self) -> Array:
        return self.partners != np.arange(len(self.partners))

    @cached_property
    def _root_shape(self) -> Array:
        return np.sqrt(self.shape)

    @cached_property
    def _owners(self) -> Array:
        return np.array([k for k, c in enumerate(self.channels) for _ in c.columns], dtype=int)

    @cached_property
    def _bases(self) -> list[Array | None]:
        bases = [self._band_basis(k) if c.bandwidth else None for k, c in enumerate(self.channels)]
        return [bases[owner] for owner in self._owners]

    def _band_basis(self, number: int) -> Array | None:
        """A block for each stage of a control, which are never neighbours."""
        channel, shape, blocks = (
            self.channels[number],
            self.shape[:, self.columns_of(number)[0]],
            [],
        )
        for rows in np.split(np.arange(self.steps), np.flatnonzero(np.diff(self.stages)) + 1):
            if not shape[rows].any():
                blocks.append(np.zeros((len(rows), 0)))
                continue
            band = (channel.bandwidth or np.inf) * self.widths[rows[0]]
            basis = band_basis(shape[rows], band, f"controls.{channel.name}.bandwidth")
            if basis is None and len(rows) == self.steps:
                return None
            blocks.append(np.diag(np.sqrt(shape[rows])) if basis is None else basis)
        return block_diag(*blocks)
