"""The observers of one optimisation: its checkpoint, its history, its forecast and its progress.

A search is a repeatable sequence of local runs. Each is filed under a hash of its inputs, so a
resumed search skips those that are done.
"""

import math
import threading
from collections.abc import Callable

from ergopulse._optimization.progress.events import (
    PILOT,
    Event,
    GoalSet,
    Progress,
    PulseChosen,
    RunAdvanced,
)
from ergopulse._optimization.progress.forecast import Forecast
from ergopulse._optimization.progress.history import History
from ergopulse._optimization.progress.local_run import LocalRun
from ergopulse._runtime.threads import heed_stop


class SearchLog:
    """An algorithm calls `emit` and `saved`, from any thread, and nothing else.

    `local_runs` is what a checkpoint holds. `listener` hears of progress, and may write one.
    """

    def __init__(
        self,
        local_runs: dict[str, LocalRun] | None = None,
        listener: Callable[[Progress], None] | None = None,
    ) -> None:
        self.local_runs, self.history = local_runs or {}, History()
        self._listener, self._forecast = listener, Forecast()
        self._lock = threading.Lock()
        self._sign, self._wanted = 1.0, math.inf
        self._leader: Progress | None = None

    def saved(self, key: str) -> LocalRun | None:
        return self.local_runs.get(key)

    def emit(self, event: Event) -> None:
        if isinstance(event, RunAdvanced):
            self.local_runs[event.key] = event.run
            return
        heed_stop()
        with self._lock:
            self.history.observe(event)
            if self._listener is None:
                return
            self._forecast.observe(event)
            if isinstance(event, GoalSet):
                self._sign = event.sign
                self._wanted = math.inf if event.wanted is None else event.sign * event.wanted
            elif isinstance(event, PulseChosen):
                self._leader = None
                self._listener(self._completed(event.progress))
            elif isinstance(event, Progress):
                self._listener(self._completed(event))

    def best(self) -> LocalRun:
        """The best local run on the finest grid."""
        return max(list(self.local_runs.values()), key=lambda run: (len(run.values), run.value))

    def _completed(self, progress: Progress) -> Progress:
        if progress.value is not None and progress.stage != PILOT:
            self._leader = max(self._leader or progress, progress, key=self._rank)
        told = Progress(*progress)
        if (left := self._forecast.seconds_left()) is not None:
            told.seconds_range, told.seconds_left = left, math.sqrt(left[0] * left[1])
        if self._leader:
            told.best, told.best_cost = self._leader.value, self._leader.cost
        return told

    def _rank(self, progress: Progress) -> tuple[float, float]:
        return min(self._sign * (progress.value or 0), self._wanted), -(progress.cost or 0)
