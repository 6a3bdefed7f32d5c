"""What became of a design's free parameters, and how it compares with the nominal device."""

from functools import partial

import numpy as np

from ergopulse._analysis.ensemble import ensemble_figures
from ergopulse._analysis.replay import Request, goal_value_of, replayed
from ergopulse._analysis.rivals import is_negligible
from ergopulse._optimization.planning.plan import Plan
from ergopulse._optimization.solution import Solution
from ergopulse._problem.parameters.free import FreeParameters
from ergopulse._problem.schema.base_table import plain
from ergopulse._results.summary import DesignOutcome
from ergopulse._runtime.comparisons import or_null
from ergopulse._runtime.messages import Messages
from ergopulse._simulation.simulator import Simulator

# Within this share of its range from an end, a value lies on the bound.
_ON_THE_BOUND = 1e-6


def design_outcome(
    plan: Plan, solution: Solution, value: float | None, simulator: Simulator
) -> DesignOutcome | None:
    """`value` is the goal's, from the replay. None if no parameter is free."""
    if plan.family is None:
        return None
    _add_remarks(plan, solution)
    before, per_cent = None, None
    if solution.nominal is not None:
        on_nominal = partial(_goal_value, plan, solution.nominal, simulator)
        before = or_null("nominal_value", on_nominal, plan.messages)
    if value is not None and before is not None and not is_negligible(abs(before), plan.asked):
        per_cent = 100 * plan.asked.sign * (value - before) / abs(before)
    free = FreeParameters(solution.problem.parameters)
    is_inside = np.minimum(free.nominal, 1 - free.nominal) > _ON_THE_BOUND
    return DesignOutcome(
        chosen=free.numbers(free.nominal),
        on_bound=[label for label, is_in in zip(free.labels, is_inside, strict=True) if not is_in],
        nominal={name: plain(plan.problem.parameters[name].value) for name in plan.setup.free},
        nominal_value=before,
        per_cent=per_cent,
    )


def _add_remarks(plan: Plan, solution: Solution) -> None:
    assert plan.family is not None
    if plan.family.has_free_quantum:
        ratio = solution.setup.network.quantum / plan.setup.network.quantum
        plan.messages.notes.append(
            "The free parameters change the battery's quantum, so goal_value and the gains are in "
            f"that of the nominal device. All other figures are in the chosen one's, {ratio:.6g} "
            "times as large."
        )
    if plan.family.unforeseen:
        plan.messages.warnings.append(
            f"A formula has a feature too narrow for the search to follow, {plan.family.unforeseen}"
            ", so the design may not be the best. Make that the parameter's value, or narrow its "
            "range."
        )


def _goal_value(plan: Plan, nominal: Solution, simulator: Simulator) -> float | None:
    setup, subject = plan.as_asked(nominal.setup), "The nominal device"
    pulse = nominal.pulse if setup.channels else None
    if pulse is None:
        replay = Request(setup, None, subject, "rival").replay(simulator, plan.messages)
    else:
        replay = replayed(simulator, setup, pulse, pulse.cost, plan.messages, subject)
    if not setup.ensemble:
        return goal_value_of(setup, replay.rival)
    played = nominal.problem, setup, pulse, simulator
    ensemble = ensemble_figures(*played, Messages(), replay.converged).summary
    return None if ensemble is None else ensemble.mean
