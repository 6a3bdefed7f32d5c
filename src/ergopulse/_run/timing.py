"""The duration as something to optimise. The problem's own duration is the longest allowed."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from ergopulse._methods.bandlimit import BandTooNarrow
from ergopulse._problem.setup import Setup
from ergopulse._run.solving import Solution

_SCAN = 8
_PRECISION = 1e-3
_SHORTEST_SHARE = 1e-4

_Solve = Callable[[Setup], Solution]


def shortest(solve: _Solve, setup: Setup) -> Solution:
    """The first duration of a scan that reaches the value, narrowed down by bisection."""
    wanted = setup.at_least
    assert wanted is not None
    best, low = None, 0.0
    for duration in np.linspace(0, setup.duration, _SCAN + 1)[1:]:
        trial = _attempt(solve, setup, duration)
        best = max(filter(None, (best, trial)), key=lambda s: s.climb.value, default=None)
        if best is not None and best.climb.value >= wanted:
            break
        low = duration
    assert best is not None  # the full duration never yields None
    if best.climb.value < wanted:
        return replace(best, climb=replace(best.climb, status="unreachable"))
    while (
        (high := best.setup.duration) - low
        > _PRECISION * high
        > _SHORTEST_SHARE**2 * setup.duration
    ):
        trial = _attempt(solve, setup, (low + high) / 2)
        if trial is not None and trial.climb.value >= wanted:
            best = trial
        else:
            low = (low + high) / 2
    return best


def most_powerful(solve: _Solve, setup: Setup) -> Solution:
    """The duration with the greatest gain in the goal per unit time."""
    best: tuple[float, Solution] | None = None

    def power(duration: float) -> float:
        nonlocal best
        if (trial := _attempt(solve, setup, duration)) is None:
            return 0.0
        objective = trial.landscape.objective
        rate = (trial.climb.value - objective.goal(objective.system.start)[0]) / duration
        if best is None or rate > best[0]:
            best = rate, trial
        return rate

    durations = list(setup.duration * 0.75 ** np.arange(_SCAN))
    powers = [power(duration) for duration in durations]
    while np.argmax(powers) >= len(powers) - 2 and durations[-1] > _SHORTEST_SHARE * setup.duration:
        durations.append(0.75 * durations[-1])
        powers.append(power(durations[-1]))
    top = durations[int(np.argmax(powers))]
    bounds = 0.75 * top, min(top / 0.75, setup.duration)
    minimize_scalar(
        lambda duration: -power(duration), bounds=bounds, options={"xatol": 3 * _PRECISION * top}
    )
    assert best is not None
    return best[1]


def _attempt(solve: _Solve, setup: Setup, duration: float) -> Solution | None:
    """The best pulse of this duration, or None if it is too short for the bandwidth."""
    try:
        return solve(replace(setup, duration=float(duration), at_least=None))
    except BandTooNarrow:
        if duration >= setup.duration:
            raise
        return None
