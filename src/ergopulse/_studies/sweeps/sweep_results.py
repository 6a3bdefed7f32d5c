"""The results of a sweep or a Pareto front: a folder of points, and tables over them.

Only the points' summaries are ever in memory, however many there are.
"""

import json
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ergopulse._api.result import Result, load_result
from ergopulse._display.html_report import sweep_page
from ergopulse._display.overview import Overview, as_html, as_text
from ergopulse._display.progress_bar import announce
from ergopulse._files.atomic_writes import content_of, csv_bytes, write_files
from ergopulse._files.folder_lock import owning
from ergopulse._files.text import PathName
from ergopulse._io.results import netcdf, sweep_folder
from ergopulse._io.results.overwrite_rules import claim_for_sweep
from ergopulse._io.results.report_file import REPORT_FILE, report_in, sealed
from ergopulse._io.results.sweep_points import is_finished, point_summary
from ergopulse._io.results.variable_units import units_of
from ergopulse._problem.column_formulas import columns_in, constants_of, formula_values, is_formula
from ergopulse._problem.problem import resolve
from ergopulse._problem.schema.tables import FIGURES
from ergopulse._problem.values.units import Quantities, in_one_unit
from ergopulse._results.sweep_columns import CURVE, beside_keys, flattened, shared_goal
from ergopulse._runtime.arrays import Array, Columns
from ergopulse._runtime.errors import AccuracyWarning, InputError, RunError
from ergopulse._runtime.plain_text import PlainText
from ergopulse._setup.frequencies import exchange_rate
from ergopulse._studies.sweeps.exponents import add_exponents, find_sizes
from ergopulse._studies.sweeps.figure_errors import figure_errors, stated_error
from ergopulse._studies.sweeps.point_batches import stored_curves
from ergopulse._studies.sweeps.shown_figures import (
    ShownFigures,
    named_figures,
    shown_figures,
)
from ergopulse._studies.sweeps.sweep_table import LINE_WIDTH, sweep_tables

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

    from ergopulse._charts.panels import Panel
    from ergopulse._charts.style import Drawing
    from ergopulse._display.plots.requests import PlotRequest

_READ_BY_PLOTS = ("duration", "ergotropy_is_lower_bound")


class _Points(NamedTuple):
    """What is read from a sweep's folder. `notes` gives the points that have each note."""

    rows: list[dict[str, Any]]
    notes: dict[str, list[int]]
    sizes: list[str]


