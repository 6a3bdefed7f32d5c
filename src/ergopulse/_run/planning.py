"""What is settled before an optimisation starts: its method, its budget and its warnings."""

from dataclasses import dataclass, replace

from ergopulse._errors import InputError
from ergopulse._problem.problem import Problem, resolve
from ergopulse._problem.setup import Device, Setup
from ergopulse._representations.choosing import choose_space
from ergopulse._run.baseline import baseline_cost
from ergopulse._run.plausibility import doubts, missed_resonances
from ergopulse._run.remarks import Remarks
from ergopulse._run.simulating import require_rotating_frame

_UNUSED_KEYS = {
    "krotov": ("starts",),
    "grape": ("lambda_", "scout_lambda", "penalty"),
    "exact": ("lambda_", "scout_lambda", "penalty", "starts", "iterations", "tolerance"),
}


@dataclass(frozen=True)
class Plan:
    """A problem checked for optimisation, with its method and budget settled."""

    problem: Problem
    setup: Setup
    method: str
    remarks: Remarks
    lab_frame: bool


def plan(problem: Problem, *, lab_frame: bool = False) -> Plan:
    setup, remarks = resolve(problem), Remarks()
    if not setup.channels:
        raise InputError("controls: there is nothing to optimise; add [controls.drive], say")
    if lab_frame:
        require_rotating_frame(setup)
    method = _choose_method(problem, setup)
    for key in _UNUSED_KEYS[method]:
        if getattr(problem.method, key) is not None:
            remarks.notes.append(
                f"method.{key.rstrip('_')} has no effect on the method '{method}'."
            )
    remarks.warnings += doubts(setup, setup.duration / setup.steps, 8) + missed_resonances(setup)
    setup = _with_default_budget(setup, problem, method, remarks)
    return Plan(problem, setup, method, remarks, lab_frame)


def _choose_method(problem: Problem, setup: Setup) -> str:
    obstacles = {
        "oscillators in a Gaussian state": choose_space(setup) != "gaussian",
        "the drive as the only control": [c.name for c in setup.channels] != ["drive"],
        "no max_amplitude": any(channel.max_amplitude for channel in setup.channels),
        "no [robust] ensemble": bool(problem.robust),
    }
    needs = [need for need, lacking in obstacles.items() if lacking]
    name = problem.method.name
    if name == "exact" and needs:
        raise InputError(f"method.name: 'exact' needs {' and '.join(needs)}; use 'grape'")
    if name == "krotov" and any(channel.bandwidth for channel in setup.channels):
        raise InputError("method.name: 'krotov' cannot keep a bandwidth; use 'grape'")
    if name == "auto":
        return "grape" if needs or problem.method.iterations == 0 else "exact"
    return name


def _with_default_budget(setup: Setup, problem: Problem, method: str, remarks: Remarks) -> Setup:
    """More drive nearly always charges better, so a search needs some limit."""
    limited = setup.budget is not None or all(c.max_amplitude for c in setup.channels)
    cheapest = setup.at_least is not None and problem.time.optimize == "none"
    to_target = method == "exact" and setup.figure == "fidelity" and setup.at_least is None
    if limited or cheapest or to_target or method == "krotov" or problem.method.iterations == 0:
        return setup
    if not isinstance(setup.physics, Device):
        remarks.notes.append("No budget or max_amplitude was given, so the cost is not limited.")
        return setup
    source = "the baseline's cost" if baseline_cost(setup) else "the cost of a constant ε = 1"
    budget = baseline_cost(setup) or setup.duration
    unit = " ns" * setup.has_units
    remarks.notes.append(f"No limit was given, so the budget is {source}, {budget:.6g}{unit}.")
    return replace(setup, budget=budget)
