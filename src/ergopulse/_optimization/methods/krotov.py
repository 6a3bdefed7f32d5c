"""Krotov's method, which updates the pulse step by step while it propagates.

    Δε_k = (S_k / λ) ⟨σ_k, (∂A/∂ε) x_k⟩

Here A is the generator, S the ramp and λ the inverse step size. The co-state σ has run backward
under the old pulse, and the state x runs forward under the new one (Reich, Ndong and Koch,
J. Chem. Phys. 136, 104103, 2012). λ is doubled whenever an iteration would lose ground.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ergopulse._goals.objective import Objective, SideBySide
from ergopulse._optimization.landscapes.landscape import LEVEL, Landscape
from ergopulse._optimization.progress.events import Progress, RunAdvanced, WorkAhead, WorkDone
from ergopulse._optimization.progress.local_run import LocalRun, fingerprint
from ergopulse._optimization.progress.search_log import SearchLog
from ergopulse._propagation.liouvillian.propagator import Feedback, Propagator
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import RunError

_ROUND_OFF = 1e-12
_MOST_DOUBLINGS = 200
_ENDS = ("converged", "stalled")
# How near the first run's value the main run of the two-stage recipe must come.
_SATURATED = 1e-3


@dataclass(frozen=True)
class Krotov:
    """`penalty` ν subtracts ν∫ε²/S dt from the goal. The run stops early on `enough`."""

    lambda_: float
    iterations: int
    tolerance: float
    penalty: float = 0.0
    budget: float | None = None
    enough: float | None = None


class _Point(NamedTuple):
    """`multiplier` is the further penalty that holds the pulse at its budget."""

    values: Array
    state: Array
    value: float
    costate: Array
    lambda_: float
    multiplier: float


def two_stage(
    landscape: Landscape, guess: Array, settings: Krotov, scout_lambda: float, search_log: SearchLog
) -> LocalRun:
    """Find the reachable value with a small λ, then reach it again, more cheaply, with a large."""
    if not settings.iterations:
        return krotov(landscape, guess, settings, search_log)
    scout = krotov(landscape, guess, replace(settings, lambda_=scout_lambda), search_log, "scout")
    if scout.status == "stalled" and scout.value <= scout.rows[0][0]:
        return scout
    enough = settings.enough if settings.enough is not None else scout.less(_SATURATED)
    main = krotov(landscape, guess, replace(settings, enough=enough), search_log)
    return replace(main, memory={**main.memory, "scouted": scout.value})


def krotov(
    landscape: Landscape,
    guess: Array,
    settings: Krotov,
    search_log: SearchLog,
    stage: str = "krotov",
) -> LocalRun:
    space = landscape.space.whole
    update = _Update(landscape, settings)
    key = fingerprint(stage, landscape.name, guess, settings.lambda_)
    if (saved := search_log.saved(key)) is not None:
        rows = saved.rows[: saved.length]
        point = update.point(saved.values, None, rows[-1][2], saved.memory["multiplier"])
        if landscape.setup.sign < 0:  # an older checkpoint has the energies below a ceiling
            rows = [(row[0] + point.value - rows[-1][0], row[1], row[2]) for row in rows]
    else:
        point = update.point(space.admit(guess, settings.budget), None, settings.lambda_, 0.0)
        rows = [(point.value, space.cost(point.values), point.lambda_)]

    # A verdict stands only if it was reached under a tolerance at least as strict.
    stands = saved and saved.status in _ENDS and saved.memory["tolerance"] <= settings.tolerance
    status = saved.status if saved and stands and settings.tolerance else ""
    stuck = False
    work = (settings.iterations + 1 - len(rows)) * landscape.iteration_seconds
    search_log.emit(WorkAhead("polishing", work / 10 if settings.tolerance else work, work))
    while True:
        if settings.enough is not None and point.value >= settings.enough:
            status = "reached"
        if not status and len(rows) > settings.iterations:
            status = "stalled" if stuck and rows[-1][0] <= rows[0][0] else "iteration_limit"
        scale = max(abs(point.value), point.value - rows[0][0])
        memory = {"multiplier": point.multiplier, "tolerance": settings.tolerance, "scale": scale}
        local_run = LocalRun(space.duration, point.values, rows, len(rows), status, memory)
        search_log.emit(RunAdvanced(key, local_run))
        search_log.emit(WorkDone("polishing", landscape.iteration_seconds))
        search_log.emit(Progress(stage, len(rows) - 1, settings.iterations, *rows[-1][:2]))
        if status:
            return local_run
        better, gain = (None, 0.0) if stuck else update.improve(point, scale)
        stuck = better is None
        point = better or point
        rows.append((point.value, space.cost(point.values), point.lambda_))
        if settings.tolerance and gain <= settings.tolerance:
            moved = abs(point.value - rows[0][0]) > _ROUND_OFF * abs(point.value)
            # A plateau gains little too, but unlike an optimum it is steep for its height.
            if moved and update.is_level(point, scale):
                status = "converged"
            elif stuck:
                status = "stalled"


class _Update:
    """One guarded iteration."""

    def __init__(self, landscape: Landscape, settings: Krotov) -> None:
        self._landscape, self._settings = landscape, settings
        space, schedule, setup = landscape.space.whole, landscape.schedule, landscape.setup
        self._space, whole = space, landscape.joint or landscape.members[0]
        self._objective, propagator = whole.objective, whole.propagator
        assert isinstance(propagator, Propagator)
        assert schedule.is_direct
        self._propagator, self._steps = propagator, np.s_[: space.steps, : len(space.partners)]
        # I and Q cost half as much, and so move twice as far, as the same pulse in the lab frame.
        gains = space.shape * np.where(space.is_paired, 2.0, 1.0)
        # Shapes and the hold are played too, and get no gain and no limit.
        self._gains, self._ceilings = self._padded(gains, 0), self._padded(space.ceilings, np.inf)
        self._centres = self._padded(space.with_floor(space.centres), 0)
        self._partners = np.append(space.partners, np.arange(len(space.partners), schedule.columns))
        self._backward, edges = None, schedule.edges
        duration, self._gaussian = float(edges[-1]), None
        if landscape.joint is None:
            representation = landscape.members[0].representation
            self._gaussian = representation.gaussian_costate(setup.figure, duration)
        if (gaussian := self._gaussian) is not None:
            self._backward = Propagator(gaussian.system.with_controls(schedule.columns), edges)
            self._gains *= np.exp(gaussian.growth * (edges[-1] - edges[:-1]))[:, None]

    def _padded(self, values: Array, filling: float) -> Array:
        schedule = self._landscape.schedule
        result = np.full((len(schedule.edges) - 1, schedule.columns), float(filling))
        result[self._steps] = values
        return result

    def point(
        self, values: Array, state: Array | None, lambda_: float, multiplier: float
    ) -> _Point:
        if state is None:
            state = self._propagator.final_state(self._landscape.played(values))
        value, _, costate, _ = self._objective.appraise(state)
        return _Point(values, state, value, costate, lambda_, multiplier)

    def improve(self, old: _Point, scale: float) -> tuple[_Point | None, float]:
        """A better point and its relative gain, doubling λ as needed. None at a fixed point."""
        surrogate, costate = None, old.costate
        if old.value <= self._landscape.flat and (energy := self._landscape.surrogate):
            surrogate = (energy.joint or energy.members[0]).objective
            costate = surrogate.appraise(old.state).costate
        before = self._merit(old, surrogate)
        size = abs(before) if self._landscape.setup.sign > 0 else scale
        for doublings in range(_MOST_DOUBLINGS):
            try:
                new = self._attempt(old, costate, old.lambda_ * 2**doublings)
            except RunError:  # a step so bold that its state cannot be evaluated
                continue
            if new is None:
                continue
            gain = self._merit(new, surrogate) - before
            if gain > 0:
                return new, gain / max(size, gain)
            if gain >= -_ROUND_OFF * size:
                break
        return None, 0.0

    def is_level(self, point: _Point, scale: float) -> bool:
        space = self._space
        gradient = self._landscape.value_and_gradient(point.values)[1]
        gradient -= 2 * self._settings.penalty * space.unramped(point.values * space.weights)
        slope = space.slope(point.values, gradient, self._settings.budget)
        return scale > self._landscape.flat and slope <= LEVEL * scale

    def _merit(self, point: _Point, surrogate: Objective | SideBySide | None) -> float:
        value = point.value if surrogate is None else surrogate.appraise(point.state).value
        if penalty := self._settings.penalty:
            value -= penalty * self._space.weighted_cost(point.values)
        return value

    def _attempt(self, old: _Point, costate: Array, lambda_: float) -> _Point | None:
        space, budget, gaussian = self._space, self._settings.budget, self._gaussian
        stiffness = lambda_ + 2 * (self._settings.penalty + old.multiplier)
        rule = Feedback(
            offsets=self._landscape.played(old.values * (lambda_ / stiffness)),
            gains=self._gains / stiffness,
            ceilings=self._ceilings,
            partners=self._partners,
            centres=self._centres,
            gaussian_means=gaussian.means if gaussian else 0,
        )
        final_costate = gaussian.system.start if gaussian else costate
        played = self._landscape.played(old.values)
        updated = self._propagator.feedback(played, final_costate, rule, self._backward)
        if updated is None or not np.all(np.isfinite(updated[1])):
            return None
        values, state = updated[0][self._steps], updated[1]
        if space.floor is not None:
            values = values - space.floor
        if budget is not None and (overshoot := np.sqrt(space.cost(values) / budget)) > 0:
            multiplier = max(old.multiplier + stiffness * (overshoot - 1) / 2, 0.0)
            if multiplier > 0:
                return self.point(
                    space.admit(values / overshoot, budget), None, lambda_, multiplier
                )
        return self.point(values, state, lambda_, 0.0)
