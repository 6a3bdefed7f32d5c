"""The search from many starts: iterated local search on a coarse landscape.

Each round optimises some fresh starts, and variations of the best optima so far. A start moves on
to whatever better optimum its own variations reach, and takes nothing from other starts. So starts
that end at the same optimum are independent evidence for it. This is basin hopping (Wales and Doye,
J. Phys. Chem. A 101, 5111, 1997) with no downhill moves. `stopping.py` says when it ends.
A result calls the variations `neighbours`.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ergopulse._optimization.landscapes.adaptive_landscape import AdaptiveLandscape
from ergopulse._optimization.methods.grape import Grape
from ergopulse._optimization.multistart.basins import SCREENING, Resolution
from ergopulse._optimization.multistart.local_runs import LocalRunner, best_of
from ergopulse._optimization.multistart.stopping import StoppingRule, Tally, failures_needed
from ergopulse._optimization.progress.events import WorkAhead
from ergopulse._optimization.progress.local_run import LocalRun
from ergopulse._optimization.spaces.limits import admitted
from ergopulse._optimization.spaces.point import Point
from ergopulse._runtime.errors import InputError, RunError

ITERATIONS = 200
# A round has at most so many starts, and as many variations. The first has half as many starts.
_ROUND = 4
# A local run stops once it nears one of this many best known optima.
_KNOWN = 8
# Optima that cutoffs distorted by more than this share may have been ranked wrongly. Those within
# the second share of the best are then optimised again.
_DISTORTED, _REACH_IF_DISTORTED = 0.02, 0.2
# Until a local run has been counted, it is taken to need so many iterations.
_USUAL_ITERATIONS = 50
# Later runs stop early, so the forecast's lower end assumes this share of the mean run.
_SHORTER = 0.4
# Most draws of parameters are far from any resonance, so with no free steps a start is the best of
# several: one for so many radians of the widest range, within these counts.
_RADIANS_A_DRAW, _FEWEST_DRAWS, _MOST_DRAWS = 8, 8, 128


@dataclass
class _Start:
    """The best optimum that a start has led to, and the variations that were made of it."""

    number: int
    optimum: LocalRun
    variations: int = 0
    failures: int = 0


class Screening(NamedTuple):
    """The optima that a search found, and how it ended.

    Each of the `basins` has the runs of the starts that led to it. The best come first in both.
    """

    basins: list[list[LocalRun]]
    tally: Tally
    rule: StoppingRule

    @property
    def best(self) -> LocalRun:
        return self.basins[0][0]


@dataclass(frozen=True)
class Multistart:
    """The `given` points are the first starts. Random ones follow, from the number `first_draw`."""

    coarse: AdaptiveLandscape
    given: Sequence[Point]
    budget: float | None
    seed: int
    iterations: int
    runner: LocalRunner
    resolution: Resolution = SCREENING
    first_draw: int = 0

    def screen(self, rule: StoppingRule) -> Screening:
        iterations, tolerance = min(ITERATIONS, self.iterations), self.resolution.tolerance
        stopping_early = settings = Grape(iterations, tolerance, self.budget, is_repeatable=True)
        starts: list[_Start] = []
        basins: list[list[_Start]] = []
        tally, iterations = Tally(), 0
        while not rule.is_done(tally):
            each = iterations / tally.runs if tally.runs else settings.iterations
            landscape = self.coarse.landscape
            self.runner.log.emit(work_of_screening(rule, tally, each, landscape.iteration_seconds))
            numbers = _next_starts(rule, tally)
            jobs = [(self._start(number), stopping_early) for number in numbers]
            fresh = self.runner.run(landscape, jobs, "screening starts")
            starts += map(_Start, numbers, fresh)
            if all(start.optimum.failure for start in starts) and len(starts) < rule.fewest_starts:
                tally = Tally(starts=len(starts))
                continue
            best_of([start.optimum for start in starts])  # raises if all have failed

            varied = []
            if tally.starts >= min(_ROUND, rule.most_starts):
                varied = self._to_vary(self._by_basin(starts), rule, tally)
            jobs = [(self._vary(start), stopping_early.against(start.optimum)) for start in varied]
            reached = self.runner.run(landscape, jobs, "screening neighbours")
            improvements = tally.improvements + sum(map(self._move, varied, reached))

            self._follow_cutoffs(starts, settings)
            basins = self._by_basin(starts)
            iterations += sum(run.length for run in (*fresh, *reached))
            tally = Tally(
                starts=len(starts),
                hits=len(basins[0]),
                optima=len(self._close(basins)),
                variations=tally.variations + len(reached),
                improvements=improvements,
                variations_wanted=sum(self._variations_wanted(basins, improvements)),
            )
            # The thresholds for early stopping are fixed here, so that threads change no outcome.
            optima = [basin[0].optimum for basin in basins[:_KNOWN]]
            known = tuple(run for run in optima if run.status == "converged")
            stopping_early = replace(
                settings.against(optima[0], self.resolution.reach), known=known
            )
        runs = [[start.optimum for start in basin] for basin in basins]
        return Screening(runs, tally, rule)

    def _start(self, number: int) -> Point:
        space = self.coarse.space
        if number < len(self.given):
            return space.adopt(self.given[number])
        number += self.first_draw - len(self.given)
        if space.is_free.any():
            return space.drawn(self.budget, number, self.seed)
        numbers = range(self._draws * number, self._draws * (number + 1))
        points, designs = [space.drawn(self.budget, k, self.seed) for k in numbers], []
        for point in points:
            with suppress(RunError, InputError):
                designs.append(space.design(admitted(space, point, self.budget), with_slopes=False))
        if not designs:
            return points[0]
        return designs[np.argmax(self.coarse.landscape.values(designs))].point

    @cached_property
    def _draws(self) -> int:
        space, widest = self.coarse.space, 0.0
        with suppress(RunError, InputError):
            design = space.design(space.drawn(self.budget, 0, self.seed))
            widest = self.coarse.landscape.angles(design).max()
        return int(np.clip(widest / _RADIANS_A_DRAW, _FEWEST_DRAWS, _MOST_DRAWS))

    def _vary(self, start: _Start) -> Point:
        space, point = self.coarse.space, start.optimum.point
        seed, start.variations = [self.seed, start.number, start.variations], start.variations + 1
        return space.varied(point, self.coarse.landscape.angles(space.design(point)), seed)

    def _move(self, start: _Start, reached: LocalRun) -> bool:
        """Take the start to a variation's optimum if that is better, and say if it is another."""
        improves = reached.value > start.optimum.less(-self.resolution.same * 5 / 3)
        start.failures = 0 if improves else start.failures + 1
        start.optimum = max(start.optimum, reached, key=lambda run: run.value)
        return improves

    def _by_basin(self, starts: list[_Start]) -> list[list[_Start]]:
        working = (start for start in starts if start.optimum.failure is None)
        return self.resolution.in_basins(working, lambda start: start.optimum)

    def _close(self, basins: list[list[_Start]]) -> list[list[_Start]]:
        least = basins[0][0].optimum.less(self.resolution.reach)
        return [basin for basin in basins if basin[0].optimum.value >= least]

    def _variations_wanted(self, basins: list[list[_Start]], improvements: int) -> list[int]:
        """For each close optimum, how many more it has to withstand."""
        return [
            max(failures_needed(improvements, rank) - sum(start.failures for start in basin), 0)
            for rank, basin in enumerate(self._close(basins))
        ]

    def _to_vary(
        self, basins: list[list[_Start]], rule: StoppingRule, tally: Tally
    ) -> list[_Start]:
        """The best optimum several times, and each of the next ones once."""
        of_the_best, *of_the_others = self._variations_wanted(basins, tally.improvements)
        others = [basins[rank][0] for rank, wanted in enumerate(of_the_others, 1) if wanted]
        count = min(of_the_best, _ROUND - min(len(others), _ROUND // 2))
        starts = max(sum(map(len, basins)), rule.fewest_starts)
        room = max(rule.most_runs - starts - tally.variations, 0)
        return ([basins[0][0]] * count + others)[: min(_ROUND, room)]

    def _follow_cutoffs(self, starts: list[_Start], settings: Grape) -> None:
        """Raise the cutoffs as the best optimum needs, and have the others rated under them."""
        best = best_of([start.optimum for start in starts])
        if not (self.coarse.limits_the_energy and self.coarse.fit(best.point)):
            return
        landscape, basins = self.coarse.landscape, self._by_basin(starts)
        is_distorted = abs(landscape.value(*best.point) - best.value) > _DISTORTED * best.scale
        least = best.less(_REACH_IF_DISTORTED if is_distorted else self.resolution.reach)
        moved = [basin for basin in basins if basin[0].optimum.value >= least]
        jobs = [(basin[0].optimum.point, settings.continuing(basin[0].optimum)) for basin in moved]
        for basin in basins[len(moved) :]:  # so that no value from the old cutoffs can rank first
            designs = [landscape.space.design(s.optimum.point, with_slopes=False) for s in basin]
            for start, value in zip(basin, landscape.values(designs).tolist(), strict=True):
                rows = [(value, start.optimum.cost, np.nan)]
                start.optimum = replace(start.optimum, rows=rows, length=1)
        for basin, run in zip(
            moved, self.runner.run(landscape, jobs, "refining starts"), strict=True
        ):
            for start in basin:
                start.optimum = run


def _next_starts(rule: StoppingRule, tally: Tally) -> range:
    count = wanted = rule.starts_wanted(tally)
    if not tally.starts:
        count = _ROUND // 2
    elif wanted == 1:  # it may be a hit that is lacking, which variations bring about too
        count = max(_ROUND // (1 + tally.improvements // 2), 1)
    count = min(count, _ROUND, rule.most_runs - tally.runs)
    return range(tally.starts, min(tally.starts + count, rule.most_starts))


def work_of_screening(
    rule: StoppingRule, tally: Tally, iterations: float, seconds: float
) -> WorkAhead:
    """The work ahead, for iterations of so many modelled `seconds`. A local run has taken so many
    `iterations` on average or, if none was made yet, may take that many."""
    work = seconds * (iterations if tally.runs else min(iterations, _USUAL_ITERATIONS))
    fewest, most = rule.runs_ahead(tally)
    return WorkAhead("screening", _SHORTER * fewest * work, most * work)
