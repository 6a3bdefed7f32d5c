"""The results of a sweep or a Pareto front: a folder of points, and tables over them.

Only the points' summaries are ever in memory, however many there are.
"""

import json
import shutil
import tempfile
import warnings
import weakref
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ergopulse._api.result import Result, load_result
from ergopulse._api.runs import output_folder
from ergopulse._display.overview import Overview
from ergopulse._io.files.atomic_writes import content_of, csv_bytes, write_files
from ergopulse._io.files.folder_lock import owning
from ergopulse._io.files.text import PathName
from ergopulse._io.results import netcdf, sweep_folder
from ergopulse._io.results.overwrite_rules import claim_for_sweep
from ergopulse._io.results.sweep_points import is_finished, point_summary
from ergopulse._io.results.variable_units import units_of
from ergopulse._problem.problem import resolve
from ergopulse._problem.schema.tables import FIGURES
from ergopulse._problem.values.units import Quantities, in_one_unit
from ergopulse._results.sweep_columns import beside_keys, flattened, shared_goal
from ergopulse._runtime.errors import AccuracyWarning, InputError, RunError
from ergopulse._setup.frequencies import exchange_rate
from ergopulse._studies.sweeps.exponents import add_exponents, find_sizes
from ergopulse._studies.sweeps.figure_errors import figure_errors, stated_error
from ergopulse._studies.sweeps.shown_figures import ShownFigures, named_figures, shown_figures
from ergopulse._studies.sweeps.sweep_table import LINE_WIDTH, sweep_tables

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

    from ergopulse._display.plots.style import Drawing

_ALWAYS = ("status", *FIGURES[1:], "fidelity", "cost", "alpha_ergotropy", "alpha_cost")


class _Points(NamedTuple):
    """What is read from a sweep's folder. `notes` gives the points that have each note."""

    rows: list[dict[str, Any]]
    notes: dict[str, list[int]]
    sizes: list[str]


