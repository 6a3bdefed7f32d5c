"""When a search from many starts has done enough.

Its best optimum is confirmed once several independent starts have led to it, and variations of it
and of its close runners-up have led to nothing better. Such runners-up, starts that mostly end
elsewhere, and variations that did improve on some optimum show that the landscape is rugged, and
then more of everything is asked for. Where many optima are close, the best is often a rare one,
and the effort is raised again. Unconfirmed, the search ends when it has made a fixed number of
local runs.
"""

from dataclasses import dataclass
from typing import NamedTuple

# By the modelled seconds of an iteration: the fewest starts, the fewest if there are signs of other
# optima, the most local runs, and the factor on the last two if the top is crowded. n starts miss a
# basin of the share p with the chance (1 − p)ⁿ.
_EFFORT = (
    (0.0015, 24, 48, 160, 3),
    (0.005, 12, 36, 128, 3),
    (0.03, 8, 32, 64, 2),
    (float("inf"), 8, 8, 32, 1),
)
_HITS, _HITS_IF_RUGGED, _MANY_HITS = 3, 4, 6
_FAILURES, _MOST_FAILURES = 3, 16
# After so many improving variations the landscape counts as rugged.
_RUGGED = 6
# An optimum is rare if less than this share of the starts reach it. A near tie with a runner-up
# shows that it is one of a family, which may have a better and rarer member, so it needs more hits.
_RARE, _HITS_IF_TIED = 0.25, 8
# With so many close runners-up the top is crowded, and no rare optimum is confirmed.
_CROWDED = 6
# The runner-up of this rank has to withstand half as many variations as the best optimum.
_HALVING_RANK = 4


class Tally(NamedTuple):
    """Of the `starts`, `hits` led to the best optimum. Of the `variations`, some were
    `improvements` on an optimum, and the last `failures` of the best one were not. Of its close
    `runners_up`, some are still `untried` by enough variations, and some `tied` with it, as far as
    the landscape can tell."""

    starts: int = 0
    hits: int = 0
    variations: int = 0
    improvements: int = 0
    failures: int = 0
    runners_up: int = 0
    untried: int = 0
    tied: int = 0

    @property
    def is_rare(self) -> bool:
        return self.hits < _RARE * self.starts

    @property
    def runs(self) -> int:
        return self.starts + self.variations


def failures_needed(improvements: int, rank: int) -> int:
    """The variations that an optimum has to withstand. The best has the rank 0."""
    of_the_best = min(_FAILURES + improvements // 2, _MOST_FAILURES)
    return max(_FAILURES, of_the_best * _HALVING_RANK // (_HALVING_RANK + rank))


@dataclass(frozen=True)
class StoppingRule:
    fewest_starts: int
    fewest_if_rugged: int
    most_starts: int
    most_runs: int
    growth: int = 1
    is_crowded: bool = False

    @classmethod
    def of(cls, starts: int | None, iteration_seconds: float) -> "StoppingRule":
        """For the user's number of `starts`, or else by what a local run costs."""
        _, fewest, if_rugged, most, growth = next(r for r in _EFFORT if iteration_seconds <= r[0])
        if starts is None:
            return cls(fewest, if_rugged, most, most, growth)
        return cls(starts, starts, starts, starts + (starts > 1) * max(starts, 2 * _FAILURES))

    def after(self, tally: Tally) -> "StoppingRule":
        """The rule from here on. A top that was once crowded stays so."""
        if self.is_crowded or tally.runners_up < _CROWDED:
            return self
        fewest = self.growth * self.fewest_if_rugged
        most_starts, most_runs = self.growth * self.most_starts, self.growth * self.most_runs
        return StoppingRule(fewest, fewest, most_starts, most_runs, is_crowded=True)

    def is_confirmed(self, tally: Tally) -> bool:
        # The polish may show that the runners-up were the best optimum all along.
        has_untried = tally.untried and tally.hits < tally.starts
        is_open = self.failures_wanted(tally) or has_untried or (self.is_crowded and tally.is_rare)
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
        return max(failures_needed(tally.improvements, 0) - tally.failures, 0)

    def runs_ahead(self, tally: Tally) -> tuple[int, int]:
        """The fewest and the most local runs that may still come."""
        most = max(self.most_runs - tally.runs, 0)
        return min(
            self.starts_wanted(tally) + self.failures_wanted(tally) + tally.untried, most
        ), most

    def _has_hits(self, tally: Tally) -> bool:
        if tally.tied and tally.is_rare:
            return tally.hits >= _HITS_IF_TIED
        return tally.hits >= (_HITS if tally.improvements < _RUGGED else _HITS_IF_RUGGED)
