"""One member of an ensemble on a landscape: from the coefficients of its terms to its goal.

One backward propagation takes the goal's derivative from the states to the coefficients. Where a
parameter changes what is read, such as the battery's own energy, central differences on the same
states add that part.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ergopulse._goals.objective import Appraisal, Objective, SideBySide
from ergopulse._goals.readings import Course
from ergopulse._optimization.design.expansion import Expansion, working_terms
from ergopulse._optimization.design.family import Device
from ergopulse._propagation.liouvillian.linear_system import side_by_side
from ergopulse._propagation.liouvillian.propagator import Propagator
from ergopulse._propagation.repetition.pass_map import Repetition
from ergopulse._propagation.repetition.repeated_propagator import RepeatedPropagator
from ergopulse._propagation.segments.segmented_propagator import Change, with_maps
from ergopulse._pulses.pulse import midpoints
from ergopulse._representations.common.representation import AnyPropagator, Representation
from ergopulse._representations.factory import remeasured
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError
from ergopulse._setup.goal_formula import QUANTUM
from ergopulse._setup.schedule import Schedule
from ergopulse._setup.setup import Setup
from ergopulse._simulation.protocol_propagator import protocol_propagator
from ergopulse._simulation.simulator import TruncatedModel


class System(NamedTuple):
    """A member's representation with its `model`. In a family it has the `expansion`'s terms."""

    representation: Representation
    model: TruncatedModel
    expansion: Expansion | None = None


class Readout(NamedTuple):
    """The setup with which states are read `here`. For each coordinate that changes it, `nearby`
    has the setups of a stencil, each with its weight in the derivative."""

    here: Setup
    nearby: dict[int, list[tuple[Setup, float]]]


class Outcome(NamedTuple):
    """A member's appraisal, and its derivatives by the schedule's coefficients and the device."""

    appraisal: Appraisal
    by_coefficients: Array | None = None
    by_device: Array | None = None


@dataclass(frozen=True)
class Joint:
    """Stored systems side by side, which saves calls and lets Krotov's method see them all."""

    objective: SideBySide
    propagator: Propagator

    @classmethod
    def of(cls, members: Sequence["Member"], schedule: Schedule, error: float) -> "Joint | None":
        """None unless each member is one propagation of a stored system, read at its end."""
        plain = (m for m in members if m.is_plain and isinstance(m.propagator, Propagator))
        systems = [member.representation.system for member in plain]
        stored = [system for system in systems if system is not None]
        if len(stored) < max(len(members), 2):
            return None
        objective = SideBySide([m.objective for m in members], [system.size for system in stored])
        joined = side_by_side(stored).with_controls(schedule.columns)
        return cls(objective, Propagator(joined, schedule.edges, error))

    def outcome(
        self, coefficients: Array, names: Mapping[str, Any], with_gradient: bool
    ) -> Outcome:
        return _plain_outcome(self.objective, self.propagator, coefficients, names, with_gradient)


