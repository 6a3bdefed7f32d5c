"""The time that a run still needs: modelled work, at the pace that this machine has shown."""

import time
from collections import defaultdict
from collections.abc import Mapping

# A task that has outlasted its forecast is taken to go on for this share of its time so far.
_OVERRUN = 0.25
# Cheap work says little about costly work of another kind, since overheads rule it.
_TRUSTED_FOR_ITS_KIND, _TRUSTED_FOR_ALL = 0.3, 2.0
_FRESH_SECONDS = 0.02


class _Pace:
    """Seconds for each modelled one. Later work counts more, since a start has costs of its own."""

    def __init__(self) -> None:
        self._mean, self._modelled = 0.0, 0.0

    def add(self, modelled: float, seconds: float) -> None:
        if modelled > 0:
            self._modelled += modelled
            weight = min(2 * modelled / self._modelled, 1.0)
            self._mean += weight * (seconds / modelled - self._mean)

    def blended(self, prior: float, trusted_after: float) -> float:
        """Its own mean counts half once so many modelled seconds have been seen."""
        return prior + (self._mean - prior) * self._modelled / (self._modelled + trusted_after)


class Forecast:
    """A task's work is in modelled seconds of several kinds, each with a pace of its own.

    Unless tasks `recur`, one is over when the run turns to the next.
    """

    def __init__(self) -> None:
        self.recur = False
        self._work: dict[str, Mapping[str, float]] = {}
        self._spent: dict[str, float] = defaultdict(float)
        self._over: set[str] = set()
        self._paces: dict[str, _Pace] = defaultdict(_Pace)
        self._task, self._since = "", time.monotonic()
        self._ticked = self._stale_at = self._since
        self._left: float | None = None
        self._usual, self._busy_since = _Pace(), time.process_time()

    def expect(self, task: str, work: Mapping[str, float]) -> None:
        self._work[task], self._stale_at = work, 0.0
        self._over.discard(task)

    def work_of(self, task: str) -> float:
        return sum(self._work.get(task, {}).values())

    def turn_to(self, task: str, *, ends_others: bool = False) -> None:
        self.start_clock()
        now = self._ticked
        self._spent[self._task] += now - self._since
        if not self.recur:
            self._over.add(self._task)
        if ends_others:
            self._over.update(self._spent)
        self._over.discard(task)
        self._task, self._since, self._stale_at = task, now, 0.0

    def start_clock(self) -> None:
        self._ticked, self._busy_since = time.monotonic(), time.process_time()

    def tick(self, kind: str, modelled: float) -> None:
        """So much work was done since the last tick, by all threads together."""
        ticked, busy_since = self._ticked, self._busy_since
        self.start_clock()
        self._paces[kind].add(modelled, self._ticked - ticked)
        # Work to come may keep only one thread busy, however many shared this.
        self._usual.add(modelled, max(self._ticked - ticked, self._busy_since - busy_since))

    def seconds_left(self) -> float | None:
        now = time.monotonic()
        if self._work and now >= self._stale_at:  # an iteration can be quicker than a forecast
            self._left, self._stale_at = self._forecast(now), now + _FRESH_SECONDS
        return self._left

    def _forecast(self, now: float) -> float:
        left = 0.0
        for task, work in list(self._work.items()):
            if task not in self._over:
                spent = self._spent.get(task, 0.0)
                spent += (now - self._since) * (task == self._task)
                whole = sum(seconds * self._pace(kind) for kind, seconds in work.items())
                left += max(whole - spent, _OVERRUN * spent)
        return left

    def _pace(self, kind: str) -> float:
        usual = self._usual.blended(1.0, _TRUSTED_FOR_ALL)
        return self._paces[kind].blended(usual, _TRUSTED_FOR_ITS_KIND)


def in_words(seconds: float) -> str:
    """No finer than a forecast deserves."""
    for unit, size, until in (("s", 1, 90), ("min", 60, 90), ("h", 3600, 48)):
        if seconds < size * until:
            count = max(seconds / size, 1)
            return f"{round(count) if count < 20 else 5 * round(count / 5)} {unit}"
    return f"{seconds / 86400:.2g} days" if seconds < 86400 * 99 else "months or more"
