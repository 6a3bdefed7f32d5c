"""Keeping an optimisation's journal on disk, and taking it up again."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ergopulse._errors import InputError
from ergopulse._files import netcdf
from ergopulse._files.writing import CHECKPOINT_FILE, write_files
from ergopulse._journal import Climb, Journal, Progress
from ergopulse._problem.problem import Problem
from ergopulse._problem.table import Table

CHECKPOINT_SECONDS = 10.0
# These say only when to stop, so a resumed run may change them.
_STOPPING_KEYS = ("method.iterations", "method.tolerance")


class Checkpointer:
    """A journal that saves itself into a folder, if there is one, whenever `every` has passed."""

    def __init__(
        self,
        problem: Problem,
        folder: Path | None,
        listener: Callable[[Progress], None] | None,
        *,
        resume: bool,
        every: float = CHECKPOINT_SECONDS,
    ) -> None:
        self._problem, self._folder, self._listener, self._every = problem, folder, listener, every
        climbs = _saved_climbs(problem, folder) if resume and folder else {}
        self.journal = Journal(climbs, self._hear)
        self._due = time.monotonic() + every

    def files(self) -> dict[str, bytes]:
        return {CHECKPOINT_FILE: netcdf.checkpoint_bytes(self._problem, dict(self.journal.climbs))}

    def save(self) -> None:
        if self._folder is not None:
            write_files(self._folder, self.files())
        self._due = time.monotonic() + self._every

    @contextmanager
    def saved_on_interrupt(self) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt:
            self.save()
            raise

    def _hear(self, progress: Progress) -> None:
        if self._folder is not None and time.monotonic() >= self._due:
            self.save()
        if self._listener is not None:
            self._listener(progress)


def _saved_climbs(problem: Problem, folder: Path) -> dict[str, Climb]:
    saved = problem
    climbs: dict[str, Climb] = {}
    if (folder / CHECKPOINT_FILE).exists():
        saved, climbs = netcdf.read_checkpoint(folder / CHECKPOINT_FILE)
    elif (folder / "result.nc").exists():
        saved = netcdf.read_record(folder / "result.nc").problem
    require_same_problem(saved, problem, folder, may_differ=_STOPPING_KEYS)
    return climbs


def require_same_problem(
    saved: Problem, wanted: Problem, folder: Path, may_differ: tuple[str, ...] = ()
) -> None:
    if changed := [key for key in _differences(saved, wanted) if key not in may_differ]:
        raise InputError(
            f"{folder}: belongs to another problem, which differs in {', '.join(changed)}; "
            "choose another folder, or pass --overwrite in place of --resume"
        )


def _differences(left: Any, right: Any, key: str = "") -> list[str]:
    if isinstance(left, Table) and isinstance(right, Table):
        left, right = dict(left), dict(right)
    if isinstance(left, dict) and isinstance(right, dict):
        return [
            found
            for name in {**left, **right}
            for found in _differences(left.get(name), right.get(name), f"{key}.{name.rstrip('_')}")
        ]
    return [] if left == right else [key[1:]]
