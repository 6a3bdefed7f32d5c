"""What a run may do with a folder that is not empty. The caller owns the folder by now.

A folder holds one result or one sweep. Work is replaced only with `overwrite`, while the
leftovers of a run that came to nothing stand in nobody's way.
"""

import os
from collections.abc import Iterable
from pathlib import Path

from ergopulse._files.atomic_writes import discard, require_free
from ergopulse._io.results import result_folder, sweep_folder
from ergopulse._io.results.problem_match import require_same_problem
from ergopulse._runtime.errors import InputError


def claim_for_result(folder: Path, *, overwrite: bool, resume: bool | None = None) -> None:
    """Check that a result may be written here. `resume` is None if the command cannot resume."""
    _clear_empty_sweep(folder)
    if (folder / sweep_folder.MANIFEST_FILE).exists():
        raise InputError(f"{folder}: belongs to a sweep or front; choose another folder")
    if resume:
        result_folder.require_own_result(folder)
    elif not overwrite:
        _require_no_work(folder, result_folder.result_names(folder), resume)


def claim_for_sweep(
    design: sweep_folder.Design, folder: Path, *, overwrite: bool, resume: bool | None = None
) -> None:
    """Go on with the very same sweep, or leave the folder with a new manifest and no points."""
    saved = sweep_folder.stored_design(folder)
    if resume and saved and saved.is_same_as(design):
        return
    _clear_empty_sweep(folder)
    if resume and os.path.lexists(folder / sweep_folder.MANIFEST_FILE):
        saved = sweep_folder.read_design(folder)
        require_same_problem(saved.problem, design.problem, folder)
        raise InputError(f"{folder}: belongs to a {saved.kind} with other points or another task")
    if overwrite:
        if design.kind == "pareto" or result_folder.stored_checkpoint(folder):
            discard(folder, [result_folder.CHECKPOINT_FILE])
        discard(folder, result_folder.own_result_files(folder)[::-1])
        sweep_folder.remove_sweep(folder, {design.kind, saved.kind if saved else design.kind})
    else:
        if result_folder.stored_result(folder):
            raise InputError(
                f"{folder / 'result.nc'} exists already, and a {design.kind} needs a folder of "
                "its own; choose another, or pass --overwrite to replace that result"
            )
        _require_no_work(folder, design.file_names(), resume)
    sweep_folder.write_manifest(design, folder)


def _clear_empty_sweep(folder: Path) -> None:
    if (saved := sweep_folder.stored_design(folder)) and not sweep_folder.holds_work(folder):
        if saved.kind == "pareto":
            discard(folder, [result_folder.CHECKPOINT_FILE])
        sweep_folder.remove_sweep(folder, {saved.kind})
        discard(folder, [sweep_folder.MANIFEST_FILE])


def _require_no_work(folder: Path, names: Iterable[str], resume: bool | None) -> None:
    way_out = "--resume or --overwrite" if resume is False else "--overwrite"
    require_free(folder, names, way_out)
    if result_folder.has_spent_checkpoint(folder):
        discard(folder, [result_folder.CHECKPOINT_FILE])
    require_free(folder, [result_folder.CHECKPOINT_FILE], way_out)
