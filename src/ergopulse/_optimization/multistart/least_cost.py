"""The cheapest pulse that reaches a value.

The best value F*(B) within a budget B rises with B, so the least cost solves F*(B) = value.
Newton's method on log B finds it, since dF*/d log B = ½ Σ ε_k ∂F/∂ε_k at an optimum that spends its
budget.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ergopulse._optimization.landscapes.landscape import MARGIN, Landscape
from ergopulse._optimization.multistart.search import Evidence, Search, evidence_of
from ergopulse._optimization.progress.local_run import LocalRun
from ergopulse._runtime.arrays import Array

# With no budget to cap it, the search gives up at this multiple of its first try.
_MOST_GROWTH = 4**4

_LocalOptimizer = Callable[[Array, float], LocalRun]


def least_cost(
    search: Search, wanted: float, first_try: float, cap: float | None
) -> tuple[LocalRun, Evidence]:
    """The status is "unreachable", with the best pulse found, if no budget was enough."""
    space = search.fine.space
    aim = wanted * (1 + MARGIN)
    idle = space.rest
    if (value := search.fine.landscape.value(idle)) >= wanted:
        return LocalRun(
            space.duration, idle, [(value, space.cost(idle), np.nan)], 1, "converged"
        ), Evidence(is_confirmed=True)

    budget, most = cap or first_try, cap or first_try * _MOST_GROWTH
    screenings = []

    def explore(budget: float) -> LocalRun:
        screenings.append(search.screen(budget))
        return screenings[-1].best

    best = explore(budget)
    while best.value < aim and budget < most and best.cost > 0.5 * budget:
        budget *= 4
        trials = (search.refine(best.values, budget), explore(budget))
        best = max(trials, key=lambda local_run: local_run.value)

    if best.value >= aim:
        # Lowering the budget follows one optimum. Another may be better down there, so look again.
        for _ in range(4):
            best = _follow(search.coarse.landscape, search.refine, best, aim, most, 1e-3)
            rival = explore(best.cost)
            if rival.value <= best.value * (1 + 1e-4):
                break
            best = rival
        budget = best.cost
    polished = search.polish(best.values, budget)
    final = _follow(search.fine.landscape, search.polish, polished, aim, most, 1e-6)
    evidence = evidence_of(screenings[-1], screenings[-1].basins[0].hits)
    return final if final.value >= wanted else replace(final, status="unreachable"), evidence


def _follow(
    landscape: Landscape,
    local_run: _LocalOptimizer,
    start: LocalRun,
    aim: float,
    most: float,
    precision: float,
) -> LocalRun:
    """Newton's method on the best value as a function of log(budget), kept within a bracket."""
    enough = start if start.value >= aim else None
    short: LocalRun | None = None if enough else start
    too_little = 0.0 if enough else start.cost
    current = start
    for _ in range(40):
        if not current.cost or (enough and enough.cost <= too_little * (1 + precision)):
            break
        gradient = landscape.value_and_gradient(current.values)[1]
        slope = max(float((gradient * current.values).sum()) / 2, 1e-12 * aim)
        step = float(np.clip((aim - current.value) / slope, -0.5, 0.5))
        if current is enough and step > -precision:
            break
        # Overshoot a little upward, so that the last step lands on the side that is enough.
        budget = min(current.cost * np.exp(step + precision / 4), most)
        if enough and not too_little < budget < enough.cost:
            budget = np.sqrt(max(too_little, enough.cost / 3) * enough.cost)
        if budget <= too_little:
            break
        current = local_run(current.values * np.sqrt(budget / current.cost), float(budget))
        if current.value >= aim:
            enough = current
        else:
            too_little = budget
            if not enough and short and current.value <= short.value * (1 + 1e-7):
                break
            short = current
    return enough or short or start
