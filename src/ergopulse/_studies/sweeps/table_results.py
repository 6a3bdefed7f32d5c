"""The results of a sweep that has no folders. Its files are written without holding its points."""

import shutil
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ergopulse._api import runs
from ergopulse._api.result import Result
from ergopulse._files.atomic_writes import csv_lines, discard, write_files
from ergopulse._io.results import netcdf
from ergopulse._io.results.journal import Record
from ergopulse._io.results.point_table import DATASET_FILE, PointTable
from ergopulse._io.results.sweep_folder import JOURNAL_FILE
from ergopulse._problem.dotted_keys import Grid
from ergopulse._pulses.pulse import Pulse
from ergopulse._results.sweep_columns import CURVE, beside_keys
from ergopulse._runtime.arrays import Array, Columns
from ergopulse._studies.sweeps.exponents import find_sizes
from ergopulse._studies.sweeps.sweep_results import Scan, as_array

_TYPES = {"flag": bool, "count": int}


class TableScan(Scan):
    """`scan[k]` simulates point k anew, since only its figures and its main curves are kept."""

    _ALWAYS = ("status",)

    def __getitem__(self, index: int) -> Result:
        design = self._design
        problem = design.problem.replace(design.points[index])
        return runs.simulate(problem, Pulse(**design.pulse) if design.pulse else None)

    @property
    def sizes(self) -> list[str]:
        return list(self._sizes)

    @cached_property
    def _sizes(self) -> list[str]:
        return find_sizes(self._design, self._table.is_finished.tolist())

    @cached_property
    def _table(self) -> PointTable:
        return PointTable(self._design, self._folder)

    def _forget(self) -> None:
        for name in ("_points", "_table", "_sizes"):
            vars(self).pop(name, None)

    def _summaries(self) -> Iterator[dict[str, Any]]:
        for _, record in self._table.slabs():
            columns = [_listed(values, record.kinds[k]) for k, values in record.columns.items()]
            for values in zip(*columns, strict=True):
                summary = {
                    k: v for k, v in zip(record.columns, values, strict=True) if v is not None
                }
                texts = {
                    name: [summary[name]] if summary.get(name) else []
                    for name in ("notes", "warnings")
                }
                yield (
                    summary
                    | (texts if summary["status"] == "simulated" else {})
                    | {"error_estimate": summary.get("error_estimate")}
                )

    def _figure_columns(self, names: Collection[str] | None) -> Columns:
        """The stored columns, or those of these names with the few that any display reads."""
        if names is not None:
            names = [
                k for k in self._table.kinds if k in (*names, "status") or k.startswith("robust")
            ]
        parts = [record.columns for _, record in self._table.slabs(names)]
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def _rows_with(self, names: Collection[str]) -> Sequence[Mapping[str, Any]]:
        if self.sizes:  # exponents relate each row to others
            return self.rows
        return _Rows(self._design.points, self._figure_columns(names), self._table.kinds)

    def _notes(self) -> Mapping[str, Sequence[int]]:
        notes = defaultdict(list)
        for point, text in enumerate(self._figure_columns(["notes"]).get("notes", ())):
            if text:
                notes[text].append(point)
        return notes

    def _known(self) -> Collection[str]:
        return super()._known() if self.sizes else self._table.kinds

    def _dataset(self, names: Collection[str] | None = None) -> netcdf.Dataset:
        everyone, kinds = np.arange(len(self)), self._table.kinds
        record = Record(everyone, self._figure_columns(names), kinds, {})
        return self._dataset_of(self._in_the_dataset(record))

    def _in_a_row(self, record: Record) -> dict[str, list[Any]]:
        """The columns of some points as the rows have them."""
        over, points = self._design.over, record.points.tolist()
        if self.sizes:
            return {name: [self.rows[k].get(name) for k in points] for name in self._columns()}
        places = dict(
            zip(over, np.unravel_index(record.points, self._design.points.shape), strict=True)
        )
        columns = {key: [values[k] for k in places[key].tolist()] for key, values in over.items()}
        figures = {}
        for key, axis in self._quantities.items():
            figures[f"{key}_value"] = np.array(axis.numbers)[places[key]].tolist()
            figures[f"{key}_unit"] = [axis.unit] * len(points)
        figures |= {
            name: _listed(values, record.kinds[name]) for name, values in record.columns.items()
        }
        return columns | {beside_keys(k, over): v for k, v in figures.items()} | {"point": points}

    def _in_the_dataset(self, record: Record) -> Columns:
        over, table = self._design.over, self._table
        stored = {beside_keys(name, over): name for name in record.columns}
        columns = {}
        for name, values in self._in_a_row(record._replace(columns={})).items():
            if name not in over and name not in stored:
                columns[name] = (
                    np.array(values, float) if name.startswith("exponent_") else as_array(values)
                )
        for name, own in stored.items():
            is_whole = table.kinds[own] in _TYPES and own not in table.gaps
            columns[name] = (
                record.columns[own].astype(np.int64) if is_whole else record.columns[own]
            )
        return columns

    def _curves(self) -> tuple[Columns, Array | None]:
        curves = {k: np.empty((len(self), length)) for k, length in self._table.lengths.items()}
        for _, record in self._table.slabs((), with_curves=True):
            for name, values in record.curves.items():
                curves[name][record.points] = values
        return curves, self._table.times

    def _copy_points(self, target: Path) -> None:
        for name in (JOURNAL_FILE, DATASET_FILE):
            if (self._folder / name).exists():
                with (self._folder / name).open("rb") as source:
                    write_files(target, {name: partial(shutil.copyfileobj, source)})

    def _write_data(self, folder: Path, plots: dict[str, bytes]) -> None:
        table = self._table
        write_files(folder, {"sweep.csv": self._write_table, **plots})
        if not (table.is_in_the_dataset and (folder / DATASET_FILE).exists()):
            write_files(folder, {DATASET_FILE: self._write_dataset})
        # The dataset now has all that the journal had.
        discard(folder, [JOURNAL_FILE])
        self._forget()

    def _write_table(self, file: BinaryIO) -> None:
        for _, record in self._table.slabs():
            columns = self._in_a_row(record)
            if not record.points[0]:
                file.write(csv_lines([name] for name in columns))
            file.write(csv_lines(columns.values()))

    def _write_dataset(self, file: BinaryIO) -> None:
        table, over, shape = self._table, self._design.over, self._design.points.shape

        def parts() -> Iterator[netcdf.Part]:
            for slab, record in table.slabs(with_curves=True):
                inner = -1, *shape[len(slab) :]
                arrays = {k: v.reshape(inner) for k, v in self._in_the_dataset(record).items()}
                for name, values in record.curves.items():
                    variable = beside_keys(CURVE + name.replace(".", "_"), over)
                    arrays[variable] = values.reshape(*inner, values.shape[1])
                yield slab, arrays

        # Arrays that repeat one value take no memory, and give the variables their forms.
        first = self._in_the_dataset(next(table.slabs())[1])
        forms = self._dataset_of({k: np.broadcast_to(v[:1], len(self)) for k, v in first.items()})
        curves = {k: np.broadcast_to(0.0, (len(self), n)) for k, n in table.lengths.items()}
        forms = self._with_curves(forms, (curves, table.times))
        forms.attrs["contents"] = table.contents()
        forms.write_in_parts(file, parts())


