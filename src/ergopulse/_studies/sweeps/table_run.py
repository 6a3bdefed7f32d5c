"""Running a sweep that has no folders: first the points that share a propagation, then the rest."""

import json
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from ergopulse._analysis.batches import BATCH, may_be_batched
from ergopulse._api.arguments import serial_linear_algebra
from ergopulse._files.atomic_writes import write_files
from ergopulse._io.results.journal import Appender, Record
from ergopulse._io.results.point_table import PointTable
from ergopulse._io.results.sweep_folder import JOURNAL_FILE, Design
from ergopulse._problem.problem import resolve
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.processes import Pace
from ergopulse._studies.sweeps import dask_workers, local_workers
from ergopulse._studies.sweeps.local_workers import RECORD, Job
from ergopulse._studies.sweeps.point_batches import PointSimulator, failure

# A cluster gets single points unless there are more than this many.
_MOST_JOBS = 2000


class TableRun:
    """Adds the unfinished points to a folder's journal. `tell` hears how many are done."""

    def __init__(
        self, design: Design, folder: Path, workers: int, client: Any, tell: Callable[[int], None]
    ) -> None:
        self._design, self._folder, self._tell = design, folder, tell
        self._workers, self._client = workers, client
        self._table = PointTable(design, folder)
        self._is_done, self._simulator = self._table.is_finished.copy(), PointSimulator(design)
        self._journal = Appender(folder / JOURNAL_FILE)

    def run(self) -> None:
        self._tell(int(self._is_done.sum()))
        if self._is_done.all():
            return
        if self._table.is_in_the_dataset:
            write_files(self._folder, {JOURNAL_FILE: self._copy_the_dataset})
        setup, points = resolve(self._design.problem), np.arange(len(self._is_done))
        with closing(self._journal), serial_linear_algebra():
            if may_be_batched(setup) and not setup.ensemble:
                batches = np.split(points, points[BATCH::BATCH])
                self._run("together", [b for b in batches if not self._is_done[b].any()])
            self._run("one by one", points[~self._is_done, None])

    def _copy_the_dataset(self, file: Any) -> None:
        for _, (points, columns, kinds, curves) in self._table.slabs(with_curves=True):
            if self._table.times is not None:
                curves["time"] = np.tile(self._table.times, (len(points), 1))
            kept = self._is_done[points]
            some = ({k: v[kept] for k, v in table.items()} for table in (columns, curves))
            if kept.any():
                file.write(Record(points[kept], next(some), kinds, next(some)).to_bytes())

    def _run(self, task: str, batches: Sequence[Array] | Array) -> None:
        """Run the batches here, until their pace shows that workers pay."""
        if self._client is not None:
            share = 1 if task == "together" else 1 + len(batches) // _MOST_JOBS
            self._run_elsewhere(task, _joined(batches, share))
            return
        pace = Pace()
        for done, batch in enumerate(batches):
            left = len(batches) - done
            if self._workers > 1 and pace.is_worth_workers(left):
                share = 1 if task == "together" else pace.share(left, self._workers)
                self._run_elsewhere(task, _joined(batches[done:], share))
                return
            with pace.timing():
                if task == "together":
                    record = self._simulator.together(batch.tolist())
                else:
                    record = self._simulator.one_by_one(batch.tolist(), self._workers)
            self._store(record.points, record.to_bytes())

    def _run_elsewhere(self, task: str, batches: list[list[int]]) -> None:
        design, run = self._design, uuid.uuid4().hex
        shared = design.problem.to_dict(), task, design.pulse, None, design.curve_times, design.over
        jobs: Iterator[Job] = (Job(k, *shared, batch, run) for k, batch in enumerate(batches))
        if self._client is not None:
            outcomes = dask_workers.run_on_dask(jobs, self._client)
        else:
            outcomes = local_workers.run_in_processes(jobs, min(self._workers, len(batches)))
        suspects = list[int]()
        with closing(outcomes):
            for number, files in outcomes:
                if RECORD in files:
                    self._store(Record.from_bytes(files[RECORD]).points, files[RECORD])
                elif task == "one by one" and len(batches[number]) > 1:
                    suspects += batches[number]
                elif task == "one by one":
                    row = failure(json.loads(files["summary.json"])["message"])
                    self._store(batches[number], Record.of(batches[number], [row], [{}]).to_bytes())
        if suspects:  # only the point that killed a worker is to fail
            self._run_elsewhere(task, [[point] for point in suspects])

    def _store(self, points: Sequence[int] | Array, record: bytes) -> None:
        if len(points):
            self._journal.add(record)
            self._is_done[points] = True
            self._tell(int(self._is_done.sum()))


def _joined(batches: Sequence[Array] | Array, count: int) -> list[list[int]]:
    return [np.concatenate(batches[k : k + count]).tolist() for k in range(0, len(batches), count)]
