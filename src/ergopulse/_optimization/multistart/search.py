"""GRAPE's search: screening on a coarse landscape, and polishing its best on the real one."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ergopulse._optimization.landscapes.adaptive_landscape import AdaptiveLandscape
from ergopulse._optimization.landscapes.landscape import Landscape
from ergopulse._optimization.methods.grape import Grape
from ergopulse._optimization.multistart.basins import CLOSE, SCREENING, is_alike
from ergopulse._optimization.multistart.local_runs import LocalRunner, best_of
from ergopulse._optimization.multistart.multistart import ITERATIONS, Multistart, Screening
from ergopulse._optimization.multistart.stopping import StoppingRule
from ergopulse._optimization.progress.events import PILOT, SearchBegan
from ergopulse._optimization.progress.local_run import LocalRun
from ergopulse._optimization.spaces.limits import admitted
from ergopulse._optimization.spaces.point import Point
from ergopulse._optimization.spaces.scales import scales_of
from ergopulse._optimization.spaces.search_space import SearchSpace
from ergopulse._runtime.errors import InputError, RunError
from ergopulse._setup.setup import Setup
from ergopulse._simulation import effort

_PILOT_STARTS, _PILOT_ITERATIONS = 4, 10
# A coarse landscape may rank optima wrongly that are this close, or as close as it is wrong about
# the best. So many of them are polished, or more where iterations are not costly.
_TIED, _FINALISTS, _CHEAP_FINALISTS = 0.005, 3, 8
_WORTH_GAINING = 1e-5
# The tolerance grows as the square of a slow iteration's time, and is loosest at low rank.
_TOLERANCE, _LOOSEST_TOLERANCE = 1e-8, 3e-6
# A top is flat if so many different points are close to the best, and fewer than so many share it.
_DIFFERENT, _AGREEING = 4, 5
# It is searched with cutoffs of this tolerance, and with so many more starts. It is ascended
# slowly, so its polish goes on at this share of the usual rate of gain.
_CLOSE_CUTOFFS, _CLOSE_STARTS, _CLOSE_POLISH = 1e-4, 24, 0.01


class Evidence(NamedTuple):
    """The best optimum has `hits` among the `starts`, with the help of `neighbours`. The
    next optimum has the value `runner_up`, if there was another."""

    starts: int = 1
    hits: int = 1
    runner_up: float | None = None
    neighbours: int = 0
    is_confirmed: bool = False


def coarse_steps(setup: Setup, budget: float | None) -> int:
    """Two steps to the radian of the fastest motion, or the setup's if that saves too little."""
    driven, scales = 0.0, scales_of(setup)
    for channel, usual in zip(setup.channels, scales.amplitudes, strict=True):
        typical = np.sqrt(budget / setup.time_in(channel)) if budget else 3 * abs(usual)
        rate = 0.0 if scales.is_linear else channel.rate * min(typical, channel.peak)
        driven = max(driven, min(rate, channel.bandwidth or scales.fastest + 10 * scales.spread))
    stages = len(setup.ends) - 1
    steps = max(64, 16 * stages, int(2 * (scales.fastest + driven) * setup.even_duration))
    return steps if steps <= 0.7 * setup.steps else setup.steps


