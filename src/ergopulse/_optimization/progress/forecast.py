"""The time that a run still needs, as a range.

Each task says how much work it has ahead, at the least and at the most, in seconds of the cost
model. The forecast measures how long such a second really takes, for each task on its own.
"""

import time
from collections import defaultdict

from ergopulse._optimization.progress.events import Event, GoalSet, WorkAhead, WorkDone

# How far a task's pace may be off, before any of its own work was timed and after.
_UNTIMED, _TIMED = 1.6, 1.15
# A task that has outlasted its work may go on for this share of its time so far.
_OVERRUN = 0.5
# A goal of repeated searches may go on for so many times as long as it has run.
_REPEATS = 4.0
# A measured pace counts half once so many modelled seconds have been seen.
_TRUSTED_AFTER = 0.3
_FRESH_SECONDS = 0.02


class _Pace:
    """Seconds for each modelled one. Later work counts more, since a start has costs of its own."""

    def __init__(self) -> None:
        self._mean, self._modelled = 0.0, 0.0

    def add(self, modelled: float, seconds: float) -> None:
        self._modelled += modelled
        weight = min(2 * modelled / self._modelled, 1.0)
        self._mean += weight * (seconds / modelled - self._mean)

    @property
    def trust(self) -> float:
        return self._modelled / (self._modelled + _TRUSTED_AFTER)

    def blended(self, prior: float) -> float:
        return prior + (self._mean - prior) * self.trust


class Forecast:
    def __init__(self) -> None:
        self._ahead: dict[str, tuple[float, float]] = {}
        self._paces: dict[str, _Pace] = defaultdict(_Pace)
        self._usual = _Pace()
        self._task, self._repeats = "", False
        self._began = self._since = self._heard = time.monotonic()
        self._busy_since, self._stale_at = time.process_time(), 0.0
        self._left: tuple[float, float] | None = None

    def observe(self, event: Event) -> None:
        if isinstance(event, GoalSet):
            self._repeats = event.repeats
        elif isinstance(event, WorkAhead):
            self._ahead[event.task], self._stale_at = (event.least, event.most), 0.0
        elif isinstance(event, WorkDone):
            self._count(event)

    def seconds_left(self) -> tuple[float, float] | None:
        now = time.monotonic()
        if self._ahead and now >= self._stale_at:  # an iteration can be quicker than a forecast
            self._left, self._stale_at = self._forecast(now), now + _FRESH_SECONDS
        return self._left

    def _count(self, event: WorkDone) -> None:
        now, busy = time.monotonic(), time.process_time()
        if event.task != self._task:
            self._ahead.pop(self._task, None)
            self._task, self._since, self._stale_at = event.task, now, 0.0
        elif event.work > 0:
            self._paces[event.task].add(event.work, now - self._heard)
            # Other tasks may keep only one thread busy, however many shared this one.
            self._usual.add(event.work, max(now - self._heard, busy - self._busy_since))
        least, most = self._ahead.get(event.task, (0.0, 0.0))
        self._ahead[event.task] = max(least - event.work, 0), max(most - event.work, 0)
        self._heard, self._busy_since = now, busy

    def _forecast(self, now: float) -> tuple[float, float]:
        least = most = 0.0
        for task, (low, high) in self._ahead.items():
            pace = self._paces[task]
            usual = self._usual.blended(1.0)
            # A search in single precision outruns the model, which says little about a replay.
            slowest = max(usual, 1.0) if task == "report" else usual
            quick, slow = pace.blended(usual), pace.blended(slowest)
            doubt = _UNTIMED + (_TIMED - _UNTIMED) * pace.trust
            floor = _OVERRUN * (now - self._since) if task == self._task else 0.0
            least, most = least + low * quick / doubt, most + max(high * slow * doubt, floor)
        if self._repeats:
            most += _REPEATS * (now - self._began)
        return max(least, most / 50, _FRESH_SECONDS), max(most, _FRESH_SECONDS)


def in_words(seconds: float) -> str:
    """No finer than a forecast deserves."""
    for unit, size, until in (("s", 1, 90), ("min", 60, 90), ("h", 3600, 48)):
        if seconds < size * until:
            count = max(seconds / size, 1)
            return f"{round(count) if count < 20 else 5 * round(count / 5)} {unit}"
    return f"{seconds / 86400:.2g} days" if seconds < 86400 * 99 else "months or more"


def range_in_words(least: float, most: float) -> str:
    """One time where it is good to a factor of two, and else both ends.

    >>> range_in_words(20, 45), range_in_words(20, 600)
    ('about 30 s', '20 s to 10 min')
    """
    if most <= 4 * max(least, 1):
        return f"about {in_words((least * most) ** 0.5)}"
    return f"{in_words(least)} to {in_words(most)}"
