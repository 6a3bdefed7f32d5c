"""Saying honestly how an optimisation went."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ergopulse._analysis.assessment import Assessment, assess, pulse_request, sinusoid_request
from ergopulse._analysis.early_replays import EarlyReplays
from ergopulse._analysis.result_data import ResultData
from ergopulse._analysis.rivals import PlainPulse, cost_limit, find_sinusoid, most_powerful_sinusoid
from ergopulse._optimization.landscapes.adaptive_landscape import FINE, AdaptiveLandscape
from ergopulse._optimization.landscapes.scales import scales_of
from ergopulse._optimization.methods.exact import LinearResponse
from ergopulse._optimization.multistart.search import Evidence
from ergopulse._optimization.planning.plan import Plan
from ergopulse._optimization.progress.events import Progress, PulseChosen, WorkDone
from ergopulse._optimization.progress.local_run import LocalRun
from ergopulse._optimization.progress.search_log import SearchLog
from ergopulse._optimization.progress.work_ahead import ReplayWatch
from ergopulse._optimization.solver import Solution, Solver, initial_lambda, pulse_of
from ergopulse._pulses.pulse import Pulse
from ergopulse._results.summary import Bound, Figures, Gain, Search
from ergopulse._runtime.arrays import Array, Columns
from ergopulse._runtime.comparisons import FAILURES, or_null
from ergopulse._runtime.errors import WriteError
from ergopulse._setup.setup import Setup
from ergopulse._setup.validity import limit_warnings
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


def report(
    plan: Plan,
    solution: Solution,
    search_log: SearchLog,
    simulator: Simulator,
    *,
    with_sinusoid: bool = True,
    early: EarlyReplays | None = None,
) -> ResultData:
    search_log.emit(WorkDone("sinusoid"))
    search_log.emit(PulseChosen(_evaluating(solution)))
    sinusoid = None
    if early is not None:
        early.begin(pulse_request(solution.setup, solution.pulse))
    if with_sinusoid:
        solution, sinusoid = _with_rival(plan, solution, search_log, simulator)
    if early is not None and sinusoid is not None:
        early.begin(sinusoid_request(solution.setup, sinusoid))
    if isinstance(simulator.watch, ReplayWatch):
        simulator.watch.reports(_evaluating(solution), pulses=3)
    local_run, setup, pulse, messages = (
        solution.local_run,
        solution.setup,
        solution.pulse,
        plan.messages,
    )
    assessment = assess(
        plan.problem,
        setup,
        pulse,
        simulator,
        messages,
        sinusoid=sinusoid,
        lab_frame=plan.lab_frame,
        early=early,
    )
    figures, status = assessment.figures, local_run.status
    bound = or_null("bound", partial(_bound, plan, solution, figures, simulator), messages)
    extras: dict[str, Any] = {"bound": bound}
    if plan.problem.time.optimize == "power" and sinusoid and figures.gain:
        in_power = partial(_gain_in_power, plan, solution, figures, sinusoid, simulator)
        extras["gain"] = or_null("gain", in_power, messages)
    if plan.method == "krotov":
        extras["lambda_"] = _krotovs_notes(plan, solution)
    if plan.method == "grape" and plan.problem.method.iterations != 0:
        extras |= search_figures(solution.evidence, solution.runner_up, search_log)
    # The proof covers one duration, not the choice among durations.
    if status == "optimal" and (plan.problem.time.optimize != "none" or setup.ramp > _SHORT_RAMP):
        status = "converged"
        messages.notes += [
            "Under a ramp this long, a pulse that works against it can do better, up to the bound."
        ] * (setup.ramp > _SHORT_RAMP)
    messages.warnings += limit_warnings(setup, pulse)
    message = MESSAGES[status]
    wanted = plan.setup.wanted
    if wanted is not None and setup.sign * (_goal_figure(figures) - wanted) < 0:
        reason = f" {message}" * (status in ("iteration_limit", "stalled"))
        status, message = "unreachable", MESSAGES["unreachable"] + reason
    message = message.format(key="goal.at_least" if setup.sign > 0 else "goal.at_most")
    return _record(plan, assessment, setup, local_run, status=status, message=message, **extras)


def search_figures(found: Evidence, runner_up: float | None, log: SearchLog) -> dict[str, Any]:
    search = Search(
        starts=found.starts,
        neighbours=found.neighbours,
        hits=found.hits,
        runner_up=runner_up,
        confirmed=found.is_confirmed,
    )
    return {"search": search, "search_history": log.history.columns()}


def _evaluating(solution: Solution) -> Progress:
    return Progress("evaluating", 0, 1, solution.value, solution.local_run.cost)


def _with_rival(
    plan: Plan, solution: Solution, search_log: SearchLog, simulator: Simulator
) -> tuple[Solution, PlainPulse | None]:
    """The best sinusoid. If that beats a search from many starts, it is one more start."""
    setup, method = solution.setup, plan.problem.method
    limit = cost_limit(plan.problem, setup, solution.value)

    def rival_of(pulse: Pulse) -> PlainPulse | None:
        scan = partial(find_sinusoid, simulator, setup, pulse, limit)
        return or_null("sinusoid", scan, plan.messages)

    sinusoid = rival_of(solution.pulse)
    may_go_on = plan.method == "grape" and method.starts != 1 and method.iterations != 0
    is_comparable = setup.figure != "fidelity" and setup.wanted is None and not setup.ensemble
    if sinusoid is None or not (may_go_on and is_comparable):
        return solution, sinusoid
    if setup.sign * sinusoid.value <= solution.merit + 1e-4 * abs(solution.merit):
        return solution, sinusoid
    try:
        other = Solver(plan, search_log, simulator).solve_from(setup, sinusoid.pulse)
    except WriteError:
        raise
    except FAILURES as error:
        plan.messages.warnings.append(
            f"The best sinusoid seems to beat the pulse, but a search from it failed: {error}"
        )
        return solution, sinusoid
    if other.merit <= solution.merit:
        return solution, sinusoid
    evidence = solution.evidence._replace(
        starts=solution.evidence.starts + 1, hits=1, is_confirmed=False
    )
    other = replace(other, evidence=evidence, runner_up=solution.value)
    if sinusoid.limit == "pulse":  # it was held to the cost of the pulse that has just lost
        return other, rival_of(other.pulse)
    return other, sinusoid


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
    own = setup.sign * (value - solution.at_start) / setup.duration
    if power <= 0 or (per_cent := (own / power - 1) * 100) >= gain.per_cent:
        return gain
    plan.messages.notes.append(
        f"The gain is over the sinusoid of the most power, which lasts {duration:.4g}"
        f"{' ns' * setup.has_units}. The one shown has the pulse's duration."
    )
    return Gain(over="sinusoid", figure=f"{gain.figure} per unit time", per_cent=per_cent)


def report_interrupted(plan: Plan, search_log: SearchLog, simulator: Simulator) -> ResultData:
    """The best pulse so far, without the slower comparisons."""
    local_run = search_log.best()
    setup = replace(plan.setup, duration=local_run.duration, steps=len(local_run.values))
    assessment = assess(
        plan.problem, setup, pulse_of(setup, local_run.values), simulator, plan.messages
    )
    return _record(
        plan, assessment, setup, local_run, status="interrupted", message=MESSAGES["interrupted"]
    )


def _goal_figure(figures: Figures) -> float:
    assert figures.goal_value is not None
    return figures.goal_value


def _record(
    plan: Plan, assessment: Assessment, setup: Setup, local_run: LocalRun, **extras: Any
) -> ResultData:
    rows = np.array(local_run.rows[: local_run.length])
    if setup.sign < 0:  # the local run raised the distance below a ceiling
        rows[:, 0] = _goal_figure(assessment.figures) + rows[-1, 0] - rows[:, 0]
    return recorded(plan, assessment, setup, rows, **extras)


def recorded(
    plan: Plan, assessment: Assessment, setup: Setup, rows: Array, **extras: Any
) -> ResultData:
    """`rows` has the goal's value, the cost and λ for each iteration that led to the pulse."""
    names = ("value", "cost", "lambda")[: 3 if plan.method == "krotov" else 2]
    history: Columns = dict(zip(names, rows.T.copy(), strict=False))
    return assessment.as_result_data(
        plan.messages,
        history,
        proven_optimal=extras["status"] == "optimal",
        method=plan.method,
        iterations=len(rows) - 1,
        budget=setup.budget,
        seed=plan.problem.method.seed,
        **extras,
    )


