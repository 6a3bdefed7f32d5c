"""The points of a design: the coordinates of the free parameters, and the free steps of the pulse.

A point is one column, with the coordinates first. The limits are written as h ≤ 0 for an array h of
relative excesses, since those on a shaped pulse are no simple function of its parameters.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from ergopulse._expressions.arithmetic import Formula
from ergopulse._expressions.derivatives import value_and_slope
from ergopulse._optimization.constraints.pulse_space import PulseSpace
from ergopulse._optimization.design.coefficients import Key
from ergopulse._optimization.design.family import Family
from ergopulse._optimization.landscapes.scales import Scales, scales_of
from ergopulse._pulses.pulse import Pulse, midpoints
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import RunError
from ergopulse._setup.setup import Setup

# A shaped pulse is brought this far inside a limit that it has passed.
_MARGIN = 1e-12
_RESTORING_STEPS = 60


@dataclass(frozen=True)
class Waveforms:
    """A formula for each control, or None for free steps. With `ramped`, the ramp multiplies them.

    They may use `variables` of their own, by name and range, whose coordinates come last.
    """

    formulas: tuple[Formula | None, ...]
    variables: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    ramped: bool = False


class Design(NamedTuple):
    """A point made explicit. Each of the `slopes` is a derivative by the coordinates.

    `numbers` are the family's, and `names` the values that formulas use. `values` is the pulse
    without the floor of its `PulseSpace`, and `shaped` has the slopes of its shaped columns.
    """

    shares: Array
    numbers: Array
    slopes: Array
    names: dict[str, Any]
    name_slopes: dict[str, Array]
    values: Array
    shaped: dict[int, Array]

    @property
    def duration(self) -> float:
        return self.names["tau"]


class DesignSpace:
    """On so many `steps` of the reference's duration. `setup` has the budget and the ramp."""

    def __init__(self, family: Family, setup: Setup, waveforms: Waveforms, steps: int) -> None:
        self.family, self.waveforms, self.steps, self.budget = (
            family,
            waveforms,
            steps,
            setup.budget,
        )
        self.setup = own = replace(family.members[0], budget=setup.budget, ramp=setup.ramp)
        self.count = len(family.free) + len(waveforms.variables)
        pairs = list(zip(own.channels, waveforms.formulas, strict=True))
        self.whole = whole = PulseSpace(own.duration, steps, own.ramp, own.channels)
        self.free = replace(whole, channels=tuple(c for c, formula in pairs if formula is None))
        self.is_free = np.array([f is None for c, f in pairs for _ in c.columns], dtype=bool)
        self.positions = midpoints(whole.edges) / own.duration
        self._places: dict[str, list[int]] = {}
        for place, key in enumerate(family.keys):
            if key.kind == "scalar" and key.item is not None and family.varies[place]:
                self._places[key.place] = [
                    at
                    for at, k in enumerate(family.keys)
                    if k[:3] == key[:3] and k.item is not None
                ]
        self.duration_place = family.places[Key("scalar", 0, "duration")]
        self._constants = dict(own.aim.constants)
        for formula in (*own.shapes, *waveforms.formulas):
            self._constants |= formula.constants if isinstance(formula, Formula) else ()
        self._floor = self._centres = self._ceilings = np.zeros((steps, len(self.is_free)))
        self._limited, self.is_box = self.is_free[:0], False
        if own.channels:
            flat, is_ramped = replace(whole, ramp=0.0), self.is_free | waveforms.ramped
            self._floor = (0 * whole.rest if whole.floor is None else whole.floor) * is_ramped
            self._centres = np.where(is_ramped, whole.centres, flat.centres)
            self._ceilings = np.where(is_ramped, whole.ceilings, flat.ceilings)
            self.is_box = bool(self.is_free.any()) and self.free.is_box(None)
            self._limited = np.isfinite(self._ceilings[0]) & ~(self.is_free & self.is_box)

    @property
    def moving_names(self) -> set[str]:
        """The names in formulas whose values depend on the free parameters."""
        return {*self._places, *["tau"] * bool(self.family.varies[self.duration_place])}

    def scales(self, setup: Setup) -> Scales:
        """Those of the controls with free steps, on this device."""
        own, kept = scales_of(setup), [formula is None for formula in self.waveforms.formulas]
        lists = ("resonances", "lines", "amplitudes")
        changes: dict[str, Any] = {k: tuple(compress(getattr(own, k), kept)) for k in lists}
        return replace(own, **changes)

    def point(self, shares: Array, free: Array) -> Array:
        return np.append(shares, free)[:, None]

    def parts(self, point: Array) -> tuple[Array, Array]:
        """The coordinates, and the free steps on whichever grid they have."""
        free, columns = point[self.count :, 0], int(self.is_free.sum())
        return point[: self.count, 0], free.reshape(-1 if columns else self.steps, columns)

    def adopt(self, point: Array) -> Array:
        shares, free = self.parts(point)
        return self.point(shares, self.free.adopt(free) if free.size else free)

    def design(self, point: Array, *, with_slopes: bool = True) -> Design:
        (shares, free), own = self.parts(point), len(self.family.free)
        numbers, slopes = self.family.at(shares[:own], with_slopes=with_slopes)
        if self.count > own:
            slopes = np.hstack([slopes, np.zeros((len(slopes), self.count - own))])
        names, by_shares = dict(self._constants), {}
        for name, places in self._places.items():
            is_list = isinstance(names.get(name), tuple)
            names[name] = tuple(numbers[places]) if is_list else numbers[places[0]]
            by_shares[name] = slopes[places].T
        for k, (name, (low, high)) in enumerate(self.waveforms.variables.items(), own):
            names[name] = low + (high - low) * shares[k]
            by_shares[name] = (high - low) * (np.arange(self.count) == k)[:, None]
        names["tau"] = numbers[self.duration_place]
        if self.family.varies[self.duration_place]:
            by_shares["tau"] = slopes[self.duration_place][:, None]
        values = np.empty((self.steps, len(self.is_free)))
        values[:, self.is_free] = free
        design = Design(shares, numbers, slopes, names, by_shares, values, {})
        first = 0
        for channel, formula in zip(self.setup.channels, self.waveforms.formulas, strict=True):
            if formula is not None:
                signal, slope = self.sampled(formula, design)
                if self.waveforms.ramped:
                    signal, slope = signal * self.whole.shape, slope * self.whole.shape
                for k, part in enumerate((np.real, np.imag)[: len(channel.columns)], first):
                    values[:, k], design.shaped[k] = part(signal), part(slope)
            first += len(channel.columns)
        return design

    def sampled(self, formula: Formula, design: Design) -> tuple[Array, Array]:
        """A formula at the middle of each step, with its slopes."""
        names, slopes = {**design.names, "t": self.positions * design.duration}, design.name_slopes
        if "tau" in slopes:
            slopes = {**slopes, "t": slopes["tau"] * self.positions}
        signal, slope = value_and_slope(formula.tree, names, slopes)
        if not np.abs(signal).max() <= limits.MAGNITUDE:
            raise RunError(f"{formula.key}: is not finite at some values within the ranges")
        shape = self.count, self.steps
        return signal + 0 * self.positions, np.broadcast_to(0.0 if slope is None else slope, shape)

    def whole_values(self, design: Design) -> Array:
        return design.values + self._floor

    def pulse(self, design: Design) -> Pulse:
        values = self.whole_values(design)
        if self._floor.any():  # the sum must not leave the range by round-off
            ends = np.array([(c.low, c.high) for c in self.setup.channels for _ in c.columns])
            values = np.clip(values, *ends.T)
        return self.setup.pulse(np.linspace(0, design.duration, self.steps + 1), values)

    def cost(self, design: Design) -> float:
        return self.cost_and_gradient(design)[0]

    def cost_and_gradient(self, design: Design) -> tuple[float, Array]:
        """The gradient is by the pulse's values. The cost is proportional to the duration."""
        if not len(self.is_free):
            return 0.0, design.values
        values = self.whole_values(design)
        half = values * (self.whole.weights * design.duration / self.setup.duration)
        return float(np.vdot(half, values)), 2 * half

    def pull_back(
        self, design: Design, by_values: Array, by_duration: float
    ) -> tuple[Array, Array]:
        """A gradient by the pulse and the duration, as those by the coordinates and free steps."""
        by_shares = by_duration * design.slopes[self.duration_place]
        for column, slope in design.shaped.items():
            by_shares = by_shares + slope @ by_values[:, column]
        return by_shares, by_values[:, self.is_free]

    def excesses(self, design: Design) -> tuple[Array, Callable[[Array], tuple[Array, Array]]]:
        """That of the cost first, and a function from their weights to the gradient of the sum."""
        (cost, by_cost), limited = self.cost_and_gradient(design), self._limited
        found = np.array([-1.0 if self.budget is None else cost / self.budget - 1])
        outward = np.zeros((self.steps, 0))
        if limited.any():
            away, peaks = design.values - self._centres, self._ceilings[:, limited].max(0)
            moduli = self.whole.moduli(away)[:, limited]
            found = np.append(found, (moduli - self._ceilings[:, limited]) / peaks)
            outward = away[:, limited] / np.maximum(moduli, 1e-300) / peaks

        def gradient(weights: Array) -> tuple[Array, Array]:
            share = weights[0] / (self.budget or np.inf)
            by_values = share * by_cost
            if limited.any():
                both = np.zeros(by_values.shape)
                both[:, limited] = weights[1:].reshape(outward.shape)
                # The modulus of an I/Q pair is listed under both of its columns.
                both += both[:, self.whole.partners] * (
                    self.whole.partners != np.arange(len(limited))
                )
                by_values[:, limited] += both[:, limited] * outward
            return self.pull_back(design, by_values, share * cost / design.duration)

        return found, gradient

    def admit(self, point: Array, box: Array) -> Array | None:
        """A point nearby that keeps all limits, with its coordinates in the `box`; None if none.

        The coordinates take Gauss–Newton steps on the worst excess that is left with the free
        steps at rest. The free steps then shrink until they fit too.
        """
        shares, free = self.parts(point)
        shares, rest = shares.clip(*box), self.free.rest if free.size else free
        for _ in range(_RESTORING_STEPS):
            design = self.design(self.point(shares, rest))
            excesses, gradient = self.excesses(design)
            if (worst := excesses.max()) <= 0:
                break
            way = -gradient(1.0 * (np.arange(len(excesses)) == excesses.argmax()))[0]
            way *= np.where(way > 0, shares < box[1], shares > box[0])
            if not (slope := way @ way) > 0:
                return None
            shares = (shares + (worst + _MARGIN) / slope * way).clip(*box)
        else:
            return None
        if free.size:
            spare = None
            if self.budget is not None:
                stretch = design.duration / self.setup.duration
                spare = (self.budget - self.cost(design)) / stretch + self.free.cost(rest)
            if self.free.banded.any():
                free = self.free.decode(self.free.encode(free))
            free = self.free.admit(free, spare)
        return self.point(shares, free)