class Scan:
    """A result for each point of a grid, in the order of `rows`.

    `sweep[k]` is the full `Result` of point k, with its pulse.
    """

    def __init__(
        self, design: sweep_folder.Design, folder: Path, figures: list[str] | None = None
    ) -> None:
        self._design, self._folder, self._figures = design, folder.absolute(), figures
        self._manifest = content_of(folder / sweep_folder.MANIFEST_FILE)

    def __len__(self) -> int:
        return len(self._design.points)

    def __getitem__(self, index: int) -> Result:
        index = range(len(self))[index]
        if not is_finished(summary := point_summary(self._design, self._folder, index)):
            raise InputError(f"point {index} has no result: {summary['message']}")
        return load_result(sweep_folder.point_folder(self._folder, index))

    @property
    def rows(self) -> list[dict[str, Any]]:
        """A row for each point: the keys' values and the summary's figures, as in the CSV file.

        Along a size, `exponent_FIGURE` is d ln FIGURE / d ln size from the smaller size
        `exponent_from`, and is good to `exponent_error_FIGURE`. It is None where it is not known.
        With several sizes, these names end in `_by_KEY`.
        """
        return self._points.rows

    @property
    def sizes(self) -> list[str]:
        """The swept keys that change the number of a part's members, and so give exponents."""
        return list(self._points.sizes)

    def to_xarray(self) -> "xr.Dataset":
        """The figures, with the keys as coordinates. A missing figure is NaN."""
        return self._dataset().to_xarray()

    def plot(self, figures: Sequence[str] | None = None) -> "Figure":
        """Plot the main figures, or those named, against the keys."""
        from ergopulse._display.plots import style

        return style.interactive(self._drawing(figures))

    def plot_scaling(self, figures: Sequence[str] | None = None) -> "Figure":
        """Plot the main figures, or those named, log-log against each size, with exponents."""
        from ergopulse._display.plots import style

        if not self.sizes:
            raise InputError(
                "plot_scaling: needs results at two sizes; sweep a count such as battery.cells, "
                "or a parameter that one depends on"
            )
        return style.interactive(self._scaling_drawing(figures))

    def save(self, folder: PathName, *, overwrite: bool = False) -> None:
        """Write the table, the dataset, the plot and every point's files."""
        target = Path(folder)
        with owning(target):
            if content_of(self._folder / sweep_folder.MANIFEST_FILE) != self._manifest:
                raise InputError(f"{self._folder}: no longer holds this {self._design.kind}")
            if not target.samefile(self._folder):
                claim_for_sweep(self._design, target, overwrite=overwrite)
                for point in sorted((self._folder / "points").glob("*")):
                    paths = sorted(point.glob("[!.]*"), key=lambda p: p.name == "summary.json")
                    files = {path.name: path.read_bytes() for path in paths if path.is_file()}
                    write_files(target / "points" / point.name, files)
            write_tables(self, target)

    def __repr__(self) -> str:
        return "\n\n".join(table.as_text() for table in tables_of(self))

    def _repr_html_(self) -> str:
        return "".join(table.as_html() for table in tables_of(self))

    @cached_property
    def _points(self) -> _Points:
        design, setup = self._design, resolve(self._design.problem)
        numbers = {
            key: dict(zip(design.over[key], axis.numbers, strict=True))
            for key, axis in self._quantities.items()
        }

        def as_numbers(point: dict[str, Any]) -> Iterator[tuple[str, Any]]:
            for key, axis in self._quantities.items():
                yield f"{key}_value", numbers[key][point[key]]
                yield f"{key}_unit", axis.unit

        rows, errors, goals, notes = [], [], [], defaultdict(list)
        for index, point in enumerate(design.points):
            summary = point_summary(design, self._folder, index)
            figures = dict(as_numbers(point)) | dict.fromkeys(_ALWAYS) | flattened(summary)
            columns = {beside_keys(name, point): value for name, value in figures.items()}
            rows.append({**point, **columns, "point": index})
            goals.append(summary.get("goal"))
            errors.append(stated_error(summary))
            for note in dict.fromkeys(summary.get("notes", ())):
                notes[note].append(index)
        if sizes := find_sizes(design, rows):
            scales = setup.network.gap, exchange_rate(setup)
            by_figure = [
                figure_errors(row | {"goal": goal}, error, *scales)
                for row, goal, error in zip(rows, goals, errors, strict=True)
            ]
            add_exponents(design, rows, by_figure, sizes)
        return _Points(rows, dict(notes), sizes)

    @cached_property
    def _quantities(self) -> dict[str, Quantities]:
        """The keys whose values have units."""
        over = self._design.over
        return {key: axis for key, values in over.items() if (axis := in_one_unit(values))}

    def _dataset(self) -> netcdf.Dataset:
        over = self._design.over
        shape = [len(values) for values in over.values()]
        variables = {
            name: (tuple(over), _array([row.get(name) for row in self.rows]).reshape(shape))
            for name in self._columns()
        }
        variables |= {key: ((key,), _array(values)) for key, values in over.items()}
        problem = json.dumps(self._design.problem.to_dict())
        figures = [name for name in variables if name not in over]
        units = units_of(figures, self._design.problem, shared_goal(self.rows, over))
        for key, axis in self._quantities.items():
            units[beside_keys(f"{key}_value", over)] = axis.unit
        units |= {name: "1" for name in figures if name.startswith("exponent_")}
        attributes = netcdf.stamp(self._design.kind) | {"problem": problem}
        return netcdf.Dataset(variables, attributes, units)

    def _columns(self) -> list[str]:
        return list(dict.fromkeys(name for row in self.rows for name in row))

    def _shown(self, figures: Sequence[str] | None = None) -> ShownFigures:
        named = named_figures(self._design.problem, figures) or self._figures
        known = dict.fromkeys(k for row in self.rows for k, v in row.items() if v is not None)
        return shown_figures(self._design, named, known)

    def _with_columns(self, names: list[str]) -> "xr.Dataset":
        """The dataset, with NaN for a figure that no point has."""
        dataset = self.to_xarray()
        missing = {name: dataset.point * np.nan for name in names if name not in dataset}
        return dataset.assign(missing)

    def _drawing(self, figures: Sequence[str] | None = None) -> "Drawing":
        from ergopulse._display.plots import sweeps

        design, names = self._design, self._shown(figures).plot
        if design.kind == "pareto" and figures is None:
            return lambda figure: sweeps.draw_front(figure, self.to_xarray(), design.problem)
        has_rivals = design.task == "optimize" or design.pulse is not None
        dataset = self._with_columns(names)
        return lambda figure: sweeps.draw_sweep(
            figure, dataset, design.problem, self._quantities, names, has_rivals=has_rivals
        )

    def _scaling_drawing(self, figures: Sequence[str] | None = None) -> "Drawing":
        from ergopulse._display.plots.scaling import draw_scaling

        problem, names = self._design.problem, self._shown(figures).scaling
        dataset = self._with_columns(names)
        return lambda figure: draw_scaling(figure, dataset, problem, self.sizes, names)


