"""GRAPE's search: screening on a coarse landscape, and polishing its best on the real one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ergopulse._optimization.constraints.pulse_space import PulseSpace
from ergopulse._optimization.landscapes.adaptive_landscape import AdaptiveLandscape
from ergopulse._optimization.landscapes.landscape import Landscape
from ergopulse._optimization.landscapes.scales import Scales
from ergopulse._optimization.methods.grape import Grape
from ergopulse._optimization.multistart.basins import is_same_basin
from ergopulse._optimization.multistart.flat_top import resolved_top
from ergopulse._optimization.multistart.local_runs import LocalRunner
from ergopulse._optimization.multistart.multistart import IN_REACH, TIED, Multistart, Screening
from ergopulse._optimization.multistart.starts import start_pulse
from ergopulse._optimization.multistart.variations import variation
from ergopulse._optimization.progress.events import PILOT
from ergopulse._optimization.progress.local_run import LocalRun
from ergopulse._pulses.pulse import averaged
from ergopulse._runtime.arrays import Array
from ergopulse._setup.setup import Setup

_PILOT_STARTS, _PILOT_ITERATIONS = 4, 10
_REFINING_ITERATIONS, _REFINING_TOLERANCE = 200, 1e-6
# The coarse ranking can be wrong between tied optima, or those as close as the coarse landscape is
# wrong about the best. So many of them are polished, or more where iterations are not costly.
_FINALISTS, _CHEAP_FINALISTS = 3, 8
_WORTH_GAINING = 1e-5
# Where iterations are slow, or the rank is cut, the last digits are not worth the wait. Beyond so
# many modelled seconds, the tolerance grows as their square.
_TOLERANCE, _LOOSEST_TOLERANCE, _QUICK_SECONDS = 1e-8, 3e-6, 0.002
# A flat top is climbed slowly, so its polish goes on at this share of the usual rate of gain.
_ON_A_FLAT_TOP = 0.01


class Evidence(NamedTuple):
    """Of so many `starts`, `hits` reached the best optimum, with the help of `neighbours`. The
    next optimum has this `share` of its value, if there was another."""

    starts: int = 1
    hits: int = 1
    share: float | None = None
    neighbours: int = 0
    is_confirmed: bool = False


def coarse_steps(setup: Setup, scales: Scales, budget: float | None) -> int:
    """Two steps to the radian of the fastest motion, or the setup's if that saves too little."""
    driven = 0.0
    for channel, usual in zip(setup.channels, scales.amplitudes, strict=True):
        typical = np.sqrt(budget / setup.duration) if budget else 3 * abs(usual)
        rate = channel.rate * min(typical, channel.peak) * (not scales.is_linear)
        driven = max(driven, min(rate, channel.bandwidth or scales.fastest + 10 * scales.spread))
    steps = max(64, int(2 * (scales.fastest + driven) * setup.duration))
    return steps if steps <= 0.7 * setup.steps else setup.steps


@dataclass(frozen=True)
class _Pulses:
    space: PulseSpace
    scales: Scales

    def fresh(self, budget: float | None, number: int, seed: int) -> Array:
        return start_pulse(self.space, self.scales, budget, number, seed)

    def varied(self, values: Array, seed: list[int]) -> Array:
        return variation(self.space, self.scales, values, seed)


