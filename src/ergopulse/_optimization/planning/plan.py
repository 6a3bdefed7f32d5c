"""What is decided before an optimisation starts: its method, its budget and its warnings."""

from dataclasses import dataclass, replace
from typing import Any

from ergopulse._measures.catalogue import MEASURES
from ergopulse._network.degrees import degree
from ergopulse._optimization.design.family import Family
from ergopulse._optimization.planning.refusals import refuse_early, refuse_for_a_design
from ergopulse._optimization.planning.start_notes import start_notes
from ergopulse._optimization.planning.unit_notes import unit_notes
from ergopulse._optimization.planning.unused_keys import unused_in_search
from ergopulse._optimization.spaces.pulse_space import PulseSpace
from ergopulse._problem.problem import Problem, resolve
from ergopulse._representations.factory import kind_of
from ergopulse._results.dimensions import dimension_of
from ergopulse._runtime.errors import InputError
from ergopulse._runtime.messages import Messages, time_suffix
from ergopulse._runtime.unsupported import Unsupported
from ergopulse._setup.goal_formula import MEAN, START
from ergopulse._setup.setup import Setup
from ergopulse._setup.validity import missed_resonances, validity_warnings
from ergopulse._simulation.baseline import baseline
from ergopulse._simulation.given_pulse import require_rotating_frame

_POWERS_OF_ENERGY = {"energy": 1, "energy²": 2}


@dataclass(frozen=True)
class Plan:
    """A problem checked for optimisation, with its method and budget chosen.

    `asked` has the goal as the user wrote it. In `setup` it has no constant term or factor, which
    change no optimum: it is `offset` plus `factor` times the value that a search maximises. Free
    parameters span a `family` of problems.
    """

    problem: Problem
    setup: Setup
    asked: Setup
    factor: float
    offset: float
    method: str
    messages: Messages
    lab_frame: bool
    family: Family | None

    @property
    def repeats(self) -> bool:
        """Whether the goal takes several searches, at different durations, budgets or devices."""
        has_aim = self.setup.wanted is not None or self.problem.goal.within is not None
        is_one = self.setup.timing == "none" and not self.asked.free
        return not is_one or (has_aim and self.method == "grape")

    def goal_value(self, value: Any) -> Any:
        """The goal's value for a search's, or for each in an array."""
        return self.offset + self.factor * value

    def as_asked(self, setup: Setup) -> Setup:
        """A solution's setup with the goal as the user wrote it."""
        wanted = self.asked.wanted
        if setup.wanted != self.setup.wanted:
            wanted = None if setup.wanted is None else self.goal_value(setup.sign * setup.wanted)
        return replace(setup.with_goal_of(self.asked), budget=setup.budget, wanted=wanted)


def make_plan(problem: Problem, *, lab_frame: bool = False) -> Plan:
    asked, messages = resolve(problem), Messages()
    if not asked.channels and not asked.free:
        raise InputError(
            "controls: there is nothing to optimise, as the problem has no control. For its "
            "figures, run `ergopulse simulate`, a sweep with --simulate, or ep.simulate in Python. "
            "To search for a pulse, add a control, such as [controls.drive]. To search for "
            "a device, give a parameter a range"
        )
    setup, factor, offset = _without_constants(asked)
    if setup.is_design:
        refuse_for_a_design(problem, setup)
    if lab_frame:
        require_rotating_frame(setup)
    method = _choose_method(problem, setup)
    if not setup.free:  # or else they are for the device that is chosen
        messages.warnings += search_warnings(setup)
    if _needs_a_limit(setup):
        setup = _with_default_budget(setup, problem, method, messages)
    refuse_early(setup, problem.time.optimize, lab_frame=lab_frame)
    messages.notes += start_notes(problem) + unit_notes(problem) + unused_in_search(problem, method)
    asked, family = replace(asked, budget=setup.budget), None
    if setup.free and (family := Family(problem, setup.free)).has_free_quantum:
        setup, asked = _in_its_own_quantum(setup), _in_its_own_quantum(asked)
    return Plan(problem, setup, asked, factor, offset, method, messages, lab_frame, family)


def search_warnings(setup: Setup) -> list[str]:
    return validity_warnings(setup, setup.even_duration / setup.steps, 8) + missed_resonances(setup)


def _without_constants(setup: Setup) -> tuple[Setup, float, float]:
    """The setup of a search, and its plan's factor and offset."""
    if setup.goal is None:
        return setup, float(setup.sign), 0.0
    goal, factor, offset = setup.goal.core({} if setup.free else dict(setup.goal.constants))
    sign = setup.sign if factor > 0 else -setup.sign
    wanted = None if setup.wanted is None else (setup.wanted - offset) / factor
    is_plain = goal.tree.text == setup.figure and (sign > 0 or setup.figure == "energy")
    searched = replace(setup, goal=None if is_plain else goal, sign=sign, wanted=wanted)
    return searched, sign * factor, offset


