"""The duration as something to optimise. The problem's own duration is the longest allowed."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from ergopulse._arrays import Array
from ergopulse._methods.bandlimit import BandTooNarrow
from ergopulse._problem.frequencies import exchange_rate, fastest_frequency
from ergopulse._problem.setup import Device, Setup
from ergopulse._run.remarks import Remarks
from ergopulse._run.solving import Solution

_SCAN = 8
_LONGEST_SCAN = 200
_PRECISION = 1e-3
_SHORTEST_SHARE = 1e-4

_Solve = Callable[[Setup], Solution]


def shortest(solve: _Solve, setup: Setup, remarks: Remarks) -> Solution:
    """The first duration of a scan that reaches the value, narrowed down by bisection."""
    wanted = setup.at_least
    assert wanted is not None
    # Only one solution is kept, since each holds on to its propagator's buffers.
    best: Solution | None = None

    def rank(trial: Solution) -> tuple[bool, float]:
        reaches = trial.climb.value >= wanted
        return reaches, -trial.setup.duration if reaches else trial.climb.value

    def value(duration: float) -> float:
        nonlocal best
        if (trial := _attempt(solve, setup, duration)) is None:
            return 0.0
        best = max(best or trial, trial, key=rank)
        return trial.climb.value

    durations, values = _scan(setup, remarks), [0.0]
    for k in range(1, len(durations)):
        values.append(value(durations[k]))
        if k > 1 and values[-3] < values[-2] > values[-1] and _swing_rate(setup):
            # The top of this swing may lie between the points of the scan.
            bounds, options = durations[[k - 2, k]], {"xatol": _PRECISION * durations[k]}
            minimize_scalar(lambda duration: -value(duration), bounds=bounds, options=options)
        if best is not None and best.climb.value >= wanted:
            break
    assert best is not None  # the full duration always yields a solution
    if best.climb.value < wanted:
        return best
    low = durations[durations < best.setup.duration][-1]
    least = _SHORTEST_SHARE * setup.duration
    while (high := best.setup.duration) - low > _PRECISION * max(high, least):
        if value(middle := (low + high) / 2) < wanted:
            low = middle
    return best


def most_powerful(solve: _Solve, setup: Setup, remarks: Remarks) -> Solution:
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
    # Go on while the best is near the short end, or a whole swing of the energy would still fit.
    while durations[-1] > _SHORTEST_SHARE * setup.duration and (
        np.argmax(powers) >= len(powers) - 2 or durations[-1] * exchange_rate(setup) > 2
    ):
        durations.append(0.75 * durations[-1])
        powers.append(power(durations[-1]))
    top = durations[int(np.argmax(powers))]
    bounds = 0.75 * top, min(top / 0.75, setup.duration)
    minimize_scalar(
        lambda duration: -power(duration), bounds=bounds, options={"xatol": 3 * _PRECISION * top}
    )
    assert best is not None
    if top <= durations[-2]:
        remarks.warnings.append(
            "The mean power still rises at the shortest duration tried; give a max_amplitude."
        )
    return best[1]


def _swing_rate(setup: Setup) -> float:
    """How fast the best value may rise and fall. From rest, a longer pulse can simply wait."""
    device = setup.physics
    if not isinstance(device, Device):
        return max(fastest_frequency(setup), exchange_rate(setup))
    starts = {mode.start.kind for mode in (device.charger, *device.cells)}
    return 0.0 if starts == {"ground"} and not device.counter_rotating else exchange_rate(setup)


def _scan(setup: Setup, remarks: Remarks) -> Array:
    points = max(_SCAN, math.ceil(2 * _swing_rate(setup) * setup.duration))
    if points > _LONGEST_SCAN:
        remarks.warnings.append(
            "time.duration spans too many swings of the energy to scan them all, so a shorter "
            "pulse may have been missed; lower it."
        )
    return np.linspace(0, setup.duration, min(points, _LONGEST_SCAN) + 1)


def _attempt(solve: _Solve, setup: Setup, duration: float) -> Solution | None:
    """The best pulse of this duration, or None if it is too short for the bandwidth."""
    try:
        return solve(replace(setup, duration=float(duration), at_least=None))
    except BandTooNarrow:
        if duration >= setup.duration:
            raise
        return None
