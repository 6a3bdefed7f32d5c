"""One local optimisation by GRAPE: a quasi-Newton ascent on exact gradients.

For the goal F(ε) of the step values ε_k, one propagation forward and one back give every ∂F/∂ε_k
(Khaneja et al., J. Magn. Reson. 172, 296, 2005). L-BFGS ascends on those (de Fouquières et al.,
J. Magn. Reson. 212, 412, 2011). A budget is kept by a change of coordinates, and an amplitude limit
by bounds or by an augmented Lagrangian; see `constraints`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from ergopulse._optimization.constraints.budget_and_amplitude import (
    AmplitudePenalty,
    BudgetCoordinates,
)
from ergopulse._optimization.constraints.switches import sharpened
from ergopulse._optimization.landscapes.landscape import LEVEL, Landscape
from ergopulse._optimization.methods.lbfgs import iterates
from ergopulse._optimization.progress.events import RunAdvanced
from ergopulse._optimization.progress.local_run import LocalRun, fingerprint
from ergopulse._optimization.progress.search_log import SearchLog
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError, RunError

# Convergence is judged over this many iterations, since single quasi-Newton steps vary widely.
_WINDOW, _COSTLY_WINDOW = 8, 4
_MOST_ROUNDS, _STILL_ROUNDS = 30, 3
# A local run is given the benefit of this many iterations at its recent pace.
_HOPE = 40
_SURROGATE_ITERATIONS = 10
# The most modelled work that a resumed run does again.
_REPEATED_SECONDS = 30.0
# A pulse is close to an optimum within these shares of its swing and of its value.
_NEAR_PULSE, _NEAR_VALUE = 0.12, 0.005


@dataclass(frozen=True)
class Grape:
    """A local run gives up once its pace shows that it will not reach `to_beat`.

    It also ends on coming close to one of the `known` optima, which it then takes for its own.
    After an interrupt it starts anew, and so ends just as an unbroken one. If that would lose much
    work it goes on from its last pulse, unless it `is_repeatable`.
    """

    iterations: int
    tolerance: float
    budget: float | None
    to_beat: float = field(default=-np.inf, repr=False)  # no part of a local run's key
    known: tuple[LocalRun, ...] = field(default=(), repr=False)
    is_repeatable: bool = field(default=False, repr=False)


def grape(
    landscape: Landscape,
    start: Array,
    settings: Grape,
    search_log: SearchLog,
    announce: Callable[[int, float, float], None],
) -> LocalRun:
    """Optimise from a start. `announce` hears of each iteration with its value and cost."""
    key = fingerprint("grape", landscape.name, start, settings)
    saved = search_log.saved(key)
    if saved is not None and saved.status:
        return saved
    is_dear = saved and saved.length * landscape.iteration_seconds > _REPEATED_SECONDS
    saved = saved if is_dear and not settings.is_repeatable else None
    space, budget = landscape.space, settings.budget
    values = start if saved is None else saved.values
    if space.banded.any():
        values = space.decode(space.encode(values))
    values = space.admit(values, budget)
    value = landscape.value(values)
    if (
        value <= landscape.flat
        and settings.iterations
        and (surrogate := landscape.surrogate()) is not None
    ):
        short = Grape(_SURROGATE_ITERATIONS, settings.tolerance, budget)
        values = grape(surrogate, values, short, SearchLog(), announce).values
        value = landscape.value(values)
    rows = saved.rows[: saved.length] if saved else [(value, space.cost(values), np.nan)]

    def record(values: Array, value: float) -> None:
        rows.append((value, space.cost(values), np.nan))
        run = LocalRun(space.duration, space.admit(values, budget), rows, len(rows))
        search_log.emit(RunAdvanced(key, run))
        announce(len(rows) - 1, *rows[-1][:2])

    announce(len(rows) - 1, *rows[-1][:2])
    ascent = _Ascent(landscape, values, value, settings, record)
    status = ascent.run(settings.iterations - (len(rows) - 1))
    rows[-1] = (ascent.best_value, space.cost(ascent.best), np.nan)
    if status == "converged" and (ascent.best_value <= landscape.flat or not ascent.best.any()):
        status = "stalled"
    run = LocalRun(space.duration, ascent.best, rows, len(rows), status)
    search_log.emit(RunAdvanced(key, run))
    return run


def _is_near(values: Array, value: float, optimum: LocalRun) -> bool:
    """A pulse and its negative are often equally good, so either counts."""
    if not (1 - _NEAR_VALUE) * optimum.value <= value <= optimum.value:
        return False
    distance = min(np.linalg.norm(values - sign * optimum.values) for sign in (1, -1))
    return bool(distance <= _NEAR_PULSE * np.linalg.norm(optimum.values - optimum.values.mean(0)))


class _Ascent:
    """Rounds of L-BFGS, between which the budget's radius and the amplitude penalty are updated."""

    def __init__(
        self,
        landscape: Landscape,
        values: Array,
        value: float,
        settings: Grape,
        record: Callable[[Array, float], None],
    ) -> None:
        self._landscape, self._space = landscape, landscape.space
        self._settings, self._record = settings, record
        self.best, self.best_value = values, value
        self._values, self._value = values, value
        self._flat = landscape.flat
        self._is_hopeless = False
        self._reached: LocalRun | None = None
        # A box is kept by projection, which lands on the edges of a bang-bang pulse exactly.
        self._is_box = self._space.is_box(settings.budget)
        self._budget = None if self._is_box else settings.budget
        has_penalty = self._space.is_bounded and not self._is_box
        self._penalty = AmplitudePenalty(self._space) if has_penalty else None

    def run(self, iterations: int) -> str:
        tolerance = self._settings.tolerance
        allowed, bests = max(100 * tolerance, 1e-9), list[float]()
        # The penalty's multipliers must be updated several times within the iterations.
        per_round = max(iterations // 8, 10) if self._penalty else iterations
        for _ in range(_MOST_ROUNDS if tolerance else iterations):
            if iterations <= 0:
                return "iteration_limit"
            self._sharpen()
            coordinates = BudgetCoordinates(self._space, self._values, self._budget)
            done, converged = self._round(coordinates, min(per_round, iterations))
            iterations -= done
            loss = self._keep_if_better(coordinates)
            if self._reached is not None:
                self.best, self.best_value = self._reached.values, self._reached.value
                return "converged"
            if self._is_hopeless:
                return "iteration_limit"
            if self._penalty:
                loss = max(
                    loss, self._penalty.tighten(self._values, max(abs(self._value), self._flat))
                )
            finished = converged and coordinates.fits(self._values) and loss <= allowed
            if finished and (tolerance or not done) and not (iterations > 0 and self._sharpen()):
                return "converged"
            # Under a penalty the iterate keeps wandering about a limit long after the gains end.
            bests = [*bests[-_STILL_ROUNDS:], self.best_value] if converged else []
            is_still = len(bests) > _STILL_ROUNDS and bests[-1] - bests[0] <= allowed * bests[-1]
            if self._penalty and tolerance and is_still and loss <= 100 * allowed:
                return "converged"
            if not done and not self._penalty:
                return "stalled"
        return "iteration_limit"

    def _sharpen(self) -> bool:
        """Try sharp switches, and say whether they did better."""
        if not self._is_box:
            return False
        values = sharpened(self._space, self._values)
        if np.array_equal(values, self._values):
            return False
        if (value := self._landscape.value(values)) <= max(self._value, self.best_value):
            return False
        self.best, self.best_value = self._values, self._value = values, value
        return True

    def _round(self, coordinates: BudgetCoordinates, iterations: int) -> tuple[int, bool]:
        scale = max(abs(self._value), 1e-10 * self._flat)
        merits: list[float] = []
        latest = self._values, self._value
        converged = False
        window = (
            _COSTLY_WINDOW
            if self._landscape.is_costly and not self._settings.is_repeatable
            else _WINDOW
        )

        def negative_merit(position: Array) -> tuple[float, Array]:
            nonlocal latest
            values = coordinates.values(position)
            try:
                value, gradient = self._landscape.value_and_gradient(values)
            except (RunError, InputError):  # a trial step far too long: send the line search back
                return 1e6 * (1 + abs(merits[-1] if merits else 0)), np.zeros(len(position))
            latest = values, value
            if self._penalty:
                penalty, push = self._penalty.penalty(values, scale)
                value, gradient = value - penalty, gradient - push
            return -value / scale, -coordinates.pull_back(position, gradient) / scale

        def has_ended(negative: float) -> bool:
            nonlocal converged
            self._values, self._value = latest
            self._record(*latest)
            merits.append(-negative)
            self._reached = next((k for k in self._settings.known if _is_near(*latest, k)), None)
            if self._reached is None and len(merits) > window:
                gain = (merits[-1] - merits[-1 - window]) / window
                converged = gain < self._settings.tolerance * abs(merits[-1])
                hoped = max(self._value, scale * merits[-1]) + _HOPE * scale * gain
                # Growth from nearly nothing speeds up, so its pace says little.
                is_off_the_plain = self._value > 0.05 * self._settings.to_beat
                self._is_hopeless = is_off_the_plain and hoped < self._settings.to_beat
            return converged or self._is_hopeless or self._reached is not None

        box = coordinates.bounds() if self._is_box else self._space.signs()
        path = iterates(negative_merit, coordinates.start, self._landscape.noise, box)
        found = next(path)
        for found in islice(path, iterations):
            if has_ended(found.value):
                break
        # Stopping short by itself means that no step gained anything. On a slope, that is a
        # failed line search and no optimum. Next to a stiff penalty the slope says little.
        slope = scale * np.linalg.norm(found.gradient) * np.linalg.norm(found.position)
        is_level = self._space.is_bounded or box is not None or slope <= LEVEL * abs(self._value)
        return len(merits), (converged or len(merits) < iterations) and bool(is_level)

    def _keep_if_better(self, coordinates: BudgetCoordinates) -> float:
        """Bring the iterate within all limits. Returns the relative loss that this caused."""
        budget = self._budget
        values = self._values
        if budget is not None and coordinates.is_at_budget(values):
            values = values * np.sqrt(budget / self._space.cost(values))
        values = self._space.admit(values, budget)
        value = self._value if values is self._values else self._landscape.value(values)
        if value > self.best_value:
            self.best, self.best_value = values, value
        return (self._value - value) / max(abs(value), self._flat)
