"""The control landscape: the goal F as a function of a search's unknowns, with its gradient.

The chain runs from a point to its pulse ε and its device, on to the coefficients c of the terms in
ẋ = (A₀ + Σ c_k A_k) x, and from the states to the goal, which is averaged over an ensemble if there
is one. F is always to be maximised. Methods see nothing else of the problem.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ergopulse._expressions.arithmetic import Formula, name_in
from ergopulse._figures.catalogue import FIGURES
from ergopulse._goals.objective import NoValue
from ergopulse._optimization.design.family import Device, stencil
from ergopulse._optimization.landscapes.members import Joint, Member, Outcome, Readout, System
from ergopulse._optimization.progress.local_run import fingerprint
from ergopulse._optimization.spaces.point import NO_PARAMETERS, Design, Gradient, Point
from ergopulse._optimization.spaces.search_space import SearchSpace
from ergopulse._optimization.spaces.shapes import sampled_shape
from ergopulse._propagation.liouvillian.propagator import Propagator
from ergopulse._propagation.precision import precision_for
from ergopulse._propagation.segments.instants import NoProbability
from ergopulse._pulses.pulse import midpoints
from ergopulse._representations.factory import kind_of
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError, RunError
from ergopulse._setup.goal_formula import QUANTUM
from ergopulse._setup.schedule import Schedule
from ergopulse._simulation import effort

# The relative slope below which a point that no longer improves counts as an optimum.
LEVEL = 0.02
# A method aims this share above a value, so that a replay with other round-off still reaches it.
MARGIN = 1e-9
# The bound on a propagation's error while optimising. Reported figures come from a finer replay.
_FINE_ERROR = 1e-9
# A coarse grid only ranks candidates, and its own error is far larger than these, which go by the
# size of the state. In a large space the bound is that of the highest states, which are all but
# empty. The looser two allow single precision. The moments of oscillators are too uneven for that,
# and a formula may magnify its round-off.
_COARSE_ERRORS = ((32, 1e-5), (200, 1e-4), (np.inf, 3e-3))


class Evaluation(NamedTuple):
    """The goal's `value`, and the `size` of its terms."""

    value: float
    size: float
    gradient: Gradient | None = None


