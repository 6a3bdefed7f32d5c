"""The work that follows a screening, and the work of replays, for the forecast.

How many iterations a polish takes, or how many cutoffs a report tries, is not known beforehand. So
each is a wide range of a unit that the cost model gives.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from ergopulse._optimization.progress.events import PREPARING, Progress, WorkAhead, WorkDone
from ergopulse._optimization.progress.search_log import SearchLog
from ergopulse._pulses.pulse import Pulse
from ergopulse._simulation.cost_model import OVERHEAD, propagation_seconds, seconds_with_curves
from ergopulse._simulation.effort import affordable_seconds
from ergopulse._simulation.simulator import TruncatedModel

# In iterations on the fine landscape, iterations on the coarse one, and replays of one pulse.
POLISHING, SINUSOID, REPORT = (5, 200), (50, 600), (1, 10)
_USUAL_RANK = 32


def after_screening(
    coarse: float, fine: float, iterations: int, model: TruncatedModel, pulse: Pulse
) -> list[WorkAhead]:
    """`coarse` and `fine` are the modelled seconds of an iteration, and `model` is the fine one."""
    replays = 3 * report_seconds(model, pulse)
    return [
        WorkAhead("polishing", *(min(count, iterations) * fine for count in POLISHING)),
        WorkAhead("sinusoid", *(count * coarse for count in SINUSOID)),
        WorkAhead("report", REPORT[0] * replays / 3, REPORT[1] * replays),
    ]


def report_seconds(model: TruncatedModel, pulse: Pulse) -> float:
    """One replay for the report, which needs a higher rank than a search does, or the full one."""
    models = [exact := model.uncompressed()]
    if model.is_compressed and propagation_seconds(exact, pulse) > affordable_seconds(model.setup):
        models = [model, model.compressed(_USUAL_RANK, model.cutoffs.splitting)]
    return max(seconds_with_curves(one, pulse) for one in models) + 0.03


class ReplayWatch:
    """Tells the log of each replay. Once a run `reports`, the replays are its work."""

    def __init__(self, log: SearchLog) -> None:
        self._log, self._pulses = log, 0
        self._progress = Progress(PREPARING, 0, 1)
        self._seen: set[Pulse] = set()
        self._longest = 0.0

    def reports(self, progress: Progress, pulses: int) -> None:
        """The report is on so many pulses."""
        self._progress, self._pulses = progress, pulses
        self._log.emit(WorkDone("report"))
        self._log.emit(progress)

    @contextmanager
    def __call__(self, model: TruncatedModel, pulse: Pulse) -> Iterator[None]:
        work = seconds_with_curves(model, pulse) + OVERHEAD
        if self._pulses:
            self._seen.add(pulse)
            self._longest = max(self._longest, work, report_seconds(model, pulse))
            later = max(self._pulses - len(self._seen), 0)
            self._log.emit(WorkAhead("report", work, REPORT[1] * (later + 0.5) * self._longest))
        self._log.emit(self._progress)
        yield
        if self._pulses:
            self._log.emit(WorkDone("report", work))