def coarse_space(space: SearchSpace, budget: float | None) -> SearchSpace:
    """The space with fewer steps, which are enough at both ends of the parameters' ranges."""
    setup, family = space.setup, space.family
    # A shape may be faster than the system that it drives, and one that moves has the pulse's grid.
    if family is not None and (setup.shapes or not setup.channels):
        return space
    devices = [setup] if family is None else family.ends
    steps = max(coarse_steps(device, budget) for device in devices)
    if space.is_shaped.any() or setup.aim.has_running_terms:
        steps = max(2 * steps, space.steps // 5)
    return replace(space, steps=min(steps, space.steps))


@dataclass(frozen=True)
class Search:
    """The `given` points are the first starts. `starts` and `tolerance` are None by default."""

    fine: AdaptiveLandscape
    coarse: AdaptiveLandscape
    given: Sequence[Point]
    starts: int | None
    seed: int
    iterations: int
    tolerance: float | None
    runner: LocalRunner

    def best(self, budget: float | None) -> tuple[LocalRun, Evidence]:
        """The whole search within a budget."""
        if self.starts == 1 or not self.iterations:
            start = self.given[0] if self.given else self.fine.space.drawn(budget, 0, self.seed)
            return self.polish(start, budget), Evidence()
        screening = self.screen(budget)
        if is_flat := self.starts is None and _is_flat(screening):
            screening = self._screen_closely(screening, budget)
        self.fine.fit(self.fine.space.adopt(screening.best.point))
        return self._finish(screening, self._polishing(budget, is_flat=is_flat))

    def pilot(self, budget: float | None) -> LocalRun:
        """A quick look at what good points are like, for the sake of the cutoffs."""
        space, landscape = self.coarse.space, self.coarse.landscape
        iterations = min(_PILOT_ITERATIONS, self.iterations)
        brief = Grape(iterations, SCREENING.tolerance, budget, is_repeatable=True)
        jobs = [(space.drawn(budget, number, self.seed), brief) for number in range(_PILOT_STARTS)]
        best = max(self.runner.run(landscape, jobs, PILOT), key=lambda run: run.value)
        onward = replace(brief, iterations=min(2 * _PILOT_ITERATIONS, self.iterations))
        return self.runner.run(landscape, [(best.point, onward)], PILOT)[0]

    def screen(self, budget: float | None) -> Screening:
        self.runner.log.emit(SearchBegan())
        rule = StoppingRule.of(self.starts, self.coarse.landscape.iteration_seconds)
        return self._multistart(budget).screen(rule)

    def refine(self, start: Point, budget: float | None, scale: float = 0.0) -> LocalRun:
        """One local run on the coarse landscape."""
        iterations = min(ITERATIONS, self.iterations)
        job = start, Grape(iterations, CLOSE.tolerance, budget, scale, is_repeatable=True)
        return best_of(self.runner.run(self.coarse.landscape, [job], "refining"))

    def polish(self, start: Point, budget: float | None, scale: float = 0.0) -> LocalRun:
        settings = replace(self._polishing(budget), scale=scale)
        return best_of(self._polished(self.fine.landscape, [start], settings))

    def _multistart(self, budget: float | None) -> Multistart:
        return Multistart(self.coarse, self.given, budget, self.seed, self.iterations, self.runner)

    def _screen_closely(self, screening: Screening, budget: float | None) -> Screening:
        """The same search at a finer resolution, from the optima on the top and further starts."""
        self.coarse.tighten(_CLOSE_CUTOFFS, screening.best.point)
        top, before = [run.point for run in _on_top(screening)], screening.tally
        multistart = replace(
            self._multistart(budget), given=top, resolution=CLOSE, first_draw=before.starts
        )
        closer = multistart.screen(StoppingRule.of(len(top) + _CLOSE_STARTS, 0.0))
        # The optima that it was given are no new evidence, so the first rule and tally still judge.
        variations = before.variations + closer.tally.variations
        tally = before._replace(starts=before.starts + _CLOSE_STARTS, variations=variations)
        return Screening(closer.basins, tally, screening.rule)

    def _finish(self, screening: Screening, settings: Grape) -> tuple[LocalRun, Evidence]:
        """The best on the real grid of a screening's best."""
        fine, top, budget = self.fine.landscape, screening.best, settings.budget
        # The user's own may be better than anything that survives a coarse grid.
        given = []
        for point in self.given:
            with suppress(RunError, InputError):
                point = admitted(fine.space, fine.space.adopt(point), budget)
                if fine.value(*point) > top.less(_TIED):
                    given.append(point)
        judge, settings = fine, settings.continuing(top)
        if fine.is_costly and not given and 3 * self.coarse.space.steps < fine.space.steps:
            judge = fine.coarsened(2 * self.coarse.space.steps)
        (first,) = self._polished(judge, [top.point], settings)
        error = np.clip(abs(first.value - top.value) / (top.scale or 1.0), _TIED, SCREENING.reach)
        close = [basin for basin in screening.basins if basin[0].value >= top.less(error)]
        close = close[: _FINALISTS if judge.is_costly else _CHEAP_FINALISTS]
        # The others give up once they cannot beat the first, and so do not converge.
        later = settings.against(first, -_WORTH_GAINING)
        others = [basin[0].point for basin in close[1:]] + given
        polished = [first, *self._polished(judge, others, later)]
        best = best_of([first, *(run for run in polished if run.value >= later.to_beat)])
        on_top = [SCREENING.is_same_basin(run, best) for run in polished]
        hits = sum(len(basin) for basin, won in zip(close, on_top, strict=False) if won)
        evidence = evidence_of(screening, hits, len(close))
        lower = [r.value for r, won in zip(polished, on_top, strict=True) if not (won or r.failure)]
        if lower:  # known with the fine cutoffs
            evidence = evidence._replace(runner_up=max(lower))
        elif evidence.runner_up is not None:
            evidence = evidence._replace(runner_up=evidence.runner_up + best.value - top.value)
        return best if judge is fine else self.polish(best.point, budget, best.scale), evidence

    def _polished(
        self, landscape: Landscape, starts: list[Point], settings: Grape
    ) -> list[LocalRun]:
        jobs = [(landscape.space.adopt(start), settings) for start in starts]
        return self.runner.run(landscape, jobs, "polishing", "polishing")

    def _polishing(self, budget: float | None, *, is_flat: bool = False) -> Grape:
        fine = self.fine.landscape
        slowness = (
            np.inf if fine.is_at_low_rank else fine.iteration_seconds / effort.QUICK_ITERATION
        )
        usual = min(_TOLERANCE * max(slowness, 1) ** 2, _LOOSEST_TOLERANCE)
        usual = max(usual * _CLOSE_POLISH, _TOLERANCE) if is_flat else usual
        return Grape(self.iterations, usual if self.tolerance is None else self.tolerance, budget)


def evidence_of(screening: Screening, hits: int, judged: int = 1) -> Evidence:
    """The evidence for the optimum that `hits` starts led to, once so many were `judged`."""
    basins, tally, rule = screening
    if hits == tally.starts:  # the polish showed that all were the best optimum all along
        tally = tally._replace(optima=1, variations_wanted=0)
    runner_up = basins[judged][0].value if basins[judged:] else None
    is_confirmed = rule.is_confirmed(tally._replace(hits=hits))
    return Evidence(tally.starts, max(hits, 1), runner_up, tally.variations, is_confirmed)


def _on_top(screening: Screening) -> list[LocalRun]:
    least = screening.best.less(CLOSE.reach)
    return [run for basin in screening.basins if basin[0].value >= least for run in basin]


def _is_flat(screening: Screening) -> bool:
    """Whether many different points do all but equally well, so that they cannot be ranked."""
    top, different = _on_top(screening), list[LocalRun]()
    for run in top:
        if not any(is_alike(run, other) for other in different):
            different.append(run)
    agreeing = sum(run.value >= screening.best.less(CLOSE.same) for run in top)
    return len(different) >= _DIFFERENT and agreeing < _AGREEING
