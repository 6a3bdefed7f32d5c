"""The observers of one optimisation: its checkpoint, its history, its forecast and its progress.

A search is a repeatable sequence of local runs. Each is filed under a hash of its inputs, so a
resumed search skips those that are done.
"""

import math
import threading
from collections.abc import Callable

from ergopulse._optimization.progress import events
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
        listener: Callable[[events.Progress], None] | None = None,
    ) -> None:
        self.local_runs, self.history = local_runs or {}, History()
        self._listener, self._forecast = listener, Forecast()
        self._lock = threading.Lock()
        self._goal = events.GoalSet(1.0, 0.0, None, repeats=False)
        self._touched: dict[str, None] = {}
        self._leader: events.Progress | None = None

    def saved(self, key: str) -> LocalRun | None:
        if key in self.local_runs:
            self._touched[key] = None
        return self.local_runs.get(key)

    def emit(self, event: events.Event) -> None:
        if isinstance(event, events.RunAdvanced):
            self.local_runs[event.key], self._touched[event.key] = event.run, None
            return
        heed_stop()
        with self._lock:
            if isinstance(event, events.GoalSet):
                self._goal = event
            elif isinstance(event, events.RunFinished):
                event = event._replace(values=self._goal.offset + self._goal.factor * event.values)
            self.history.observe(event)
            if self._listener is None:
                return
            self._forecast.observe(event)
            if isinstance(event, events.PulseChosen):
                self._leader = None
                self._listener(self._completed(event.progress))
            elif isinstance(event, events.Progress):
                self._listener(self._completed(event))

    def best(self) -> LocalRun | None:
        """The best local run with the most unknowns, among those that this search has come to."""
        runs = (self.local_runs[key] for key in list(self._touched))
        return max(runs, key=lambda r: (len(r.parameters), len(r.values), r.value), default=None)

    def _completed(self, progress: events.Progress) -> events.Progress:
        if progress.value is not None and progress.stage != events.PILOT:
            self._leader = max(self._leader or progress, progress, key=self._rank)
        told = progress._replace(value=self._goal_value(progress))
        if (left := self._forecast.seconds_left()) is not None:
            told.seconds_range, told.seconds_left = left, math.sqrt(left[0] * left[1])
        if self._leader:
            told.best, told.best_cost = self._goal_value(self._leader), self._leader.cost
        return told

    def _goal_value(self, progress: events.Progress) -> float | None:
        value = progress.value
        return None if value is None else self._goal.offset + self._goal.factor * value

    def _rank(self, progress: events.Progress) -> tuple[float, float]:
        wanted = math.inf if self._goal.wanted is None else self._goal.wanted
        return min(progress.value or 0, wanted), -(progress.cost or 0)
