"""The goal as a function of a design, with its gradient by the coordinates and the free steps.

The chain runs from the coordinates to the numbers of the master equation and the pulse, on to the
coefficients of the terms, the states, the readings and the goal's formula. One backward propagation
takes its derivative from the states to the coefficients. Where a parameter changes what is read,
such as the battery's own energy, central differences on the same states add that part.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ergopulse._expressions.arithmetic import Formula, name_in
from ergopulse._expressions.derivatives import value_and_slope
from ergopulse._goals.readings import Course, Readings
from ergopulse._optimization.design.coefficients import Key
from ergopulse._optimization.design.design_space import Design, DesignSpace
from ergopulse._optimization.design.expansion import Expansion
from ergopulse._optimization.design.family import stencil
from ergopulse._optimization.progress.local_run import fingerprint
from ergopulse._propagation.liouvillian.propagator import Propagator
from ergopulse._propagation.repetition.pass_map import Repetition
from ergopulse._propagation.repetition.repeated_propagator import RepeatedPropagator
from ergopulse._pulses.pulse import midpoints
from ergopulse._representations.common.representation import (
    AnyPropagator,
    MixedState,
    Representation,
)
from ergopulse._representations.factory import remeasured
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array, Sparse
from ergopulse._runtime.errors import InputError, RunError
from ergopulse._setup.schedule import Schedule
from ergopulse._setup.setup import Setup
from ergopulse._simulation.simulator import Simulator, TruncatedModel

_FINE_ERROR, _COARSE_ERROR = 1e-9, 1e-6


class _Member(NamedTuple):
    expansion: Expansion
    model: TruncatedModel
    space: Representation
    propagator: AnyPropagator | RepeatedPropagator
    readings: Readings


class _Gradient(NamedTuple):
    """By the original terms' coefficients, the family's numbers and the coordinates directly.

    The last entry of `direct` is the derivative by the cost.
    """

    coefficients: Array
    numbers: Array
    direct: Array


class DesignLandscape:
    """Its value is the goal times the setup's sign, plus an `offset` that keeps optima positive.

    `models` has the cutoffs of each member of the ensemble.
    """

    def __init__(
        self,
        simulator: Simulator,
        space: DesignSpace,
        expansions: Sequence[Expansion],
        models: Sequence[TruncatedModel],
        *,
        is_rough: bool,
    ) -> None:
        self.space, self._family, self.is_rough = space, space.family, is_rough
        self.offset, self.iteration_seconds = 0.0, 0.0
        setup, self._goal = space.setup, space.setup.aim
        self._moving = {
            k: s for k, s in enumerate(setup.shapes) if isinstance(s, Formula) and self._moves(s)
        }
        shapes = tuple(1.0 if k in self._moving else s for k, s in enumerate(setup.shapes))
        fixed = replace(setup, shapes=shapes, steps=space.steps if self._moving else setup.steps)
        self._schedule = Schedule(
            fixed, space.whole.edges, hold=setup.plays_the_hold, coarse=is_rough
        )
        edges = self._schedule.edges
        self._rows = int(np.searchsorted(midpoints(edges), setup.duration))
        self._owners = np.searchsorted(space.whole.edges, midpoints(edges)[: self._rows]) - 1
        self._widths = np.diff(edges)
        self._members = [
            self._member(simulator, *pair) for pair in zip(expansions, models, strict=True)
        ]
        keys = self._family.keys
        self._reads = np.flatnonzero(self._family.reach[[k.kind == "readout" for k in keys]].any(0))
        names = (*self._goal.readings, "cost")
        self._seeds = dict(zip(names, np.eye(space.count + len(names))[space.count :], strict=True))
        self._spans = [self._place("duration"), self._place("hold")]
        self._is_stretched = bool(self._family.varies[self._spans].any())

    @property
    def name(self) -> str:
        sizes = [member.space.size for member in self._members]
        return fingerprint("design", self.space.steps, sizes, f"{self.offset:.6g}")

    @property
    def readouts(self) -> int:
        """How many times a gradient builds the figures anew."""
        return len(self._reads) and 1 + 2 * len(self._reads)

    def flipped(self, value: float) -> float:
        """The goal's value, from the landscape's."""
        return self.space.setup.sign * (value - self.offset)

    def value(self, point: Array) -> float:
        """Minus infinity where the goal has none."""
        try:
            return self.evaluate(self.space.design(point, with_slopes=False), None)
        except (RunError, InputError):
            return -np.inf

    def value_and_gradient(self, design: Design) -> tuple[float, Array, Array]:
        """The gradient is by the coordinates, and by the free steps."""
        space, schedule = self.space, self._schedule
        total = _Gradient(
            np.zeros((len(self._widths), schedule.columns)),
            np.zeros(len(design.numbers)),
            np.zeros(space.count + 1),
        )
        value, by_values = self.evaluate(design, total), np.zeros(design.values.shape)
        by_shares = total.numbers @ design.slopes + total.direct[:-1]
        if by_values.size:
            by_values = schedule.pull_back(total.coefficients)
        for k, shape in self._moving.items():
            own = total.coefficients[: self._rows, schedule.controls + k]
            by_shares += space.sampled(shape, design)[1].real @ np.bincount(self._owners, own)
        by_duration = 0.0
        if by_cost := total.direct[-1]:
            cost, slope = space.cost_and_gradient(design)
            by_values, by_duration = by_values + by_cost * slope, by_cost * cost / design.duration
        more, by_steps = space.pull_back(design, by_values, by_duration)
        weight = space.setup.sign / len(self._members)
        return value, weight * (by_shares + more), weight * by_steps

    def evaluate(self, design: Design, total: _Gradient | None) -> float:
        """The value. The members' gradients are added to the `total`, if there is one."""
        base, readers = self._base(design), self._readers(design.shares)
        nearby = (
            [] if total is None else [(k, *stencil(design.shares, k)) for k in self._reads.tolist()]
        )
        around = [(k, [self._readers(p) for p in points], w) for k, points, w in nearby]
        values = [
            self._of_member(m, design, base, readers[m], around, total)
            for m in range(len(self._members))
        ]
        return self.space.setup.sign * sum(values) / len(values) + self.offset

    def action(self, design: Design) -> Array:
        """Entries whose changes have a norm of about the angle by which the state turns."""
        member, (_, played) = self._members[0], self._played(0, design, self._base(design))
        return played * member.expansion.sizes * np.sqrt(self._widths * self._widths.sum())[:, None]

    def _of_member(
        self,
        number: int,
        design: Design,
        base: Array,
        readings: Readings,
        around: list[tuple[int, list[list[Readings]], Array]],
        total: _Gradient | None,
    ) -> float:
        member, rows = self._members[number], self._rows
        physical, played = self._played(number, design, base)
        course, final, sources = None, None, None
        if self._goal.has_running_terms:
            states = _states(member, played)
            carrier, quantum = design.numbers[
                [self._place("carrier"), self._place("quantum", number)]
            ]
            widths = self._widths[:rows] * design.duration / self.space.setup.duration
            course = Course(
                states[: rows + 1],
                widths,
                physical[:rows, member.expansion.working - 1],
                carrier,
                quantum,
            )
            final = states[-1]
        propagator = member.propagator
        if total is None:
            if isinstance(propagator, RepeatedPropagator):
                final = propagator.final_state(played, self._repetition(readings))
            final = propagator.final_state(played) if final is None else final
            return self._formula(design, readings.of(final, course)[0], with_slopes=False)[0]
        weights: dict[str, float] = {}

        def goal(state: Array) -> tuple[float, Array]:
            values, costates = readings.of(state, course)
            value, slope = self._formula(design, values, with_slopes=True)
            weights.update({name: float(slope @ seed) for name, seed in self._seeds.items()})
            total.direct[:] += np.append(slope[: self.space.count], weights["cost"])
            for k, readers, differences in around:
                for reader, weight in zip(readers, differences, strict=True):
                    moved = reader[number].of(state, course)[0]
                    total.direct[k] += weight * sum(
                        weights[n] * (moved[n] - values[n]) for n in values
                    )
            return value, sum((weights[n] * own for n, own in costates.items()), 0 * state)

        if isinstance(propagator, RepeatedPropagator):
            at = self._repetition(readings)
            changes = [
                _change(at, [self._repetition(r[number]) for r in rs], w) for _, rs, w in around
            ]
            value, by_played, by_renewal = propagator.with_slopes(played, goal, at, changes)
            total.direct[[k for k, _, _ in around]] += by_renewal
        elif course is None or final is None:
            value, by_played = propagator.value_and_gradient(played, goal)
        else:
            ending, sources = goal(final), np.zeros((len(played), len(final)))
            sources[:rows] = readings.sources(course, weights)[1:]
            value, by_played = propagator.value_and_gradient(played, lambda _: ending, sources)
        by_physical = by_played
        if self._is_stretched:
            rises = (by_played * physical).sum(1)
            for place, own in zip(self._spans, np.split(rises, [rows]), strict=True):
                total.numbers[place] += (
                    own.sum() / self._family.samples[0, place] if len(own) else 0
                )
            by_physical = by_played * self._stretch(design)
        if course is not None and readings.has_work:
            work, weight = readings.work(course), weights["work_in"]
            by_physical[:rows, member.expansion.working - 1] += weight * work.by_coefficients
            places = [self._place("carrier"), self._spans[0], self._place("quantum", number)]
            by_duration = course.carrier * work.by_carrier / design.duration
            slopes = work.by_carrier, by_duration, -work.value / course.quantum
            total.numbers[places] += weight * np.array(slopes)
        total.coefficients[:] += by_physical @ member.expansion.mixing(design.numbers)[1:].T
        member.expansion.pull_back(base.T @ by_physical, total.numbers)
        return value

    def _repetition(self, readings: Readings) -> Repetition:
        assert isinstance(readings.space, MixedState)
        return readings.space.repetition(self.space.setup)

    def _formula(
        self, design: Design, readings: dict[str, float], *, with_slopes: bool
    ) -> tuple[float, Array]:
        """The goal, and its slope by the coordinates and then by the readings and the cost."""
        names, slopes = {**design.names, **readings}, {}
        if "cost" in self._goal.figures:
            names["cost"] = self.space.cost(design)
        if with_slopes:
            slopes = {name: seed[:, None] for name, seed in self._seeds.items()}
            for name in design.name_slopes.keys() & {"tau", *dict(self._goal.constants)}:
                slopes[name] = np.pad(design.name_slopes[name], ((0, len(self._seeds)), (0, 0)))
        value, slope = value_and_slope(self._goal.tree, names, slopes)
        slope = np.zeros(0) if slope is None else slope[:, 0]
        if not (np.isfinite(value) and np.isfinite(slope).all()):
            raise RunError(f"goal: {self._goal.text} is not finite for some pulses")
        return float(value), slope

    def _base(self, design: Design) -> Array:
        """The coefficients of the original terms, after a column of ones for the drift."""
        schedule = self._schedule
        base = np.ones((len(self._widths), 1 + schedule.columns))
        base[:, 1:] = schedule.coefficients(self.space.whole_values(design))
        for k, shape in self._moving.items():
            signal = self.space.sampled(shape, design)[0].real
            if (
                1 + len(self.space.setup.channels) + k in self.space.setup.network.rate_terms
                and signal.min() < -1e-14 * signal.max()
            ):
                raise RunError(f"{shape.key}: goes below zero within the parameters' ranges")
            base[: self._rows, 1 + schedule.controls + k] = signal[self._owners]
        return base

    def _played(self, member: int, design: Design, base: Array) -> tuple[Array, Array]:
        """The coefficients of all terms: in real time, and as the propagator takes them."""
        own = self._members[member].expansion
        physical = base @ own.mixing(design.numbers)
        played = physical * self._stretch(design) if self._is_stretched else physical
        if own.offsets.any():
            played = played - own.offsets
        return physical, played

    def _stretch(self, design: Design) -> Array:
        spans, reference = design.numbers[self._spans], self._family.samples[0, self._spans]
        counts = self._rows, len(self._widths) - self._rows
        return np.repeat(spans / np.where(reference, reference, 1), counts)[:, None]

    def _readers(self, shares: Array) -> list[Readings]:
        if not len(self._reads):
            return [member.readings for member in self._members]
        setups = self._family.members_at(shares[: len(self._family.free)])
        return [
            Readings(
                remeasured(
                    member.space, member.model.setup.dynamics, member.model.cutoffs, setup.network
                ),
                self._goal,
                member.expansion.working.tolist(),
            )
            for member, setup in zip(self._members, setups, strict=True)
        ]

    def _member(self, simulator: Simulator, own: Expansion, fitted: TruncatedModel) -> _Member:
        form = fitted.setup.representation
        setup: Setup = replace(self.space.setup, network=own.network, representation=form)
        model = TruncatedModel(setup, fitted.cutoffs)
        space = simulator.space(model, stored=own.scales_jumps)
        error, threads = (_COARSE_ERROR, 1) if self.is_rough else (_FINE_ERROR, simulator.threads)
        edges, columns = self._schedule.edges, len(own.sizes)
        propagator: AnyPropagator | RepeatedPropagator
        if setup.repeat > 1 and isinstance(space, MixedState):
            system, rows = space.system.with_controls(columns), self._schedule.judged_rows
            propagator = RepeatedPropagator(
                system, edges, rows, error, space.repetition(setup), own.constants
            )
        elif space.system is None:
            propagator = space.propagator(edges, columns, error, threads=threads)
        else:
            propagator = Propagator(
                space.system.with_controls(columns), edges, error, own.constants
            )
        needed = 24 * space.size * len(self._widths) * self._goal.has_running_terms
        if needed > limits.memory_bytes() / 2:
            raise InputError(
                "goal: work_in and mean(...) keep every state, which takes "
                f"{needed / 2**30:.3g} GB here; use fewer time.steps, or cost in place of work_in"
            )
        readings = Readings(space, self._goal, own.working.tolist())
        return _Member(own, model, space, propagator, readings)

    def _moves(self, shape: Formula) -> bool:
        """Whether a term's shape depends on the free parameters, if only through the duration."""
        names = self.space.moving_names
        return "tau" in names or any(name_in(names, node) for node in shape.tree.names())

    def _place(self, name: str, member: int = 0) -> int:
        return self._family.places[Key("scalar", member, name)]


def _change(at: Repetition, nearby: list[Repetition], weights: Array) -> tuple[Array, Sparse]:
    """The derivatives of the start and of the map between passes, from a stencil."""
    pairs = list(zip(weights.tolist(), nearby, strict=True))
    starts = sum((weight * (own.start - at.start) for weight, own in pairs), 0 * at.start)
    return starts, sum(weight * (own.between - at.between) for weight, own in pairs)


def _states(member: _Member, played: Array) -> Array:
    assert not isinstance(member.propagator, RepeatedPropagator)
    states = np.empty((len(played) + 1, member.space.size))
    for first, batch in member.propagator.trajectory(played):
        states[first : first + len(batch)] = batch
    return states
