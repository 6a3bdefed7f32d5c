"""Many starts on a coarse grid, of which the best are polished on the real one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ergopulse._arrays import Array
from ergopulse._journal import Climb, Journal, Progress
from ergopulse._methods.grape import Grape, grape
from ergopulse._methods.landscape import Landscape
from ergopulse._methods.scales import Scales
from ergopulse._methods.starts import neighbours, start_pulses
from ergopulse._network.setup import Setup
from ergopulse._pulse import averaged
from ergopulse._stopping import map_in_threads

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


def default_starts(landscape: Landscape) -> int:
    size = landscape.objective.size
    return 48 if size <= 400 else 16 if size <= 2000 else 6


def _distinct(ranked: list[Climb]) -> list[Climb]:
    """The best climb on each hill. A hill's images under a symmetry have the same value."""
    kept: list[Climb] = []
    for climb in ranked:
        if not any(_is_same_hill(climb, higher) for higher in kept):
            kept.append(climb)
    return kept


def _is_same_hill(low: Climb, high: Climb) -> bool:
    sizes = np.linalg.norm(low.values) * np.linalg.norm(high.values)
    is_alike = abs(np.vdot(low.values, high.values)) >= 0.98 * sizes
    return bool(low.value >= high.value * (1 - (1e-2 if is_alike else 1e-5)))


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
        finalists = self.explore(budget)
        # The coarse ranking can be wrong between near-equals, so distinct runners-up get a turn.
        best = finalists[0].value
        close = [climb for climb in _distinct(finalists) if climb.value >= best * _CLOSE]
        starts = [self.fine.space.adopt(climb.values) for climb in close[: 2 + self.starts // 16]]
        # The user's own may be better than anything that survives a coarse grid.
        admitted = [self.fine.space.admit(values, budget) for values in self.own]
        starts += [values for values in admitted if self.fine.value(values) > best * _CLOSE]
        settings = Grape(self.iterations, self.tolerance, budget)
        return self._climb_all(self.fine, starts, settings, "polishing")[0]

    def scout(self, budget: float | None) -> Climb:
        """A quick look at what good pulses are like."""
        starts = start_pulses(self.coarse.space, self.scales, budget, self.starts, self.seed)
        brief = Grape(min(_SCREENING_ITERATIONS, self.iterations), _COARSE_TOLERANCE, budget)
        return self._climb_all(self.coarse, starts, brief, "sizing the cutoffs")[0]

    def explore(self, budget: float | None) -> list[Climb]:
        """The best optima on the coarse grid, in descending order."""
        space = self.coarse.space
        own = [averaged(self.fine.space.edges, values, space.edges) for values in self.own]
        starts = own + start_pulses(space, self.scales, budget, self.starts - len(own), self.seed)
        optima = self._sift(starts, budget, "starts")
        for hop in range(_MOST_HOPS if self.starts > 1 else 0):
            fresh = start_pulses(space, self.scales, budget, self.starts // 4, self.seed + hop + 1)
            best = optima[0]
            nearby = self._sift(neighbours(space, best.values, fresh), budget, "neighbours")
            optima = sorted(optima + nearby, key=lambda climb: -climb.value)
            if optima[0].value <= best.value * (1 + 1e-4):
                break
        return optima

    def refine(self, values: Array, budget: float | None) -> Climb:
        return self._climb_all(self.coarse, [values], self._thorough(budget), "refining")[0]

    def polish(self, values: Array, budget: float | None) -> Climb:
        settings = Grape(self.iterations, self.tolerance, budget)
        return self._climb_all(self.fine, [self.fine.space.adopt(values)], settings, "polishing")[0]

    def _sift(self, starts: list[Array], budget: float | None, what: str) -> list[Climb]:
        """Climb briefly from every start, and thoroughly from the best quarter."""
        brief = Grape(min(_SCREENING_ITERATIONS, self.iterations), _COARSE_TOLERANCE, budget)
        screened = self._climb_all(self.coarse, starts, brief, f"screening {what}")
        finalists = [climb.values for climb in _distinct(screened)[: max(2, len(starts) // 4)]]
        return self._climb_all(self.coarse, finalists, self._thorough(budget), f"refining {what}")

    def _thorough(self, budget: float | None) -> Grape:
        return Grape(min(_FINAL_ITERATIONS, self.iterations), _COARSE_TOLERANCE, budget)

    def _climb_all(
        self, landscape: Landscape, starts: Sequence[Array], settings: Grape, stage: str
    ) -> list[Climb]:
        done = [0] * len(starts)

        def climb(number: int) -> Climb:
            def announce(iteration: int, value: float, cost: float) -> Progress:
                done[number] = iteration
                shown = landscape.objective.flipped(value)
                return Progress(stage, sum(done), len(done) * settings.iterations, shown, cost)

            result = grape(landscape, starts[number], settings, self.journal, announce)
            done[number] = settings.iterations
            return result

        if min(self.threads, len(starts)) == 1 or landscape.objective.size < _THREADED_FROM:
            climbs = [climb(number) for number in range(len(starts))]
        else:
            climbs = map_in_threads(climb, range(len(starts)), self.threads)
        return sorted(climbs, key=lambda result: -result.value)
