"""The search from many starts: iterated local search on a coarse landscape.

Each round optimises some fresh starts, and variations of the best optima so far. A start moves on
to whatever better optimum its own variations reach, and takes nothing from other starts. So starts
that end at the same optimum are independent evidence for it. This is basin hopping (Wales and Doye,
J. Phys. Chem. A 101, 5111, 1997) with no downhill moves. `stopping.py` says when it ends.
A result calls the variations `neighbours`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from ergopulse._optimization.methods.grape import Grape
from ergopulse._optimization.multistart.basins import in_basins
from ergopulse._optimization.multistart.local_runs import AnyLandscape, LocalRunner
from ergopulse._optimization.multistart.stopping import StoppingRule, Tally, failures_needed
from ergopulse._optimization.progress.events import SearchBegan, WorkAhead
from ergopulse._optimization.progress.local_run import LocalRun
from ergopulse._runtime.arrays import Array

_ITERATIONS, _TOLERANCE = 200, 1e-5
# The most variations of a round, and its usual number of starts. The first round has two starts
# and no variations. The more variations have improved an optimum, the fewer starts a round has.
_ROUND = 4
# A local run stops once it nears one of this many best known optima.
_KNOWN = 8
# An optimum within this share of the best is worth reaching, and worth varying.
IN_REACH = 0.97
# A coarse landscape may rank optima wrongly that are this close.
TIED = 0.995
# A variation improves on its optimum if it gains this share. One that gains less polishes it.
_IMPROVES = 5e-4
# Optima that cutoffs distorted by more than this share may have been ranked wrongly.
_DISTORTED = 0.02
# Until a local run has been counted, it is taken to need so many iterations.
_USUAL_ITERATIONS = 50
# Later runs stop early, so the forecast's lower end assumes this share of the mean run.
_SHORTER = 0.4


class Coarse(Protocol):
    """A landscape whose cutoffs can be raised to `fit` a point."""

    @property
    def landscape(self) -> AnyLandscape: ...

    @property
    def limits_the_energy(self) -> bool: ...

    def fit(self, values: Array, /) -> bool: ...


class Draws(Protocol):
    """The random starts of a search, and the variations of its optima."""

    def fresh(self, budget: float | None, number: int, seed: int) -> Array: ...

    def varied(self, values: Array, seed: list[int], /) -> Array: ...


@dataclass
class _Start:
    """The best optimum that a start has led to, and the variations that were made of it."""

    number: int
    optimum: LocalRun
    variations: int = 0
    failures: int = 0


class Basin(NamedTuple):
    """A local optimum, by the `runs` of the starts that led to it, the best first."""

    runs: list[LocalRun]

    @property
    def optimum(self) -> LocalRun:
        return self.runs[0]

    @property
    def hits(self) -> int:
        return len(self.runs)


class Screening(NamedTuple):
    """The optima that a search found, the best first, and how it ended."""

    basins: list[Basin]
    tally: Tally
    rule: StoppingRule

    @property
    def best(self) -> LocalRun:
        return self.basins[0].optimum


@dataclass(frozen=True)
class Multistart:
    """`given` are the user's guess and protocol on the coarse grid, which are the first starts.

    An optimum with this share of the best one's value is `tied` with it.
    """

    coarse: Coarse
    draws: Draws
    given: Sequence[Array]
    starts: int | None
    seed: int
    iterations: int
    runner: LocalRunner
    tied: float = TIED

    def screen(self, budget: float | None) -> Screening:
        self.runner.log.emit(SearchBegan())
        rule = StoppingRule.of(self.starts, self.coarse.landscape.iteration_seconds)
        settings = Grape(min(_ITERATIONS, self.iterations), _TOLERANCE, budget, is_repeatable=True)
        starts: list[_Start] = []
        basins: list[list[_Start]] = []
        tally, iterations = Tally(), 0
        while not rule.is_done(tally):
            each = iterations / tally.runs if tally.runs else settings.iterations
            seconds = self.coarse.landscape.iteration_seconds
            self.runner.log.emit(work_of_screening(rule, tally, each, seconds))
            # The thresholds for early stopping are fixed here, so that threads change no outcome.
            threshold = IN_REACH * basins[0][0].optimum.value if basins else -np.inf
            known = tuple(
                basin[0].optimum
                for basin in basins[:_KNOWN]
                if basin[0].optimum.status == "converged"
            )
            stopping_early = replace(settings, to_beat=threshold, known=known)
            numbers = self._next_starts(rule, tally)
            jobs = [(self._start(n, budget), stopping_early) for n in numbers]
            fresh = self._run(jobs, "screening starts")
            starts += map(_Start, numbers, fresh)

            varied = (
                _to_vary(_by_basin(starts), rule, tally)
                if tally.starts >= min(_ROUND, rule.most_starts)
                else []
            )
            jobs = [
                (self._vary(s), replace(stopping_early, to_beat=s.optimum.value)) for s in varied
            ]
            found = self._run(jobs, "screening neighbours")
            improvements = sum(map(_move, varied, found))

            self._follow_cutoffs(starts, settings)
            basins = _by_basin(starts)
            iterations += sum(run.length for run in (*fresh, *found))
            tally = _tally(basins, tally.variations + len(found), tally.improvements + improvements)
            least = self.tied * basins[0][0].optimum.value
            tally = tally._replace(tied=sum(b[0].optimum.value >= least for b in basins[1:]))
            rule = rule.after(tally)
        return Screening([Basin([s.optimum for s in basin]) for basin in basins], tally, rule)

    def _next_starts(self, rule: StoppingRule, tally: Tally) -> range:
        wanted = rule.starts_wanted(tally)
        count = (
            max(
                min(wanted, max(tally.starts, _ROUND)), _ROUND // (1 + tally.improvements // 2) or 1
            )
            if tally.starts
            else _ROUND // 2
        )
        count = min(count * bool(wanted), rule.most_runs - tally.runs)
        return range(tally.starts, min(tally.starts + count, rule.most_starts))

    def _start(self, number: int, budget: float | None) -> Array:
        if number < len(self.given):
            return self.given[number]
        return self.draws.fresh(budget, number - len(self.given), self.seed)

    def _vary(self, start: _Start) -> Array:
        start.variations += 1
        seed = [self.seed, start.number, start.variations - 1]
        return self.draws.varied(start.optimum.values, seed)

    def _run(self, jobs: list[tuple[Array, Grape]], stage: str) -> list[LocalRun]:
        return self.runner.run(self.coarse.landscape, jobs, stage, "screening") if jobs else []

    def _follow_cutoffs(self, starts: list[_Start], settings: Grape) -> None:
        """Raise the cutoffs as the best optimum needs, and have the others rated under them."""
        best = max((start.optimum for start in starts), key=lambda run: run.value)
        if not (self.coarse.limits_the_energy and self.coarse.fit(best.values)):
            return
        landscape = self.coarse.landscape
        is_distorted = abs(landscape.value(best.values) - best.value) > _DISTORTED * best.value
        reach = (0.8 if is_distorted else IN_REACH) * best.value
        moved = [basin for basin in _by_basin(starts) if basin[0].optimum.value >= reach]
        jobs = [(basin[0].optimum.values, settings) for basin in moved]
        for start in starts:  # so that no value from the old cutoffs can rank first
            start.optimum = _rated(start.optimum, landscape.value(start.optimum.values))
        for basin, run in zip(moved, self._run(jobs, "refining starts"), strict=True):
            for start in basin:
                start.optimum = run


def work_of_screening(
    rule: StoppingRule, tally: Tally, iterations: float, seconds: float
) -> WorkAhead:
    """For iterations of so many modelled `seconds`. A local run has taken so many `iterations` on
    average or, if none was made yet, may take that many."""
    work = seconds * (iterations if tally.runs else min(iterations, _USUAL_ITERATIONS))
    fewest, most = rule.runs_ahead(tally)
    return WorkAhead("screening", _SHORTER * fewest * work, most * work)


def _by_basin(starts: list[_Start]) -> list[list[_Start]]:
    return in_basins(starts, lambda start: start.optimum)


def _runners_up(basins: list[list[_Start]]) -> list[list[_Start]]:
    reach = IN_REACH * basins[0][0].optimum.value
    return [basin for basin in basins[1:] if basin[0].optimum.value >= reach]


def _failures(basin: list[_Start]) -> int:
    return sum(start.failures for start in basin)


def _untried(basins: list[list[_Start]], improvements: int) -> list[list[_Start]]:
    ranked = enumerate(_runners_up(basins), 1)
    return [b for rank, b in ranked if _failures(b) < failures_needed(improvements, rank)]


def _tally(basins: list[list[_Start]], variations: int, improvements: int) -> Tally:
    return Tally(
        starts=sum(map(len, basins)),
        hits=len(basins[0]),
        variations=variations,
        improvements=improvements,
        failures=_failures(basins[0]),
        runners_up=len(_runners_up(basins)),
        untried=len(_untried(basins, improvements)),
    )


def _to_vary(basins: list[list[_Start]], rule: StoppingRule, before: Tally) -> list[_Start]:
    """The best optimum and its close runners-up, until each has withstood enough variations."""
    tally = _tally(basins, before.variations, before.improvements)
    runners_up = [basin[0] for basin in _untried(basins, tally.improvements)]
    count = min(rule.failures_wanted(tally), _ROUND - min(len(runners_up), _ROUND // 2))
    room = rule.most_runs - tally.runs - max(rule.fewest_starts - tally.starts, 0)
    return ([basins[0][0]] * count + runners_up)[: min(_ROUND, max(room, 0))]


def _move(start: _Start, found: LocalRun) -> bool:
    """Take the start to a variation's optimum if that is better, and say if it was clearly so."""
    improves = found.value > start.optimum.value + _IMPROVES * abs(start.optimum.value)
    start.failures = 0 if improves else start.failures + 1
    start.optimum = max(start.optimum, found, key=lambda run: run.value)
    return improves


def _rated(run: LocalRun, value: float) -> LocalRun:
    return replace(run, rows=[(value, run.cost, np.nan)], length=1)
