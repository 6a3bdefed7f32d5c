"""One local optimisation as a checkpoint holds it, and the key that it is filed under."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ergopulse._optimization.spaces.point import NO_PARAMETERS, Point
from ergopulse._runtime.arrays import Array


@dataclass(frozen=True)
class LocalRun:
    """One local optimisation, finished once it has a status.

    Its history is the first `length` of `rows` (value, cost, λ). The list is shared with later
    states of the local run, so that an iteration copies nothing. `values` and `parameters` are its
    point, which keeps the limits once the run is finished. A run that could not begin has a
    `failure`.
    """

    duration: float
    values: Array
    rows: list[tuple[float, float, float]]
    length: int
    status: str = ""
    memory: dict[str, float] = field(default_factory=dict)
    parameters: Array = field(default_factory=lambda: NO_PARAMETERS)
    failure: Exception | None = None

    @classmethod
    def failed(cls, start: Point, failure: Exception) -> "LocalRun":
        rows, memory = [(-np.inf, 0.0, np.nan)], {"scale": 0.0}
        return cls(0.0, start.values, rows, 1, "stalled", memory, start.parameters, failure)

    @property
    def point(self) -> Point:
        return Point(self.values, self.parameters)

    @property
    def value(self) -> float:
        return self.rows[self.length - 1][0]

    @property
    def cost(self) -> float:
        return self.rows[self.length - 1][1]

    @property
    def scale(self) -> float:
        """The size of the goal here, against which differences of values are judged."""
        return self.memory.get("scale", abs(self.value))

    def less(self, share: float) -> float:
        """The value that falls short of this one by a share of the scale."""
        return self.value - share * self.scale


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