@dataclass(frozen=True)
class Search:
    """`own` are the user's guess and protocol. `starts` and `tolerance` are None by default."""

    fine: AdaptiveLandscape
    coarse: AdaptiveLandscape
    scales: Scales
    own: Sequence[Array]
    starts: int | None
    seed: int
    iterations: int
    tolerance: float | None
    runner: LocalRunner
    is_on_flat_top: bool = False

    def from_one_start(self, budget: float | None) -> LocalRun:
        first = start_pulse(self.fine.space, self.scales, budget, 0, self.seed)
        return self.polish(self.own[0] if self.own else first, budget)

    def pilot(self, budget: float | None) -> LocalRun:
        """A quick look at what good pulses are like, for the sake of the cutoffs."""
        space, landscape = self.coarse.space, self.coarse.landscape
        brief = Grape(min(_PILOT_ITERATIONS, self.iterations), 1e-5, budget, is_repeatable=True)
        numbers = range(_PILOT_STARTS)
        jobs = [(start_pulse(space, self.scales, budget, n, self.seed), brief) for n in numbers]
        best = _best(self.runner.run(landscape, jobs, PILOT, "screening"))
        onward = replace(brief, iterations=min(2 * _PILOT_ITERATIONS, self.iterations))
        return self.runner.run(landscape, [(best.values, onward)], PILOT, "screening")[0]

    def screen(self, budget: float | None) -> Screening:
        own = [averaged(self.fine.space.edges, v, self.coarse.space.edges) for v in self.own]
        # A low rank errs by some per cent, and stretches the gaps between optima as much.
        tied = IN_REACH if self.coarse.landscape.is_at_low_rank else TIED
        settings = self.starts, self.seed, self.iterations, self.runner, tied
        return Multistart(
            self.coarse, _Pulses(self.coarse.space, self.scales), own, *settings
        ).screen(budget)

    def on_flat_top(self, screening: Screening, budget: float | None) -> tuple["Search", Screening]:
        """The screening after a closer search, and the search that is to finish it."""
        settings = Grape(
            min(_REFINING_ITERATIONS, self.iterations), 0.0, budget, is_repeatable=True
        )
        draws = _Pulses(self.coarse.space, self.scales)
        closer = resolved_top(screening, self.coarse, draws, self.runner, settings, self.seed)
        return replace(self, is_on_flat_top=True), closer

    def refine(self, values: Array, budget: float | None) -> LocalRun:
        """One local run on the coarse landscape."""
        iterations = min(_REFINING_ITERATIONS, self.iterations)
        job = values, Grape(iterations, _REFINING_TOLERANCE, budget, is_repeatable=True)
        return self.runner.run(self.coarse.landscape, [job], "refining", "screening")[0]

    def polish(self, values: Array, budget: float | None) -> LocalRun:
        return self._polished(self.fine.landscape, [values], self._polishing(budget))[0]

    def finish(self, screening: Screening, budget: float | None) -> tuple[LocalRun, Evidence]:
        """The best on the real grid of a screening's best."""
        fine, top = self.fine.landscape, screening.best.value
        # The user's own may be better than anything that survives a coarse grid.
        admitted = [fine.space.admit(values, budget) for values in self.own]
        own = [values for values in admitted if fine.value(values) > TIED * top]
        judge, settings = fine, self._polishing(budget)
        if fine.is_costly and not own and 3 * self.coarse.space.steps < fine.space.steps:
            judge = fine.coarsened(2 * self.coarse.space.steps)
        (first,) = self._polished(judge, [screening.best.values], settings)
        least = np.clip(top - abs(first.value - top), IN_REACH * top, TIED * top)
        close = [basin for basin in screening.basins if basin.optimum.value >= least]
        close = close[: _FINALISTS if judge.is_costly else _CHEAP_FINALISTS]
        # The others give up once they cannot beat the first, and so do not converge.
        later = replace(settings, to_beat=first.value * (1 + _WORTH_GAINING))
        others = [basin.optimum.values for basin in close[1:]] + own
        polished = [first, *self._polished(judge, others, later)]
        best = _best([first, *(run for run in polished if run.value >= later.to_beat)])
        on_top = [is_same_basin(run, best) for run in polished]
        hits = sum(basin.hits for basin, won in zip(close, on_top, strict=False) if won)
        lower = [run.value for run, won in zip(polished, on_top, strict=True) if not won]
        found = evidence_of(screening, hits, len(close))
        if lower and best.value > 0:  # known with the fine cutoffs
            found = found._replace(share=max(lower) / best.value)
        return best if judge is fine else self.polish(best.values, budget), found

    def _polished(
        self, landscape: Landscape, starts: list[Array], settings: Grape
    ) -> list[LocalRun]:
        jobs = [(landscape.space.adopt(start), settings) for start in starts]
        return self.runner.run(landscape, jobs, "polishing", "polishing")

    def _polishing(self, budget: float | None) -> Grape:
        fine = self.fine.landscape
        slowness = np.inf if fine.is_at_low_rank else fine.iteration_seconds / _QUICK_SECONDS
        usual = min(_TOLERANCE * max(slowness, 1) ** 2, _LOOSEST_TOLERANCE)
        usual = max(usual * _ON_A_FLAT_TOP, _TOLERANCE) if self.is_on_flat_top else usual
        return Grape(self.iterations, usual if self.tolerance is None else self.tolerance, budget)


def evidence_of(screening: Screening, hits: int, judged: int = 1) -> Evidence:
    """For the optimum that `hits` starts led to, after so many of the best were `judged`."""
    basins, tally, rule = screening
    top, others = screening.best.value, basins[judged:]
    share = others[0].optimum.value / top if others and top > 0 else None
    is_confirmed = rule.is_confirmed(tally._replace(hits=hits))
    return Evidence(tally.starts, max(hits, 1), share, tally.variations, is_confirmed)


def _best(runs: Sequence[LocalRun]) -> LocalRun:
    return max(runs, key=lambda run: run.value)
