"""What a run leaves behind, as plain data."""

from dataclasses import dataclass
from typing import Any

from ergopulse._arrays import Array
from ergopulse._problem.problem import Problem
from ergopulse._pulse import Pulse

FORMAT_VERSION = 1

Columns = dict[str, Array]


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """`curves` and `baseline_curves` hold "time" and the figures at those times.

    `history` holds "value", "cost" and, for Krotov's method, "lambda". Row 0 is the start.
    """

    problem: Problem
    pulse: Pulse
    summary: dict[str, Any]
    curves: Columns
    baseline_curves: Columns
    history: Columns
