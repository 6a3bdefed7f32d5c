"""Saying honestly how the search for a design went."""

from functools import partial
from typing import Any

import numpy as np

from ergopulse._analysis.assessment import Assessment, assess
from ergopulse._analysis.design.sinusoid_rival import rival_sinusoid
from ergopulse._analysis.ensemble import ensemble_figures
from ergopulse._analysis.outcome import MESSAGES, recorded, search_figures
from ergopulse._analysis.replay import goal_value_of, replayed, replayed_baseline
from ergopulse._analysis.result_data import ResultData
from ergopulse._analysis.rivals import NEGLIGIBLE, PlainPulse
from ergopulse._optimization.design.design_space import DesignSpace
from ergopulse._optimization.design.designer import Realised, best_design, design_space, realised
from ergopulse._optimization.planning.plan import Plan
from ergopulse._optimization.progress.events import Progress, PulseChosen, WorkDone
from ergopulse._optimization.progress.local_run import LocalRun
from ergopulse._optimization.progress.search_log import SearchLog
from ergopulse._optimization.progress.work_ahead import ReplayWatch
from ergopulse._optimization.solver import CUTOFFS_REACHED, iterations_of
from ergopulse._problem.schema.base_table import plain
from ergopulse._results.summary import DesignOutcome
from ergopulse._runtime.comparisons import or_null
from ergopulse._runtime.messages import Messages
from ergopulse._setup.validity import limit_warnings
from ergopulse._simulation.shaped_pulse import unresolved_shapes
from ergopulse._simulation.simulator import Simulator

# Within this share of its range from an end, a value lies on the bound.
_ON_THE_BOUND = 1e-6
# A search that rated its best design further off than this may have ranked designs wrongly.
_MISJUDGED = 5e-3


def designed(plan: Plan, search_log: SearchLog, simulator: Simulator) -> ResultData:
    """The whole search for a design, and the report on it."""
    assert plan.family is not None
    method, messages = plan.problem.method, plan.messages
    best, nominal = best_design(
        plan.family, plan.setup, iterations_of(method), search_log, simulator, messages
    )
    progress = Progress("evaluating", 0, 1, best.value, best.local_run.cost)
    search_log.emit(WorkDone("sinusoid"))
    search_log.emit(PulseChosen(progress))
    designs = [realised(own.space, own.local_run) for own in (best, nominal) if own is not None]
    sinusoid = or_null("sinusoid", partial(rival_sinusoid, plan, designs, simulator), messages)
    if isinstance(simulator.watch, ReplayWatch):
        simulator.watch.reports(progress, pulses=2 + len(designs))
    assessment = _assessed(plan, designs[0], simulator, sinusoid)
    value, gap = assessment.figures.goal_value, plan.setup.network.gap
    messages.warnings += [CUTOFFS_REACHED] * (not best.has_converged_cutoffs)
    if value is not None and abs(value - best.value) > _MISJUDGED * max(abs(value), 0.1 * gap):
        messages.warnings.append(
            f"The search rated this design at {best.value:.6g}, and the exact replay gives "
            f"{value:.6g}, so it may not be the best. Raise time.steps."
        )
    before = None
    if nominal is not None:
        on_nominal = partial(_goal_value, designs[1], simulator, messages)
        before = or_null("nominal_value", on_nominal, messages)
    elif plan.setup.free and "nominal_value" not in messages.why_null:
        messages.notes.append(
            "The nominal values break a limit or give the goal no value, so no gain over them is "
            "stated."
        )
    extras: dict[str, Any] = {"design": _outcome(plan, designs[0], value, before)}
    if method.iterations != 0:
        extras |= search_figures(best.evidence, best.runner_up, search_log)
    status = best.local_run.status
    if status == "converged" and np.ptp([row[0] for row in best.local_run.rows]) == 0:
        status = "stalled" if abs(best.value) <= NEGLIGIBLE * gap else status
    return _recorded(plan, assessment, best.local_run, status, **extras)


def interrupted_design(plan: Plan, search_log: SearchLog, simulator: Simulator) -> ResultData:
    """The best design so far, without the slower comparisons."""
    assert plan.family is not None
    run, fine = search_log.best(), design_space(plan.family, plan.setup)
    design = realised(
        DesignSpace(plan.family, plan.setup, fine.waveforms, int(run.memory["steps"])), run
    )
    assessment, outcome = (
        _assessed(plan, design, simulator, None),
        _outcome(plan, design, None, None),
    )
    return _recorded(plan, assessment, run, "interrupted", design=outcome)


def _assessed(
    plan: Plan, design: Realised, simulator: Simulator, sinusoid: PlainPulse | None
) -> Assessment:
    problem, setup, pulse, _ = design
    if pulse is not None:
        plan.messages.warnings += unresolved_shapes(setup, pulse) + limit_warnings(setup, pulse)
    return assess(
        problem,
        setup,
        pulse,
        simulator,
        plan.messages,
        sinusoid=sinusoid,
        nominal=plan.setup,
        lab_frame=plan.lab_frame,
    )


def _recorded(
    plan: Plan, assessment: Assessment, run: LocalRun, status: str, **extras: Any
) -> ResultData:
    """The run's values differ from the goal's by a sign and an offset."""
    last, sign = assessment.figures.goal_value or 0.0, plan.setup.sign
    rows = [(last + sign * (value - run.value), *rest) for value, *rest in run.rows[: run.length]]
    return recorded(
        plan,
        assessment,
        plan.setup,
        np.array(rows),
        status=status,
        message=MESSAGES[status],
        **extras,
    )


def _goal_value(design: Realised, simulator: Simulator, messages: Messages) -> float | None:
    (problem, setup, pulse, _), subject = design, "The nominal device"
    if pulse is None:
        replay = replayed_baseline(simulator, setup, messages, subject, role="rival")
    else:
        replay = replayed(simulator, setup, pulse, pulse.cost, messages, subject)
    if not setup.ensemble:
        return goal_value_of(setup, replay.rival)
    memory = replay.converged.truncated.size().memory
    ensemble = ensemble_figures(problem, setup, pulse, simulator, Messages(), memory)[0]
    return None if ensemble is None else ensemble.mean


def _outcome(
    plan: Plan, design: Realised, value: float | None, before: float | None
) -> DesignOutcome | None:
    assert plan.family is not None
    if not len(free := plan.family.free):
        return None
    is_inside = np.minimum(design.shares, 1 - design.shares) > _ON_THE_BOUND
    per_cent = None
    if (
        value is not None
        and before is not None
        and abs(before) > NEGLIGIBLE * plan.setup.network.gap
    ):
        per_cent = 100 * plan.setup.sign * (value - before) / abs(before)
    return DesignOutcome(
        chosen=free.numbers(design.shares),
        on_bound=[label for label, is_in in zip(free.labels, is_inside, strict=True) if not is_in],
        nominal={own.name: plain(plan.problem.parameters[own.name].value) for own in free.each},
        nominal_value=before,
        per_cent=per_cent,
    )
