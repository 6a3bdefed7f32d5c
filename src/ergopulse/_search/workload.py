"""How much work a run holds, for its forecast. The counts are those of typical runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from ergopulse._journal import PREPARING, Journal, Progress
from ergopulse._methods.landscape import DEAR_SECONDS
from ergopulse._pulse import Pulse
from ergopulse._replay.effort import replay_seconds, sweep_seconds
from ergopulse._replay.player import Sized
from ergopulse._replay.settling import Demand, affordable_seconds
from ergopulse._search.plan import Plan

Work = dict[str, dict[str, float]]

_SWEEPS_IN_AN_ITERATION = 3.0
_OVERHEAD = 7e-4
# Checking the cutoffs of one pulse and drawing its curves.
_REPLAYS_OF_A_PULSE = 5.0
_LAST_RANK = 32
# Whole searches, and single climbs, that a goal takes in all.
_REPEATS = {"none": (1, 1), "shortest": (3, 14), "power": (16, 16), "least cost": (2.5, 4)}


def iteration_seconds(sized: list[Sized], pulse: Pulse) -> float:
    # At low rank, a search damps far less often than a replay.
    sweeps = [_SWEEPS_IN_AN_ITERATION / (2 if one.cutoffs.rank else 1) for one in sized]
    pairs = zip(sweeps, sized, strict=True)
    return sum(count * sweep_seconds(one, pulse) + _OVERHEAD for count, one in pairs)


def repeats(plan: Plan) -> tuple[float, float]:
    kind, cheapest = plan.problem.time.optimize, _REPEATS["least cost"]
    searches, climbs = (
        cheapest if kind == "none" and plan.setup.wanted is not None else _REPEATS[kind]
    )
    if plan.problem.goal.within is not None:
        return searches + cheapest[0], climbs + cheapest[1]
    return searches, climbs


def search_work(plan: Plan, starts: int, iterations: int, rough: float, fine: float) -> Work:
    """`rough` and `fine` are the modelled seconds of an iteration on each landscape."""
    searches, climbs = repeats(plan)
    screening, polishing = 0.0, {"krotov": 0.5 * iterations, "exact": 3.0}.get(plan.method)
    if polishing is None:
        # Large batteries have smooth hills, and arrive from the coarse grid nearly polished.
        usual = 20 if fine > DEAR_SECONDS else 50 if fine > DEAR_SECONDS / 5 else 150
        polishing = min(iterations, usual if starts > 1 else 150)
        screening = (starts > 1) * min(iterations, 30) * (2 * starts + 10)
    return {
        "screening": {"rough": searches * screening * rough},
        "polishing": {"fine": climbs * polishing * fine},
        "sinusoid": {"rough": 300 * rough + 0.3, "fine": 12 * fine},
    }


def report_work(sized: Sized, pulse: Pulse, pulses: int) -> dict[str, float]:
    """For so many `pulses`, if their cutoffs come out like these."""
    rank = sized.cutoffs.rank
    exact = sized._replace(cutoffs=replace(sized.cutoffs, rank=None, splitting=0.0))
    if rank and sweep_seconds(exact, pulse) > affordable_seconds(sized.setup, Demand()):
        exact = sized._replace(cutoffs=replace(sized.cutoffs, rank=max(rank, _LAST_RANK)))
    return {"replay": pulses * (_REPLAYS_OF_A_PULSE * replay_seconds(exact, pulse) + 0.1)}


class ReplayWatch:
    """Tells a journal of each replay. Once the run `reports` on so many pulses, the dearest
    replay so far sets the forecast."""

    def __init__(self, journal: Journal) -> None:
        self._journal, self._pulses = journal, 0
        self._progress = Progress(PREPARING, 0, 1)

    def reports(self, progress: Progress, pulses: int) -> None:
        self._progress, self._pulses = progress, pulses
        self._journal.forecast.turn_to("report", ends_others=True)
        self._journal.report(progress)

    @contextmanager
    def __call__(self, sized: Sized, pulse: Pulse) -> Iterator[None]:
        forecast = self._journal.forecast
        if self._pulses:
            work = report_work(sized, pulse, self._pulses)
            if work["replay"] > forecast.work_of("report"):
                forecast.expect("report", work)
        self._journal.report(self._progress)
        forecast.start_clock()
        yield
        forecast.tick("replay", replay_seconds(sized, pulse) + _OVERHEAD)
