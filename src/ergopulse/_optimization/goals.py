"""The searches that a goal takes: at one duration or several, and for the most or the cheapest."""

from contextlib import suppress
from dataclasses import replace

from ergopulse._goals.objective import NoValue
from ergopulse._optimization.design.dependence import device_names
from ergopulse._optimization.design.family import Family
from ergopulse._optimization.durations import most_powerful, shortest
from ergopulse._optimization.planning.plan import Plan
from ergopulse._optimization.solution import Solution
from ergopulse._optimization.solver import Solver
from ergopulse._runtime.comparisons import or_null
from ergopulse._runtime.messages import time_suffix
from ergopulse._setup.setup import Setup

# A best value below this share of the goal's scale cannot be told from zero.
_AS_GOOD_AS_ZERO = 1e-6


def best_solution(solver: Solver) -> Solution:
    """The whole search of a plan.

    The nominal device's best is a design's first start. Where the cost is to be the least, it is
    sought afterwards, at the design's cost.
    """
    setup, share, nominal = solver.plan.setup, solver.plan.problem.goal.within, None
    if setup.timing == "shortest":
        best = shortest(solver, setup)
    elif setup.timing == "power":
        best = most_powerful(solver, setup)
    else:
        nominal = _on_the_nominal_device(solver, setup) if setup.wanted is None else None
        best = solver.solve(setup, nominal)
    if share is not None:
        best = _cheapest_within(solver, best, share)
    if best.setup.wanted is not None:
        at_its_cost = replace(setup, wanted=None, budget=best.pulse.cost or setup.budget)
        nominal = _on_the_nominal_device(solver, at_its_cost)
    return replace(best, nominal=nominal)


def nominal_family(plan: Plan) -> Family | None:
    """The parameters of the controls' shapes stay free, unless there are no others."""
    in_the_device = device_names(plan.problem)
    names = [name for name in plan.setup.free if name not in in_the_device]
    return Family(plan.problem, names) if names and in_the_device else None


def _on_the_nominal_device(solver: Solver, setup: Setup) -> Solution | None:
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


def _cheapest_within(solver: Solver, best: Solution, share: float) -> Solution:
    """Where the goal is to discharge, the share is of the energy that the best pulse draws."""
    plan, cost = solver.plan, best.pulse.cost
    setup = best.setup if plan.family is None else plan.setup
    achieved = best.value if setup.sign > 0 else best.value - best.at_start
    if plan.asked.goal is not None:
        achieved = abs(plan.goal_value(best.value) / plan.factor)
    wanted = best.value - share * achieved
    if achieved <= _AS_GOOD_AS_ZERO * best.local_run.scale:
        plan.messages.notes.append("goal.within has no effect, as the best value is zero.")
        return best
    if best.local_run.status == "stalled" or not cost:
        return best
    aimed = replace(setup, wanted=setup.sign * wanted, budget=cost)

    def is_cheaper(trial: Solution, than: Solution) -> bool:
        return trial.value >= wanted and trial.pulse.cost < than.pulse.cost

    # Easing off the best pulse cannot miss the value, but another optimum may be cheaper.
    eased = solver.solve_from(aimed, best)
    cheapest = eased if is_cheaper(eased, best) else best
    if plan.method == "grape" and plan.problem.method.starts != 1 and cheapest.pulse.cost:
        with suppress(NoValue):  # few starts of a shape may be that cheap
            other = solver.solve(replace(aimed, budget=cheapest.pulse.cost))
            cheapest = other if is_cheaper(other, cheapest) else cheapest

    figure = "the value" if plan.asked.goal else setup.figure.replace("_", " ")
    unit = time_suffix(setup.has_units)
    is_unfinished = best.local_run.status == "iteration_limit"
    unfinished = " It stopped at the iteration limit." if is_unfinished else ""
    plan.messages.notes.append(
        f"The best pulse found has {figure} {plan.goal_value(best.value):.6g} at cost {cost:.6g}"
        f"{unit}.{unfinished} This is the cheapest found within {share:g} of it."
    )
    return replace(
        cheapest, setup=replace(cheapest.setup, wanted=aimed.wanted, budget=setup.budget)
    )
