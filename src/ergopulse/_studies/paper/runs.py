"""The runs that the sections share.

The paper gives no λ, grid or iteration count. We take those of the examples throughout, and
compare at the iteration where Krotov's method has the paper's cost, or the paper's ergotropy.
"""

from bisect import bisect_left
from typing import Any

import numpy as np

from ergopulse._api.result import Result
from ergopulse._api.running import optimize, simulate
from ergopulse._problem.problem import Problem


def krotov(problem: Problem, iterations: int) -> Result:
    return optimize(problem.replace({"method.iterations": int(iterations), "method.tolerance": 0}))


def krotov_within(problem: Problem, cost: float, most: int) -> Result:
    """The last iterate that costs no more than this."""
    costs = krotov(problem, most).history["cost"]
    return krotov(problem, np.flatnonzero(costs <= cost)[-1])


def krotov_reaching(problem: Problem, ergotropy: float, most: int) -> Result:
    """The first iterate with this ergotropy, or the last one if there is none."""
    first = bisect_left(range(most), True, key=lambda k: krotov(problem, k).ergotropy >= ergotropy)
    return krotov(problem, first)


def best(problem: Problem, **goal: Any) -> Result:
    """The most ergotropy for a `budget`, or the least cost for `at_least`, by `auto`."""
    return optimize(problem.replace({"method": None, "controls.drive.guess": None, "goal": goal}))


def baseline_peak(problem: Problem) -> float:
    """When the baseline's ergotropy peaks, in units of π/g."""
    curves = simulate(problem.replace({"time.duration": "1.25*pi/g", "time.steps": 1250})).curves
    return float(1.25 * curves["time"][np.argmax(curves["ergotropy"])] / curves["time"][-1])
