"""One local optimisation of a design: L-BFGS within the ranges, under an augmented Lagrangian.

For the goal F and the excesses h over the limits, it maximises

    F − Σ_i w_i (max(0, μ_i + ρ h_i)² − μ_i²) / 2ρ,

and between rounds sets μ to max(0, μ + ρh) (Nocedal and Wright, Numerical Optimization, 2nd ed.,
section 17.4). Each coordinate is scaled to the angle by which it turns the state, so that a
frequency, an amplitude and the free steps all move at a like pace.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ergopulse._optimization.design.design_landscape import DesignLandscape
from ergopulse._optimization.methods.grape import Grape
from ergopulse._optimization.methods.lbfgs import iterates
from ergopulse._optimization.progress.events import RunAdvanced
from ergopulse._optimization.progress.local_run import LocalRun, fingerprint
from ergopulse._optimization.progress.search_log import SearchLog
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError, RunError

_WINDOW, _HOPE, _MOST_ROUNDS = 6, 40, 30
_FIRST_STIFFNESS, _MOST_STIFFNESS = 3.0, 1e6
# Below any value, for a start that no move brings within the limits.
NOTHING = -1e100


@dataclass(frozen=True)
class Ascent:
    """An optimiser for `LocalRunner`. The `box` has the least and the greatest coordinates."""

    box: Array

    def __call__(
        self,
        landscape: DesignLandscape,
        start: Array,
        settings: Grape,
        log: SearchLog,
        announce: Callable[[int, float, float], None],
    ) -> LocalRun:
        key = fingerprint(landscape.name, self.box.tolist(), np.append(start, 1.0), settings)
        if (saved := log.saved(key)) is not None and saved.status:
            return saved
        space, point = landscape.space, None
        with suppress(RunError):
            point = space.admit(start, self.box)
        if point is None or not np.isfinite(value := landscape.value(point)):
            return LocalRun(space.setup.duration, start, [(NOTHING, 0.0, np.nan)], 1, "stalled")
        rounds = _Rounds(landscape, point, value, self.box, settings, announce)
        status = rounds.run()
        rows, design = rounds.rows, space.design(rounds.best, with_slopes=False)
        rows[-1] = rounds.best_value, space.cost(design), np.nan
        memory = {"steps": float(space.steps)}
        run = LocalRun(float(design.duration), rounds.best, rows, len(rows), status, memory)
        log.emit(RunAdvanced(key, run))
        return run


def angles(landscape: DesignLandscape, point: Array) -> Array:
    """For each coordinate, about how far its whole range turns the state, but at least a radian."""
    space, found = landscape.space, np.ones(landscape.space.count)
    here = landscape.action(space.design(point, with_slopes=False))
    for k in range(space.count):
        moved = point.copy()
        moved[k] += (step := 1e-3 if point[k, 0] < 0.5 else -1e-3)
        with suppress(RunError):
            change = landscape.action(space.design(moved, with_slopes=False)) - here
            found[k] = max(float(np.linalg.norm(change)) / abs(step), 1.0)
    return found


class _Rounds:
    def __init__(
        self,
        landscape: DesignLandscape,
        point: Array,
        value: float,
        box: Array,
        settings: Grape,
        announce: Callable[[int, float, float], None],
    ) -> None:
        self._landscape, self._box, self._settings, self._announce = (
            landscape,
            box,
            settings,
            announce,
        )
        self._space = space = landscape.space
        self.best, self.best_value = self._point, self._value = point, value
        design = space.design(point)
        self.rows = [(value, space.cost(design), np.nan)]
        announce(0, *self.rows[0][:2])
        self._excesses = space.excesses(design)[0]
        self._multipliers, self._stiffness = np.zeros(len(self._excesses)), _FIRST_STIFFNESS
        self._weights = np.full(len(self._excesses), min(10 / space.steps, 1.0))
        self._weights[0] = 1.0
        rates = [channel.rate for channel in space.free.channels]
        self._unit = max(rates, default=1.0) * design.duration**0.5
        self._angles, self._is_hopeless = angles(landscape, point), False
        self._bounds = box * self._angles
        if space.is_free.any():
            steps = space.free.coordinate_bounds().T * self._unit
            steps = steps if space.is_box else np.full(steps.shape, np.inf) * [[-1], [1]]
            self._bounds = np.hstack([self._bounds, steps])

    def run(self) -> str:
        iterations, tolerance = self._settings.iterations, self._settings.tolerance
        allowed, violation = max(30 * tolerance, 1e-9), np.inf
        has_limits = self._space.budget is not None or len(self._excesses) > 1
        if iterations and self._excesses[0] > -1e-6:
            self._multipliers[0] = self._price_of_the_budget()
        for _ in range(_MOST_ROUNDS):
            if (left := iterations - len(self.rows) + 1) <= 0:
                break
            before = self.best_value
            converged = self._round(min(left, max(iterations // 5, 10)) if has_limits else left)
            scale, excesses = self._scale(), self._excesses
            self._multipliers = np.maximum(
                self._multipliers + self._stiffness * scale * excesses, 0
            )
            # What is lost on keeping the limits, or held back by those that are not reached.
            gap = max(self._keep_if_better(), self._weights @ (self._multipliers * -excesses))
            if self._is_hopeless:
                break
            is_still = self.best_value - before <= allowed * scale
            if converged and gap <= allowed * scale * (100 if is_still else 1):
                return "converged"
            if excesses.max() > max(violation / 4, 0):
                self._stiffness = min(4 * self._stiffness, _MOST_STIFFNESS)
            violation = excesses.max()
        return "iteration_limit"

    def _scale(self) -> float:
        return max(abs(self._value), abs(self.best_value), 1e-6 * self._space.setup.network.gap)

    def _price_of_the_budget(self) -> float:
        """The multiplier at which the budget would balance the goal's gradient best."""
        design = self._space.design(self._point)
        try:
            ascent = self._by_position(*self._landscape.value_and_gradient(design)[1:])
        except (RunError, InputError):
            return 0.0
        first = 1.0 * (np.arange(len(self._excesses)) == 0)
        normal = self._by_position(*self._space.excesses(design)[1](first))
        position = self._position()
        normal *= (position > self._bounds[0]) & (position < self._bounds[1])
        return max(float(ascent @ normal) / (float(normal @ normal) or np.inf), 0.0)

    def _position(self) -> Array:
        shares, free = self._space.parts(self._point)
        steps = self._unit * self._space.free.encode(free) if free.size else []
        return np.append(shares * self._angles, steps)

    def _by_position(self, by_shares: Array, by_steps: Array) -> Array:
        steps = self._space.free.pull_back(by_steps) / self._unit if by_steps.size else []
        return np.append(by_shares / self._angles, steps)

    def _round(self, iterations: int) -> bool:
        space, settings, scale = self._space, self._settings, self._scale()
        stiffness, merits = self._stiffness * scale, list[float]()
        latest = self._point, self._value, self._excesses, self.rows[-1][1]

        def negative_merit(position: Array) -> tuple[float, Array]:
            nonlocal latest
            shares, steps = position[: space.count] / self._angles, position[space.count :]
            free = space.free.decode(steps / self._unit) if len(steps) else steps
            point = space.point(shares.clip(*self._box), free)
            try:
                design = space.design(point)
                value, *gradient = self._landscape.value_and_gradient(design)
            except (RunError, InputError):  # a trial step far too long: send the line search back
                return 1e6 * (1 + abs(merits[-1] if merits else 0)), np.zeros(len(position))
            excesses, gradient_of = space.excesses(design)
            latest = point, value, excesses, space.cost(design)
            forces = np.maximum(self._multipliers + stiffness * excesses, 0)
            value -= self._weights @ (forces**2 - self._multipliers**2) / (2 * stiffness)
            if forces.any():
                pushes = gradient_of(self._weights * forces)
                gradient = [own - push for own, push in zip(gradient, pushes, strict=True)]
            return -value / scale, np.nan_to_num(self._by_position(*gradient)) / -scale

        path = iterates(negative_merit, self._position(), 1e-15, self._bounds)
        merits.append(-next(path).value)
        for found in islice(path, iterations):
            self._point, self._value, self._excesses, cost = latest
            self.rows.append((self._value, cost, np.nan))
            self._announce(len(self.rows) - 1, self._value, cost)
            merits.append(-found.value)
            if len(merits) > _WINDOW:
                gain = (merits[-1] - merits[-1 - _WINDOW]) / _WINDOW
                hoped = max(self._value, scale * merits[-1]) + _HOPE * scale * gain
                # Growth from nearly nothing speeds up, so its pace says little.
                self._is_hopeless = (
                    0.05 * settings.to_beat < self._value and hoped < settings.to_beat
                )
                if self._is_hopeless or gain < settings.tolerance * abs(merits[-1]):
                    return True
        return len(merits) <= iterations

    def _keep_if_better(self) -> float:
        """Bring the iterate within all limits. Returns what that loses."""
        point, value = self._point, self._value
        if self._excesses.max() > 0:
            with suppress(RunError):
                value = -np.inf
                if (admitted := self._space.admit(point, self._box)) is not None:
                    point, value = admitted, self._landscape.value(admitted)
        if value > self.best_value:
            self.best, self.best_value = point, value
        return self._value - value
