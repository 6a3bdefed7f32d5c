"""The Pareto front of the goal against the cost."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ergopulse._analysis.outcome import report
from ergopulse._api.arguments import core_count, ready, serial_linear_algebra
from ergopulse._api.checkpoints import Checkpointer, resumed_runs
from ergopulse._api.result import result_files
from ergopulse._display.progress_bar import Listener, announce, listening
from ergopulse._files.text import PathName
from ergopulse._goals.objective import NoValue
from ergopulse._io.results.sweep_folder import Design
from ergopulse._io.results.sweep_points import store_point
from ergopulse._optimization.goals import best_solution
from ergopulse._optimization.planning.plan import make_plan
from ergopulse._optimization.planning.unused_keys import unused_on_a_front, unused_without_output
from ergopulse._optimization.progress.events import Progress
from ergopulse._optimization.solver import Solver
from ergopulse._problem.display_units import display_of
from ergopulse._problem.problem import Problem, resolve
from ergopulse._problem.schema.base_table import native
from ergopulse._problem.values.fields import checked, is_list, whole
from ergopulse._runtime.errors import InputError, about, shown
from ergopulse._simulation.baseline import baseline
from ergopulse._simulation.simulator import Simulator
from ergopulse._studies.sweeps.opening import open_sweep
from ergopulse._studies.sweeps.sweep_results import Scan, delivered, write_tables

_MOST_POINTS = 1000
_RANGE = 64


def pareto(
    problem: Problem,
    budgets: int | Sequence[float | str] = 13,
    *,
    output: PathName | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | Listener = False,
    threads: int | None = None,
) -> Scan:
    """The best pulse at each budget: searched for afresh, then from both of its neighbours.

    A number of `budgets` spreads them evenly in the logarithm, from 1/64 of `goal.budget` (or of
    the baseline's cost) up to it. The method is the problem's, but `auto` in place of `krotov`,
    which does not aim at a budget. The other arguments are those of `optimize`.
    """
    problem = ready(problem)
    if problem.time.optimize != "none":
        raise InputError("time.optimize: a front is for one duration; sweep it instead")
    if resolve(problem).free and not problem.controls:
        raise InputError("pareto: needs a control, whose cost the budgets limit")
    values = _budgets(problem, budgets)
    notes = unused_on_a_front(problem, has_budgets=is_list(budgets))
    notes += unused_without_output(output, overwrite=overwrite)
    problem = problem.replace(dict.fromkeys(("goal.at_least", "goal.at_most", "goal.within")))
    if problem.method.name == "krotov":
        krotov_keys = ("name", "lambda", "scout_lambda", "penalty", "iterations", "tolerance")
        problem = problem.replace({f"method.{key}": None for key in krotov_keys})
    plans = [make_plan(problem.replace({"goal.budget": value})) for value in values]
    for plan in plans:
        plan.messages.notes += notes
    for note in plans[0].messages.notes:  # now, as the table may be hours away
        announce("note", note)
    plans.sort(key=lambda plan: plan.setup.budget or 0)
    design = Design(
        "pareto", problem, {"goal.budget": [plan.problem.goal.budget for plan in plans]}
    )
    simulator = Simulator(core_count("threads", threads))
    with (
        open_sweep(design, output, resume, overwrite) as (sweep, folder),
        listening(progress) as listener,
        serial_linear_algebra(),
    ):
        count = len(plans)
        state = Progress("pareto", 0, 4 * count - 2)

        def tell(_: Progress) -> None:
            listener(state)

        local_runs = resumed_runs(problem, folder) if resume else {}
        keeper = Checkpointer(problem, folder if output else None, tell, local_runs)
        with keeper.guarding():
            solvers, solutions = [Solver(plan, keeper.search_log, simulator) for plan in plans], []
            for solver in solvers:
                with about(f"goal.budget = {solver.plan.problem.goal.budget}"):
                    solutions.append(best_solution(solver))
                state = state._replace(done=state.done + 1)
            # The upward pass comes last, since it leaves the front rising.
            downward = [(k, k + 1) for k in reversed(range(count - 1))]
            for k, neighbour in [*downward, *((k + 1, k) for k in range(count - 1))]:
                if plans[k].method != "exact":
                    with suppress(NoValue):  # the neighbour's shape may not get down to this cost
                        warm = solvers[k].solve_from(plans[k].setup, solutions[neighbour])
                        if warm.value > solutions[k].value:
                            solutions[k] = replace(warm, nominal=solutions[k].nominal)
                state = state._replace(done=state.done + 1)
            # All are reported before any is stored, so that a refusal leaves no part of a front.
            points = []
            for solver, solution in zip(solvers, solutions, strict=True):
                points.append(report(solver, solution))
                state = state._replace(done=state.done + 1)
            keeper.save()
        for index, point in enumerate(points):
            store_point(folder, index, result_files(point))
        if output is not None:
            write_tables(sweep, folder)
    return delivered(sweep)


def _budgets(problem: Problem, budgets: int | Sequence[float | str]) -> list[float | str]:
    if is_list(budgets):
        values = native(list(budgets))  # type: ignore[arg-type]
        if not 0 < len(values) <= _MOST_POINTS or len(set(map(str, values))) < len(values):
            raise InputError(
                f"budgets: expected 1 to {_MOST_POINTS} different ones, got {shown(values)}"
            )
        return values
    count = checked("budgets", whole(2, _MOST_POINTS), budgets)
    setup, display = resolve(problem), display_of(problem)
    if not (top := setup.budget or baseline(setup).cost):
        raise InputError("goal.budget: is needed for the end of the front, as the baseline is free")
    spread = (np.geomspace(top / _RANGE, top, count) / display.time_scale).tolist()
    return [f"{value:.10g} {display.time_unit}" for value in spread] if setup.has_units else spread