class Member:
    """`setup` has the goal, and `variables` are as for an `Objective`."""

    def __init__(
        self,
        system: System,
        setup: Setup,
        schedule: Schedule,
        variables: Mapping[str, int],
        error: float,
        threads: int,
    ) -> None:
        self.representation, self._model, self._expansion = representation, _, expansion = system
        self._setup = setup = replace(setup, network=system.model.setup.network)
        self._working = working_terms(setup) if expansion is None else expansion.working
        self._variables, self._widths = variables, np.diff(schedule.edges)
        self._rows = int(np.searchsorted(midpoints(schedule.edges), setup.duration))
        self._stages = schedule.stages_of(schedule.edges)
        self.objective = Objective(representation, setup, self._working.tolist(), variables)
        self._last_read: tuple[object, Objective] = None, self.objective
        self._is_running = setup.aim.has_running_terms
        self.is_plain = expansion is None and setup.repeat == 1 and not self._is_running
        needed = 24 * representation.size * len(self._widths)
        if self._is_running and needed > limits.memory_bytes() / 2:
            raise InputError(
                "goal: work_in and mean(...) keep every state, which takes "
                f"{needed / 2**30:.3g} GB here; use fewer time.steps, or cost in place of work_in"
            )
        self._columns = schedule.columns if expansion is None else len(expansion.sizes)

        def over_rows(error: float, rows: int | None = None) -> Any:
            return protocol_propagator(
                representation,
                setup,
                schedule,
                error,
                rows=rows,
                columns=None if expansion is None else self._columns,
                constants=0 if expansion is None else expansion.constants,
                threads=threads,
            )

        self.propagator: AnyPropagator | RepeatedPropagator
        if (stored := representation.system) is None or setup.repeat == 1:
            self.propagator = over_rows(error)
        else:
            rows, repetition = schedule.judged_rows, self._repetition(self.objective)
            self.propagator = RepeatedPropagator(
                stored.with_controls(self._columns),
                schedule.edges,
                rows,
                error,
                repetition,
                over_rows,
            )

    def outcome(
        self,
        coefficients: Array,
        names: Mapping[str, Any],
        with_gradient: bool,
        device: Device | None = None,
        readout: Readout | None = None,
    ) -> Outcome:
        if self.is_plain:
            return _plain_outcome(
                self.objective, self.propagator, coefficients, names, with_gradient
            )
        assert device is not None
        expansion, objective = self._expansion, self.objective
        physical = played = coefficients
        carrier, quantum = self._setup.carrier, self._setup.network.quantum
        if expansion is not None:
            physical, played = expansion.played(coefficients, device, self._stages)
            carrier, quantum = expansion.carrier_and_quantum(device)
            names = {**names, QUANTUM: quantum}
        nearby: dict[int, list[tuple[Objective, float]]] = {}
        if readout is not None:
            objective = self._objective_for(readout.here)
            for k, stencil in readout.nearby.items():
                nearby[k] = [(self._objective_for(setup), weight) for setup, weight in stencil]
        course, final = None, None
        if self._is_running:
            states, rows = self._states(played), self._rows
            stretches = device.lengths / np.diff(self._setup.ends)
            widths = self._widths[:rows] * stretches[self._stages[:rows]]
            working = physical[:rows, self._working - 1]
            course, final = (
                Course(states[: rows + 1], widths, working, carrier, quantum),
                states[-1],
            )
        appraisals, by_device = list[Appraisal](), np.zeros(len(device.shares))
        others = [
            Change(other.readings.representation, weight, k)
            for k, stencil in nearby.items()
            for other, weight in stencil
        ]
        propagator = with_maps(
            self.propagator, objective.readings.representation, others, by_device
        )
        if not with_gradient:
            if isinstance(propagator, RepeatedPropagator):
                final = propagator.final_state(
                    played, self._repetition_with_changes(objective, {})[0]
                )
            final = propagator.final_state(played) if final is None else final
            return Outcome(objective.appraise(final, course, names))

        def goal(state: Array) -> tuple[float, Array]:
            appraisals.append(here := objective.appraise(state, course, names))
            for k, stencil in nearby.items():
                for other, weight in stencil:
                    by_device[k] += weight * (
                        other.appraise(state, course, names).value - here.value
                    )
            return here.value, here.costate

        by_physical, by_numbers = 0.0, dict[str, Any]()
        if isinstance(propagator, RepeatedPropagator):
            repetition, changes = self._repetition_with_changes(objective, nearby)
            _, by_played, by_renewal = propagator.with_slopes(played, goal, repetition, changes)
            by_device[list(nearby)] += by_renewal
        elif course is None or final is None:
            by_played = propagator.value_and_gradient(played, goal)[1]
        else:
            ending, sources = goal(final), np.zeros((len(played), len(final)))
            weights = {name: slope[0] for name, slope in appraisals[0].slopes.items()}
            sources[: self._rows] = objective.readings.sources(course, weights)[1:]
            by_played = propagator.value_and_gradient(played, lambda _: ending, sources)[1]
            if "work_in" in weights:
                by_physical, by_numbers = self._of_the_work(objective, course, weights["work_in"])
            if device.length_slopes.any():
                by_widths = objective.readings.by_widths(course, weights) * course.widths
                by_numbers["lengths"] = (
                    np.bincount(self._stages[: self._rows], by_widths) / device.lengths
                )
        if expansion is None:
            return Outcome(appraisals[0], by_played + by_physical, by_device)
        if QUANTUM in appraisals[0].slopes:
            by_quantum = by_numbers.get("quantum", 0.0) + appraisals[0].slopes[QUANTUM][0]
            by_numbers = by_numbers | {"quantum": by_quantum}
        by_coefficients, more = expansion.pull_back(
            coefficients, device, self._stages, by_played, by_physical, by_numbers
        )
        return Outcome(appraisals[0], by_coefficients, by_device + more)

    def _of_the_work(
        self, objective: Objective, course: Course, weight: float
    ) -> tuple[Any, dict[str, float]]:
        """The derivatives of weight · work_in at fixed states, by the coefficients and by name."""
        work = objective.readings.work(course)
        by_physical = np.zeros((len(self._widths), self._columns))
        by_physical[: self._rows, self._working - 1] = weight * work.by_coefficients
        by_numbers = {"carrier": work.by_carrier, "quantum": -work.value / course.quantum}
        return by_physical, {name: weight * slope for name, slope in by_numbers.items()}

    def _objective_for(self, other: Setup) -> Objective:
        (setup, cutoffs), (last, objective) = self._model, self._last_read
        if other.network is last:  # a scan reads many pulses on one device
            return objective
        representation = remeasured(self.representation, setup.dynamics, cutoffs, other.network)
        objective = Objective(representation, self._setup, self._working.tolist(), self._variables)
        self._last_read = other.network, objective
        return objective

    def _states(self, played: Array) -> Array:
        assert not isinstance(self.propagator, RepeatedPropagator)
        states = np.empty((len(played) + 1, self.representation.size))
        for first, batch in self.propagator.trajectory(played):
            states[first : first + len(batch)] = batch
        return states

    def _repetition(self, objective: Objective) -> Repetition:
        return objective.readings.representation.repeatable().repetition(self._setup)

    def _repetition_with_changes(
        self, objective: Objective, nearby: Mapping[int, list[tuple[Objective, float]]]
    ) -> tuple[Repetition, list[tuple[Array, Any]]]:
        """The changes are the derivatives of the start and of the map between passes."""
        assert isinstance(self.propagator, RepeatedPropagator)
        if objective is self.objective:
            return self.propagator.repetition, []
        here, changes = self._repetition(objective), []
        for stencil in nearby.values():
            others = [(self._repetition(other), weight) for other, weight in stencil]
            by_start = sum((w * (other.start - here.start) for other, w in others), 0 * here.start)
            changes.append(
                (by_start, sum(w * (other.between - here.between) for other, w in others))
            )
        return here, changes


def _plain_outcome(
    objective: Objective | SideBySide,
    propagator: AnyPropagator | RepeatedPropagator,
    coefficients: Array,
    names: Mapping[str, Any],
    with_gradient: bool,
) -> Outcome:
    if not with_gradient:
        return Outcome(objective.appraise(propagator.final_state(coefficients), None, names))
    appraisals = []

    def goal(state: Array) -> tuple[float, Array]:
        appraisals.append(appraisal := objective.appraise(state, None, names))
        return appraisal.value, appraisal.costate

    by_coefficients = propagator.value_and_gradient(coefficients, goal)[1]
    return Outcome(appraisals[0], by_coefficients)