def write_tables(sweep: Scan, folder: Path) -> None:
    """Write the table, the dataset and the plots into a folder that the caller owns."""
    from ergopulse._display.plots import style

    vars(sweep).pop("_points", None)  # more points may have finished since they were read
    kind = sweep._design.kind
    tables = {
        f"{kind}.csv": csv_bytes(sweep.rows, sweep._columns()),
        f"{kind}.nc": sweep._dataset().to_bytes(),
        f"{kind}.png": style.png(sweep._drawing()),
    }
    if sweep.sizes:
        tables[sweep_folder.SCALING_FILE] = style.png(sweep._scaling_drawing())
    write_files(folder, tables)


def tables_of(sweep: Scan, width: int = LINE_WIDTH) -> list[Overview]:
    points, figures = sweep._points, sweep._shown().table
    return sweep_tables(sweep._design, points.rows, figures, points.sizes, points.notes, width)


def delivered(sweep: Scan) -> Scan:
    """A sweep whose points have all been run, with their warnings passed on."""
    if lost := [row for row in sweep.rows if row["status"] == "pending"]:
        raise RunError(
            f"{len(lost)} of {len(sweep)} points were computed, but cannot be read back. "
            f"Point {lost[0]['point']}: {lost[0]['message']}"
        )
    if warned := [row for row in sweep.rows if row.get("warnings")]:
        first = warned[0]
        message = f"{len(warned)} points have warnings. Point {first['point']}: {first['warnings']}"
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return sweep


def load_scan(folder: PathName) -> Scan:
    """Open the folder of a sweep or a Pareto front, finished or not."""
    return Scan(sweep_folder.read_design(Path(folder)), Path(folder))


@contextmanager
def open_sweep(
    design: sweep_folder.Design,
    output: PathName | None,
    resume: bool,
    overwrite: bool,
    figures: list[str] | None = None,
) -> Iterator[tuple[Scan, Path]]:
    """A sweep ready to be filled. Without an output, it lives in a temporary folder."""
    with output_folder(output, resume, overwrite) as folder:
        if folder is None:
            folder = Path(tempfile.mkdtemp(prefix="ergopulse-"))
            sweep = Scan(design, folder, figures)
            weakref.finalize(sweep, shutil.rmtree, folder, ignore_errors=True)
        else:
            claim_for_sweep(design, folder, overwrite=overwrite, resume=bool(resume))
            sweep = Scan(design, folder, figures)
        yield sweep, folder


def _array(values: list[Any]) -> Any:
    if all(value is None or isinstance(value, int | float) for value in values):
        numbers = np.array([np.nan if value is None else value for value in values]) + 0
        # NumPy keeps whole numbers beyond 64 bits as objects, which no file or plot takes.
        return numbers.astype(float) if numbers.dtype == object else numbers
    texts = ["" if v is None else v if isinstance(v, str) else json.dumps(v) for v in values]
    return np.array(texts, object)
