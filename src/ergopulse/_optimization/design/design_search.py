"""The search over designs: the usual one, with starts drawn over the parameters' ranges too."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ergopulse._optimization.design.adaptive_design import AdaptiveDesign
from ergopulse._optimization.design.ascent import NOTHING, Ascent, angles
from ergopulse._optimization.design.design_space import DesignSpace
from ergopulse._optimization.landscapes.scales import scales_of
from ergopulse._optimization.methods.grape import Grape
from ergopulse._optimization.multistart.basins import is_same_basin
from ergopulse._optimization.multistart.local_runs import LocalRunner
from ergopulse._optimization.multistart.multistart import TIED, Multistart
from ergopulse._optimization.multistart.search import Evidence, coarse_steps, evidence_of
from ergopulse._optimization.multistart.starts import start_pulse
from ergopulse._optimization.multistart.variations import variation
from ergopulse._optimization.progress.events import PILOT
from ergopulse._optimization.progress.local_run import LocalRun
from ergopulse._optimization.progress.search_log import SearchLog
from ergopulse._optimization.progress.work_ahead import after_screening
from ergopulse._problem.schema.tables import Method
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import RunError
from ergopulse._simulation.simulator import Simulator

_PILOT_STARTS, _PILOT_ITERATIONS = 4, 15
_FINALISTS, _CUTOFF_ROUNDS = 3, 4
_TOLERANCE, _COSTLY_TOLERANCE, _COSTLY_SECONDS = 1e-9, 1e-7, 0.02
# A start without free steps is the best of so many draws, since most are far from any resonance.
_DRAWS_A_START = 8
# Every other start is drawn evenly in the logarithm, if the range spans this ratio.
_WIDE = 30


class Optimum(NamedTuple):
    """`value` is the goal's, and `runner_up` that at the next best optimum."""

    space: DesignSpace
    local_run: LocalRun
    value: float
    evidence: Evidence
    runner_up: float | None
    has_converged_cutoffs: bool = True


@dataclass(frozen=True)
class _Starts:
    """Random designs whose coordinates lie in the `box`, and variations of optima."""

    coarse: AdaptiveDesign
    box: Array

    def drawn(self, budget: float | None, number: int, seed: int) -> Array:
        space, random = self.coarse.space, np.random.default_rng([seed, number, 1])
        shares = random.random(space.count)
        for k, own in enumerate(space.family.free.owners if number % 2 else ()):
            if own.low > 0 and (ratio := own.high / own.low) > _WIDE:
                shares[k] = (ratio ** shares[k] - 1) / (ratio - 1)
        shares = self.box[0] + shares * (self.box[1] - self.box[0])
        if not space.is_free.any():
            return space.point(shares, np.zeros(0))
        setup = space.family.members_at(shares[: len(space.family.free)])[0]
        own_time = replace(space.free, duration=setup.duration)
        return space.point(shares, start_pulse(own_time, space.scales(setup), budget, number, seed))

    def fresh(self, budget: float | None, number: int, seed: int) -> Array:
        if self.coarse.space.is_free.any():
            return self.drawn(budget, number, seed)
        numbers = range(_DRAWS_A_START * number, _DRAWS_A_START * (number + 1))
        return max((self.drawn(budget, n, seed) for n in numbers), key=self._worth)

    def varied(self, point: Array, seed: list[int]) -> Array:
        """Moved by about two radians in all, or with one coordinate drawn anew."""
        space, random = self.coarse.space, np.random.default_rng([*seed, 1])
        shares, free = space.parts(point.copy())
        if len(movable := np.flatnonzero(self.box[1] > self.box[0])):
            if seed[-1] % 2:
                shares[random.choice(movable)] = random.random()
            else:
                spread = 2 / angles(self.coarse.landscape, point) / len(movable) ** 0.5
                shares += np.minimum(spread, 0.2) * random.normal(size=len(shares))
        if free.size:
            free = variation(space.free, space.scales(space.setup), free, seed)
        return space.point(shares.clip(*self.box), free)

    def _worth(self, point: Array) -> float:
        with suppress(RunError):
            if (admitted := self.coarse.space.admit(point, self.box)) is not None:
                return self.coarse.landscape.value(admitted)
        return -np.inf


