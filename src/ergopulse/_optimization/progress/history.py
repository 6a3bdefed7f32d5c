"""The way that a search took, and what that says about its optimum."""

from typing import NamedTuple

import numpy as np

from ergopulse._runtime.arrays import Array

STAGES = ("screening", "refining", "polishing")


class Evidence(NamedTuple):
    """Of so many `starts`, `hits` reached the best optimum. The next optimum has this `share` of
    its height, if there was another."""

    starts: int
    hits: int
    share: float | None
    neighbours: int = 0


class History:
    """The local runs since the last search from many starts began."""

    def __init__(self) -> None:
        self.evidence = Evidence(1, 1, None)
        self._local_runs: list[tuple[int, Array]] = []

    def clear(self) -> None:
        self._local_runs.clear()

    def add(self, stage: str, values: Array, costs: Array) -> None:
        self._local_runs.append((STAGES.index(stage), np.column_stack([values, costs])))

    def columns(self) -> dict[str, Array]:
        if not self._local_runs:
            return {}
        stages, tables = zip(*self._local_runs, strict=True)
        lengths, (values, costs) = [len(table) for table in tables], np.vstack(tables).T
        local_runs = np.repeat(np.arange(len(tables), dtype=float), lengths)
        stage = np.repeat(np.array(stages, dtype=float), lengths)
        return {"value": values.copy(), "cost": costs.copy(), "climb": local_runs, "stage": stage}
