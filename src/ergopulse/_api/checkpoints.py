"""Saving an optimisation's checkpoint to disk, and resuming from it."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ergopulse._display.progress_bar import announce
from ergopulse._files.atomic_writes import Deferrable, write_files
from ergopulse._io.results import netcdf
from ergopulse._io.results.problem_match import as_asked, differences, require_same_problem
from ergopulse._io.results.result_folder import CHECKPOINT_FILE, latest_checkpoint, stored_result
from ergopulse._optimization.progress.events import Progress
from ergopulse._optimization.progress.local_run import LocalRun
from ergopulse._optimization.progress.search_log import SearchLog
from ergopulse._problem.problem import Problem
from ergopulse._runtime.errors import InputError, RunError, WriteError
from ergopulse._runtime.interrupts import uninterrupted

CHECKPOINT_SECONDS = 10.0
# These say only when to stop, so a resumed run may change them.
_STOPPING_KEYS = ("method.iterations", "method.tolerance")


class Checkpointer:
    """Saves the search log into a folder, if there is one, whenever `every` seconds have passed.

    When a run resumes, `local_runs` are the local optimisations in the folder's checkpoint.
    """

    def __init__(
        self,
        problem: Problem,
        folder: Path | None,
        listener: Callable[[Progress], None] | None,
        local_runs: dict[str, LocalRun],
        every: float = CHECKPOINT_SECONDS,
    ) -> None:
        self._problem, self._folder, self._listener, self._every = problem, folder, listener, every
        self.search_log = SearchLog(local_runs, self._on_progress)
        self._is_on_disk = bool(local_runs)
        self._due, self._saved_work = time.monotonic() + every, self._work()

    def files(self, *, refused: bool = False) -> dict[str, bytes]:
        checkpoint = netcdf.Checkpoint(self._problem, dict(self.search_log.local_runs), refused)
        return {CHECKPOINT_FILE: Deferrable(netcdf.checkpoint_bytes(checkpoint))}

    def save(self, *, refused: bool = False) -> None:
        if self._folder is not None:
            write_files(self._folder, self.files(refused=refused))
            self._is_on_disk = True
        self._due, self._saved_work = time.monotonic() + self._every, self._work()

    @contextmanager
    def guarding(self, epilogue: Callable[[], None] | None = None) -> Iterator[None]:
        """Save the checkpoint on an interrupt. On an error, mark it as one that may be replaced.

        `epilogue` runs after an interrupt's checkpoint is saved. A second interrupt skips it, but
        waits for the checkpoint.
        """
        try:
            yield
        except KeyboardInterrupt:
            with uninterrupted():
                if self._folder is not None:
                    announce("saving", "the checkpoint")
                self.save()
            if epilogue is not None:
                epilogue()
            raise
        except WriteError:
            raise  # nothing is wrong with the problem, so its checkpoint stays protected
        except (InputError, RunError, MemoryError):
            if self._is_on_disk:
                with suppress(WriteError, MemoryError):
                    self.save(refused=True)
            raise

    def _work(self) -> int:
        """A count that changes with every iteration, and when a local run ends."""
        runs = list(self.search_log.local_runs.values())
        return sum(run.length - 1 + bool(run.status) for run in runs)

    def _on_progress(self, progress: Progress) -> None:
        if (
            self._folder is not None
            and time.monotonic() >= self._due
            and self._work() != self._saved_work
        ):
            self.save()
        if self._listener is not None:
            self._listener(progress)


def resumed_runs(problem: Problem, folder: Path) -> dict[str, LocalRun]:
    """The local optimisations to continue. A folder with another problem's work is refused."""
    saved = latest_checkpoint(folder)
    if saved and not (saved.is_spent and differences(saved.problem, problem, _STOPPING_KEYS)):
        require_same_problem(saved.problem, problem, folder, _STOPPING_KEYS)
        return saved.local_runs
    if result := stored_result(folder):
        require_same_problem(
            as_asked(result.problem, result.summary), problem, folder, _STOPPING_KEYS
        )
        if result.summary["method"] is None:
            raise InputError(
                f"{folder}: holds a simulation, which cannot be resumed; "
                "choose another folder, or pass --overwrite in place of --resume"
            )
    return {}
