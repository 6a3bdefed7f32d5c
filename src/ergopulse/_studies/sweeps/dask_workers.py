"""Running the points of a sweep on a Dask cluster, whose workers come and go."""

import hashlib
import pickle
import time
import uuid
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any

from ergopulse._display.progress_bar import announce
from ergopulse._io.results.sweep_points import failure_files
from ergopulse._runtime.errors import InputError, RunError, import_extra, shown
from ergopulse._studies.sweeps.local_workers import Job, Outcomes, compute
from ergopulse._version import __version__

# Enough for an adaptive cluster to see a backlog, and few enough to keep the driver small.
_BACKLOG = 64
_CENSUS_SECONDS = 0.5
_POLL_SECONDS = 0.01
_REMINDER_SECONDS = 600
# The first may be chance, such as the end of the worker's batch job.
_LONE_DEATHS = 2


@contextmanager
def connected(target: Any) -> Iterator[Any]:
    """A client for a client, a cluster or an address. Only one that is made here is closed."""
    distributed = import_extra("distributed", "dask")
    if isinstance(target, distributed.Client):
        if target.asynchronous or target.status != "running":
            state = "asynchronous" if target.asynchronous else target.status
            raise InputError(f"client: expected a running, blocking client; this one is {state}")
        yield target
        return
    if not isinstance(target, str) and not hasattr(target, "scheduler_address"):
        raise InputError(
            f"client: expected a Dask client, a cluster or an address, got {shown(target)}"
        )
    try:
        client = distributed.Client(target, timeout=15, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"scheduler: cannot connect to {shown(target)}: {error}") from None
    with client:
        yield client


def run_on_dask(jobs: Iterator[Job], client: Any) -> Outcomes:
    """Run the points on a Dask cluster.

    Dask reruns the points of a lost worker, but in the end fails every point that the worker held.
    Those points are run again at the end, each alone on a worker, to find the one that kills it.
    """
    cluster = _Cluster(client)
    try:
        suspects: deque[Job] = deque()
        while cluster.fill(jobs):
            for job, files in cluster.collect():
                if files is None:
                    suspects.append(job)
                else:
                    yield job.point, files
        if suspects:
            announce("note", f"workers died under {len(suspects)} points; each now runs alone")
            yield from _run_alone(suspects, cluster)
    except OSError as error:
        raise RunError(f"the Dask scheduler is out of reach ({error}); resume the sweep") from None
    finally:
        cluster.release()


def _run_alone(suspects: deque[Job], cluster: "_Cluster") -> Outcomes:
    deaths: Counter[int] = Counter()
    while suspects or cluster.running:
        for worker in cluster.idle_workers()[: len(suspects)]:
            cluster.submit(suspects.popleft(), worker)
        for job, files in cluster.collect():
            if files is not None:
                yield job.point, files
                continue
            deaths[job.point] += 1
            if deaths[job.point] < _LONE_DEATHS:
                suspects.append(job)
            else:
                reason = "its worker died, perhaps for lack of memory or at its job's time limit"
                yield job.point, failure_files(reason)


