"""Saying honestly how an optimisation went."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ergopulse._analysis.assessment import (
    Assessment,
    assess,
    baseline_request,
    pulse_request,
    sinusoid_request,
)
from ergopulse._analysis.design_outcome import design_outcome
from ergopulse._analysis.early_replays import EarlyReplays
from ergopulse._analysis.result_data import ResultData
from ergopulse._analysis.rivals import (
    Devices,
    PlainPulse,
    compared_figure,
    cost_limit,
    find_sinusoid,
    most_powerful_sinusoid,
)
from ergopulse._optimization.design.dependence import device_names
from ergopulse._optimization.design.family import Family
from ergopulse._optimization.goals import best_solution, nominal_family
from ergopulse._optimization.landscapes.adaptive_landscape import FINE, AdaptiveLandscape
from ergopulse._optimization.methods.exact import LinearResponse
from ergopulse._optimization.planning.plan import Plan, search_warnings
from ergopulse._optimization.progress.events import Progress, PulseChosen, WorkDone
from ergopulse._optimization.progress.local_run import LocalRun
from ergopulse._optimization.progress.search_log import SearchLog
from ergopulse._optimization.progress.work_ahead import ReplayWatch
from ergopulse._optimization.solution import Solution, solution_of
from ergopulse._optimization.solver import Solver, initial_lambda, space_of
from ergopulse._optimization.spaces.limits import admitted
from ergopulse._optimization.spaces.scales import scales_of
from ergopulse._optimization.spaces.search_space import SearchSpace
from ergopulse._representations.factory import kind_of
from ergopulse._results.summary import Bound, Figures, Gain, Search
from ergopulse._runtime.comparisons import FAILURES, or_null
from ergopulse._runtime.errors import WriteError
from ergopulse._runtime.messages import time_suffix
from ergopulse._setup.validity import limit_warnings
from ergopulse._simulation.shaped_pulse import unresolved_shapes
from ergopulse._simulation.simulator import Simulator

MESSAGES = {
    "optimal": "Proven optimal for this grid, ramp and bandwidth.",
    "converged": "Converged to a local optimum.",
    "reached": "Stopped on reaching the value asked for; a cheaper pulse may exist.",
    "iteration_limit": "Stopped at the iteration limit; more method.iterations may do better.",
    "stalled": "Stalled: no step improves the pulse, yet it is not known to be an optimum. "
    "Check that the controls can charge the battery; then try another guess or more time.steps.",
    "unreachable": "{key} was not reached; this is the best pulse that was found.",
    "interrupted": "Interrupted; this is the best pulse so far, and the run can be resumed.",
}
_SHORT_RAMP = 0.05
# A search that rated its best design further off than this may have ranked designs wrongly.
_MISJUDGED = 5e-3
# A sinusoid that is better by this share is worth a search from it.
_BEATEN = 1e-4


def searched(plan: Plan, search_log: SearchLog, simulator: Simulator) -> ResultData:
    """The whole search, and the report on it."""
    solver, setup = Solver(plan, search_log, simulator), plan.asked
    with EarlyReplays(simulator) as early:
        # Otherwise the search ends with another setup than it began with.
        if setup.timing == "none" and plan.problem.goal.within is None and setup.channels:
            early.begin(baseline_request(setup))
        return report(solver, best_solution(solver), early=early)


def report(
    solver: Solver,
    solution: Solution,
    *,
    with_sinusoid: bool = True,
    early: EarlyReplays | None = None,
) -> ResultData:
    plan, simulator, messages = solver.plan, solver.simulator, solver.plan.messages
    solver.search_log.emit(WorkDone("sinusoid"))
    solver.search_log.emit(PulseChosen(_evaluating(solution)))
    sinusoid = None
    if solution.setup.channels:
        if early is not None:
            early.begin(pulse_request(plan.as_asked(solution.setup), solution.pulse))
        if with_sinusoid:
            solution, sinusoid = _with_rival(solver, solution)
        if early is not None and sinusoid is not None:
            early.begin(sinusoid_request(sinusoid))
    if isinstance(simulator.watch, ReplayWatch):
        simulator.watch.reports(_evaluating(solution), pulses=4 if solution.nominal else 3)
    assessment = _assessed(plan, solution, simulator, sinusoid, early)
    setup, figures, status = solution.setup, assessment.figures, solution.local_run.status
    value, rating = figures.goal_value, plan.goal_value(solution.value)
    scale = abs(plan.factor) * max(solution.local_run.scale, 0.1 * setup.network.gap)
    if setup.is_design and value is not None and abs(value - rating) > _MISJUDGED * scale:
        messages.warnings.append(
            f"The search rated this design at {rating:.6g}, and the exact replay gives "
            f"{value:.6g}, so it may not be the best. Raise time.steps."
        )
    extras: dict[str, Any] = {
        "bound": or_null("bound", partial(_bound, plan, solution, figures, simulator), messages),
        "design": design_outcome(plan, solution, value, simulator),
    }
    if setup.timing == "power" and sinusoid and figures.gain:
        in_power = partial(_gain_in_power, plan, solution, figures, sinusoid, simulator)
        extras["gain"] = or_null("gain", in_power, messages)
    if plan.method == "krotov":
        extras["lambda_"] = _krotovs_notes(plan, solution)
    if plan.method == "grape" and plan.problem.method.iterations != 0:
        extras["search"] = _search(plan, solution)
    # The proof covers one duration, not the choice among durations.
    if status == "optimal" and (setup.timing != "none" or setup.ramp > _SHORT_RAMP):
        status = "converged"
        if setup.ramp > _SHORT_RAMP:
            messages.notes.append(
                "Under a ramp this long, a pulse that works against it can do better, up to the "
                "bound."
            )
    message, wanted, sign = MESSAGES[status], plan.asked.wanted, plan.asked.sign
    if wanted is not None and (value is None or sign * (value - wanted) < 0):
        reason = f" {message}" if status in ("iteration_limit", "stalled") else ""
        status, message = "unreachable", MESSAGES["unreachable"] + reason
    message = message.format(key="goal.at_least" if sign > 0 else "goal.at_most")
    return _recorded(plan, assessment, solution, status, message=message, **extras)


def report_interrupted(plan: Plan, run: LocalRun, simulator: Simulator) -> ResultData:
    """The report on the best local run so far, without the slower comparisons."""
    setup, family = plan.setup, plan.family
    if family is None:
        setup = replace(setup, duration=run.duration, steps=len(run.values))
    elif len(run.parameters) < len(family.free):
        family = nominal_family(plan)
    space = replace(space_of(setup, family), steps=len(run.values))
    values, parameters = admitted(space, run.point, setup.budget)
    solution = solution_of(plan.problem, space, replace(run, values=values, parameters=parameters))
    assessment = _assessed(replace(plan, lab_frame=False), solution, simulator, None, None)
    if not all(map(np.array_equal, (values, parameters), run.point)):
        value = ((assessment.figures.goal_value or 0.0) - plan.offset) / plan.factor
        rows = [*run.rows[: run.length - 1], (value, solution.pulse.cost, np.nan)]
        solution = replace(solution, local_run=replace(solution.local_run, rows=rows))
    design = design_outcome(plan, solution, None, simulator)
    return _recorded(plan, assessment, solution, "interrupted", design=design)


def _assessed(
    plan: Plan,
    solution: Solution,
    simulator: Simulator,
    sinusoid: PlainPulse | None,
    early: EarlyReplays | None,
) -> Assessment:
    setup, messages = plan.as_asked(solution.setup), plan.messages
    pulse = solution.pulse if setup.channels else None
    if plan.family is not None:
        messages.warnings += search_warnings(setup)
    if pulse is not None:
        messages.warnings += unresolved_shapes(setup, pulse) + limit_warnings(setup, pulse)
    return assess(
        solution.problem,
        setup,
        pulse,
        simulator,
        messages,
        sinusoid=sinusoid,
        nominal=None if plan.family is None else plan.asked,
        lab_frame=plan.lab_frame,
        early=early,
    )


def _search(plan: Plan, solution: Solution) -> Search:
    evidence = solution.evidence
    return Search(
        starts=evidence.starts,
        neighbours=evidence.neighbours,
        hits=evidence.hits,
        runner_up=None if evidence.runner_up is None else plan.goal_value(evidence.runner_up),
        confirmed=evidence.is_confirmed,
    )


def _evaluating(solution: Solution) -> Progress:
    return Progress("evaluating", 0, 1, solution.value, solution.local_run.cost)


def _with_rival(solver: Solver, solution: Solution) -> tuple[Solution, PlainPulse | None]:
    """The best sinusoid. If that beats a search from many starts, it is one more start."""
    plan, setup, method = solver.plan, solution.setup, solver.plan.problem.method
    limit = cost_limit(plan.problem, plan.as_asked(setup), plan.goal_value(solution.value))
    is_shaped = any(channel.shape for channel in setup.channels)
    is_open = not all(channel.is_limited for channel in setup.channels)
    if limit == "none" and is_shaped and is_open and "cost" not in setup.aim.figures:
        limit = "pulse"  # only their ranges limit the shapes

    def rival_of(best: Solution) -> PlainPulse | None:
        aimed = replace(best.setup, figure=compared_figure(plan.asked), wanted=None)
        rival = find_sinusoid(solver.simulator, replace(best, setup=aimed), limit, _devices(plan))
        if rival is None:
            return None
        device = plan.as_asked(rival.solution.setup.with_goal_of(setup))
        return replace(rival, solution=replace(rival.solution, setup=device))

    sinusoid = or_null("sinusoid", partial(rival_of, solution), plan.messages)
    may_go_on = plan.method == "grape" and method.starts != 1 and method.iterations != 0
    is_comparable = compared_figure(plan.asked) == setup.figure and setup.wanted is None
    if sinusoid is None or is_shaped or setup.ensemble or not (may_go_on and is_comparable):
        return solution, sinusoid
    if sinusoid.solution.value <= solution.local_run.less(-_BEATEN):
        return solution, sinusoid
    try:
        other = solver.solve_from(setup, sinusoid.solution)
    except WriteError:
        raise
    except FAILURES as error:
        plan.messages.warnings.append(
            f"The best sinusoid seems to beat the pulse, but a search from it failed: {error}"
        )
        return solution, sinusoid
    if other.value <= solution.value:
        return solution, sinusoid
    evidence = solution.evidence._replace(
        starts=solution.evidence.starts + 1, hits=1, runner_up=solution.value, is_confirmed=False
    )
    other = replace(other, evidence=evidence, nominal=solution.nominal)
    if sinusoid.limit == "pulse":  # it was held to the cost of the pulse that has just lost
        return other, or_null("sinusoid", partial(rival_of, other), plan.messages)
    return other, sinusoid


def _devices(plan: Plan) -> Devices | None:
    """The devices from which a sinusoid may choose, without any ensemble."""
    if plan.family is None or not (names := device_names(plan.problem)):
        return None
    if plan.setup.ensemble or len(names) < len(plan.setup.free):
        return Devices(Family(plan.problem, names, with_ensemble=False), plan.problem)
    return Devices(plan.family, plan.problem)


def _gain_in_power(
    plan: Plan, solution: Solution, figures: Figures, sinusoid: PlainPulse, simulator: Simulator
) -> Gain | None:
    """The problem leaves the duration free, so the sinusoid may choose its own too."""
    setup, gain = solution.setup, figures.gain
    assert gain is not None
    power, duration = most_powerful_sinusoid(
        simulator, solution, plan.setup.duration, sinusoid.limit
    )
    value = getattr(figures.after_hold if setup.after_hold else figures, setup.figure)
    ours = (setup.sign * value - solution.at_start) / setup.duration
    if power <= 0 or (per_cent := (ours / power - 1) * 100) >= gain.per_cent:
        return gain
    plan.messages.notes.append(
        f"The gain is over the sinusoid of the most power, which lasts {duration:.4g}"
        f"{time_suffix(setup.has_units)}. The one shown has the pulse's duration."
    )
    return Gain(over="sinusoid", figure=f"{gain.figure} per unit time", per_cent=per_cent)


def _recorded(
    plan: Plan, assessment: Assessment, solution: Solution, status: str, **extras: Any
) -> ResultData:
    run, extras = solution.local_run, {"status": status, "message": MESSAGES[status]} | extras
    values, costs, lambdas = np.array(run.rows[: run.length]).T.copy()
    history = {"value": plan.goal_value(values), "cost": costs}
    if plan.method == "krotov":
        history["lambda"] = lambdas
    summary = assessment.summary(
        plan.messages,
        proven_optimal=status == "optimal",
        method=plan.method,
        iterations=run.length - 1,
        budget=solution.setup.budget,
        seed=plan.problem.method.seed,
        **extras,
    )
    way = solution.history if "search" in extras else None
    return assessment.result(summary, history=history, search_history=way)


def _krotovs_notes(plan: Plan, solution: Solution) -> float:
    """Add the notes on a run of Krotov's method, and return its last λ."""
    local_run = solution.local_run
    first, last = initial_lambda(plan.problem.method, solution.setup), local_run.rows[-1][2]
    if last > first:
        plan.messages.notes.append(
            f"λ was raised from {first:g} to {last:g}, so that no step lost ground."
        )
    if "scouted" in local_run.memory:
        scouted = plan.goal_value(local_run.memory["scouted"])
        plan.messages.notes.append(f"The scouting run reached {scouted:.6g}.")
    return last


