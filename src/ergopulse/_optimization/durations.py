"""The duration as something to optimise. The problem's own duration is the longest allowed."""

import math
from dataclasses import replace

import numpy as np
import scipy  # loads `optimize` on first use, which is slow and which most runs do without

from ergopulse._network.degrees import site_jumps
from ergopulse._network.operator_strings import OperatorString
from ergopulse._optimization.solution import Solution
from ergopulse._optimization.solver import Solver
from ergopulse._optimization.spaces.bandwidth import BandTooNarrow
from ergopulse._runtime.arrays import Array, Sparse
from ergopulse._runtime.messages import Messages
from ergopulse._setup.frequencies import exchange_rate, fastest_frequency
from ergopulse._setup.setup import Setup

_SCAN = 8
_LONGEST_SCAN = 200
_PRECISION = 1e-3
_SHORTEST_SHARE = 1e-4
# Below any value, yet finite for the minimiser's sake.
_NOTHING = -1e100


def shortest(solver: Solver, setup: Setup) -> Solution:
    """The first duration of a scan that reaches the value, narrowed down by bisection.

    The bisection follows one optimum, which is quick. A whole search then checks that no other
    optimum does better just below where it ended.
    """
    assert setup.wanted is not None
    wanted = setup.sign * setup.wanted
    best: Solution | None = None

    def rank(trial: Solution) -> tuple[bool, float]:
        reaches = trial.value >= wanted
        return reaches, -trial.setup.duration if reaches else trial.value

    def value(duration: float, near: Solution | None = None) -> float:
        nonlocal best
        if (trial := _attempt(solver, setup, duration, near)) is None:
            return _NOTHING
        best = max(best or trial, trial, key=rank)
        return trial.value

    durations, values = _scan(setup, solver.plan.messages), [_NOTHING]
    for k in range(1, len(durations)):
        values.append(value(durations[k]))
        if k > 1 and values[-3] < values[-2] > values[-1]:
            # The top of this swing may lie between the points of the scan.
            bounds, options = durations[[k - 2, k]], {"xatol": _PRECISION * durations[k]}
            scipy.optimize.minimize_scalar(
                lambda duration: -value(duration), bounds=bounds, options=options
            )
        if best is not None and best.value >= wanted:
            break
    assert best is not None  # the full duration always yields a solution
    if best.value < wanted:
        return best
    least = _SHORTEST_SHARE * setup.duration
    while True:
        floor = low = durations[durations < best.setup.duration][-1]
        while (high := best.setup.duration) - low > _PRECISION * max(high, least):
            if value(middle := (low + high) / 2, best) < wanted:
                low = middle
        if low == floor or solver.plan.method != "grape" or value(low) < wanted:
            return best


def most_powerful(solver: Solver, setup: Setup) -> Solution:
    """The duration with the greatest gain in the goal per unit time."""
    best: tuple[float, Solution] | None = None

    def power(duration: float) -> float:
        nonlocal best
        if (trial := _attempt(solver, setup, duration)) is None:
            return 0.0
        rate = (trial.value - trial.at_start) / duration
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
    scipy.optimize.minimize_scalar(
        lambda duration: -power(duration), bounds=bounds, options={"xatol": 3 * _PRECISION * top}
    )
    assert best is not None
    if top <= durations[-2]:
        solver.plan.messages.warnings.append(
            "The mean power still rises at the shortest duration tried; give a max_amplitude."
        )
    return best[1]


def _swing_rate(setup: Setup) -> float:
    """How fast the best value may rise and fall. From rest, a longer pulse can simply wait."""
    network = setup.network
    if network.has_matrices:
        assert network.start is not None
        start: Sparse = network.start.matrix
        drift: Sparse = network.drift.matrix
        state = start @ start.conj().T if start.shape[1] == 1 else start
        motions = [drift @ state - state @ drift, *(jump.matrix @ state for jump in network.jumps)]
        is_still = max(abs(motion).max() for motion in motions) <= 1e-12 * network.drift.largest
        if is_still and not any(channel.rest for channel in setup.channels):
            return 0.0
        return max(fastest_frequency(setup), exchange_rate(setup))
    is_empty = all(group.site.start.kind == "ground" for group in network.groups)
    raises = any(string and not _lowers(string) for string in network.drift.strings)
    jumps = (*network.jumps, *site_jumps(network))
    heats = any(not _lowers(string) for jump in jumps for string in jump.strings)
    can_wait = is_empty and not raises and not heats and not (setup.shapes or network.baths)
    return (
        0.0
        if can_wait and not any(c.rest for c in setup.channels)
        else max(exchange_rate(setup), 1 / setup.duration)
    )


def _lowers(string: OperatorString) -> bool:
    return any(site_operator.down for _, site_operator in string)


def _scan(setup: Setup, messages: Messages) -> Array:
    rate = _swing_rate(setup) or (0.0 if setup.goal is None else 1 / setup.duration)
    if not rate:  # the best value then only rises with the duration
        return np.array([0, setup.duration])
    points = max(_SCAN, math.ceil(2 * rate * setup.duration))
    if points > _LONGEST_SCAN:
        messages.warnings.append(
            "time.duration spans too many swings of the energy to scan them all, so a shorter "
            "pulse may have been missed; lower it."
        )
    return np.linspace(0, setup.duration, min(points, _LONGEST_SCAN) + 1)


def _attempt(
    solver: Solver, setup: Setup, duration: float, near: Solution | None = None
) -> Solution | None:
    """The best pulse of this duration, or that optimised from one `near` it.

    Returns None if the duration is too short for the bandwidth.
    """
    changed = replace(setup, duration=float(duration), wanted=None)
    try:
        if near is None or solver.plan.method != "grape":
            return solver.solve(changed)
        return solver.solve_from(changed, near)
    except BandTooNarrow:
        if duration >= setup.duration:
            raise
        return None