class Scan:
    """A result for each point of a grid, in the order of `rows`.

    `sweep[k]` is the full `Result` of point k, with its pulse.
    """

    _ALWAYS: tuple[str, ...] = (
        "status",
        *FIGURES[1:],
        "fidelity",
        "cost",
        "alpha_ergotropy",
        "alpha_cost",
    )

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
        """The figures, with the keys as coordinates. A missing figure is NaN.

        `curve_energy`, `curve_ergotropy`, `curve_power` and each observable's curve also have the
        coordinate `time`. If the points' times differ, those are in `curve_time`, by `sample`.
        A key with quantities has numbers in one unit, and `.sel` takes those or the text.
        """
        from ergopulse._studies.sweeps.quantity_index import with_numeric_coordinates

        dataset = self._with_curves(self._dataset()).to_xarray()
        return with_numeric_coordinates(dataset, self._quantities)

    def plot(self, figures: Sequence[str] | None = None, *, ax: Any = None) -> "Figure":
        """Plot the main figures, or those named, against the keys.

        With an `ax` for each, they are drawn there as `ergopulse.plot` draws them.
        """
        from ergopulse._charts import journal, style
        from ergopulse._display.plots.requests import PlotRequest, names_in

        if ax is None:
            return style.interactive(self._drawing(figures))
        return journal.on_axes(chosen_panels(self, PlotRequest(names_in("figures", figures))), ax)

    def plot_scaling(self, figures: Sequence[str] | None = None) -> "Figure":
        """Plot the main figures, or those named, log-log against each size, with exponents."""
        from ergopulse._charts import style

        if not self.sizes:
            raise InputError(
                "plot_scaling: needs results at two sizes; sweep a count such as battery.cells, "
                "or a parameter that one depends on"
            )
        return style.interactive(self._scaling_drawing(figures))

    def details(self) -> str:
        """What `print` shows, with the figures that did not fit its table, as under --verbose."""
        return PlainText(as_text(tables_of(self, verbose=True)))

    def save(self, folder: PathName, *, overwrite: bool = False) -> None:
        """Write the table, the dataset, the plot and every point's files."""
        target = Path(folder)
        with owning(target):
            if content_of(self._folder / sweep_folder.MANIFEST_FILE) != self._manifest:
                raise InputError(f"{self._folder}: no longer holds this {self._design.kind}")
            if not target.samefile(self._folder):
                claim_for_sweep(self._design, target, overwrite=overwrite)
                self._copy_points(target)
            write_tables(self, target)

    def __repr__(self) -> str:
        return as_text(tables_of(self))

    def _repr_html_(self) -> str:
        return as_html(tables_of(self))

    def _copy_points(self, target: Path) -> None:
        for point in sorted((self._folder / "points").glob("*")):
            paths = sorted(point.glob("[!.]*"), key=lambda p: p.name == "summary.json")
            files = {path.name: path.read_bytes() for path in paths if path.is_file()}
            write_files(target / "points" / point.name, files)

    def _summaries(self) -> Iterator[dict[str, Any]]:
        return (point_summary(self._design, self._folder, index) for index in range(len(self)))

    def _rows_with(self, names: Collection[str]) -> Sequence[Mapping[str, Any]]:
        """The rows, of which only the keys and the columns of these names will be read."""
        return self.rows

    def _notes(self) -> Mapping[str, Sequence[int]]:
        return self._points.notes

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
        for index, (point, summary) in enumerate(
            zip(design.points, self._summaries(), strict=True)
        ):
            figures = dict(as_numbers(point)) | dict.fromkeys(self._ALWAYS) | flattened(summary)
            columns = {beside_keys(name, point): value for name, value in figures.items()}
            rows.append({**point, **columns, "point": index})
            goals.append(summary.get("goal"))
            errors.append(stated_error(summary))
            for note in dict.fromkeys(summary.get("notes", ())):
                notes[note].append(index)
        if sizes := find_sizes(design, list(map(is_finished, rows))):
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

    def _dataset(self, names: Collection[str] | None = None) -> netcdf.Dataset:
        """The figures, or at least those that a plot of these `names` needs."""
        columns = {name: as_array([row.get(name) for row in self.rows]) for name in self._columns()}
        return self._dataset_of(columns)

    def _dataset_of(self, columns: Columns) -> netcdf.Dataset:
        over, shape = self._design.over, self._design.points.shape
        variables = {name: (tuple(over), values.reshape(shape)) for name, values in columns.items()}
        variables |= {key: ((key,), as_array(values)) for key, values in over.items()}
        problem = json.dumps(self._design.problem.to_dict())
        figures = [name for name in variables if name not in over]
        units = units_of(
            figures, self._design.problem, shared_goal(self._rows_with(["goal"]), over)
        )
        for key, axis in self._quantities.items():
            units[beside_keys(f"{key}_value", over)] = axis.unit
        units |= {name: "1" for name in figures if name.startswith("exponent_")}
        attributes = netcdf.stamp(self._design.kind) | {"problem": problem}
        return netcdf.Dataset(variables, attributes, units)

    def _with_curves(
        self, dataset: netcdf.Dataset, given: tuple[Columns, Array | None] | None = None
    ) -> netcdf.Dataset:
        curves, times = given or self._curves()
        if not curves:
            return dataset
        over, shape = self._design.over, self._design.points.shape
        axis = beside_keys("sample" if times is None else "time", over)
        variables = {} if times is None else {axis: ((axis,), times)}
        for name, values in curves.items():
            variables[beside_keys(CURVE + name.replace(".", "_"), over)] = (
                (*over, axis),
                values.reshape(*shape, -1),
            )  # type: ignore[assignment]
        units = {**dataset.units, **units_of(variables, self._design.problem, None)}
        return netcdf.Dataset(dataset.variables | variables, dataset.attrs, units)

    def _curves(self) -> tuple[Columns, Array | None]:
        """The curves by point and time, and the times if all points have the same."""
        curves, is_read = Columns(), np.zeros(len(self), bool)
        for row in self.rows:
            path = sweep_folder.point_folder(self._folder, row["point"]) / "result.nc"
            if self._design.kind == "sweep" and is_finished(row) and path.exists():
                for name, values in stored_curves(path, self._design.curve_times).items():
                    curves.setdefault(name, np.full((len(self), len(values)), np.nan))[
                        row["point"]
                    ] = values
                is_read[row["point"]] = True
        are_alike = curves and not np.ptp(curves["time"][is_read], axis=0).any()
        return curves, curves.pop("time")[is_read.argmax()] if are_alike else None

    def _known(self) -> Collection[str]:
        """The columns in which some point has a value."""
        return dict.fromkeys(k for row in self.rows for k, v in row.items() if v is not None)

    def _write_data(self, folder: Path, plots: dict[str, bytes]) -> None:
        tables = {
            f"{self._design.kind}.csv": csv_bytes(self.rows, self._columns()),
            f"{self._design.kind}.nc": self._with_curves(self._dataset()).to_bytes(),
        }
        write_files(folder, tables | plots)

    def _forget(self) -> None:
        """More points may have finished since they were read."""
        vars(self).pop("_points", None)

    def _columns(self) -> list[str]:
        return list(dict.fromkeys(name for row in self.rows for name in row))

    def _shown(self, figures: Sequence[str] | None = None) -> ShownFigures:
        named = named_figures(self._design.problem, figures, self._design.over) or self._figures
        return shown_figures(self._design, named, self._known())

    def _dataset_to_plot(self, names: Sequence[str]) -> netcdf.Dataset:
        """At least the columns that these names and formulas read."""
        known = self._known()
        used = [column for name in names for column in columns_in(name, known)]
        return self._dataset([*used, *_READ_BY_PLOTS])

    def _with_columns(self, names: list[str]) -> "xr.Dataset":
        """The dataset with the formulas among the names, and NaN for a figure that no point has."""
        dataset, over = self._dataset_to_plot(names).to_xarray(), self._design.over
        numbers = {key: dataset[key].values for key in over}
        numbers |= {key: np.array(axis.numbers) for key, axis in self._quantities.items()}
        grids = dict(zip(over, np.meshgrid(*numbers.values(), indexing="ij"), strict=True))
        columns = constants_of(self._design.problem, over)
        columns |= {key: grid for key, grid in grids.items() if grid.dtype.kind in "if"}
        columns |= {str(name): column.values for name, column in dataset.data_vars.items()}
        nothing = 0.0 * dataset["point"]
        missing = (name for name in names if name not in dataset)
        return dataset.assign(
            {
                name: nothing + formula_values(name, columns, self._design.problem)
                for name in missing
            }
        )

    def _drawing(self, figures: Sequence[str] | None = None) -> "Drawing":
        from ergopulse._display.plots import sweeps

        design, names = self._design, self._shown(figures).plot
        if design.kind == "pareto" and figures is None:
            return lambda figure: sweeps.draw_front(figure, self.to_xarray(), design.problem)
        has_rivals = design.has_folders and (design.task == "optimize" or design.pulse is not None)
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
    from ergopulse._charts import style

    sweep._forget()
    plots = {f"{sweep._design.kind}.png": style.png(sweep._drawing())}
    if sweep.sizes:
        plots[sweep_folder.SCALING_FILE] = style.png(sweep._scaling_drawing())
    if report_in(folder) in ("foreign", "edited"):
        announce("skipped", f"{folder / REPORT_FILE}, as another file has that name")
    else:
        design, tables = sweep._design, tables_of(sweep, verbose=True)
        page = sweep_page(design.kind, design.problem, tables, _warnings(sweep), [*plots.values()])
        plots[REPORT_FILE] = sealed(page)
    sweep._write_data(folder, plots)


