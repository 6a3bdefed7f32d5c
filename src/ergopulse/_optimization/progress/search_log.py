"""The memory of an optimisation, which makes it resumable.

A search is a repeatable sequence of local runs. Each is filed under a hash of its inputs, so a
resumed search skips the local runs that are done and picks up the others where they stood.
"""

import hashlib
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ergopulse._optimization.progress.forecast import Forecast
from ergopulse._optimization.progress.history import History
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.threads import heed_stop

# The stage of replays that choose cutoffs, which has no value to show.
PREPARING = "checking the cutoffs"
# Local runs whose cutoffs may still be far too low, so that their values do not count.
PILOT = "sizing the cutoffs"


class _Fields(NamedTuple):
    stage: str
    done: int
    total: int
    value: float | None = None
    cost: float | None = None


class Progress(_Fields):
    """Where a run stands: `done` of at most `total` steps of a stage, at a value and cost.

    It unpacks into those five. `best` is the goal's best value so far, at `best_cost`, and
    `seconds_left` a forecast for the whole run. Each is None until it is known.
    """

    best: float | None = None
    best_cost: float | None = None
    seconds_left: float | None = None


@dataclass(frozen=True)
class LocalRun:
    """One local optimisation, finished once it has a status.

    Its history is the first `length` of `rows` (value, cost, λ). The list is shared with later
    states of the local run, so that an iteration copies nothing.
    """

    duration: float
    values: Array
    rows: list[tuple[float, float, float]]
    length: int
    status: str = ""
    memory: dict[str, float] = field(default_factory=dict)

    @property
    def value(self) -> float:
        return self.rows[self.length - 1][0]

    @property
    def cost(self) -> float:
        return self.rows[self.length - 1][1]


class SearchLog:
    """Climbs by key. `listener` hears of progress, and may write a checkpoint when it does."""

    def __init__(
        self,
        local_runs: dict[str, LocalRun] | None = None,
        listener: Callable[[Progress], None] | None = None,
    ) -> None:
        self.local_runs = local_runs or {}
        self._listener = listener
        self._lock = threading.Lock()
        self.forecast, self.history = Forecast(), History()
        self._sign, self._wanted = 1.0, math.inf
        self._leader: Progress | None = None

    def aim(self, sign: float, wanted: float | None) -> None:
        """Say what is better: more times `sign`, and once `wanted` is reached, less cost."""
        self._sign, self._wanted = sign, math.inf if wanted is None else sign * wanted

    def report(self, progress: Progress, *, is_final: bool = False) -> None:
        """A value that `is_final` takes the place of the best, which a coarse grid overrates."""
        heed_stop()
        if self._listener is None:
            return
        with self._lock:
            if progress.value is not None and progress.stage != PILOT:
                before = progress if is_final else self._leader or progress
                self._leader = max(before, progress, key=self._rank)
            told = Progress(*progress)
            told.seconds_left = self.forecast.seconds_left()
            if self._leader:
                told.best, told.best_cost = self._leader.value, self._leader.cost
            self._listener(told)

    def _rank(self, progress: Progress) -> tuple[float, float]:
        return min(self._sign * (progress.value or 0), self._wanted), -(progress.cost or 0)

    def best(self) -> LocalRun:
        """The highest local run on the finest grid."""
        local_runs = list(self.local_runs.values())
        return max(local_runs, key=lambda local_run: (len(local_run.values), local_run.value))


def fingerprint(*parts: Any) -> str:
    """Arrays count to nine digits, since a resumed run may land on a node that rounds otherwise."""
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            scale = float(np.abs(part).max()) or 1.0
            digest.update(
                f"{scale:.9g}".encode() + np.rint(part / scale * 1e9).astype("<i8").tobytes()
            )
        else:
            digest.update(repr(part).encode())
    return digest.hexdigest()[:24]
