"""The folder of a sweep or front: a manifest, and a result for each point under points/."""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from ergopulse._files.atomic_writes import discard, json_bytes, write_files
from ergopulse._io.results import netcdf
from ergopulse._io.results.problem_match import differences
from ergopulse._io.results.report_file import own_report
from ergopulse._io.results.result_folder import CHECKPOINT_FILE, RESULT_FILES, has_spent_checkpoint
from ergopulse._problem.dotted_keys import Grid, grid_points
from ergopulse._problem.problem import Problem, as_written
from ergopulse._results.summary import FORMAT_VERSION
from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError
from ergopulse._simulation.sample_times import USUAL_TIMES, Times

MANIFEST_FILE = "scan.json"
JOURNAL_FILE = "points.journal"
SCALING_FILE = "sweep_scaling.png"


@dataclass(frozen=True)
class Design:
    """What a sweep computes. `task` is "optimize" or "simulate", the latter under `pulse`.

    Its curves are at the `times`. Unless it `has_folders`, its points are kept only in its tables.
    """

    kind: str
    problem: Problem
    over: dict[str, list[Any]]
    task: str = "optimize"
    pulse: dict[str, Any] | None = None
    times: list[float] | int | None = None
    has_folders: bool = True

    @property
    def curve_times(self) -> Times:
        return tuple(self.times) if isinstance(self.times, list) else self.times or USUAL_TIMES

    @cached_property
    def points(self) -> Grid:
        return grid_points(self.over, limits.SWEEP_POINTS, "over")

    def file_names(self) -> tuple[str, ...]:
        return (MANIFEST_FILE, "points", JOURNAL_FILE, *_table_names(self.kind))

    def is_same_as(self, other: "Design") -> bool:
        asked = ("kind", "task", "pulse", "times", "has_folders")
        same_rows = all(getattr(self, name) == getattr(other, name) for name in asked)
        same_rows = (
            same_rows and list(self.points) == list(other.points)
            if self.has_folders
            else same_rows and list(self.over.items()) == list(other.over.items())
        )
        return same_rows and not differences(self.problem, other.problem)


def point_folder(folder: Path, index: int) -> Path:
    return folder / "points" / f"{index:05d}"


def holds_work(folder: Path) -> bool:
    """Whether the sweep has a result or a search under way, and not only failures."""

    def has_search(place: Path) -> bool:
        return os.path.lexists(place / CHECKPOINT_FILE) and not has_spent_checkpoint(place)

    def has_result(place: Path) -> bool:
        if os.path.lexists(place / "result.nc") or os.path.lexists(place / "pulse.csv"):
            return True
        try:
            return json.loads((place / "summary.json").read_bytes())["status"] != "failed"
        except (OSError, ValueError, KeyError, TypeError) as error:
            return not isinstance(error, FileNotFoundError)

    design = stored_design(folder)
    if design and not design.has_folders:
        return any(os.path.lexists(folder / name) for name in (JOURNAL_FILE, "sweep.nc"))
    return any(has_result(p) or has_search(p) for p in _point_folders(folder)) or has_search(folder)


def remove_sweep(folder: Path, kinds: Iterable[str]) -> None:
    """Remove tables and points. The manifest stays, so that no kill leaves a point without it."""
    tables = [name for kind in kinds for name in _table_names(kind)]
    discard(folder, [*own_report(folder), JOURNAL_FILE, *tables])
    for place in list(_point_folders(folder)):
        discard(place, [*own_report(place), *reversed(RESULT_FILES), CHECKPOINT_FILE])
        with suppress(OSError):  # the user's own files keep their folder
            place.rmdir()
    with suppress(OSError):
        (folder / "points").rmdir()


def write_manifest(design: Design, folder: Path) -> None:
    manifest = {
        "format_version": FORMAT_VERSION,
        "kind": design.kind,
        "problem": as_written(design.problem),
        "over": design.over,
        "task": design.task,
        "pulse": design.pulse,
    }
    if design.times is not None or not design.has_folders:
        manifest |= {"times": design.times, "has_folders": design.has_folders}
    write_files(folder, {MANIFEST_FILE: json_bytes(manifest)})


def read_design(folder: Path) -> Design:
    path = folder / MANIFEST_FILE
    try:
        manifest = json.loads(path.read_bytes())
        netcdf.require_known_version(manifest.pop("format_version"), path)
        return Design(**manifest | {"problem": Problem(**manifest["problem"])})
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise InputError(
            f"{folder}: holds no sweep or front; {MANIFEST_FILE} is missing or damaged"
        ) from None


def stored_design(folder: Path) -> Design | None:
    try:
        return read_design(folder)
    except InputError:
        return None


def _table_names(kind: str) -> list[str]:
    tables = [f"{kind}.{ending}" for ending in ("csv", "nc", "png")]
    return [*tables, SCALING_FILE] if kind == "sweep" else tables


def _point_folders(folder: Path) -> Iterator[Path]:
    return folder.glob("points/[0-9][0-9][0-9][0-9][0-9]")
