"""Several local optimisations on one landscape, side by side."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ergopulse._optimization.methods.grape import Grape, grape
from ergopulse._optimization.progress.events import Progress, RunFinished, WorkDone
from ergopulse._optimization.progress.local_run import LocalRun
from ergopulse._optimization.progress.search_log import SearchLog
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.threads import map_in_threads

# A quicker iteration is mostly Python, and over before a second thread has the interpreter.
_THREADED_FROM_SECONDS = 2e-3

Job = tuple[Array, Grape]


class AnyLandscape(Protocol):
    """That of a pulse or of a design. `flipped` turns its value into the goal's."""

    iteration_seconds: float

    def value(self, values: Array, /) -> float: ...

    def flipped(self, value: float) -> float: ...


@dataclass(frozen=True)
class LocalRunner:
    """The `optimizer` takes the arguments that `grape` does."""

    log: SearchLog
    threads: int
    optimizer: Callable[..., LocalRun] = grape

    def run(
        self, landscape: AnyLandscape, jobs: Sequence[Job], stage: str, task: str
    ) -> list[LocalRun]:
        """Each job is a start with its settings. No outcome depends on the number of threads."""
        done, flipped = [0] * len(jobs), landscape.flipped
        total = sum(settings.iterations for _, settings in jobs)
        self.log.emit(WorkDone(task))

        def one(number: int) -> LocalRun:
            def announce(iteration: int, value: float, cost: float) -> None:
                done[number] = iteration
                self.log.emit(WorkDone(task, landscape.iteration_seconds))
                self.log.emit(Progress(stage, sum(done), total, flipped(value), cost))

            run = self.optimizer(landscape, *jobs[number], self.log, announce)
            done[number] = jobs[number][1].iterations
            return run

        if (
            min(self.threads, len(jobs)) <= 1
            or landscape.iteration_seconds < _THREADED_FROM_SECONDS
        ):
            runs = [one(number) for number in range(len(jobs))]
        else:
            runs = map_in_threads(one, range(len(jobs)), self.threads)
        for run in runs:
            if run.value < -1e99:  # a design that has no value
                continue
            values, costs, _ = np.array(run.rows[: run.length]).T
            self.log.emit(RunFinished(stage, np.array([flipped(value) for value in values]), costs))
        return runs