class _Cluster:
    """The points in flight, each with the worker that it is tied to, if any."""

    def __init__(self, client: Any) -> None:
        self._distributed, self._client = import_extra("distributed", "dask"), client
        # Results are fetched in the background: one that is lost with its worker blocks nothing.
        self._finished = self._distributed.as_completed(
            loop=client.loop, with_results=True, raise_errors=False
        )
        self.running: dict[Any, tuple[Job, str | None]] = {}
        self._threads: dict[str, int] = {}
        self._census_due = 0.0
        self._reminder_due: float | None = None
        self._summons: Any = None

    def fill(self, jobs: Iterator[Job]) -> bool:
        """Top the window up to the cluster's present size. False once nothing is left."""
        window = _BACKLOG + 2 * sum(self._threads.values())
        for job in islice(jobs, max(window - len(self.running), 0)):
            self.submit(job)
        return bool(self.running)

    def submit(self, job: Job, worker: str | None = None) -> None:
        self._require_connection()
        future = self._client.submit(
            pickle.loads,
            pickle.dumps(_Sealed(job)),
            key=f"ergopulse-{uuid.uuid4().hex}",
            workers=worker and [worker],
        )
        self.running[future] = job, worker
        self._finished.add(future)

    def idle_workers(self) -> list[str]:
        if self._threads:
            self._summons = None
        elif self._summons is None or self._summons.status == "error":
            # An adaptive cluster starts a worker only for a task that waits.
            self._summons = self._client.submit(int, pure=False)
        busy = {worker for _, worker in self.running.values()}
        return [worker for worker in self._threads if worker not in busy]

    def collect(self) -> Iterator[tuple[Job, dict[str, bytes] | None]]:
        """Wait a moment, and give each point that ended with its files, or None if it died."""
        if not self._finished.has_ready():
            time.sleep(_POLL_SECONDS)
        while self._finished.has_ready():
            future, outcome = next(self._finished)
            if future in self.running:
                job, _ = self.running.pop(future)
                future.release()
                yield job, self._files(outcome)
        if time.monotonic() >= self._census_due:
            self._count_workers()
            for future, (job, worker) in list(self.running.items()):
                if worker is not None and worker not in self._threads:
                    del self.running[future]
                    future.cancel()
                    yield job, None

    def release(self) -> None:
        for future in self.running:
            future.release()

    def _files(self, outcome: Any) -> dict[str, bytes] | None:
        """The files of a point. Its own errors come back as files, so any other error is raised."""
        if isinstance(outcome, dict):
            return outcome
        error = outcome[1] if isinstance(outcome, tuple) else None
        if isinstance(error, self._distributed.KilledWorker):
            self._census_due = 0.0
            return None
        if error is None:
            raise RunError(f"Dask dropped a point ({outcome}); resume the sweep")
        raise RunError(
            f"a Dask worker cannot run ergopulse ({type(error).__name__}: {error}); "
            f"install ergopulse {_build()} for every worker, and resume the sweep"
        )

    def _count_workers(self) -> None:
        self._require_connection()
        self._threads, now = self._client.nthreads(), time.monotonic()
        self._census_due = now + _CENSUS_SECONDS
        if self._threads:
            if self._reminder_due is not None:
                announce("note", "Dask has workers now, and the sweep goes on")
            self._reminder_due = None
        elif self._reminder_due is None or now >= self._reminder_due:
            announce(
                "waiting",
                f"the Dask scheduler at {self._client.scheduler.address} has no workers; "
                "their jobs may be queued, or past their time limit",
            )
            self._reminder_due = now + _REMINDER_SECONDS

    def _require_connection(self) -> None:
        if self._client.status != "running":
            raise RunError("the connection to the Dask scheduler was lost; resume the sweep")


class _Sealed:
    """A job that runs when it is unpickled.

    The scheduler unpickles every task, and would need ergopulse for one that named our function.
    """

    def __init__(self, job: Job) -> None:
        self._job = job

    def __reduce__(self) -> tuple[Any, ...]:
        return _compute_if_alike, (_build(), tuple(self._job))


@cache
def _build() -> str:
    """The version with a digest of the source, since two checkouts may share a version."""
    package = Path(__file__).parents[2]
    # Git may change the ends of lines, and the system the order of files.
    sources = sorted(path.read_bytes().replace(b"\r\n", b"\n") for path in package.rglob("*.py"))
    return f"{__version__}+{hashlib.sha256(b''.join(sources)).hexdigest()[:8]}"


def _compute_if_alike(build: str, fields: tuple[Any, ...]) -> dict[str, bytes]:
    if build != _build():
        raise RunError(f"it has version {_build()}")
    return compute(Job(*fields))
