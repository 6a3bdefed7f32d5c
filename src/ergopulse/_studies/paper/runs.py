"""The runs that the sections share.

The paper gives no λ, grid or iteration count. We take those of the examples throughout, and
compare at the iteration where Krotov's method has the paper's cost, or the paper's ergotropy.
"""

from bisect import bisect_left
from typing import Any

import numpy as np

from ergopulse._analysis.outcome import report
from ergopulse._api.arguments import serial_linear_algebra
from ergopulse._api.result import Result, as_result
from ergopulse._api.runs import simulate
from ergopulse._optimization.goals import best_solution
from ergopulse._optimization.planning.plan import make_plan
from ergopulse._optimization.progress.events import Progress
from ergopulse._optimization.progress.search_log import SearchLog
from ergopulse._optimization.solver import Solver
from ergopulse._problem.problem import Problem
from ergopulse._runtime.arrays import Array
from ergopulse._simulation.simulator import Simulator


def optimize(problem: Problem, search_log: SearchLog | None = None) -> Result:
    """Optimise without searching for the best sinusoid: the paper compares with its baseline."""
    solver = Solver(make_plan(problem), search_log or SearchLog(), Simulator())
    with serial_linear_algebra():
        return as_result(report(solver, best_solution(solver), with_sinusoid=False))


def alpha_e(result: Result) -> float:
    assert result.alpha_ergotropy is not None, "the paper's baselines all store work"
    return result.alpha_ergotropy


def alpha_w(result: Result) -> float:
    assert result.alpha_cost is not None, "none of the paper's pulses is free"
    return result.alpha_cost


def krotov(problem: Problem, iterations: int, search_log: SearchLog | None = None) -> Result:
    changes = {"method.iterations": int(iterations), "method.tolerance": 0}
    return optimize(problem.replace(changes), search_log)


def iterate_within(run: Result, cost: float) -> Result:
    """The last iterate of a Krotov run that costs no more than this."""
    return krotov(run.problem, np.flatnonzero(run.history["cost"] <= cost)[-1])


def krotov_reaching(problem: Problem, ergotropy: float, most: int) -> Result:
    """The first iterate with this ergotropy, or the last one if there is none."""
    iterates: list[Array] = []

    def keep_iterate(_: Progress) -> None:
        iterates.extend(run.values for run in search_log.local_runs.values())

    search_log = SearchLog(listener=keep_iterate)
    krotov(problem, most, search_log)
    first = bisect_left(
        range(most), True, key=lambda k: simulate(problem, iterates[k]).ergotropy >= ergotropy
    )
    return krotov(problem, first)


def best(problem: Problem, **goal: Any) -> Result:
    """The most ergotropy for a `budget`, or the least cost for `at_least`, by `auto`."""
    return optimize(problem.replace({"method": None, "controls.drive.guess": None, "goal": goal}))


def baseline_peak(problem: Problem) -> float:
    """When the baseline's ergotropy peaks, in units of π/g."""
    curves = simulate(problem.replace({"time.duration": "1.25*pi/g", "time.steps": 1250})).curves
    return float(1.25 * curves["time"][np.argmax(curves["ergotropy"])] / curves["time"][-1])
