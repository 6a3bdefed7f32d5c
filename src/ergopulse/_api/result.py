"""The result of a run as users hold it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from ergopulse._api.overview import overview
from ergopulse._files import netcdf
from ergopulse._files.claiming import claim_for_result
from ergopulse._files.ownership import owning
from ergopulse._files.pulse_file import pulse_csv
from ergopulse._files.result_folder import CHECKPOINT_FILE, RESULT_FILES, stored_checkpoint
from ergopulse._files.text import PathName
from ergopulse._files.writing import discard, json_bytes, write_files
from ergopulse._record import Record
from ergopulse._replay.player import Player
from ergopulse._report.state import BatteryState, battery_state

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


class Result(Record):
    """A pulse with its figures. Each is an attribute, and an entry of `summary`.

    `problem` is the whole problem and `pulse` the pulse. `curves` and `baseline_curves` map
    "time" and each figure to arrays, and `history` does so for "value", "cost" and "lambda".
    """

    def __repr__(self) -> str:
        return overview(self).as_text()

    def _repr_html_(self) -> str:
        return overview(self).as_html()

    def plot(self) -> "Figure":
        """The charging against the baseline, the pulse and the convergence."""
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
        from ergopulse._api.running import core_count, serial_linear_algebra

        with serial_linear_algebra():
            return battery_state(self, time, Player(core_count("threads", None)))

    def to_xarray(self) -> "xr.Dataset":
        """What `result.nc` holds."""
        return netcdf.record_dataset(self).to_xarray()

    def save(self, folder: PathName, *, overwrite: bool = False) -> None:
        """Write summary.json, pulse.csv, result.nc and charging.png."""
        with reserved(Path(folder), overwrite=overwrite) as store:
            store(self)


@contextmanager
def reserved(folder: Path, *, overwrite: bool) -> Iterator[Callable[[Record], None]]:
    """Hold a folder for a result that is still to come, and give the function that stores it."""

    def store(record: Record) -> None:
        write_files(folder, result_files(record))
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


def result_files(record: Record, *, with_plot: bool = True) -> dict[str, bytes]:
    """The files of a result. The summary comes last, so its presence vouches for the rest."""
    files = {
        "result.nc": netcdf.record_dataset(record).to_bytes(),
        "pulse.csv": pulse_csv(record.pulse),
    }
    if with_plot:
        from ergopulse._plots import charging, style

        files["charging.png"] = style.png(partial(charging.draw_result, record=record))
    return files | {"summary.json": json_bytes(record.summary)}


def load_result(path: PathName) -> Result:
    """Open a result from its folder, or from its result.nc."""
    path = Path(path)
    if path.name in RESULT_FILES:  # any file of a result stands for its folder
        path = path.with_name("result.nc")
    return as_result(netcdf.read_record(path / "result.nc" if path.is_dir() else path))
