"""The folder of one result: which of the files in it are ours, and which hold work."""

import json
import os
from contextlib import suppress
from pathlib import Path

from ergopulse._analysis.result_data import ResultData
from ergopulse._files.atomic_writes import drafts_of, versions_of
from ergopulse._io.pulses.pulse_file import pulse_csv
from ergopulse._io.results import netcdf
from ergopulse._io.results.report_file import REPORT_FILE, own_report, report_in
from ergopulse._runtime.errors import InputError

RESULT_FILES = ("result.nc", "pulse.csv", "charging.png", "summary.json")
CHECKPOINT_FILE = "checkpoint.nc"


def stored_result(folder: Path) -> ResultData | None:
    try:
        return netcdf.read_result(folder / "result.nc")
    except InputError:
        return None


def latest_checkpoint(folder: Path) -> netcdf.Checkpoint | None:
    """The newest checkpoint, which may be a draft whose rename was denied.

    Only damage to checkpoint.nc itself is an error.
    """
    for path in versions_of(folder / CHECKPOINT_FILE):
        try:
            return netcdf.read_checkpoint(path)
        except InputError:
            if path.name == CHECKPOINT_FILE:
                raise
    return None


def stored_checkpoint(folder: Path) -> netcdf.Checkpoint | None:
    try:
        return latest_checkpoint(folder)
    except InputError:
        return None


def has_spent_checkpoint(folder: Path) -> bool:
    checkpoint = stored_checkpoint(folder)
    return checkpoint is not None and checkpoint.is_spent


def own_result_files(folder: Path) -> list[str]:
    """The files as we wrote them. result.nc is put in place first, and vouches for the others."""
    if (data := stored_result(folder)) is None:
        return []
    unchanged = [name for name in RESULT_FILES if _is_as_written(folder / name, data)]
    return unchanged + own_report(folder)


def result_names(folder: Path) -> list[str]:
    """The names that a result takes here. It does without a report if that name is in use."""
    return [*RESULT_FILES] if report_in(folder) == "foreign" else [*RESULT_FILES, REPORT_FILE]


def require_own_result(folder: Path) -> None:
    """Resuming replaces a result's files, so none of them may be the user's."""
    if os.path.lexists(folder / "result.nc"):
        try:
            netcdf.read_result(folder / "result.nc")
        except InputError as error:
            raise InputError(f"{error}; move it away to resume, or pass --overwrite") from None
    ours = own_result_files(folder) + own_report(folder)
    for name in result_names(folder):
        if os.path.lexists(folder / name) and name not in ours:
            raise InputError(
                f"{folder / name}: is not as ergopulse wrote it, and resuming would replace it; "
                "move it away, or pass --overwrite in place of --resume"
            )


def _is_as_written(path: Path, data: ResultData) -> bool:
    if drafts_of(path):  # a kill came between two renames, and left the file of the run before
        return True
    with suppress(OSError, ValueError, AttributeError):
        if path.name == "pulse.csv":
            return path.read_bytes().splitlines() == pulse_csv(data.pulse).splitlines()
        if path.name == "summary.json":
            return json.loads(path.read_bytes()).items() <= data.summary.items()
        return path.is_file()
    return False
