"""The best that the nominal device can do, which a design has to beat."""

from dataclasses import replace

from ergopulse._goals.objective import NoValue
from ergopulse._optimization.design.dependence import device_names
from ergopulse._optimization.design.family import Family
from ergopulse._optimization.planning.plan import Plan
from ergopulse._optimization.solution import Solution
from ergopulse._optimization.solver import Solver
from ergopulse._runtime.comparisons import or_null
from ergopulse._setup.setup import Setup


def nominal_family(plan: Plan) -> Family | None:
    """The parameters of the controls' shapes stay free, unless there are no others."""
    in_the_device = device_names(plan.problem)
    names = [name for name in plan.setup.free if name not in in_the_device]
    return Family(plan.problem, names) if names and in_the_device else None


def on_the_nominal_device(solver: Solver, setup: Setup) -> Solution | None:
    """None if there is no free parameter, or if that device fails."""
    plan = solver.plan

    def solved() -> Solution | None:
        try:
            return replace(solver, plan=replace(plan, family=nominal_family(plan))).solve(setup)
        except NoValue:
            plan.messages.notes.append(
                "The nominal values break a limit or give the goal no value, so no gain over them "
                "is stated."
            )
            return None

    return None if plan.family is None else or_null("nominal_value", solved, plan.messages)