def _krotovs_notes(plan: Plan, solution: Solution) -> float:
    """Adds them, and returns the last λ."""
    local_run = solution.local_run
    first, last = initial_lambda(plan.problem.method, solution.setup), local_run.rows[-1][2]
    if last > first:
        plan.messages.notes.append(
            f"λ was raised from {first:g} to {last:g}, so that no step lost ground."
        )
    if "scouted" in local_run.memory and solution.setup.sign > 0:
        plan.messages.notes.append(f"The scouting run reached {local_run.memory['scouted']:.6g}.")
    return last


def _bound(plan: Plan, solution: Solution, figures: Figures, simulator: Simulator) -> Bound | None:
    setup, values = solution.setup, solution.local_run.values
    is_single = not setup.ensemble and setup.repeat == 1
    if not is_single or figures.representation != "gaussian" or not scales_of(setup).is_linear:
        return None
    adaptive = AdaptiveLandscape(simulator, [setup], setup.figure, FINE)
    adaptive.fit(values)
    objective, response = adaptive.landscape.objective, LinearResponse(adaptive.landscape)
    height, cost = response.bound(values)
    best, ours = (
        objective.flipped(height),
        objective.flipped(response.value(adaptive.space.with_floor(values))),
    )
    better, worse = (best, ours) if setup.sign > 0 else (ours, best)
    plain = figures.baseline
    if (
        plain
        and plain.cost <= figures.cost
        and setup.sign > 0
        and plain.get(setup.figure, 0) > best
    ):
        plan.messages.notes.append(
            "The baseline passes the bound only by its rotating-wave approximation, which no "
            "pulse of the lab frame enjoys."
        )
    return Bound(value=best, gap=1 - worse / better if better > 0 else 0.0, cost=cost)
