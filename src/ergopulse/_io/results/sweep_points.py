"""The points of a sweep or front on disk, each checked against the row that it stands for."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ergopulse._files.atomic_writes import discard, json_bytes, write_files
from ergopulse._io.problems.problem_file import keys_with_files, with_files_read
from ergopulse._io.results import netcdf
from ergopulse._io.results.problem_match import as_asked, differences
from ergopulse._io.results.report_file import own_report
from ergopulse._io.results.result_folder import CHECKPOINT_FILE, RESULT_FILES
from ergopulse._io.results.sweep_folder import Design, point_folder
from ergopulse._problem.problem import Problem
from ergopulse._pulses.pulse import Pulse
from ergopulse._results.summary import FORMAT_VERSION
from ergopulse._runtime.errors import InputError, WriteError

NOT_COMPUTED = "Not computed yet."


def failure_files(reason: str) -> dict[str, bytes]:
    summary = {"format_version": FORMAT_VERSION, "status": "failed", "message": reason}
    return {"summary.json": json_bytes(summary)}


def store_point(folder: Path, index: int, files: dict[str, bytes]) -> None:
    """Write a point's result or failure in place of all that was there."""
    place = point_folder(folder, index)
    write_files(place, files)
    discard(place, [name for name in RESULT_FILES if name not in files] + own_report(place))
    if "result.nc" in files:
        with suppress(WriteError):  # a finished point's checkpoint is never read
            discard(place, [CHECKPOINT_FILE])


def is_finished(summary: dict[str, Any]) -> bool:
    return summary["status"] not in ("pending", "failed")


def point_summary(
    design: Design, folder: Path, index: int, *, reads_files: bool = False
) -> dict[str, Any]:
    """The stored summary. A point is pending if it has none, or one that is not its row's.

    With `reads_files`, it is pending too if a file that its row names has changed since.
    """
    place = point_folder(folder, index)
    try:
        stored = json.loads((place / "summary.json").read_bytes())
        summary = {"status": stored["status"], **stored}
    except (OSError, ValueError, KeyError, TypeError):
        return {"status": "pending", "message": NOT_COMPUTED}
    # The results are bulky, and someone who needs only the table may have deleted them.
    if is_finished(summary) and (place / "result.nc").exists():
        try:
            heading = netcdf.read_heading(place / "result.nc")
            fault = _mismatch(design, index, summary, heading, reads_files)
        except InputError as error:
            fault = str(error)
        if fault:
            message = f"The stored result is not this row's: {fault}."
            return {"status": "pending", "message": message}
    return summary


def _mismatch(
    design: Design, index: int, summary: dict[str, Any], stored: netcdf.Heading, reads_files: bool
) -> str:
    wanted = design.problem.replace(design.points[index])
    if stored.problem != wanted.to_dict():
        asked = as_asked(Problem(**stored.problem), stored.summary)
        # The result holds the content of each file that its row names, which may be gone by now.
        unread = keys_with_files(wanted)
        if unread and reads_files:
            with suppress(InputError):
                wanted, unread = with_files_read(wanted), ()
        if changed := differences(asked, wanted, may_differ=unread):
            return f"it differs in {', '.join(changed)}"
    if summary != stored.summary:
        return "summary.json and result.nc disagree"
    if (summary["method"] is None) != (design.task == "simulate"):
        return "it comes from another task"
    is_shaped = design.pulse is None and any(control.shape for control in wanted.controls.values())
    is_replay = design.task == "simulate" and not is_shaped
    if is_replay and not _is_same_pulse(design.pulse, summary, stored.pulse):
        return "it is for another pulse"
    return ""


def _is_same_pulse(wanted: dict[str, Any] | None, summary: dict[str, Any], stored: Pulse) -> bool:
    if wanted is None or summary["is_baseline"]:
        return wanted is None and summary["is_baseline"]
    pulse = Pulse(**wanted)
    # A simulation puts the columns in the problem's order.
    return (
        set(pulse.controls) == set(stored.controls)
        and all(np.array_equal(pulse[name], stored[name]) for name in pulse.controls)
        and np.array_equal(pulse.edges, stored.edges)
    )
