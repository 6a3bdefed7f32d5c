"""The points of a sweep that has no folders, read a slab at a time so that memory does not grow.

They are in the journal while the sweep runs, and in its dataset once it is finished.
"""

import json
import math
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from functools import lru_cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ergopulse._io.results import journal, netcdf
from ergopulse._io.results.journal import KINDS, Record
from ergopulse._io.results.sweep_folder import JOURNAL_FILE, Design
from ergopulse._io.results.sweep_points import NOT_COMPUTED
from ergopulse._results.sweep_columns import CURVE, beside_keys
from ergopulse._runtime.arrays import Array

DATASET_FILE = "sweep.nc"
_SLAB_POINTS, _SLAB_NUMBERS = 2048, 2**19

# An index into the grid that selects a run of points.
Slab = tuple[int | slice, ...]


class PointTable:
    """What a folder holds now. `kinds` has each column's, and `lengths` each curve's.

    `gaps` names the columns in which some point has no value. `times` are those of the curves, if
    all points have the same.
    """

    def __init__(self, design: Design, folder: Path) -> None:
        self._design, self._count = design, len(design.points)
        self._journal, self._dataset = folder / JOURNAL_FILE, folder / DATASET_FILE
        self.kinds, self.lengths = {"status": "text", "message": "text"}, dict[str, int]()
        self.gaps: set[str] = set()
        self.times: Array | None = None
        self.is_finished = np.zeros(self._count, bool)
        self._places = np.full(self._count, -1)
        self.is_in_the_dataset = not self._journal.exists() and self._dataset.exists()
        if self.is_in_the_dataset:
            self._survey_the_dataset()
        elif self._journal.exists():
            self._survey_the_journal()

    def _survey_the_journal(self) -> None:
        filled, times = dict[str, int](), set[bytes]()
        with self._journal.open("rb") as file:
            for place, (points, columns, kinds, curves) in journal.records_in(file):
                self._places[points], is_finished = place, columns["status"] == "simulated"
                self.is_finished[points] = is_finished
                for name, kind in kinds.items():
                    self.kinds[name] = max(kind, self.kinds.get(name, kind), key=KINDS.index)
                    known = 0 if kind == "text" else int(np.sum(~np.isnan(columns[name])))
                    filled[name] = filled.get(name, 0) + known
                self.lengths |= {name: values.shape[1] for name, values in curves.items()}
                if len(times) < 2 and "time" in curves:
                    times |= {row.tobytes() for row in curves["time"][is_finished]}
        self.gaps = {name for name, count in filled.items() if count < self._count}
        if len(times) == 1:
            self.times = np.frombuffer(times.pop())
            del self.lengths["time"]

    def _survey_the_dataset(self) -> None:
        with netcdf.in_parts(self._dataset, "sweep") as file:
            listed = json.loads(file.attrs["contents"])
            self.kinds, self.lengths, self.gaps = (
                listed["kinds"],
                listed["lengths"],
                set(listed["gaps"]),
            )
            if self.lengths and "time" not in self.lengths:
                self.times = file[beside_keys("time", self._design.over)][...]
        for _, record in self.slabs(["status"]):
            self.is_finished[record.points] = record.columns["status"] == "simulated"

    def contents(self) -> str:
        """What a dataset must say of itself to be read back."""
        return json.dumps({"kinds": self.kinds, "lengths": self.lengths, "gaps": sorted(self.gaps)})

    def slabs(
        self, names: Collection[str] | None = None, *, with_curves: bool = False
    ) -> Iterator[tuple[Slab, Record]]:
        """All points in order, with the columns of these `names` or else all."""
        kinds = {k: kind for k, kind in self.kinds.items() if names is None or k in names}
        lengths = self.lengths if with_curves else {}
        most = min(_SLAB_POINTS, _SLAB_NUMBERS // max([1, *lengths.values()]))
        with ExitStack() as stack:
            if self.is_in_the_dataset:
                read = partial(
                    self._from_dataset, stack.enter_context(netcdf.in_parts(self._dataset, "sweep"))
                )
            else:
                file = (
                    stack.enter_context(self._journal.open("rb"))
                    if self._journal.exists()
                    else None
                )
                read = partial(self._from_journal, lru_cache(2)(partial(journal.record_at, file)))  # type: ignore[arg-type]
            for slab, points in _slabs(self._design.points.shape, max(most, 1)):
                record = Record(points, {}, kinds, {})
                for name, kind in kinds.items():
                    record.columns[name] = np.full(
                        len(points), *(("", object) if kind == "text" else (np.nan, float))
                    )
                record.curves.update(
                    {k: np.full((len(points), n), np.nan) for k, n in lengths.items()}
                )
                read(slab, record)
                yield slab, record

    def _from_dataset(self, file: Any, slab: Slab, record: Record) -> None:
        keys = self._design.over
        for name, values in record.columns.items():
            variable = file[beside_keys(name, keys)]
            values[:] = (variable.asstr() if values.dtype == object else variable)[slab].ravel()
        for name, values in record.curves.items():
            values[:] = file[beside_keys(CURVE + name.replace(".", "_"), keys)][slab].reshape(
                values.shape
            )

    def _from_journal(self, record_at: Any, _: Slab, record: Record) -> None:
        places = self._places[record.points]
        for name, text in (("status", "pending"), ("message", NOT_COMPUTED)):
            if name in record.columns:
                record.columns[name][places < 0] = text
        for place in np.unique(places[places >= 0]).tolist():
            stored, rows = record_at(place), np.flatnonzero(places == place)
            chosen = stored.points.searchsorted(record.points[rows])
            for ours, theirs in ((record.columns, stored.columns), (record.curves, stored.curves)):
                for name in ours.keys() & theirs.keys():
                    values = theirs[name][chosen]
                    if ours[name].dtype == object and values.dtype != object:
                        values = ["" if math.isnan(v) else str(v) for v in values.tolist()]
                    ours[name][rows] = values


def _slabs(shape: tuple[int, ...], most: int) -> Iterator[tuple[Slab, Array]]:
    """The grid as slabs of at most so many points, each with their numbers."""
    axis = next(k for k in range(len(shape)) if math.prod(shape[k + 1 :]) <= most)
    inner, first = math.prod(shape[axis + 1 :]), 0
    for outer in product(*map(range, shape[:axis])):
        for low in range(0, shape[axis], most // inner):
            high = min(low + most // inner, shape[axis])
            yield (
                (*outer, slice(low, high)),
                np.arange(first, first := first + (high - low) * inner),
            )
