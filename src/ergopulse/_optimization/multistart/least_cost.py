"""The cheapest design that reaches a value.

The best value F*(B) within a budget B rises with B, so the least cost solves F*(B) = value.
Newton's method on log B finds it, since dF*/d log B = ½ Σ ε_k ∂F/∂ε_k at an optimum that spends its
budget. For a shape that is an estimate, which a bracket makes safe.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ergopulse._goals.objective import NoValue
from ergopulse._optimization.landscapes.landscape import MARGIN, Landscape
from ergopulse._optimization.multistart.basins import SCREENING
from ergopulse._optimization.multistart.local_runs import best_of
from ergopulse._optimization.multistart.search import Evidence, Search, evidence_of
from ergopulse._optimization.progress.local_run import LocalRun
from ergopulse._optimization.spaces.point import Point
from ergopulse._runtime.errors import InputError, RunError

# With no budget to cap it, the search gives up at this multiple of its first try.
_MOST_GROWTH, _MOST_LOOKS = 4**4, 4
# The relative precision of the cost, on the coarse landscape and on the fine one.
_ROUGH, _FINE = 1e-3, 1e-6

# From a start, a budget and a scale.
_LocalOptimizer = Callable[[Point, float, float], LocalRun]


def least_cost(
    search: Search, wanted: float, first_try: float, cap: float | None
) -> tuple[LocalRun, Evidence]:
    """The status is "unreachable", with the best design found, if no budget was enough."""
    space = search.fine.space
    if idle := _idle(search.fine.landscape, Point(space.free.rest, space.nominal_shares), wanted):
        return idle, Evidence(is_confirmed=True)

    budget, most = cap or first_try, cap or first_try * _MOST_GROWTH
    screenings = []

    def explore(budget: float) -> LocalRun:
        screenings.append(search.screen(budget))
        return screenings[-1].best

    best = explore(budget)
    aim = wanted + MARGIN * (abs(wanted) or best.scale)
    while best.value < aim and budget < most and best.cost > 0.5 * budget:
        budget *= 4
        best = best_of([search.refine(best.point, budget, best.scale), explore(budget)])

    if best.value >= aim:
        # Lowering the budget follows one optimum. Another may be better down there, or as good and
        # cheaper, so look again.
        follow = partial(_follow, search.coarse.landscape, search.refine, aim=aim, most=most)
        best = follow(best, precision=_ROUGH)
        for _ in range(_MOST_LOOKS if best.cost else 0):
            try:
                least = explore(best.cost).less(SCREENING.same)
            except NoValue:  # a shape may not get down to that cost from most starts
                break
            ties = [run for basin in screenings[-1].basins for run in basin if run.value >= least]
            rival = min(ties, key=lambda run: run.cost)
            rival = rival if rival.cost < best.cost / 2 else ties[0]
            if rival.cost >= best.cost / 2 and rival.value <= best.less(-1e-4):
                break
            rival = follow(rival, precision=_ROUGH)
            if rival.value < aim or not 0 < rival.cost < best.cost:
                break
            best = rival
        budget = best.cost
    if idle := _idle(search.fine.landscape, Point(space.free.rest, best.parameters), wanted):
        return idle, Evidence(is_confirmed=True)
    polished = search.polish(best.point, budget, best.scale)
    final = _follow(search.fine.landscape, search.polish, polished, aim, most, _FINE)
    evidence = evidence_of(screenings[-1], len(screenings[-1].basins[0]))
    return final if final.value >= wanted else replace(final, status="unreachable"), evidence


def _idle(landscape: Landscape, point: Point, wanted: float) -> LocalRun | None:
    """A run that stays at a point whose controls are at rest, if that reaches the value."""
    space = landscape.space
    with suppress(RunError, InputError):
        design = space.design(point, with_slopes=False)
        if not space.is_shaped.any() and (value := landscape.evaluate(design).value) >= wanted:
            duration, rows = design.device.duration, [(value, space.cost(design), np.nan)]
            return LocalRun(duration, point.values, rows, 1, "converged", {}, point.parameters)
    return None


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
        design = landscape.space.design(current.point)
        slope = float(np.vdot(landscape.gradient(design).values, design.values)) / 2
        step = (aim - current.value) / max(slope, 1e-12 * current.scale, landscape.flat / 100)
        step = float(np.clip(step, -0.5, 0.5))
        if current is enough and step > -precision:
            break
        # Overshoot a little upward, so that the last step lands on the side that is enough.
        budget = min(current.cost * np.exp(step + precision / 4), most)
        if enough and not too_little < budget < enough.cost:
            budget = np.sqrt(max(too_little, enough.cost / 3) * enough.cost)
        if budget <= too_little:
            break
        scaled = current.point._replace(values=current.values * np.sqrt(budget / current.cost))
        try:
            current = local_run(scaled, float(budget), current.scale)
        except NoValue:  # no shape is that cheap
            too_little = budget
            continue
        if current.value >= aim:
            enough = current
        else:
            too_little = budget
            if not enough and short and current.value - short.value <= 1e-4 * (aim - short.value):
                break
            short = current
    return enough or short or start