def _bound(plan: Plan, solution: Solution, figures: Figures, simulator: Simulator) -> Bound | None:
    setup, point = solution.setup, solution.local_run.point
    if setup.is_design or setup.ensemble or setup.repeat > 1 or setup.timeline.events:
        return None
    is_linear = kind_of(setup.dynamics).has_linear_response and not setup.network.exact_baths
    if not (is_linear and scales_of(setup).is_linear):
        return None
    adaptive = AdaptiveLandscape(simulator, SearchSpace(setup, setup.steps), FINE)
    adaptive.fit(point)
    response = LinearResponse(adaptive.landscape)
    highest, cost = response.bound(point.values)
    best = setup.sign * highest
    ours = setup.sign * response.value(adaptive.space.with_floor(point.values))
    better, worse = (best, ours) if setup.sign > 0 else (ours, best)
    plain = figures.baseline
    is_passed = plain and plain.cost <= figures.cost and plain.get(setup.figure, 0) > best
    if is_passed and setup.sign > 0:
        plan.messages.notes.append(
            "The baseline passes the bound only by its rotating-wave approximation, which no "
            "pulse of the lab frame enjoys."
        )
    gap = 1 - worse / better if better > 0 else 0.0
    return Bound(value=plan.goal_value(highest), gap=gap, cost=cost)
