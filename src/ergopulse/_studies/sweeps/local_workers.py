"""Running the points of a sweep here or in local processes.

A job is plain data and its outcome is the bytes of its files, so workers need no shared disk.
"""

import threading
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from ergopulse._analysis import assessment
from ergopulse._analysis.outcome import searched
from ergopulse._analysis.result_data import ResultData
from ergopulse._api.arguments import serial_linear_algebra
from ergopulse._api.checkpoints import Checkpointer
from ergopulse._api.result import result_files
from ergopulse._io.results.journal import Record
from ergopulse._io.results.result_folder import stored_checkpoint
from ergopulse._io.results.sweep_folder import Design
from ergopulse._io.results.sweep_points import failure_files
from ergopulse._optimization.planning.plan import make_plan
from ergopulse._problem.problem import Problem
from ergopulse._pulses.pulse import Pulse
from ergopulse._runtime import limits
from ergopulse._runtime.errors import failure_text
from ergopulse._runtime.processes import worker_pool
from ergopulse._runtime.threads import first_done
from ergopulse._simulation.sample_times import Times
from ergopulse._simulation.simulator import Simulator
from ergopulse._studies.sweeps.point_batches import PointSimulator

# The name of the one file that comes of a job with several points.
RECORD = "record"


class Job(NamedTuple):
    """One point to run. `checkpoints` is a folder that the worker can see, if there is one.

    For a sweep with no folders, the task is "together" or "one by one", and the job has several
    `points` of the grid `over`. `point` then only tells the jobs apart, as `run` does the sweeps.
    """

    point: int
    problem: dict[str, Any]
    task: str
    pulse: dict[str, Any] | None
    checkpoints: str | None
    times: Times = ()
    over: dict[str, list[Any]] | None = None
    points: Sequence[int] = ()
    run: str = ""


Outcomes = Generator[tuple[int, dict[str, bytes]], None, None]


def compute(job: Job) -> dict[str, bytes]:
    """Run one point and return its files. An error is stored as the reason why it failed."""
    try:
        if job.over is not None:
            return {RECORD: _record(job).to_bytes()}
        problem = Problem(**job.problem)
        with serial_linear_algebra():
            if job.task == "simulate":
                pulse = Pulse(**job.pulse) if job.pulse else None
                data = assessment.simulate(problem, pulse, Simulator(times=job.times))
            else:
                data = _optimize(
                    problem, Path(job.checkpoints) if job.checkpoints else None, job.times
                )
        return result_files(data)
    except Exception as error:
        return failure_files(failure_text(error))


class _Latest(threading.local):
    """A worker keeps what it has learnt of the grid of its latest sweep."""

    run: str = ""
    simulator: PointSimulator


_latest = _Latest()


def _record(job: Job) -> Record:
    if _latest.run != job.run:
        times = job.times if isinstance(job.times, int) else list(job.times)
        design = Design(
            "sweep", Problem(**job.problem), job.over or {}, "simulate", job.pulse, times
        )
        _latest.simulator, _latest.run = PointSimulator(design), job.run
    with serial_linear_algebra():
        simulator = _latest.simulator
        return (simulator.together if job.task == "together" else simulator.one_by_one)(job.points)


def _optimize(problem: Problem, folder: Path | None, times: Times) -> ResultData:
    plan, saved = make_plan(problem), stored_checkpoint(folder) if folder else None
    # A checkpoint that is damaged or another row's costs the point its head start, and no more.
    local_runs = saved.local_runs if saved and saved.problem == problem else {}
    keeper, simulator = Checkpointer(problem, folder, None, local_runs), Simulator(times=times)
    with keeper.guarding():
        return searched(plan, keeper.search_log, simulator)


def run_in_processes(jobs: Iterator[Job], workers: int) -> Outcomes:
    """A worker that dies takes the pool with it, so the points under way are retried alone."""
    while suspects := (yield from _until_a_worker_dies(jobs, workers)):
        for job in suspects:
            if (yield from _until_a_worker_dies(iter([job]), 1)):
                reason = "its worker process died, perhaps for lack of memory"
                yield job.point, failure_files(reason)


def _until_a_worker_dies(
    jobs: Iterator[Job], workers: int
) -> Generator[tuple[int, dict[str, bytes]], None, list[Job]]:
    share = {"ERGOPULSE_MEMORY_MB": str(limits.memory_bytes() / workers / 2**20)}
    pool = worker_pool(workers, share)
    running: dict[Any, Job] = {}
    try:
        while True:
            for job in islice(jobs, 2 * workers - len(running)):
                try:
                    running[pool.submit(compute, job)] = job
                except BrokenExecutor:
                    return [*running.values(), job]
            if not running:
                return []
            for future in first_done(running):
                if future.exception() is not None:
                    return list(running.values())
                yield running.pop(future).point, future.result()
    finally:
        pool.shutdown(kill_workers=bool(running))
