"""The way that a search took: every iteration of every local run."""

import numpy as np

from ergopulse._optimization.progress.events import Event, RunFinished, SearchBegan
from ergopulse._runtime.arrays import Array, Columns

STAGES = ("screening", "refining", "polishing")


class History:
    """The local runs since the last search from many starts began."""

    def __init__(self) -> None:
        self._runs: list[tuple[int, Array]] = []

    def observe(self, event: Event) -> None:
        if isinstance(event, SearchBegan):
            self._runs.clear()
        elif isinstance(event, RunFinished) and (kind := event.stage.split()[0]) in STAGES:
            self._runs.append((STAGES.index(kind), np.column_stack([event.values, event.costs])))

    def columns(self) -> Columns:
        if not self._runs:
            return {}
        stages, tables = zip(*self._runs, strict=True)
        lengths, (values, costs) = [len(table) for table in tables], np.vstack(tables).T
        numbers = np.repeat(np.arange(len(tables), dtype=float), lengths)
        stage = np.repeat(np.array(stages, dtype=float), lengths)
        return {"value": values.copy(), "cost": costs.copy(), "climb": numbers, "stage": stage}
