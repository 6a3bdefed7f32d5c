"""The memory of an optimisation, which makes it resumable.

A search is a repeatable sequence of climbs. Each is filed under a hash of its inputs, so a
resumed search skips the climbs that are done and picks up the others where they stood.
"""

import hashlib
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ergopulse._arrays import Array
from ergopulse._stopping import heed_stop


class Progress(NamedTuple):
    """Where a run stands: `done` of at most `total` steps of a stage, at a value and cost."""

    stage: str
    done: int
    total: int
    value: float | None = None
    cost: float | None = None


@dataclass(frozen=True)
class Climb:
    """One local optimisation, finished once it has a status.

    Its history is the first `length` of `rows` (value, cost, λ). The list is shared with later
    states of the climb, so that an iteration copies nothing.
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


class Journal:
    """Climbs by key. `listener` hears of progress, and may write a checkpoint when it does."""

    def __init__(
        self,
        climbs: dict[str, Climb] | None = None,
        listener: Callable[[Progress], None] | None = None,
    ) -> None:
        self.climbs = climbs or {}
        self._listener = listener
        self._lock = threading.Lock()

    def report(self, progress: Progress) -> None:
        heed_stop()
        if self._listener is not None:
            with self._lock:
                self._listener(progress)

    def best(self) -> Climb:
        """The highest climb on the finest grid."""
        climbs = list(self.climbs.values())
        return max(climbs, key=lambda climb: (len(climb.values), climb.value))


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
