"""When a search from many starts has done enough.

If n starts have led to w different optima close to the best, the next one is expected to find yet
another with the chance w (w + 1) / n (n − 1) (Boender and Rinnooy Kan, Math. Program. 37, 59,
1987). The search goes on until that chance is small, or the best optimum alone has as many hits as
a single one takes. Some starts must agree on the best, and each close optimum must withstand some
variations. The best is then confirmed. If a fixed number of local runs is spent first, it is not.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

# By the modelled seconds of an iteration: the starts that one optimum takes, which set the chance
# above, and the most local runs.
_EFFORT = ((0.0015, 24, 480), (0.005, 12, 384), (0.03, 8, 96), (math.inf, 8, 32))
_FEWEST_HITS, _ENOUGH_HITS = 3, 6
# Among more close optima than this, the best is often rarer than the estimate supposes. So one that
# less than this share of the starts reach is never confirmed.
_MANY_OPTIMA, _RARE = 6, 0.25
_FAILURES, _MOST_FAILURES = 3, 16
# The optimum of this rank has to withstand half as many variations as the best.
_HALVING_RANK = 4


class Tally(NamedTuple):
    """The best of so many close `optima` has `hits` among the `starts`. Some of the `variations`
    were `improvements` on an optimum, and `variations_wanted` are still to be withstood."""

    starts: int = 0
    hits: int = 0
    optima: int = 1
    variations: int = 0
    improvements: int = 0
    variations_wanted: int = _FAILURES

    @property
    def runs(self) -> int:
        return self.starts + self.variations

    @property
    def has_enough_hits(self) -> bool:
        return self.hits >= max(min(self.starts / 2, _ENOUGH_HITS), _FEWEST_HITS)


def failures_needed(improvements: int, rank: int) -> int:
    """The variations that an optimum has to withstand. The best has the rank 0."""
    of_the_best = min(_FAILURES + improvements // 2, _MOST_FAILURES)
    return max(_FAILURES, of_the_best * _HALVING_RANK // (_HALVING_RANK + rank))


@dataclass(frozen=True)
class StoppingRule:
    """A single optimum takes `starts_for_one` starts. The `fewest_starts` are made in any case."""

    starts_for_one: int
    fewest_starts: int
    most_starts: int
    most_runs: int

    @classmethod
    def of(cls, starts: int | None, iteration_seconds: float) -> "StoppingRule":
        """The rule for the user's number of `starts`, or else by what a local run costs."""
        if starts is None:
            _, fewest, most = next(row for row in _EFFORT if iteration_seconds <= row[0])
            return cls(fewest, fewest, most, most)
        variations = max(starts, 2 * _FAILURES) if starts > 1 else 0
        return cls(min(starts, _EFFORT[-1][1]), starts, starts, starts + variations)

    def is_confirmed(self, tally: Tally) -> bool:
        is_rare = tally.optima > _MANY_OPTIMA and tally.hits < _RARE * tally.starts
        return not (is_rare or self._starts_lacking(tally) or tally.variations_wanted)

    def is_done(self, tally: Tally) -> bool:
        if tally.starts < self.fewest_starts:
            return False
        is_wanted = self.starts_wanted(tally) or tally.variations_wanted
        return not is_wanted or tally.runs >= self.most_runs

    def starts_wanted(self, tally: Tally) -> int:
        """How many more starts it takes at the least."""
        lacking = max(self._starts_lacking(tally), self.fewest_starts - tally.starts)
        return min(lacking, self.most_starts - tally.starts)

    def runs_ahead(self, tally: Tally) -> tuple[int, int]:
        """The fewest and the most local runs that may still come."""
        most = max(self.most_runs - tally.runs, 0)
        return min(self.starts_wanted(tally) + tally.variations_wanted, most), most

    def _starts_lacking(self, tally: Tally) -> int:
        needed = math.ceil(self.starts_for_one * math.sqrt(tally.optima * (tally.optima + 1) / 2))
        if tally.hits >= self.starts_for_one:
            needed = min(needed, 2 * self.starts_for_one)
        return max(needed - tally.starts, 0 if tally.has_enough_hits else 1)
