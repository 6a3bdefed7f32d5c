"""Many starts on a coarse grid, of which the best are polished on the real one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ergopulse._optimization.landscapes.landscape import Landscape
from ergopulse._optimization.landscapes.scales import Scales
from ergopulse._optimization.methods.grape import Grape, grape
from ergopulse._optimization.multistart.basins import SAME_HEIGHT, by_basin, is_same_basin, ranked
from ergopulse._optimization.multistart.starts import neighbours, start_pulses
from ergopulse._optimization.progress.history import Evidence
from ergopulse._optimization.progress.search_log import PILOT, LocalRun, Progress, SearchLog
from ergopulse._pulses.pulse import averaged
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.threads import map_in_threads
from ergopulse._setup.setup import Setup

_PILOT_ITERATIONS = 10
SCREENING_ITERATIONS = 30
_FINAL_ITERATIONS = 200
_MOST_HOPS = 4
_CLOSE = 0.995
_COMPLETE_RUNS, _IN_REACH = 4, 0.99
_WORTH_GAINING = 1e-5
_SCREENING_TOLERANCE, _COARSE_TOLERANCE = 1e-5, 1e-6
# A quicker iteration is mostly Python, and over before a second thread has the interpreter.
_THREADED_FROM_SECONDS = 1.5e-3
MANY_STARTS = 48


def coarse_steps(setup: Setup, scales: Scales, budget: float | None) -> int | None:
    """Four steps to the radian of the fastest motion; None if that saves too little."""
    driven = 0.0
    for channel, usual in zip(setup.channels, scales.amplitudes, strict=True):
        typical = np.sqrt(budget / setup.duration) if budget else 3 * abs(usual)
        rate = channel.rate * min(typical, channel.peak) * (not scales.is_linear)
        driven = max(driven, min(rate, channel.bandwidth or scales.fastest + 10 * scales.spread))
    steps = max(64, int(4 * (scales.fastest + driven) * setup.duration))
    return steps if 2 * steps <= setup.steps else None


def default_starts(size: int) -> int:
    return MANY_STARTS if size <= 400 else 16


class _CoarseOptimum(NamedTuple):
    """An optimum on the coarse grid, and how many of the starts led to it."""

    local_run: LocalRun
    starts: int


class Screening(NamedTuple):
    """The optima on the coarse grid, and how many starts were `made`, and how many `nearby`."""

    optima: list[_CoarseOptimum]
    made: int
    nearby: int = 0

    @property
    def best(self) -> LocalRun:
        return ranked(optimum.local_run for optimum in self.optima)[0]


@dataclass(frozen=True)
class Search:
    """`own` are the user's guess and protocol, which count among the `starts`. A search that
    `may_double` makes as many again if only one of them reached its best optimum."""

    fine: Landscape
    coarse: Landscape
    scales: Scales
    own: Sequence[Array]
    starts: int
    seed: int
    iterations: int
    tolerance: float
    threads: int
    search_log: SearchLog
    may_double: bool = False

    def optimize_once(self, budget: float | None) -> LocalRun:
        first = start_pulses(self.fine.space, self.scales, budget, 1, self.seed)[0]
        return self.polish(self.own[0] if self.own else first, budget)

    def finish(self, screening: Screening, budget: float | None) -> LocalRun:
        """The best on the fine grid of a screening's best."""
        optima = screening.optima
        # The coarse ranking can be wrong between near-equals, so distinct runners-up get a turn.
        leaders = [basin[0] for basin in by_basin(optimum.local_run for optimum in optima)]
        least = leaders[0].value * _CLOSE
        close = [local_run for local_run in leaders if local_run.value >= least][
            : 2 + self.starts // 16
        ]
        settings, judge = Grape(self.iterations, self.tolerance, budget), self.fine
        # The user's own may be better than anything that survives a coarse grid.
        admitted = [self.fine.space.admit(values, budget) for values in self.own]
        own = [values for values in admitted if self.fine.value(values) > least]
        if self.fine.is_costly and not own and 3 * self.coarse.space.steps < self.fine.space.steps:
            judge = self.fine.coarsened(2 * self.coarse.space.steps)
        starts = [judge.space.adopt(local_run.values) for local_run in close] + own
        polished = self._with_early_stopping(
            judge, starts, settings, "polishing", 1, 1 + _WORTH_GAINING
        )
        best = ranked(polished)[0]
        if best.value < polished[0].value * (1 + _WORTH_GAINING):
            best = polished[0]  # the other gave up, and so did not converge
        on_top = [is_same_basin(local_run, best, SAME_HEIGHT) for local_run in polished]
        winners = [origin for origin, won in zip(close, on_top, strict=False) if won]
        lower = [
            local_run.value for local_run, won in zip(polished, on_top, strict=True) if not won
        ]
        found = _evidence(screening, winners)
        if lower and best.value > 0:  # known with the fine cutoffs
            found = found._replace(share=max(lower) / best.value)
        self.search_log.history.evidence = found
        return best if judge is self.fine else self.polish(best.values, budget)

    def pilot(self, budget: float | None) -> LocalRun:
        """A quick look at what good pulses are like."""
        starts = start_pulses(self.coarse.space, self.scales, budget, self.starts, self.seed)
        brief = Grape(min(_PILOT_ITERATIONS, self.iterations), _COARSE_TOLERANCE, budget)
        best = ranked(self._optimize_all(self.coarse, starts, brief, PILOT))[0]
        onward = replace(brief, iterations=min(SCREENING_ITERATIONS, self.iterations))
        return self._optimize_all(self.coarse, [best.values], onward, PILOT)[0]

    def explore(self, budget: float | None) -> LocalRun:
        """The best optimum on the coarse grid."""
        screening = self.screening(budget)
        self.search_log.history.evidence = _evidence(screening, [screening.best])
        return screening.best

    def refine(self, values: Array, budget: float | None) -> LocalRun:
        return self._optimize_all(self.coarse, [values], self._thorough(budget), "refining")[0]

    def polish(self, values: Array, budget: float | None) -> LocalRun:
        settings = Grape(self.iterations, self.tolerance, budget)
        return self._optimize_all(
            self.fine, [self.fine.space.adopt(values)], settings, "polishing"
        )[0]

    def screening(self, budget: float | None) -> Screening:
        self.search_log.history.clear()
        space = self.coarse.space
        own = [averaged(self.fine.space.edges, values, space.edges) for values in self.own]
        starts = own + start_pulses(space, self.scales, budget, self.starts - len(own), self.seed)
        optima, made, tried = self._screen(starts, budget, "starts"), len(starts), 0
        first = Screening(optima, made)
        if self.may_double and _evidence(first, [first.best]).hits == 1:
            more = start_pulses(space, self.scales, budget, 2 * made - len(own), self.seed)[-made:]
            optima, made = optima + self._screen(more, budget, "more starts"), 2 * made
        for hop in range(_MOST_HOPS if self.starts > 1 else 0):
            fresh = start_pulses(space, self.scales, budget, self.starts // 4, self.seed + hop + 1)
            best = Screening(optima, made).best
            starts = neighbours(space, best.values, fresh)
            nearby, tried = self._screen(starts, budget, "neighbours"), tried + len(starts)
            # A start made from the best pulse that returns to it is no evidence for it.
            optima += [optimum._replace(starts=0) for optimum in nearby]
            if max(optimum.local_run.value for optimum in nearby) <= best.value * (1 + SAME_HEIGHT):
                break
        return Screening(optima, made, tried)

    def revisit(self, screening: Screening, budget: float | None) -> Screening:
        """Climb again from the optima of a screening that was made with other cutoffs."""
        optima = sorted(screening.optima, key=lambda optimum: -optimum.local_run.value)
        starts, thorough = [optimum.local_run.values for optimum in optima], self._thorough(budget)
        local_runs = self._optimize_all(self.coarse, starts, thorough, "refining starts")
        pairs = zip(local_runs, optima, strict=True)
        return screening._replace(
            optima=[_CoarseOptimum(local_run, old.starts) for local_run, old in pairs]
        )

    def _screen(self, starts: list[Array], budget: float | None, what: str) -> list[_CoarseOptimum]:
        """Climb briefly from every start, and thoroughly from the best quarter."""
        brief = Grape(min(SCREENING_ITERATIONS, self.iterations), _SCREENING_TOLERANCE, budget)
        screened = self._with_early_stopping(
            self.coarse, starts, brief, f"screening {what}", _COMPLETE_RUNS, _IN_REACH
        )
        basins = by_basin(screened)[: max(2, len(starts) // 4)]
        finalists = [basin[0].values for basin in basins]
        # No early stopping here: only a local run that is finished shows an optimum of its own.
        thorough = self._thorough(budget)
        refined = self._optimize_all(self.coarse, finalists, thorough, f"refining {what}")
        return [
            _CoarseOptimum(local_run, len(basin))
            for local_run, basin in zip(refined, basins, strict=True)
        ]

    def _thorough(self, budget: float | None) -> Grape:
        return Grape(min(_FINAL_ITERATIONS, self.iterations), _COARSE_TOLERANCE, budget)

    def _with_early_stopping(
        self,
        landscape: Landscape,
        starts: Sequence[Array],
        settings: Grape,
        stage: str,
        complete: int,
        share: float,
    ) -> list[LocalRun]:
        """The first few run in full. The rest give up if `share` of their best is out of reach.

        The mark is fixed beforehand, so that the result does not depend on the threads.
        """
        first = self._optimize_all(landscape, starts[:complete], settings, stage, 0, len(starts))
        stopping_early = replace(settings, to_beat=share * ranked(first)[0].value)
        rest = self._optimize_all(
            landscape, starts[complete:], stopping_early, stage, len(first), len(starts)
        )
        return first + rest

    def _optimize_all(
        self,
        landscape: Landscape,
        starts: Sequence[Array],
        settings: Grape,
        stage: str,
        before: int = 0,
        in_all: int = 0,
    ) -> list[LocalRun]:
        """The stage has `in_all` local runs, if not just these, of which some came `before`."""
        done, forecast, kind = [0] * len(starts), self.search_log.forecast, stage.split()[0]
        is_fine, flipped = kind == "polishing", landscape.objective.flipped
        forecast.turn_to("polishing" if is_fine else "screening")

        def local_run(number: int) -> LocalRun:
            def announce(iteration: int, value: float, cost: float) -> Progress:
                done[number] = iteration
                forecast.tick("fine" if is_fine else "rough", landscape.iteration_seconds)
                steps = before * settings.iterations + sum(done)
                total = (in_all or len(done)) * settings.iterations
                return Progress(stage, steps, total, flipped(value), cost)

            result = grape(landscape, starts[number], settings, self.search_log, announce)
            done[number] = settings.iterations
            return result

        if (
            min(self.threads, len(starts)) <= 1
            or landscape.iteration_seconds < _THREADED_FROM_SECONDS
        ):
            local_runs = [local_run(number) for number in range(len(starts))]
        else:
            local_runs = map_in_threads(local_run, range(len(starts)), self.threads)
        for one in local_runs if stage != PILOT else []:
            values, costs, _ = np.array(one.rows[: one.length]).T
            self.search_log.history.add(kind, np.array([flipped(value) for value in values]), costs)
        return local_runs


def _evidence(screening: Screening, winners: list[LocalRun]) -> Evidence:
    """`winners` are the coarse optima that proved to be on the best optimum."""
    hits, others = 0, []
    for optimum in screening.optima:
        if any(is_same_basin(optimum.local_run, winner, SAME_HEIGHT) for winner in winners):
            hits += optimum.starts
        else:
            others.append(optimum.local_run.value)
    top = screening.best.value
    share = max(others) / top if others and top > 0 else None
    return Evidence(screening.made, max(hits, 1), share, screening.nearby)
