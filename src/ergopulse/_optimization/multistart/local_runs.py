"""Several local optimisations on one landscape, side by side."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ergopulse._optimization.landscapes.landscape import Landscape
from ergopulse._optimization.methods.grape import Grape, grape
from ergopulse._optimization.progress.events import Progress, RunFinished, WorkDone
from ergopulse._optimization.progress.local_run import LocalRun
from ergopulse._optimization.progress.search_log import SearchLog
from ergopulse._optimization.spaces.point import Point
from ergopulse._runtime.threads import map_in_threads

# A quicker iteration is mostly Python, and over before a second thread has the interpreter.
_THREADED_FROM_SECONDS = 2e-3

Job = tuple[Point, Grape]


@dataclass(frozen=True)
class LocalRunner:
    log: SearchLog
    threads: int

    def run(
        self, landscape: Landscape, jobs: Sequence[Job], stage: str, task: str = "screening"
    ) -> list[LocalRun]:
        """Each job is a start with its settings. No outcome depends on the number of threads."""
        if not jobs:
            return []
        done, total = [0] * len(jobs), sum(settings.iterations for _, settings in jobs)
        self.log.emit(WorkDone(task))

        def run_job(number: int) -> LocalRun:
            def announce(iteration: int, value: float, cost: float) -> None:
                done[number] = iteration
                self.log.emit(WorkDone(task, landscape.iteration_seconds))
                self.log.emit(Progress(stage, sum(done), total, value, cost))

            start, settings = jobs[number]
            run = grape(landscape, start, settings, self.log, announce)
            done[number] = settings.iterations
            return run

        is_quick = landscape.iteration_seconds < _THREADED_FROM_SECONDS
        if is_quick or min(self.threads, len(jobs)) == 1:
            runs = [run_job(number) for number in range(len(jobs))]
        else:
            runs = map_in_threads(run_job, range(len(jobs)), self.threads)
        for run in runs:
            if run.failure is None:
                values, costs, _ = np.array(run.rows[: run.length]).T
                self.log.emit(RunFinished(stage, values, costs))
        return runs


def best_of(runs: Sequence[LocalRun]) -> LocalRun:
    """The run with the highest value. If all have failed, the first one's error is raised."""
    best = max(runs, key=lambda run: run.value)
    if best.failure is not None:
        raise best.failure
    return best