class DesignSearch:
    """Searches in one space, which share their cutoffs and the offset of their values."""

    def __init__(
        self,
        space: DesignSpace,
        method: Method,
        iterations: int,
        log: SearchLog,
        simulator: Simulator,
    ) -> None:
        self._method, self._iterations, self._log, self._threads = (
            method,
            iterations,
            log,
            simulator.threads,
        )
        self.whole_box = np.outer([0.0, 1.0], np.ones(space.count))
        self._fine = self._coarse = AdaptiveDesign(simulator, space, is_rough=False)
        self._is_single = method.starts == 1 or not iterations
        if not self._is_single:
            rough = DesignSpace(space.family, space.setup, space.waveforms, _coarse_steps(space))
            self._coarse = AdaptiveDesign(simulator, rough, is_rough=True)
            self._pilot()

    def best(self, given: Sequence[Array], box: Array) -> Optimum | None:
        """Within the `box`, if any design there has a value. The `given` are the first starts."""
        fine, coarse, seed = self._fine, self._coarse, self._method.seed
        starts, runner = _Starts(coarse, box), self._runner(box)
        is_fixed = not fine.space.is_free.any() and np.array_equal(*box)
        screening, points = None, [fine.space.adopt(point) for point in given]
        if self._is_single or is_fixed:
            points = points or [fine.space.adopt(starts.drawn(fine.space.budget, 0, seed))]
        else:
            own = [coarse.space.adopt(point) for point in given]
            search = Multistart(
                coarse, starts, own, self._method.starts, seed, self._iterations, runner
            )
            screening = search.screen(fine.space.budget)
            least = TIED * screening.best.value
            close = [b for b in screening.basins if b.optimum.value >= least][:_FINALISTS]
            close = close or screening.basins[:1]
            points = [*(fine.space.adopt(basin.optimum.values) for basin in close), *points]
        if (first := fine.space.admit(points[0], box)) is None:
            return None
        fine.fit(first)
        if screening is not None:  # a given point may be better than all that a coarse grid shows
            rated = [fine.space.admit(point, box) for point in points[len(close) :]]
            worthy = [p for p in rated if p is not None and fine.landscape.value(p) > least]
            points = [*points[: len(close)], *worthy]
        seconds = coarse.landscape.iteration_seconds, fine.landscape.iteration_seconds
        for work in after_screening(*seconds, self._iterations, fine.truncated[0], fine.pulse):
            self._log.emit(work)
        polished = self._polished(runner, points)
        best, evidence = max(polished, key=lambda run: run.value), Evidence()
        if best.value == NOTHING:
            return None
        if screening is not None:
            pairs = zip(close, polished, strict=False)
            hits = sum(basin.hits for basin, run in pairs if is_same_basin(run, best))
            evidence = evidence_of(screening, hits, len(close))
            if lower := [run.value for run in polished if not is_same_basin(run, best)]:
                evidence = evidence._replace(
                    share=max(lower) / best.value if best.value > 0 else None
                )
        for _ in range(_CUTOFF_ROUNDS):
            if not (has_grown := fine.fit(best.values)):
                break
            (best,) = self._polished(runner, [best.values])
        flipped, share = fine.landscape.flipped, evidence.share
        second = (
            None
            if share is None or share * best.value < NOTHING / 10
            else flipped(share * best.value)
        )
        return Optimum(fine.space, best, flipped(best.value), evidence, second, not has_grown)

    def _polished(self, runner: LocalRunner, points: list[Array]) -> list[LocalRun]:
        landscape, tolerance = self._fine.landscape, self._method.tolerance
        if tolerance is None:
            tolerance = (
                _COSTLY_TOLERANCE if landscape.iteration_seconds > _COSTLY_SECONDS else _TOLERANCE
            )
        jobs = [(point, Grape(self._iterations, tolerance, None)) for point in points]
        return runner.run(landscape, jobs, "polishing", "polishing")

    def _pilot(self) -> None:
        """Size the cutoffs over the ranges, and shift the goal so that good designs are above 0."""
        coarse, box = self._coarse, self.whole_box
        space, starts, points = coarse.space, _Starts(coarse, box), list[Array]()
        for number in range(_DRAWS_A_START * _PILOT_STARTS):
            with suppress(RunError):
                point = space.admit(starts.drawn(space.budget, number, self._method.seed), box)
                if point is not None and len(points) < _PILOT_STARTS:
                    coarse.fit(point)
                    points.append(point)
            if len(points) == _PILOT_STARTS:
                break
        if not points:
            coarse.fit(starts.drawn(space.budget, 0, self._method.seed))
            return
        brief = Grape(min(_PILOT_ITERATIONS, self._iterations), 1e-5, None)
        # Their values have no offset yet, so they are kept out of the checkpoint.
        runner = LocalRunner(SearchLog(), self._threads, Ascent(box))
        runs = runner.run(
            coarse.landscape, [(point, brief) for point in points], PILOT, "screening"
        )
        best = max(runs, key=lambda run: run.value)
        coarse.fit(best.values)
        rise = float(np.median([run.value - run.rows[0][0] for run in runs]))
        if NOTHING < best.value < 0.1 * rise or space.setup.sign < 0:
            offset = max(abs(best.value), rise, 1e-3 * space.setup.network.gap) - best.value
            coarse.offset = self._fine.offset = float(f"{offset:.3g}")

    def _runner(self, box: Array) -> LocalRunner:
        return LocalRunner(self._log, self._threads, Ascent(box))


def _coarse_steps(space: DesignSpace) -> int:
    """Enough at both ends of the ranges. A shape may be faster than the system that it drives."""
    if not space.setup.channels or space.setup.shapes:
        return space.steps
    family = space.family
    ends = [family.members_at(np.full(len(family.free), end))[0] for end in (0.0, 1.0)]
    steps = max(coarse_steps(own, scales_of(own), space.budget) for own in ends)
    if not space.is_free.all() or space.setup.aim.has_running_terms:
        steps = max(2 * steps, space.steps // 5)
    return min(steps, space.steps)
