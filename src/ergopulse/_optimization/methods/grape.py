"""One local optimisation by GRAPE: a quasi-Newton ascent on exact gradients.

For the goal F(ε) of the step values ε_k, one propagation forward and one back give every ∂F/∂ε_k
(Khaneja et al., J. Magn. Reson. 172, 296, 2005), and the derivatives by any parameters too. L-BFGS
ascends on those (de Fouquières et al., J. Magn. Reson. 212, 412, 2011). `coordinates.py` keeps a
budget and any bounds, and `spaces/limits.py` the other limits.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from ergopulse._goals.objective import NoValue
from ergopulse._optimization.landscapes.landscape import LEVEL, Landscape
from ergopulse._optimization.methods.coordinates import Coordinates
from ergopulse._optimization.methods.lbfgs import iterates
from ergopulse._optimization.progress.events import RunAdvanced
from ergopulse._optimization.progress.local_run import LocalRun, fingerprint
from ergopulse._optimization.progress.search_log import SearchLog
from ergopulse._optimization.spaces.limits import Limits, Penalty, admitted
from ergopulse._optimization.spaces.point import Design, Point
from ergopulse._optimization.spaces.switches import sharpened
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError, RunError
from ergopulse._simulation import effort

# Convergence is judged over this many iterations, since single quasi-Newton steps vary widely.
_WINDOW, _COSTLY_WINDOW = 8, 4
_MOST_ROUNDS, _STILL_ROUNDS = 30, 3
# A local run is given the benefit of this many iterations at its recent pace.
_HOPE = 40
# Below this share of the best optimum's scale growth speeds up, so its pace says little.
_PLATEAU = 0.05
_SURROGATE_ITERATIONS = 10
# A point is close to an optimum within this share of its swing, or so many radians in the
# parameters, and within this share of its scale.
_NEAR_POINT, _NEAR_VALUE = 0.12, 0.005

# Hears of each iteration with its value and cost.
Announce = Callable[[int, float, float], None]


@dataclass(frozen=True)
class Grape:
    """The `tolerance` is relative to a run's scale, which is at least this `scale`. The gain is
    averaged over at most a `window` of iterations.

    A run whose scale is past the `plateau` gives up once its pace shows that it will not reach
    `to_beat`. It also ends on coming close to one of the `known` optima, which it then takes for
    its own. After an interrupt it starts anew, and so ends just as an unbroken one. If that would
    lose much work it goes on from its last point, unless it `is_repeatable`.
    """

    iterations: int
    tolerance: float
    budget: float | None
    # These are no part of a local run's key.
    scale: float = field(default=0.0, repr=False)
    window: int = field(default=_WINDOW, repr=False)
    to_beat: float = field(default=-np.inf, repr=False)
    plateau: float = field(default=0.0, repr=False)
    known: tuple[LocalRun, ...] = field(default=(), repr=False)
    is_repeatable: bool = field(default=False, repr=False)

    def against(self, best: LocalRun, margin: float = 0.0) -> "Grape":
        """The settings for a run that is to come within this share of the `best`."""
        return replace(self, to_beat=best.less(margin), plateau=_PLATEAU * best.scale)

    def continuing(self, run: LocalRun) -> "Grape":
        return replace(self, scale=run.scale)


def grape(
    landscape: Landscape, start: Point, settings: Grape, search_log: SearchLog, announce: Announce
) -> LocalRun:
    """Optimise from a start. A start at which the goal has no value gives a failed run."""
    space, budget = landscape.space, settings.budget
    method = "grape" if landscape.setup.sign > 0 else "descent"
    key = fingerprint(method, landscape.name, *(part for part in start if part.size), settings)
    saved = search_log.saved(key)
    if saved is not None and saved.status:
        return saved
    is_dear = saved and saved.length * landscape.iteration_seconds > effort.REPEATED
    saved = saved if is_dear and not settings.is_repeatable else None
    point = start if saved is None else saved.point
    if space.free.banded.any():
        point = point._replace(values=space.free.decode(space.free.encode(point.values)))
    try:
        ascent = _Ascent(landscape, admitted(space, point, budget), settings)
    except (RunError, InputError) as error:
        if space.family is None:
            return LocalRun.failed(start, error)
        message = f"parameters: no values were found that work within the ranges, as {error}"
        return LocalRun.failed(
            start, (NoValue if isinstance(error, NoValue) else InputError)(message)
        )
    if ascent.is_flat and settings.iterations and (surrogate := landscape.surrogate) is not None:
        short = Grape(_SURROGATE_ITERATIONS, settings.tolerance, budget)
        point = grape(surrogate, ascent.best.point, short, SearchLog(), announce).point
        ascent = _Ascent(landscape, point, settings)
    first_row = ascent.best_value, space.cost(ascent.best), np.nan
    rows = saved.rows[: saved.length] if saved else [first_row]

    def advanced(design: Design, status: str = "") -> LocalRun:
        (values, parameters), memory = design.point, {"scale": ascent.scale}
        run = LocalRun(design.device.duration, values, rows, len(rows), status, memory, parameters)
        search_log.emit(RunAdvanced(key, run))
        return run

    def record(design: Design, value: float) -> None:
        rows.append((value, space.cost(design), np.nan))
        advanced(design)
        announce(len(rows) - 1, *rows[-1][:2])

    announce(len(rows) - 1, *rows[-1][:2])
    status = ascent.run(settings.iterations - (len(rows) - 1), record)
    rows[-1] = (ascent.best_value, space.cost(ascent.best), np.nan)
    is_idle = not (space.nominal.is_design or ascent.best.values.any())
    if status == "converged" and (ascent.is_flat or is_idle):
        status = "stalled"
    return advanced(ascent.best, status)


class _Ascent:
    """Rounds of L-BFGS, between which the budget's radius and the penalty are updated.

    The `scale` of the goal is the size of its terms, or what the run has gained if that is more.
    """

    def __init__(self, landscape: Landscape, point: Point, settings: Grape) -> None:
        self._landscape, self._settings = landscape, settings
        self._space = space = landscape.space
        self.best = self._design = space.design(point)
        self._value, self._size, _ = landscape.evaluate(self.best)
        self.best_value = self._first_value = self._value
        self._angles = landscape.angles(self.best)
        self._is_hopeless = False
        self._reached: LocalRun | None = None
        shared = settings.budget if space.has_shared_cost else None
        unshared = settings.budget if shared is None and space.is_free.any() else None
        # A box is kept by projection, which lands on the edges of a bang-bang pulse exactly.
        self._is_box = space.free.is_box(unshared)
        self._budget = None if self._is_box else unshared
        columns = space.is_shaped if self._is_box else space.is_shaped | space.is_free
        self._penalty = None
        if shared is not None or space.whole.is_limited[columns].any():
            self._penalty = Penalty(Limits(space, shared, columns))

    @property
    def scale(self) -> float:
        return max(self._size, self._value - self._first_value, self._settings.scale)

    @property
    def is_flat(self) -> bool:
        return self.scale <= self._landscape.flat

    def run(self, iterations: int, record: Callable[[Design, float], None]) -> str:
        tolerance, bests = self._settings.tolerance, list[float]()
        # The penalty's multipliers must be updated several times within the iterations.
        per_round = max(iterations // 8, 10) if self._penalty else iterations
        if iterations > 0:
            self._price_the_budget()
        for _ in range(_MOST_ROUNDS if tolerance else iterations):
            if iterations <= 0:
                return "iteration_limit"
            self._sharpen()
            coordinates = self._coordinates()
            done, converged = self._round(coordinates, min(per_round, iterations), record)
            iterations -= done
            loss = self._keep_if_better(coordinates)
            if self._reached is not None:
                self.best = self._space.design(self._reached.point, with_slopes=False)
                self.best_value = self._reached.value
                return "converged"
            if self._is_hopeless:
                return "iteration_limit"
            if self._penalty:
                loss = max(loss, self._penalty.tighten(self._design))
            allowed = max(100 * tolerance, 1e-9) * max(self.scale, self._landscape.flat)
            finished = converged and coordinates.fits(self._design.point.values) and loss <= allowed
            if finished and (tolerance or not done) and not (iterations > 0 and self._sharpen()):
                return "converged"
            # Under a penalty the iterate keeps wandering about a limit long after the gains end.
            bests = [*bests[-_STILL_ROUNDS:], self.best_value] if converged else []
            is_still = len(bests) > _STILL_ROUNDS and bests[-1] - bests[0] <= allowed
            if self._penalty and tolerance and is_still and loss <= 100 * allowed:
                return "converged"
            if not done and not self._penalty:
                return "stalled"
        return "iteration_limit"

    def _coordinates(self) -> Coordinates:
        return Coordinates(self._space, self._design.point, self._budget, self._angles)

    def _price_the_budget(self) -> None:
        """Start a spent budget's multiplier where it balances the goal's gradient best."""
        space, design, budget = self._space, self._design, self._settings.budget
        if not (self._penalty and space.has_shared_cost and budget):
            return
        if space.cost(design) < budget * (1 - 1e-6):
            return
        coordinates, gradient = self._coordinates(), self._landscape.gradient(design)
        position, bounds = coordinates.start, coordinates.bounds(is_box=self._is_box)
        ascent, normal = (
            coordinates.pull_back(position, space.pull_back(design, slope))
            for slope in (gradient, space.cost_gradient(design))
        )
        if bounds is not None:
            normal *= (position > bounds[0]) & (position < bounds[1])
        price = max(float(ascent @ normal) / (float(normal @ normal) or np.inf), 0.0)
        self._penalty.multipliers[0] = price * budget / self._penalty.limits.weights[0]

    def _sharpen(self) -> bool:
        """Try sharp switches, and say whether they did better."""
        point = self._design.point
        if not self._is_box or self._penalty:
            return False
        values = sharpened(self._space.free, point.values)
        if np.array_equal(values, point.values):
            return False
        design = self._space.design(point._replace(values=values))
        if (value := self._landscape.evaluate(design).value) <= max(self._value, self.best_value):
            return False
        self.best, self.best_value = self._design, self._value = design, value
        return True

    def _round(
        self, coordinates: Coordinates, iterations: int, record: Callable[[Design, float], None]
    ) -> tuple[int, bool]:
        landscape, space, settings = self._landscape, self._space, self._settings
        scale = max(self.scale, 1e-10 * landscape.flat)
        origin = self._value - scale  # the merit starts at 1, which sets its round-off
        merits: list[float] = []
        latest = self._design, self._value, self._size
        converged, window = False, min(settings.window, len(coordinates.start) + 1)
        if landscape.is_costly and not settings.is_repeatable:
            window = min(window, _COSTLY_WINDOW)

        def negative_merit(position: Array) -> tuple[float, Array]:
            nonlocal latest
            try:
                design = space.design(coordinates.point(position))
                value, size, gradient = landscape.evaluate(design, with_gradient=True)
            except (RunError, InputError):  # a trial step far too long: send the line search back
                return 1e6 * (1 + abs(merits[-1] if merits else 0)), np.zeros(len(position))
            assert gradient is not None
            latest = design, value, size
            if self._penalty:
                penalty, push = self._penalty.value_and_gradient(design, scale)
                value, gradient = value - penalty, gradient.plus(-1.0, push)
            ascent = coordinates.pull_back(position, space.pull_back(design, gradient))
            return (origin - value) / scale, -ascent / scale

        def has_ended(negative: float) -> bool:
            nonlocal converged
            self._design, self._value, self._size = latest
            record(self._design, self._value)
            merits.append(-negative)
            self._reached = next(filter(self._is_near, settings.known), None)
            if self._reached is None and len(merits) > window:
                gain = scale * (merits[-1] - merits[-1 - window]) / window
                converged = gain < settings.tolerance * self.scale
                hoped = max(self._value, origin + scale * merits[-1]) + _HOPE * gain
                self._is_hopeless = self.scale > settings.plateau and hoped < settings.to_beat
            return converged or self._is_hopeless or self._reached is not None

        bounds = coordinates.bounds(is_box=self._is_box)
        path = iterates(negative_merit, coordinates.start, landscape.noise, bounds)
        last = next(path)
        for last in islice(path, iterations):
            if has_ended(last.value):
                break
        # Stopping short by itself means that no step gained anything. On a slope, that is a
        # failed line search and no optimum. Next to a limit the slope says little.
        slope = scale * np.linalg.norm(last.gradient) * np.linalg.norm(last.position)
        is_level = bool(self._penalty) or bounds is not None or slope <= LEVEL * self.scale
        return len(merits), (converged or len(merits) < iterations) and bool(is_level)

    def _is_near(self, optimum: LocalRun) -> bool:
        """A pulse and its negative are often equally good, so either counts."""
        if not optimum.less(_NEAR_VALUE) <= self._value <= optimum.value:
            return False
        values, parameters = self._design.point
        turned = np.linalg.norm((parameters - optimum.parameters) * self._angles)
        distance = min(np.linalg.norm(values - sign * optimum.values) for sign in (1, -1))
        swing = np.linalg.norm(optimum.values - optimum.values.mean(0))
        return bool(distance <= _NEAR_POINT * swing and turned <= _NEAR_POINT)

    def _keep_if_better(self, coordinates: Coordinates) -> float:
        """Bring the iterate within all limits. Returns the loss that this caused."""
        design, value, point = self._design, self._value, self._design.point
        if self._budget is not None and coordinates.is_at_budget(point.values):
            spent = self._space.free.cost(point.values)
            point = point._replace(values=point.values * np.sqrt(self._budget / spent))
        try:
            point = admitted(self._space, point, self._settings.budget)
            if not all(map(np.array_equal, point, design.point)):
                design = self._space.design(point, with_slopes=False)
                value = self._landscape.evaluate(design).value
        except (RunError, InputError):
            return np.inf
        if value > self.best_value:
            self.best, self.best_value = design, value
        return self._value - value
