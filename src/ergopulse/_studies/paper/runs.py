"""The runs that the sections share.

The paper gives no λ, grid or iteration count. We take those of the examples throughout, and
compare at the iteration where Krotov's method has the paper's cost, or the paper's ergotropy.
"""

from bisect import bisect_left
from typing import Any

import numpy as np

from ergopulse._api.preparing import serial_linear_algebra
from ergopulse._api.result import Result, as_result
from ergopulse._api.running import simulate
from ergopulse._journal import Journal
from ergopulse._problem.problem import Problem
from ergopulse._replay.player import Player
from ergopulse._report.outcome import report
from ergopulse._search.durations import find_pulse
from ergopulse._search.plan import make_plan


def optimize(problem: Problem, journal: Journal | None = None) -> Result:
    """Without the search for the best sinusoid, since the paper compares with its baseline."""
    plan, journal, player = make_plan(problem), journal or Journal(), Player()
    with serial_linear_algebra():
        solution = find_pulse(plan, journal, player)
        return as_result(report(plan, solution, journal, player, with_sinusoid=False))


def alpha_e(result: Result) -> float:
    assert result.alpha_ergotropy is not None, "the paper's baselines all store work"
    return result.alpha_ergotropy


def alpha_w(result: Result) -> float:
    assert result.alpha_cost is not None, "none of the paper's pulses is free"
    return result.alpha_cost


def krotov(problem: Problem, iterations: int, journal: Journal | None = None) -> Result:
    changes = {"method.iterations": int(iterations), "method.tolerance": 0}
    return optimize(problem.replace(changes), journal)


def iterate_within(run: Result, cost: float) -> Result:
    """The last iterate of a Krotov run that costs no more than this."""
    return krotov(run.problem, np.flatnonzero(run.history["cost"] <= cost)[-1])


def krotov_reaching(problem: Problem, ergotropy: float, most: int) -> Result:
    """The first iterate with this ergotropy, or the last one if there is none."""
    iterates = []
    journal: Journal = Journal(listener=lambda _: iterates.append(journal.best().values))
    krotov(problem, most, journal)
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