class Landscape:
    """On a `space` of fewer steps than the setup's, it `is_rough`: good only for ranking points.

    One propagation of a large state may use several `threads`. An iteration takes so many
    `iteration_seconds`, by the model of whoever knows the cutoffs.
    """

    def __init__(
        self,
        space: SearchSpace,
        systems: Sequence[System],
        *,
        is_rough: bool = False,
        threads: int = 1,
        iteration_seconds: float = 0.0,
    ) -> None:
        self.space, self.systems, self.is_rough, self._threads = space, systems, is_rough, threads
        self.iteration_seconds, family = iteration_seconds, space.family
        frame = systems[0].model.setup  # a rough model may rotate where the problem does not
        self.setup = setup = replace(space.setup, channels=frame.channels, carrier=frame.carrier)
        moving = {} if family is None else family.moving_names
        self._shapes = {k: s for k, s in enumerate(setup.shapes) if _moves(s, moving)}
        if self._shapes:  # they are sampled at each point, on the pulse's grid
            shapes = tuple(1.0 if k in self._shapes else s for k, s in enumerate(setup.shapes))
            setup = replace(setup, shapes=shapes, steps=space.steps)
        edges = space.whole.edges
        self.schedule = Schedule(setup, edges, hold=setup.plays_the_hold, coarse=is_rough)
        middles = midpoints(self.schedule.edges)
        self._owners = np.searchsorted(edges, middles[middles < setup.duration]) - 1

        self._size = size = sum(system.representation.size for system in systems)
        if setup.goal is not None or not kind_of(setup.dynamics).has_basis:
            size = 0
        error = next(e for below, e in _COARSE_ERRORS if size < below) if is_rough else _FINE_ERROR
        # The error of a value, relative to it.
        self.noise = float(np.finfo(precision_for(error)).eps) if setup.repeat == 1 else error / 100
        # Below this size a goal is zero but for round-off, and its gradient says nothing.
        is_energy = setup.goal is None and FIGURES[setup.figure].dimension == "energy"
        self.flat = 1e-10 * (systems[0].representation.gap if is_energy else 1.0)
        if setup.goal is not None:
            self.flat = 1e-100  # a formula has no unit, and its size leaves out round-off

        lengths = moving | {"cost": 1} | ({} if family is None else {QUANTUM: 1})
        used = (name_in(lengths, node) for node in setup.aim.tree.names())
        self._variables = {name: lengths[name] for name in used if name is not None}
        self.members = [
            Member(system, setup, self.schedule, self._variables, error, threads)
            for system in systems
        ]
        self.joint = Joint.of(self.members, self.schedule, error)

    @cached_property
    def name(self) -> str:
        """Tells apart the landscapes of one run, which differ in grid, duration or cutoff."""
        return fingerprint(self.space.whole.duration, self.space.steps, self._size)

    @property
    def is_at_low_rank(self) -> bool:
        return any(system.model.is_compressed for system in self.systems)

    @property
    def is_costly(self) -> bool:
        return self.iteration_seconds > effort.COSTLY_ITERATION

    def value(self, values: Array, parameters: Array = NO_PARAMETERS) -> float:
        return self.evaluate(self.space.design(Point(values, parameters), with_slopes=False)).value

    def value_and_gradient(self, values: Array) -> tuple[float, Array]:
        """The value and its gradient by the free steps, in a space that has no other unknowns."""
        value, _, gradient = self.evaluate(self.space.design(Point(values)), with_gradient=True)
        assert gradient is not None
        return value, gradient.values

    def gradient(self, design: Design) -> Gradient:
        gradient = self.evaluate(design, with_gradient=True).gradient
        assert gradient is not None
        return gradient

    def values(self, designs: Sequence[Design]) -> Array:
        """The value of each design, or minus infinity where the goal has none."""
        whole = self.joint or self.members[0]
        is_batched = self.setup.goal is None and (self.joint or self.members == [whole])
        if is_batched and self.space.family is None and isinstance(whole.propagator, Propagator):
            try:  # this has less overhead for each
                pulses = np.array([self.played(design.values) for design in designs])
                return whole.objective.values(whole.propagator.final_states(pulses))
            except (RunError, InputError):
                pass
        return np.array([self._value_or_nothing(design) for design in designs])

    def evaluate(self, design: Design, *, with_gradient: bool = False) -> Evaluation:
        device, names = design.device, design.device.names
        coefficients, shape_slopes = self._coefficients(design)
        if "cost" in self._variables:
            names = {**names, "cost": self.space.cost(design)}
        if self.joint is not None:
            outcomes = [self.joint.outcome(coefficients, names, with_gradient)]
        else:
            pairs = zip(self.members, self._readouts(device, with_gradient), strict=True)
            try:
                outcomes = [
                    m.outcome(coefficients, names, with_gradient, device, r) for m, r in pairs
                ]
            except NoProbability as error:
                raise NoValue(f"{error} for some pulses") from None
        count = len(outcomes)
        value = sum(outcome.appraisal.value for outcome in outcomes) / count
        size = sum(outcome.appraisal.size for outcome in outcomes) / count
        gradient = self._pulled_back(design, outcomes, shape_slopes) if with_gradient else None
        return Evaluation(value, size, gradient)

    def played(self, values: Array) -> Array:
        return self.schedule.coefficients(self.space.with_floor(values))

    def angles(self, design: Design) -> Array:
        """For each parameter, about how far a unit of it turns the state, but at least a radian."""
        device, expansion = design.device, self.systems[0].expansion
        if expansion is None:
            return self.space.waveforms.angles
        (coefficients, shape_slopes), space = self._coefficients(design), self.space
        squares = expansion.squared_angles(coefficients, np.diff(self.schedule.edges), device)
        step = (
            self.setup.even_duration**2 / space.steps * (device.duration / self.setup.duration) ** 2
        )
        for k, slopes in shape_slopes.items():
            squares += step * self.setup.network.shaped[k].largest ** 2 * (slopes**2).sum(1)
        if design.waveform_slopes is not None and space.is_shaped.any():
            rates = np.array([c.rate for c in self.setup.channels for _ in c.columns])
            squares += step * (design.waveform_slopes**2).sum(1) @ rates[space.is_shaped] ** 2
        return np.append(np.sqrt(np.maximum(squares, 1)), space.waveforms.angles)

    def coarsened(self, steps: int) -> "Landscape":
        seconds = self.iteration_seconds * steps / self.space.steps
        space, threads = replace(self.space, steps=steps), self._threads
        return Landscape(
            space, self.systems, is_rough=True, threads=threads, iteration_seconds=seconds
        )

    @cached_property
    def surrogate(self) -> "Landscape | None":
        """The landscape of the energy, to ascend first where an ergotropy is zero and flat."""
        setup = self.space.nominal
        if setup.goal is not None or not FIGURES[setup.figure].rests_on_ergotropy:
            return None
        space = replace(self.space, nominal=replace(setup, figure="energy"))
        return Landscape(space, self.systems, is_rough=self.is_rough, threads=self._threads)

    def _value_or_nothing(self, design: Design) -> float:
        try:
            return self.evaluate(design).value
        except (RunError, InputError):
            return -np.inf

    def _coefficients(self, design: Design) -> tuple[Array, dict[int, Array]]:
        """The coefficients of the schedule's terms, and the slopes of the shapes that move."""
        coefficients, slopes = self.played(design.values), {}
        for k, shape in self._shapes.items():
            assert isinstance(shape, Formula)
            signal, slope = (x.real for x in sampled_shape(shape, design.device, self.space.whole))
            term, network = 1 + len(self.setup.channels) + k, self.setup.network
            is_rate = shape.key.startswith("jumps.") and term not in network.signed_terms
            if is_rate and signal.min() < -1e-14 * signal.max():
                raise RunError(f"{shape.key}: goes below zero within the parameters' ranges")
            coefficients[: len(self._owners), self.schedule.controls + k] = signal[self._owners]
            slopes[k] = slope
        return coefficients, slopes

    def _readouts(self, device: Device, with_gradient: bool) -> Sequence[Readout | None]:
        family = self.space.family
        if family is None or not family.readout_coordinates:
            return [None] * len(self.members)
        readouts = [Readout(setup, {}) for setup in family.members_at(device.shares)]
        for k in family.readout_coordinates if with_gradient else ():
            for shares, weight in stencil(device.shares, k, is_rough=self.is_rough):
                for readout, setup in zip(readouts, family.members_at(shares), strict=True):
                    readout.nearby.setdefault(k, []).append((setup, weight))
        return readouts

    def _pulled_back(
        self, design: Design, outcomes: list[Outcome], shape_slopes: dict[int, Array]
    ) -> Gradient:
        def mean(terms: list[Any]) -> Any:
            return terms[0] if len(terms) == 1 else np.mean(terms, axis=0)

        device, by_device = design.device, NO_PARAMETERS
        by_coefficients = mean([outcome.by_coefficients for outcome in outcomes])
        if self.space.family is not None:
            by_device = mean([outcome.by_device for outcome in outcomes])
        for k, slopes in shape_slopes.items():
            by_shape = by_coefficients[: len(self._owners), self.schedule.controls + k]
            by_device = by_device + slopes @ np.bincount(self._owners, by_shape)
        by_values = (
            self.schedule.pull_back(by_coefficients) if design.values.size else design.values
        )
        gradient = Gradient(by_values, by_device)
        for name in self._variables:
            slope = mean([outcome.appraisal.slopes[name] for outcome in outcomes])
            if name == "cost":
                gradient = gradient.plus(slope[0], self.space.cost_gradient(design))
            elif name in device.name_slopes:
                by_device = gradient.device + device.name_slopes[name] @ slope
                gradient = gradient._replace(device=by_device)
        return gradient


def _moves(shape: object, moving: dict[str, int]) -> bool:
    """Whether a term's shape depends on the free parameters, if only through the duration."""
    if not isinstance(shape, Formula):
        return False
    return "tau" in moving or any(name_in(moving, node) for node in shape.tree.names())
