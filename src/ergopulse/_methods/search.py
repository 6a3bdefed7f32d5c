"""Many starts on a coarse grid, of which the best are polished on the real one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ergopulse._arrays import Array
from ergopulse._journal import SCOUTING, Climb, Journal, Progress
from ergopulse._methods.grape import Grape, grape
from ergopulse._methods.hills import SAME_HEIGHT, by_hill, is_same_hill, ranked
from ergopulse._methods.landscape import Landscape
from ergopulse._methods.scales import Scales
from ergopulse._methods.starts import neighbours, start_pulses
from ergopulse._network.setup import Setup
from ergopulse._pulse import averaged
from ergopulse._stopping import map_in_threads
from ergopulse._trail import Evidence

_SCOUTING_ITERATIONS = 15
_SCREENING_ITERATIONS = 30
_FINAL_ITERATIONS = 200
_MOST_HOPS = 4
_CLOSE = 0.995
_COARSE_TOLERANCE = 1e-6
# Below this size a sweep is over before a second thread has got hold of the interpreter.
_THREADED_FROM = 100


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
    return 48 if size <= 400 else 16 if size <= 2000 else 6


class _Sifted(NamedTuple):
    """An optimum on the coarse grid, and how many of the starts led to it."""

    climb: Climb
    starts: int


@dataclass(frozen=True)
class Search:
    """`own` are the user's guess and protocol, which count among the `starts`."""

    fine: Landscape
    coarse: Landscape
    scales: Scales
    own: Sequence[Array]
    starts: int
    seed: int
    iterations: int
    tolerance: float
    threads: int
    journal: Journal

    def maximise(self, budget: float | None) -> Climb:
        if self.starts == 1 or not self.iterations:
            first = start_pulses(self.fine.space, self.scales, budget, 1, self.seed)[0]
            return self.polish(self.own[0] if self.own else first, budget)
        optima, made = self._explored(budget)
        # The coarse ranking can be wrong between near-equals, so distinct runners-up get a turn.
        leaders = [hill[0] for hill in by_hill(optimum.climb for optimum in optima)]
        least = leaders[0].value * _CLOSE
        close = [climb for climb in leaders if climb.value >= least][: 2 + self.starts // 16]
        starts = [self.fine.space.adopt(climb.values) for climb in close]
        # The user's own may be better than anything that survives a coarse grid.
        admitted = [self.fine.space.admit(values, budget) for values in self.own]
        starts += [values for values in admitted if self.fine.value(values) > least]
        settings = Grape(self.iterations, self.tolerance, budget)
        polished = self._climb_all(self.fine, starts, settings, "polishing")
        best = ranked(polished)[0]
        on_top = [is_same_hill(climb, best, SAME_HEIGHT) for climb in polished]
        winners = [origin for origin, won in zip(close, on_top, strict=False) if won]
        lower = [climb.value for climb, won in zip(polished, on_top, strict=True) if not won]
        found = _evidence(optima, made, winners)
        if lower and best.value > 0:  # known on the fine grid
            found = found._replace(share=max(lower) / best.value)
        self.journal.trail.evidence = found
        return best

    def scout(self, budget: float | None) -> Climb:
        """A quick look at what good pulses are like."""
        starts = start_pulses(self.coarse.space, self.scales, budget, self.starts, self.seed)
        brief = Grape(min(_SCOUTING_ITERATIONS, self.iterations), _COARSE_TOLERANCE, budget)
        return ranked(self._climb_all(self.coarse, starts, brief, SCOUTING))[0]

    def explore(self, budget: float | None) -> Climb:
        """The best optimum on the coarse grid."""
        optima, made = self._explored(budget)
        best = ranked(optimum.climb for optimum in optima)[0]
        self.journal.trail.evidence = _evidence(optima, made, [best])
        return best

    def refine(self, values: Array, budget: float | None) -> Climb:
        return self._climb_all(self.coarse, [values], self._thorough(budget), "refining")[0]

    def polish(self, values: Array, budget: float | None) -> Climb:
        settings = Grape(self.iterations, self.tolerance, budget)
        return self._climb_all(self.fine, [self.fine.space.adopt(values)], settings, "polishing")[0]

    def _explored(self, budget: float | None) -> tuple[list[_Sifted], int]:
        """The optima on the coarse grid, and the number of starts that were made."""
        self.journal.trail.clear()
        space = self.coarse.space
        own = [averaged(self.fine.space.edges, values, space.edges) for values in self.own]
        starts = own + start_pulses(space, self.scales, budget, self.starts - len(own), self.seed)
        optima, made = self._sift(starts, budget, "starts"), len(starts)
        for hop in range(_MOST_HOPS if self.starts > 1 else 0):
            fresh = start_pulses(space, self.scales, budget, self.starts // 4, self.seed + hop + 1)
            best = ranked(optimum.climb for optimum in optima)[0]
            starts = neighbours(space, best.values, fresh)
            nearby, made = self._sift(starts, budget, "neighbours"), made + len(starts)
            # A start made from the best pulse that returns to it is no evidence for it.
            optima += [optimum._replace(starts=0) for optimum in nearby]
            if max(optimum.climb.value for optimum in nearby) <= best.value * (1 + SAME_HEIGHT):
                break
        return optima, made

    def _sift(self, starts: list[Array], budget: float | None, what: str) -> list[_Sifted]:
        """Climb briefly from every start, and thoroughly from the best quarter."""
        brief = Grape(min(_SCREENING_ITERATIONS, self.iterations), _COARSE_TOLERANCE, budget)
        screened = self._climb_all(self.coarse, starts, brief, f"screening {what}")
        hills = by_hill(screened)[: max(2, len(starts) // 4)]
        finalists = [hill[0].values for hill in hills]
        refined = self._climb_all(
            self.coarse, finalists, self._thorough(budget), f"refining {what}"
        )
        return [_Sifted(climb, len(hill)) for climb, hill in zip(refined, hills, strict=True)]

    def _thorough(self, budget: float | None) -> Grape:
        return Grape(min(_FINAL_ITERATIONS, self.iterations), _COARSE_TOLERANCE, budget)

    def _climb_all(
        self, landscape: Landscape, starts: Sequence[Array], settings: Grape, stage: str
    ) -> list[Climb]:
        done, forecast, kind = [0] * len(starts), self.journal.forecast, stage.split()[0]
        is_fine, flipped = kind == "polishing", landscape.objective.flipped
        forecast.turn_to("polishing" if is_fine else "screening")

        def climb(number: int) -> Climb:
            def announce(iteration: int, value: float, cost: float) -> Progress:
                done[number] = iteration
                forecast.tick("fine" if is_fine else "rough", landscape.iteration_seconds)
                total = len(done) * settings.iterations
                return Progress(stage, sum(done), total, flipped(value), cost)

            result = grape(landscape, starts[number], settings, self.journal, announce)
            done[number] = settings.iterations
            return result

        if min(self.threads, len(starts)) == 1 or landscape.objective.size < _THREADED_FROM:
            climbs = [climb(number) for number in range(len(starts))]
        else:
            climbs = map_in_threads(climb, range(len(starts)), self.threads)
        for one in climbs if stage != SCOUTING else []:
            values, costs, _ = np.array(one.rows[: one.length]).T
            self.journal.trail.add(kind, np.array([flipped(value) for value in values]), costs)
        return climbs


def _evidence(optima: list[_Sifted], made: int, winners: list[Climb]) -> Evidence:
    """`winners` are the coarse optima that proved to be on the best hill."""
    hits, others = 0, []
    for optimum in optima:
        if any(is_same_hill(optimum.climb, winner, SAME_HEIGHT) for winner in winners):
            hits += optimum.starts
        else:
            others.append(optimum.climb.value)
    top = max(optimum.climb.value for optimum in optima)
    return Evidence(made, max(hits, 1), max(others) / top if others and top > 0 else None)