def chosen_panels(sweep: Scan, request: "PlotRequest") -> "list[Panel]":
    from ergopulse._display.plots.sweep_panels import TIME, SweepPanels
    from ergopulse._studies.sweeps.quantity_index import with_numeric_coordinates

    design, names = sweep._design, request.y or ["energy"]
    if request.x == TIME:
        dataset = sweep._with_curves(sweep._dataset_to_plot([]))
    else:
        shown = sweep._shown()
        usual = shown.scaling if request.kind == "scaling" else shown.plot
        names = named_figures(design.problem, request.y or None, design.over, "y") or usual[:1]
        dataset = sweep._dataset_to_plot(names)
    numeric = with_numeric_coordinates(dataset.to_xarray(), sweep._quantities)
    panels = SweepPanels(numeric, design.problem, sweep.sizes, request)
    chosen = [panels.of(name) for name in names]
    for doubt in (*_warnings(sweep), *panels.doubts()):
        warnings.warn(doubt, AccuracyWarning, stacklevel=3)
    return chosen


def tables_of(sweep: Scan, width: int = LINE_WIDTH, *, verbose: bool = False) -> list[Overview]:
    """One table, unless the figures that were named, or with `verbose` all, need more."""
    figures = sweep._shown().table
    formulas = [name for name in figures if is_formula(name)]
    dataset = sweep._with_columns(formulas) if formulas else {}
    values = {name: dataset[name].values.ravel() for name in formulas}
    rows = sweep._rows_with(
        [*figures, *(f"{name}_time" for name in figures), "message", "duration"]
    )
    is_whole = verbose or sweep._figures is not None
    return sweep_tables(
        sweep._design, rows, figures, sweep.sizes, sweep._notes(), width, values, is_whole=is_whole
    )


