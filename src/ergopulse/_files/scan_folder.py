"""The folder of a sweep or front: a manifest, and a result for each point under points/."""

import json
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

from ergopulse import _limits
from ergopulse._errors import InputError
from ergopulse._files import netcdf
from ergopulse._files.writing import CHECKPOINT_FILE, MANIFEST_FILE, json_bytes, write_files
from ergopulse._problem.problem import Problem, grid_points
from ergopulse._record import FORMAT_VERSION


@dataclass(frozen=True)
class Design:
    """What a scan computes. `task` is "optimize" or "simulate", the latter under `pulse`."""

    kind: str
    problem: Problem
    over: dict[str, list[Any]]
    task: str = "optimize"
    pulse: dict[str, Any] | None = None

    @cached_property
    def points(self) -> list[dict[str, Any]]:
        return grid_points(self.over, _limits.SWEEP_POINTS, "over")

    def file_names(self) -> tuple[str, ...]:
        return (
            MANIFEST_FILE,
            "points",
            *(f"{self.kind}.{ending}" for ending in ("csv", "nc", "png")),
        )


def point_folder(folder: Path, index: int) -> Path:
    return folder / "points" / f"{index:05d}"


def is_finished(folder: Path, index: int) -> bool:
    return point_summary(folder, index)["status"] not in ("pending", "failed")


def failure_files(reason: str) -> dict[str, bytes]:
    summary = {"format_version": FORMAT_VERSION, "status": "failed", "message": reason}
    return {"summary.json": json_bytes(summary)}


def start_afresh(design: Design, folder: Path) -> None:
    # Old points go before the new manifest comes, so that no kill can pair the two.
    for name in ("summary.json", "result.nc", "pulse.csv", CHECKPOINT_FILE):
        for stale in folder.glob(f"points/[0-9][0-9][0-9][0-9][0-9]/{name}"):
            stale.unlink()
    for stale in folder.glob("points/[0-9][0-9][0-9][0-9][0-9]"):
        if not any(stale.iterdir()):
            stale.rmdir()
    for kind, ending in product(("sweep", "pareto"), ("csv", "nc", "png")):
        (folder / f"{kind}.{ending}").unlink(missing_ok=True)
    if design.kind == "pareto":
        (folder / CHECKPOINT_FILE).unlink(missing_ok=True)
    manifest = {
        "format_version": FORMAT_VERSION,
        "kind": design.kind,
        "problem": design.problem.to_dict(),
        "over": design.over,
        "task": design.task,
        "pulse": design.pulse,
    }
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


def point_summary(folder: Path, index: int) -> dict[str, Any]:
    try:
        summary = json.loads((point_folder(folder, index) / "summary.json").read_bytes())
        return {"status": summary["status"], **summary}
    except (OSError, ValueError, KeyError, TypeError):
        return {"status": "pending", "message": "Not computed yet."}
