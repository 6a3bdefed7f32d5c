"""The results of a sweep or a Pareto front: a folder of points, and tables over them.

Only the points' summaries are ever in memory, however many there are.
"""

import json
import shutil
import sys
import tempfile
import warnings
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ergopulse._api.result import Result, load_result
from ergopulse._api.runs import output_folder
from ergopulse._display.overview import Overview
from ergopulse._io.files.atomic_writes import csv_bytes, write_files
from ergopulse._io.files.folder_lock import owning
from ergopulse._io.files.text import PathName
from ergopulse._io.results import netcdf
from ergopulse._io.results.overwrite_rules import claim_for_sweep
from ergopulse._io.results.sweep_folder import MANIFEST_FILE, Design, point_folder, read_design
from ergopulse._io.results.sweep_points import is_finished, point_summary
from ergopulse._io.results.variable_units import units_of
from ergopulse._problem.display_units import display_of
from ergopulse._problem.problem import resolve
from ergopulse._problem.schema.tables import FIGURES
from ergopulse._problem.values.units import Quantities, in_one_unit
from ergopulse._runtime.errors import AccuracyWarning, InputError

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

    from ergopulse._display.plots.style import Drawing

_ALWAYS = ("status", *FIGURES[1:], "fidelity", "cost", "alpha_ergotropy", "alpha_cost")


class Scan:
    """A result for each point of a grid, in the order of `rows`.

    `sweep[k]` is the full `Result` of point k, with its pulse.
    """

    def __init__(self, design: Design, folder: Path) -> None:
        self._design, self._folder = design, folder.absolute()
        self._manifest = _manifest_in(folder)

    def __len__(self) -> int:
        return len(self._design.points)

    def __getitem__(self, index: int) -> Result:
        index = range(len(self))[index]
        if not is_finished(summary := point_summary(self._design, self._folder, index)):
            raise InputError(f"point {index} has no result: {summary['message']}")
        return load_result(point_folder(self._folder, index))

    @cached_property
    def rows(self) -> list[dict[str, Any]]:
        """For each point, the keys' values and the summary's figures, as in the CSV file."""
        over = self._design.over
        numbers = {
            key: dict(zip(over[key], own.numbers, strict=True))
            for key, own in self._quantities.items()
        }

        def as_numbers(point: dict[str, Any]) -> Iterator[tuple[str, Any]]:
            for key, own in self._quantities.items():
                yield from ((f"{key}_value", numbers[key][point[key]]), (f"{key}_unit", own.unit))

        return [
            {
                **point,
                **dict(as_numbers(point)),
                **dict.fromkeys(_ALWAYS),
                **_flat(point_summary(self._design, self._folder, index)),
                "point": index,
            }
            for index, point in enumerate(self._design.points)
        ]

    def to_xarray(self) -> "xr.Dataset":
        """The figures, with the keys as coordinates. A missing figure is NaN."""
        return self._dataset().to_xarray()

    def plot(self) -> "Figure":
        from ergopulse._display.plots import style

        return style.interactive(self._drawing())

    def save(self, folder: PathName, *, overwrite: bool = False) -> None:
        """Write the table, the dataset, the plot and every point's files."""
        target = Path(folder)
        with owning(target):
            if _manifest_in(self._folder) != self._manifest:
                raise InputError(f"{self._folder}: no longer holds this {self._design.kind}")
            if not target.samefile(self._folder):
                claim_for_sweep(self._design, target, overwrite=overwrite)
                for point in sorted((self._folder / "points").glob("*")):
                    paths = sorted(point.glob("[!.]*"), key=lambda p: p.name == "summary.json")
                    files = {path.name: path.read_bytes() for path in paths if path.is_file()}
                    write_files(target / "points" / point.name, files)
            write_tables(self, target)

    def __repr__(self) -> str:
        return sweep_overview(self).as_text()

    def _repr_html_(self) -> str:
        return sweep_overview(self).as_html()

    @cached_property
    def _quantities(self) -> dict[str, Quantities]:
        """The keys whose values have units."""
        found = {key: in_one_unit(values) for key, values in self._design.over.items()}
        return {key: own for key, own in found.items() if own}

    def _dataset(self) -> netcdf.Dataset:
        over = self._design.over
        shape = [len(values) for values in over.values()]
        variables = {
            name: (tuple(over), _array([row.get(name) for row in self.rows]).reshape(shape))
            for name in self._columns()
        }
        variables |= {key: ((key,), _array(values)) for key, values in over.items()}
        problem = json.dumps(self._design.problem.to_dict())
        goals = {row["goal"] for row in self.rows if "goal" in row}
        figures = [name for name in variables if name not in over]
        units = units_of(figures, self._design.problem, goals.pop() if len(goals) == 1 else None)
        units |= {f"{key}_value": own.unit for key, own in self._quantities.items()}
        attributes = netcdf.stamp(self._design.kind) | {"problem": problem}
        return netcdf.Dataset(variables, attributes, units)

    def _columns(self) -> list[str]:
        return list(dict.fromkeys(name for row in self.rows for name in row))

    def _drawing(self) -> "Drawing":
        from ergopulse._display.plots import sweeps

        problem = self._design.problem
        if self._design.kind == "pareto":
            return lambda figure: sweeps.draw_front(figure, self.to_xarray(), problem)
        return lambda figure: sweeps.draw_sweep(figure, self.to_xarray(), problem, self._quantities)