def _warnings(sweep: Scan) -> list[str]:
    warned = [row for row in sweep._rows_with(["status", "warnings"]) if row.get("warnings")]
    return [
        f"{len(warned)} points have warnings. Point {row['point']}: {row['warnings']}"
        for row in warned[:1]
    ]


def failures_of(sweep: Scan, statuses: Collection[str]) -> int:
    return sum(row["status"] in statuses for row in sweep._rows_with(["status"]))


def delivered(sweep: Scan, stacklevel: int = 3) -> Scan:
    """A sweep whose points have all been run, with their warnings passed on."""
    rows = sweep._rows_with(["status", "message", "warnings"])
    if lost := [row for row in rows if row["status"] == "pending"]:
        raise RunError(
            f"{len(lost)} of {len(sweep)} points were computed, but cannot be read back. "
            f"Point {lost[0]['point']}: {lost[0]['message']}"
        )
    for message in _warnings(sweep):
        warnings.warn(message, AccuracyWarning, stacklevel=stacklevel)
    return sweep


def as_array(values: list[Any]) -> Any:
    if all(value is None or isinstance(value, int | float) for value in values):
        numbers = np.array([np.nan if value is None else value for value in values]) + 0
        # NumPy keeps whole numbers beyond 64 bits as objects, which no file or plot takes.
        return numbers.astype(float) if numbers.dtype == object else numbers
    texts = ["" if v is None else v if isinstance(v, str) else json.dumps(v) for v in values]
    return np.array(texts, object)