def _listed(values: Array, kind: str) -> list[Any]:
    """A column's values as Python's, with None where a number is missing."""
    if kind == "text" or (kind == "number" and not np.isnan(values).any()):
        return values.tolist()
    convert = _TYPES.get(kind, float)
    return [None if value != value else convert(value) for value in values.tolist()]


class _Rows(Sequence[Mapping[str, Any]]):
    """Rows that are made as they are read."""

    def __init__(self, grid: Grid, columns: Columns, kinds: Mapping[str, str]) -> None:
        self._grid, self._columns, self._kinds = grid, columns, kinds

    def __len__(self) -> int:
        return len(self._grid)

    def __getitem__(self, index: Any) -> Any:
        points = range(len(self))[index]
        if isinstance(points, int):
            return self[points : points + 1][0]
        return [self._grid[row["point"]] | row for row in self._between(points.start, points.stop)]

    def __iter__(self) -> Iterator[dict[str, Any]]:
        """The rows without their keys, which only a slice has."""
        for first in range(0, len(self), 1000):
            yield from self._between(first, min(first + 1000, len(self)))

    def _between(self, first: int, end: int) -> Iterator[dict[str, Any]]:
        names = ["point", *(beside_keys(name, self._grid.values) for name in self._columns)]
        columns = (_listed(v[first:end], self._kinds[k]) for k, v in self._columns.items())
        for values in zip(range(first, end), *columns, strict=True):
            yield {k: v for k, v in zip(names, values, strict=True) if v is not None}