def write_tables(sweep: Scan, folder: Path) -> None:
    """Write the table, the dataset and the plot into a folder that the caller owns."""
    from ergopulse._display.plots import style

    vars(sweep).pop("rows", None)  # more points may have finished since they were read
    kind = sweep._design.kind
    tables = {
        f"{kind}.csv": csv_bytes(sweep.rows, sweep._columns()),
        f"{kind}.nc": sweep._dataset().to_bytes(),
        f"{kind}.png": style.png(sweep._drawing()),
    }
    write_files(folder, tables)


def sweep_overview(sweep: Scan, most: int = 40) -> Overview:
    design = sweep._design
    display, goal = display_of(design.problem), resolve(design.problem).figure
    ensemble = ("robust_mean", "robust_worst") if design.problem.robust else ()
    figures = dict.fromkeys((*ensemble, goal, "energy", "ergotropy"), 1.0) | {
        "cost": display.time_scale
    }
    rows = [
        [
            *(f"{v:.6g}" if isinstance(v := row[key], float) else str(v) for key in design.over),
            *(
                "" if row.get(k) is None else f"{row[k] / scale:#.6g}"
                for k, scale in figures.items()
            ),
            row["status"],
        ]
        for row in sweep.rows[:most]
    ]
    facts = [f"... and {len(sweep) - most} more points."] * (len(sweep) > most)
    failed = [row for row in sweep.rows if row["status"] == "failed"]
    facts += [f"Point {row['point']} failed: {row['message']}" for row in failed[:5]]
    return Overview(
        [*design.over, *list(figures)[:-1], display.label("cost"), "status"], rows, facts
    )


def warn_of_points(sweep: Scan) -> Scan:
    warned = [row for row in sweep.rows if row.get("warnings")]
    if warned:
        first = warned[0]
        message = f"{len(warned)} points have warnings. Point {first['point']}: {first['warnings']}"
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return sweep


def load_scan(folder: PathName) -> Scan:
    """Open the folder of a sweep or a Pareto front, finished or not."""
    return Scan(read_design(Path(folder)), Path(folder))


@contextmanager
def open_sweep(
    design: Design, output: PathName | None, resume: bool, overwrite: bool
) -> Iterator[tuple[Scan, Path]]:
    """A sweep ready to be filled. Without an output, it lives in a temporary folder."""
    with output_folder(output, resume, overwrite) as folder:
        if folder is None:
            folder = Path(tempfile.mkdtemp(prefix="ergopulse-"))
            sweep = Scan(design, folder)
            weakref.finalize(sweep, shutil.rmtree, folder, ignore_errors=True)
        else:
            claim_for_sweep(design, folder, overwrite=overwrite, resume=bool(resume))
            sweep = Scan(design, folder)
        yield sweep, folder


def _manifest_in(folder: Path) -> bytes | None:
    with suppress(OSError):
        return (folder / MANIFEST_FILE).read_bytes()
    return None


def _flat(summary: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in summary.items():
        name = sys.intern(prefix + key)  # thousands of rows share these
        if isinstance(value, dict) and (not prefix or key == "after_hold"):
            flat |= _flat(value, f"{name}_")
        elif key == "warnings":
            flat[name] = " ".join(value)
        elif value is not None and not isinstance(value, list | dict) and key != "format_version":
            flat[name] = sys.intern(value) if isinstance(value, str) else value
    return flat


def _array(values: list[Any]) -> Any:
    if all(value is None or isinstance(value, int | float) for value in values):
        return np.array([np.nan if value is None else value for value in values]) + 0
    return np.array(
        ["" if v is None else v if isinstance(v, str) else json.dumps(v) for v in values], object
    )
