"""How much work a run holds, for its forecast. The counts are those of typical runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from ergopulse._optimization.landscapes.landscape import COSTLY_SECONDS
from ergopulse._optimization.methods.sinusoid import FEWEST_POINTS
from ergopulse._optimization.multistart.multistart import SCREENING_ITERATIONS
from ergopulse._optimization.planning.plan import Plan
from ergopulse._optimization.progress.search_log import PREPARING, Progress, SearchLog
from ergopulse._pulses.pulse import Pulse
from ergopulse._simulation.convergence.cutoff_steps import cutoff_keys
from ergopulse._simulation.convergence.targets import ReportTarget
from ergopulse._simulation.cost_model import OVERHEAD, propagation_seconds, replay_seconds
from ergopulse._simulation.simulator import TruncatedModel

Work = dict[str, dict[str, float]]

# For one pulse's figures and curves, and as many again if there are cutoffs to check.
_REPLAYS_OF_A_PULSE = 2.5
# The usual ratio of an iteration's times at fine cutoffs and at rough ones.
FINE_TO_ROUGH = 15
_LAST_RANK = 32
# Whole searches, and single local runs, that a goal takes in all.
_REPEATS = {"none": (1, 1), "shortest": (2.4, 10), "power": (16, 16), "least cost": (2.5, 4)}


def repeats(plan: Plan) -> tuple[float, float]:
    kind, cheapest = plan.problem.time.optimize, _REPEATS["least cost"]
    searches, local_runs = (
        cheapest if kind == "none" and plan.setup.wanted is not None else _REPEATS[kind]
    )
    if plan.problem.goal.within is not None:
        return searches + cheapest[0], local_runs + cheapest[1]
    return searches, local_runs


def search_work(plan: Plan, starts: int, iterations: int, rough: float, fine: float) -> Work:
    """`rough` and `fine` are the modelled seconds of an iteration on each landscape."""
    searches, local_runs = repeats(plan)
    screening, polishing = 0.0, {"krotov": 0.5 * iterations, "exact": 3.0}.get(plan.method)
    if polishing is None:
        # Large batteries have smooth basins, and arrive from the coarse grid nearly polished.
        usual = 15 if fine > COSTLY_SECONDS else 50 if fine > COSTLY_SECONDS / 5 else 150
        polishing = min(iterations, usual if starts > 1 else 150)
        screening = (starts > 1) * min(iterations, SCREENING_ITERATIONS) * (1.7 * starts + 8)
    return {
        "screening": {"rough": searches * screening * rough},
        "polishing": {"fine": local_runs * polishing * fine},
        "sinusoid": {
            "rough": 0.8 * FEWEST_POINTS * rough + 0.3,
            "fine": 6 * min(fine, FINE_TO_ROUGH * rough),
        },
    }


def report_work(truncated: TruncatedModel, pulse: Pulse, pulses: int) -> dict[str, float]:
    """For so many `pulses`, if their cutoffs come out like these."""
    rank = truncated.cutoffs.rank
    exact = truncated._replace(cutoffs=replace(truncated.cutoffs, rank=None, splitting=0.0))
    if rank and propagation_seconds(exact, pulse) > ReportTarget().affordable_seconds(
        truncated.setup
    ):
        exact = truncated._replace(cutoffs=replace(truncated.cutoffs, rank=max(rank, _LAST_RANK)))
    replays = _REPLAYS_OF_A_PULSE * (2 if cutoff_keys(truncated.setup, exact.cutoffs) else 1)
    return {"replay": pulses * (replays * replay_seconds(exact, pulse) + 0.1)}


class ReplayWatch:
    """Tells the search's log of each replay. Once the run `reports` on so many pulses, the
    costliest replay of each sets the forecast."""

    def __init__(self, search_log: SearchLog) -> None:
        self._search_log, self._pulses = search_log, 0
        self._progress = Progress(PREPARING, 0, 1)
        self._work: dict[Pulse, float] = {}
        self._usual = 0.0

    def reports(self, progress: Progress, pulses: int) -> None:
        self._progress, self._pulses = progress, pulses
        self._usual = self._search_log.forecast.work_of("report") / pulses
        self._search_log.forecast.turn_to("report", ends_others=True)
        self._search_log.report(progress)

    @contextmanager
    def __call__(self, truncated: TruncatedModel, pulse: Pulse) -> Iterator[None]:
        forecast = self._search_log.forecast
        if self._pulses:
            own = max(report_work(truncated, pulse, 1)["replay"], self._work.get(pulse, 0.0))
            self._work[pulse] = own
            # The baseline comes first, and says less about the rest than a search does.
            each = own if len(self._work) > 1 else self._usual or own
            ahead = max(self._pulses - len(self._work), 0) * each
            forecast.expect("report", {"replay": sum(self._work.values()) + ahead})
        self._search_log.report(self._progress)
        forecast.start_clock()
        yield
        forecast.tick("replay", replay_seconds(truncated, pulse) + OVERHEAD)
