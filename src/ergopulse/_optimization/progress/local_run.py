"""One local optimisation as a checkpoint holds it, and the key that it is filed under."""

import hashlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ergopulse._runtime.arrays import Array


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
