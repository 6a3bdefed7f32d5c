"""Optimising a problem, and saying honestly how it went."""

from dataclasses import replace
from typing import Any

import numpy as np

from ergopulse._goals.objective import build_objective
from ergopulse._journal import Climb, Journal, Progress
from ergopulse._methods.exact import LinearResponse
from ergopulse._methods.landscape import Landscape
from ergopulse._methods.search import coarse_steps
from ergopulse._methods.sinusoid import best_sinusoid
from ergopulse._problem.frequencies import carrier_lines
from ergopulse._problem.setup import HARMONICS, Setup
from ergopulse._pulse import Pulse
from ergopulse._record import Columns, Record
from ergopulse._representations.choosing import represent
from ergopulse._run import timing
from ergopulse._run.assessing import assess
from ergopulse._run.planning import Plan
from ergopulse._run.solving import (
    Solution,
    Solver,
    initial_lambda,
    scales_of,
)
from ergopulse._run.tracing import final_figures
from ergopulse._run.truncation import SIGNIFICANT, settle

_MESSAGES = {
    "optimal": "Proven optimal for this grid, ramp and bandwidth.",
    "converged": "Converged to a local optimum.",
    "reached": "Stopped on reaching the value asked for; a cheaper pulse may exist.",
    "iteration_limit": "Stopped at the iteration limit; more method.iterations may do better.",
    "stalled": "Stalled: no step improves the pulse, yet it is not known to be an optimum. "
    "Check that the controls can charge the battery; then try another guess or more time.steps.",
    "unreachable": "goal.at_least was not reached; this is the best pulse that was found.",
    "interrupted": "Interrupted; this is the best pulse so far, and the run can be resumed.",
}
_SHORT_RAMP = 0.05


def find_pulse(plan: Plan, journal: Journal, threads: int) -> Solution:
    solve = Solver(plan.problem, plan.method, journal, threads, plan.remarks).solve
    choose = {"shortest": timing.shortest, "power": timing.most_powerful}
    mode = plan.problem.time.optimize
    return choose[mode](solve, plan.setup, plan.remarks) if mode in choose else solve(plan.setup)


def report(plan: Plan, solution: Solution, journal: Journal) -> Record:
    climb, setup = solution.climb, solution.setup
    journal.report(Progress("evaluating", 0, 1, climb.value, climb.cost))
    extras: dict[str, Any] = {"sinusoid": _sinusoid(solution)}
    if solution.landscape.objective.quadratic is not None:
        extras["bound"] = LinearResponse(solution.landscape).bound(climb.values)
    if plan.method == "krotov":
        first, extras["lambda"] = initial_lambda(plan.problem.method, setup), climb.rows[-1][2]
        if extras["lambda"] > first:
            plan.remarks.notes.append(
                f"λ was raised from {first:g} to {extras['lambda']:g}, so that no step lost ground."
            )
        if "scouted" in climb.memory:
            plan.remarks.notes.append(f"The scouting run reached {climb.memory['scouted']:.6g}.")
    record = _record(plan, setup, climb, extras)
    reached = (record.summary["robust"] or {}).get("mean", record.summary[setup.figure])
    if plan.setup.at_least is not None and reached < plan.setup.at_least:
        record.summary.update(_verdict("unreachable"), proven_optimal=False)
        if climb.status in ("iteration_limit", "stalled"):
            record.summary["message"] += f" {_MESSAGES[climb.status]}"
    return record


def report_interrupted(plan: Plan, journal: Journal) -> Record:
    """The best pulse so far, without the slower comparisons."""
    climb = journal.best()
    setup = replace(plan.setup, duration=climb.duration, steps=len(climb.values))
    return _record(replace(plan, lab_frame=False), setup, replace(climb, status="interrupted"), {})


def _verdict(status: str) -> dict[str, str]:
    return {"status": status, "message": _MESSAGES[status]}


def _record(plan: Plan, setup: Setup, climb: Climb, extras: dict[str, Any]) -> Record:
    pulse = Pulse(setup.edges, climb.values, setup.columns)
    # The proof covers one duration, not the choice among durations.
    proven = climb.status == "optimal" and plan.problem.time.optimize == "none"
    if proven and setup.ramp > _SHORT_RAMP:
        proven = False
        plan.remarks.notes.append(
            "Under a ramp this long, a pulse that works against it can do better, up to the bound."
        )
    record = assess(plan.problem, setup, pulse, plan.remarks, lab_frame=plan.lab_frame)
    record.summary.update(
        _verdict("converged" if climb.status == "optimal" and not proven else climb.status),
        proven_optimal=proven,
        method=plan.method,
        iterations=climb.length - 1,
        budget=setup.budget,
        seed=plan.problem.method.seed,
        **extras,
    )
    rows = np.array(climb.rows[: climb.length])
    names = ("value", "cost", "lambda")[: 3 if plan.method == "krotov" else 2]
    history: Columns = dict(zip(names, rows.T.copy(), strict=False))
    return replace(record, history=history)


def _sinusoid(solution: Solution) -> dict[str, float] | None:
    """The best plain sinusoid at no more than the pulse's cost, by its ergotropy or the goal."""
    setup, pulse = solution.setup, solution.pulse
    carrier = setup.channel("drive") or setup.channel("squeezing")
    if carrier is None or setup.channel("coupling") or not pulse.cost:
        return None
    number, scales = setup.channels.index(carrier), scales_of(setup)
    figure = "ergotropy" if setup.figure == "fidelity" else setup.figure
    representation = represent(settle(setup, pulse, SIGNIFICANT).setup)
    space = solution.landscape.space
    fine = Landscape(build_objective([representation], figure, setup.duration), space)
    coarse = fine.coarsened(coarse_steps(fine, scales, pulse.cost))
    lines = [w for w in carrier_lines(setup, carrier) if abs(w) <= (carrier.bandwidth or np.inf)]
    if not lines:
        return None
    amplitude, frequency, phase, values = best_sinusoid(fine, coarse, number, lines, pulse.cost)
    best = Pulse(space.edges, values, setup.columns)
    figures = final_figures(represent(settle(setup, best).setup), best)
    frequency += HARMONICS[carrier.name] * setup.carrier
    shape = {"amplitude": amplitude, "frequency": frequency, "phase": phase}
    return {**figures, "cost": best.cost, **shape}
