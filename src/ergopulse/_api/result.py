"""The result of a run as users hold it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ergopulse._api.overview import overview
from ergopulse._api.page import report_page
from ergopulse._api.preparing import core_count, serial_linear_algebra
from ergopulse._api.progress import announce
from ergopulse._files import netcdf
from ergopulse._files.claiming import claim_for_result
from ergopulse._files.ownership import owning
from ergopulse._files.pulse_file import pulse_csv
from ergopulse._files.report_file import REPORT_FILE, report_in, sealed
from ergopulse._files.result_folder import (
    CHECKPOINT_FILE,
    RESULT_FILES,
    result_names,
    stored_checkpoint,
)
from ergopulse._files.text import PathName
from ergopulse._files.writing import discard, drafts_of, json_bytes, write_files
from ergopulse._record import Record
from ergopulse._replay.player import Player
from ergopulse._report.state import BatteryState, battery_state

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


class Result(Record):
    """A pulse with its figures. Each is an attribute, and an entry of `summary`.

    `problem` is the whole problem and `pulse` the pulse. `curves`, `baseline_curves` and
    `sinusoid_curves` map "time" and each figure to arrays, and `history` does so for "value",
    "cost" and "lambda". `curves` also has "power" and "charger_energy". `cell_curves` has the
    "energy" and "ergotropy" of one cell, by time and by set of like cells ("members", "count").
    `search_history` has "value", "cost", "climb" and "stage" for all of GRAPE's iterations.
    """

    def __repr__(self) -> str:
        return overview(self).as_text()

    def _repr_html_(self) -> str:
        return overview(self).as_html()

    def plot(self) -> "Figure":
        """The charging against its rivals, each control with its spectrum, and the search."""
        from ergopulse._plots import charging, style

        return style.interactive(partial(charging.draw_result, record=self))

    def state(self, time: float | str | None = None) -> BatteryState:
        """The battery's state at a time of the pulse or the hold, by default at the pulse's end.

        It comes from a new replay. With units, a bare number is in ns.

        >>> import ergopulse as ep
        >>> result = ep.simulate(ep.example("qubit"))
        >>> round(float(result.state().matrix[1, 1].real - result.energy), 9) + 0
        0.0
        """
        with serial_linear_algebra():
            return battery_state(self, time, Player(core_count("threads", None)))

    def to_xarray(self) -> "xr.Dataset":
        """What `result.nc` holds."""
        return netcdf.record_dataset(self).to_xarray()

    def save(self, folder: PathName, *, overwrite: bool = False) -> None:
        """Write summary.json, pulse.csv, result.nc, charging.png and report.html."""
        with reserved(Path(folder), overwrite=overwrite) as store:
            store(self)


@contextmanager
def reserved(folder: Path, *, overwrite: bool) -> Iterator[Callable[[Record], None]]:
    """Hold a folder for a result that is still to come, and give the function that stores it."""

    def store(record: Record) -> None:
        write_files(folder, result_files(record, folder))
        # Left in place, the search of the replaced result would be resumed over this one.
        search = stored_checkpoint(folder)
        if search and (search.problem != record.problem or record.method is None):
            discard(folder, [CHECKPOINT_FILE])

    with owning(folder):
        claim_for_result(folder, overwrite=overwrite)
        yield store


def as_result(record: Record) -> Result:
    result = Result.__new__(Result)
    vars(result).update(vars(record))
    return result


def result_files(record: Record, folder: Path | None = None) -> dict[str, bytes]:
    """The files of a result. The summary comes last, so its presence vouches for the rest.

    Only a result with a `folder` of its own, unlike a point of a sweep, gets a plot and a report.
    """
    files = {
        "result.nc": netcdf.record_dataset(record).to_bytes(),
        "pulse.csv": pulse_csv(record.pulse),
    }
    if folder is not None:
        from ergopulse._plots import charging, style

        files["charging.png"] = plot = style.png(partial(charging.draw_result, record=record))
        if report_in(folder) == "foreign":
            announce("skipped", f"{folder / REPORT_FILE}, as another file has that name")
        else:
            files[REPORT_FILE] = sealed(report_page(record, plot))
    return files | {"summary.json": json_bytes(record.summary)}


def complete_files(record: Record, folder: Path) -> None:
    """Write what a kill between two files has left out, or an earlier release did not write."""
    names = result_names(folder)
    if torn := [name for name in names if drafts_of(folder / name) or not (folder / name).exists()]:
        write_files(folder, {k: v for k, v in result_files(record, folder).items() if k in torn})


def load_result(path: PathName) -> Result:
    """Open a result from its folder, or from its result.nc."""
    path = Path(path)
    if path.name in (*RESULT_FILES, REPORT_FILE):  # any file of a result stands for its folder
        path = path.with_name("result.nc")
    return as_result(netcdf.read_record(path / "result.nc" if path.is_dir() else path))
