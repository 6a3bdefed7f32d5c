"""`Result`, which `simulate` and `optimize` return, and saving and loading it."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ergopulse._analysis.result_data import ResultData
from ergopulse._analysis.state.battery_state import BatteryState, battery_state
from ergopulse._analysis.state.work_distribution import work_distribution
from ergopulse._api.arguments import core_count, serial_linear_algebra
from ergopulse._api.work_distribution import WorkDistribution
from ergopulse._display.html_report import report_page
from ergopulse._display.overview import as_html, as_text, overviews
from ergopulse._display.progress_bar import announce
from ergopulse._files.atomic_writes import discard, drafts_of, json_bytes, write_files
from ergopulse._files.folder_lock import owning
from ergopulse._files.text import PathName
from ergopulse._io.pulses.pulse_file import pulse_csv
from ergopulse._io.results import netcdf, result_folder
from ergopulse._io.results.overwrite_rules import claim_for_result
from ergopulse._io.results.problem_match import as_asked
from ergopulse._io.results.report_file import REPORT_FILE, report_in, sealed
from ergopulse._problem.problem import resolve
from ergopulse._problem.values.fields import checked, whole
from ergopulse._results.summary import Figures
from ergopulse._runtime.errors import AccuracyWarning, InputError
from ergopulse._runtime.field_docs import list_fields
from ergopulse._runtime.messages import Messages
from ergopulse._runtime.plain_text import PlainText
from ergopulse._simulation.simulator import Simulator

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


class Result(ResultData):
    """A pulse with its figures of merit. Each figure is an attribute, and an entry of `summary`.

    `problem` is the whole problem and `pulse` the pulse. `curves`, `baseline_curves` and
    `sinusoid_curves` map "time" and each figure to arrays; `curves` also has "power" and
    "charger_energy", and an observable is "observables.NAME", with NaN where it has no value.
    `cell_curves` has the "energy" and "ergotropy" of one cell, by time and by set of identical
    cells ("members", "count").
    `member_figures` has the goal's "value" and the other figures for each member of an ensemble.
    With `time.repeat`, `pass_curves` has the "number" of some passes and the figures after their
    pulses, and all other curves are those of the last pass.

    `history` has "value", "cost" and "lambda" for each iteration that led to the pulse.
    `search_history` has "value", "cost", "stage" and "climb" (the number of the local optimisation)
    for all of GRAPE's iterations from all starts.
    """

    def __repr__(self) -> str:
        return as_text(overviews(self))

    def _repr_html_(self) -> str:
        return as_html(overviews(self))

    def details(self) -> str:
        """What `print` shows, with all figures and how they were obtained, as under --verbose."""
        return PlainText(as_text(overviews(self, verbose=True)))

    def plot(self, panels: str | Sequence[str] | None = None, *, ax: Any = None) -> "Figure":
        """Plot the charging beside any reference pulses, the controls, and the search.

        Or plot only these `panels`, such as "ergotropy" or "pulse", as `ergopulse.plot` does.
        """
        from ergopulse._charts import journal, style
        from ergopulse._display.plots import requests, result_figure, result_panels

        if panels is None and ax is None:
            return style.interactive(partial(result_figure.draw_result, data=self))
        request = requests.PlotRequest(requests.names_in("panels", panels))
        chosen = result_panels.result_panels(self, request)
        if ax is None:
            return journal.new_figure(chosen)
        return journal.on_axes(chosen, ax, or_the_first=panels is None)

    def state(
        self, time: float | str | None = None, *, of: str | None = None, basis: str = "members"
    ) -> BatteryState:
        """The battery's state at a time of the pulse or the hold, by default at the pulse's end.

        `of` names another subsystem, such as "c + s[0:2]". With the `basis` "symmetric", like
        members are not spelled out one by one. The pulse is simulated again to find the state.
        With units, a bare number is a time in ns.

        >>> import ergopulse as ep
        >>> result = ep.simulate(ep.example("qubit"))
        >>> round(float(result.state().matrix[1, 1].real - result.energy), 9) + 0
        0.0
        """
        with serial_linear_algebra():
            return battery_state(self, time, Simulator(core_count("threads", None)), of, basis)

    def work_distribution(self, time: float | str | None = None) -> WorkDistribution:
        """The work that measurements of the battery's energy at the start and at a time find.

        The time is as for `state`. The pulse is simulated again for each energy of the start.
        """
        simulator, messages = Simulator(core_count("threads", None)), Messages()
        with serial_linear_algebra():
            found = work_distribution(self, time, simulator, messages)
        for text in messages.warnings:
            warnings.warn(text, AccuracyWarning, stacklevel=2)
        return WorkDistribution(*found)

    def member_at(self, index: int) -> dict[str, Any]:
        """The keys that this member of the ensemble changes, as `problem.replace` takes them.

        With draws, the member's number is its combination's times `robust.draws`, plus its draw's.
        """
        if not (ensemble := resolve(self.problem).ensemble):
            raise InputError("member_at: the problem has no [robust] and no random parameter")
        return deepcopy(ensemble[checked("index", whole(0, len(ensemble) - 1), index)].changes)

    def to_xarray(self) -> "xr.Dataset":
        """The curves, the pulse and the figures as a dataset, as `result.nc` holds them."""
        return netcdf.result_dataset(self).to_xarray()

    def save(self, folder: PathName, *, overwrite: bool = False) -> None:
        """Write summary.json, pulse.csv, result.nc, charging.png and report.html."""
        with reserved(Path(folder), overwrite=overwrite) as store:
            store(self)


list_fields(Result, "Figures", {field.name: field.name for field in fields(Figures)})


@contextmanager
def reserved(folder: Path, *, overwrite: bool) -> Iterator[Callable[[ResultData], None]]:
    """Hold a folder for a result that is still to come, and give the function that stores it."""

    def store(data: ResultData) -> None:
        write_files(folder, result_files(data, folder))
        # Left in place, the replaced result's checkpoint would be resumed over this result.
        checkpoint = result_folder.stored_checkpoint(folder)
        if checkpoint and (
            checkpoint.problem != as_asked(data.problem, data.summary) or data.method is None
        ):
            discard(folder, [result_folder.CHECKPOINT_FILE])

    with owning(folder):
        claim_for_result(folder, overwrite=overwrite)
        yield store


def as_result(data: ResultData) -> Result:
    result = Result.__new__(Result)
    vars(result).update(vars(data))
    return result


def result_files(data: ResultData, folder: Path | None = None) -> dict[str, bytes]:
    """The files of a result. The summary is written last, so if it exists, all the rest does.

    Only a result with a `folder` of its own, unlike a point of a sweep, gets a plot and a report.
    """
    files = {
        "result.nc": netcdf.result_dataset(data).to_bytes(),
        "pulse.csv": pulse_csv(data.pulse),
    }
    if folder is not None:
        from ergopulse._charts import style
        from ergopulse._display.plots import result_figure

        files["charging.png"] = plot = style.png(partial(result_figure.draw_result, data=data))
        if report_in(folder) == "foreign":
            announce("skipped", f"{folder / REPORT_FILE}, as another file has that name")
        else:
            files[REPORT_FILE] = sealed(report_page(data, plot))
    return files | {"summary.json": json_bytes(data.summary)}


def complete_files(data: ResultData, folder: Path) -> None:
    """Write what a kill between two files has left out, or an earlier release did not write."""
    names = result_folder.result_names(folder)
    if torn := [name for name in names if drafts_of(folder / name) or not (folder / name).exists()]:
        write_files(folder, {k: v for k, v in result_files(data, folder).items() if k in torn})


def load_result(path: PathName) -> Result:
    """Open a result from its folder, or from its result.nc."""
    path = Path(path)
    if path.name in (
        *result_folder.RESULT_FILES,
        REPORT_FILE,
    ):  # any file of a result stands for its folder
        path = path.with_name("result.nc")
    return as_result(netcdf.read_result(path / "result.nc" if path.is_dir() else path))