def _in_its_own_quantum(setup: Setup) -> Setup:
    """The setup with a goal that judges any device in this one's quantum, so that no design gains
    by shrinking the unit."""
    formulas = setup.network.formulas

    def power_of(name: str) -> int:
        if measure := dict(formulas.measures).get(name):
            quanta = MEASURES[measure.name].quanta
            return int(measure.number) if quanta is None else quanta
        return _POWERS_OF_ENERGY.get(dimension_of(name) or "", 0)

    for _, tree in formulas.means:
        if tree.kind != "name" and any(power_of(node.text) for node in tree.names()):
            raise InputError(f"goal: {Unsupported.FREE_QUANTUM_IN_A_MEAN.message()}")
    names = {name: name.removeprefix(MEAN).removeprefix(START) for name in setup.aim.readings}
    powers = {name: power_of(figure) for name, figure in names.items()}
    return replace(setup, goal=setup.aim.in_quanta(setup.network.quantum, powers))


def _needs_a_limit(setup: Setup) -> bool:
    """Whether to look for a default budget. Its ranges limit a shape, and a goal may set a price
    on the cost."""
    if not setup.is_design or (setup.channels and setup.budget is not None):
        return True
    is_open = any(not (channel.shape or channel.is_limited) for channel in setup.channels)
    return is_open and "cost" not in setup.aim.figures


def _choose_method(problem: Problem, setup: Setup) -> str:
    if setup.is_design:
        return "grape"
    obstacles = {
        "oscillators in a Gaussian state": not kind_of(setup.dynamics).has_linear_response,
        "only linear drives as controls": any(degree(c) != 1 for c in setup.network.controls),
        "no max_amplitude or range": any(channel.is_limited for channel in setup.channels),
        "no time.repeat": setup.repeat > 1,
        "no event": bool(setup.timeline.events),
        "no exact bath": bool(setup.network.exact_baths),
        "no [robust] ensemble or random parameter": bool(setup.ensemble),
    }
    needs = [need for need, lacking in obstacles.items() if lacking]
    name = problem.method.name
    if name == "exact" and needs:
        message = Unsupported.EXACT.message(conditions=" and ".join(needs))
        raise InputError(f"method.name: {message}")
    beyond_krotov = {
        "keep a bandwidth": any(channel.bandwidth for channel in setup.channels),
        "follow time.repeat": setup.repeat > 1,
        "follow events or post-selection": bool(
            setup.timeline.events or setup.network.postselected
        ),
        "keep a rate above zero without a range": any(
            c.is_rate and not c.is_limited for c in setup.channels
        ),
        "see through a filter": setup.is_filtered,
        "lower the cost for goal.within": problem.goal.within is not None,
        "follow nonlinear equations": not kind_of(setup.dynamics).is_linear,
        "follow a second carrier": any(map(setup.offset, setup.channels)),
    }
    if name == "krotov" and (tasks := [task for task, asked in beyond_krotov.items() if asked]):
        raise InputError(f"method.name: {Unsupported.KROTOV.message(task=tasks[0])}")
    if problem.goal.within is not None and problem.method.iterations == 0:
        raise InputError("goal.within: needs a search, but method.iterations is 0")
    if name == "auto":
        return "grape" if needs or problem.method.iterations == 0 else "exact"
    return name


def _with_default_budget(setup: Setup, problem: Problem, method: str, messages: Messages) -> Setup:
    """More drive nearly always charges better, so a search needs some limit."""
    space = PulseSpace(setup.duration, setup.steps, setup.ramp, setup.channels, setup.timeline)
    least, unit = space.cost(space.rest), time_suffix(setup.has_units)
    if setup.budget is not None and least > setup.budget:
        raise InputError(f"goal.budget: the controls' ranges alone cost {least:.6g}{unit}")
    limited = setup.budget is not None or all(c.is_limited for c in setup.channels)
    cheapest = setup.wanted is not None and problem.time.optimize == "none"
    has_peak = method == "exact" and (setup.figure == "fidelity" or setup.sign < 0)
    if limited or cheapest or (has_peak and setup.wanted is None):
        return setup
    if method == "krotov" or problem.method.iterations == 0:
        return setup
    plain = baseline(setup).cost
    if plain <= least and setup.network.has_matrices:  # ε = 1 has no known size there
        messages.notes.append("No budget or max_amplitude was given, so the cost is not limited.")
        return setup
    source = "the baseline's cost" if plain > least else "the cost of a constant ε = 1"
    budget = plain if plain > least else least + max(map(setup.time_in, setup.channels))
    messages.notes.append(f"No limit was given, so the budget is {source}, {budget:.6g}{unit}.")
    return replace(setup, budget=budget)
