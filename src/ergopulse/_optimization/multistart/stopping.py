"""When a search from many starts has done enough.

Its best optimum is confirmed once several independent starts have led to it, and variations of it
and of its close runners-up have led to nothing better. Such runners-up, starts that mostly end
elsewhere, and variations that did improve on some optimum show that the landscape is rugged, and
then more of everything is asked for. Failing that, the search ends when it has made a fixed
number of local runs.
"""

from dataclasses import dataclass
from typing import NamedTuple

# By the modelled seconds of an iteration: the fewest starts, the fewest if there are signs of other
# optima, and the most local runs. n starts miss a basin of the share p with the chance (1 − p)ⁿ.
_EFFORT = ((0.0015, 24, 48, 160), (0.005, 12, 36, 128), (0.03, 8, 32, 64), (float("inf"), 8, 8, 32))
_HITS, _HITS_IF_RUGGED, _MANY_HITS = 3, 4, 6
_FAILURES, _MOST_FAILURES = 3, 16
# After so many improving variations the landscape counts as rugged.
_RUGGED = 6
# Among so many close runners-up, an optimum that few starts reach may well have a better neighbour.
_CROWDED = 8


class Tally(NamedTuple):
    """Of the `starts`, `hits` led to the best optimum. Of the `variations`, some were
    `improvements` on an optimum, and the last `failures` of the best one were not. Of its close
    `runners_up`, some are still `untried` by enough variations."""

    starts: int = 0
    hits: int = 0
    variations: int = 0
    improvements: int = 0
    failures: int = 0
    runners_up: int = 0
    untried: int = 0

    @property
    def runs(self) -> int:
        return self.starts + self.variations


@dataclass(frozen=True)
class StoppingRule:
    fewest_starts: int
    fewest_if_rugged: int
    most_starts: int
    most_runs: int

    @classmethod
    def of(cls, starts: int | None, iteration_seconds: float) -> "StoppingRule":
        """For the user's number of `starts`, or else by what a local run costs."""
        fewest, if_rugged, most = next(row[1:] for row in _EFFORT if iteration_seconds <= row[0])
        if starts is None:
            return cls(fewest, if_rugged, most, most)
        return cls(starts, starts, starts, starts + (starts > 1) * max(starts, 2 * _FAILURES))

    def is_confirmed(self, tally: Tally) -> bool:
        is_crowded = tally.runners_up >= _CROWDED and 4 * tally.hits < tally.starts
        is_open = self.failures_wanted(tally) or tally.untried or is_crowded
        return self._has_hits(tally) and not is_open

    def is_done(self, tally: Tally) -> bool:
        if tally.starts < self.fewest_starts:
            return False
        is_wanted = self.starts_wanted(tally) or self.failures_wanted(tally) or tally.untried
        return not is_wanted or tally.runs >= self.most_runs

    def starts_wanted(self, tally: Tally) -> int:
        """How many more starts it takes at the least."""
        is_rugged = tally.runners_up or tally.hits < min(tally.starts / 2, _MANY_HITS)
        fewest = self.fewest_if_rugged if is_rugged else self.fewest_starts
        lacking = max(fewest - tally.starts, not self._has_hits(tally))
        return min(lacking, self.most_starts - tally.starts)

    def failures_wanted(self, tally: Tally) -> int:
        """How many more variations the best optimum has to withstand."""
        return max(min(_FAILURES + tally.improvements // 2, _MOST_FAILURES) - tally.failures, 0)

    def runs_ahead(self, tally: Tally) -> tuple[int, int]:
        """The fewest and the most local runs that may still come."""
        most = max(self.most_runs - tally.runs, 0)
        return min(
            self.starts_wanted(tally) + self.failures_wanted(tally) + tally.untried, most
        ), most

    def _has_hits(self, tally: Tally) -> bool:
        return tally.hits >= (_HITS if tally.improvements < _RUGGED else _HITS_IF_RUGGED)
