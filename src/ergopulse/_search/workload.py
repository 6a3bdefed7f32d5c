"""How much work a run holds, for its forecast. The counts are those of typical runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from ergopulse._journal import PREPARING, Journal, Progress
from ergopulse._methods.landscape import DEAR_SECONDS
from ergopulse._methods.search import SCREENING_ITERATIONS
from ergopulse._methods.sinusoid import FEWEST_POINTS
from ergopulse._pulse import Pulse
from ergopulse._replay.effort import replay_seconds, sweep_seconds
from ergopulse._replay.knobs import knobs_of
from ergopulse._replay.player import Sized
from ergopulse._replay.settling import Demand, affordable_seconds
from ergopulse._search.plan import Plan

Work = dict[str, dict[str, float]]

_SWEEPS_IN_AN_ITERATION = 3.0
_OVERHEAD = 7e-4
# For one pulse's figures and curves, and as many again if there are cutoffs to check.
_REPLAYS_OF_A_PULSE = 2.5
# The usual ratio of an iteration's times at fine cutoffs and at rough ones.
FINE_TO_ROUGH = 15
_LAST_RANK = 32
# Whole searches, and single climbs, that a goal takes in all.
_REPEATS = {"none": (1, 1), "shortest": (2.4, 10), "power": (16, 16), "least cost": (2.5, 4)}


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
        usual = 15 if fine > DEAR_SECONDS else 50 if fine > DEAR_SECONDS / 5 else 150
        polishing = min(iterations, usual if starts > 1 else 150)
        screening = (starts > 1) * min(iterations, SCREENING_ITERATIONS) * (1.7 * starts + 8)
    return {
        "screening": {"rough": searches * screening * rough},
        "polishing": {"fine": climbs * polishing * fine},
        "sinusoid": {
            "rough": 0.8 * FEWEST_POINTS * rough + 0.3,
            "fine": 6 * min(fine, FINE_TO_ROUGH * rough),
        },
    }


def report_work(sized: Sized, pulse: Pulse, pulses: int) -> dict[str, float]:
    """For so many `pulses`, if their cutoffs come out like these."""
    rank = sized.cutoffs.rank
    exact = sized._replace(cutoffs=replace(sized.cutoffs, rank=None, splitting=0.0))
    if rank and sweep_seconds(exact, pulse) > affordable_seconds(sized.setup, Demand()):
        exact = sized._replace(cutoffs=replace(sized.cutoffs, rank=max(rank, _LAST_RANK)))
    replays = _REPLAYS_OF_A_PULSE * (2 if knobs_of(sized.setup, exact.cutoffs) else 1)
    return {"replay": pulses * (replays * replay_seconds(exact, pulse) + 0.1)}


class ReplayWatch:
    """Tells a journal of each replay. Once the run `reports` on so many pulses, the dearest
    replay of each sets the forecast."""

    def __init__(self, journal: Journal) -> None:
        self._journal, self._pulses = journal, 0
        self._progress = Progress(PREPARING, 0, 1)
        self._work: dict[Pulse, float] = {}
        self._usual = 0.0

    def reports(self, progress: Progress, pulses: int) -> None:
        self._progress, self._pulses = progress, pulses
        self._usual = self._journal.forecast.work_of("report") / pulses
        self._journal.forecast.turn_to("report", ends_others=True)
        self._journal.report(progress)

    @contextmanager
    def __call__(self, sized: Sized, pulse: Pulse) -> Iterator[None]:
        forecast = self._journal.forecast
        if self._pulses:
            own = max(report_work(sized, pulse, 1)["replay"], self._work.get(pulse, 0.0))
            self._work[pulse] = own
            # The baseline comes first, and says less about the rest than a search does.
            each = own if len(self._work) > 1 else self._usual or own
            ahead = max(self._pulses - len(self._work), 0) * each
            forecast.expect("report", {"replay": sum(self._work.values()) + ahead})
        self._journal.report(self._progress)
        forecast.start_clock()
        yield
        forecast.tick("replay", replay_seconds(sized, pulse) + _OVERHEAD)
