"""Worker processes, for work that Python leads and that threads would therefore not speed up."""

import multiprocessing
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from ergopulse._runtime.threads import first_done

_Item = TypeVar("_Item")
_Outcome = TypeVar("_Outcome")

# Workers take a few seconds to start, and get only work that would take longer than this here.
_WORTH_WORKERS_SECONDS = 6.0
# The first item may have had to load the kernels.
_LOADING_SECONDS = 2.0
_SHARE_SECONDS, _LARGEST_SHARE = 0.5, 16

_ONE_THREAD = {
    **{f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS")},
    "VECLIB_MAXIMUM_THREADS": "1",  # Apple's BLAS, which threadpoolctl cannot limit later
}


class Pace:
    """How long items take here, and so whether workers repay their start."""

    def __init__(self) -> None:
        self._seconds: float | None = None

    @contextmanager
    def timing(self) -> Iterator[None]:
        began = time.perf_counter()
        yield
        loading = _LOADING_SECONDS if self._seconds is None else 0.0
        self._seconds = max(time.perf_counter() - began - loading, 0.0)

    def is_worth_workers(self, left: int) -> bool:
        return (
            left > 1
            and self._seconds is not None
            and self._seconds * left >= _WORTH_WORKERS_SECONDS
        )

    def share(self, left: int, workers: int) -> int:
        """How many items a worker should take at a time."""
        fitting = int(_SHARE_SECONDS / max(self._seconds or 0.0, 1e-6))
        return max(min(fitting, left // workers, _LARGEST_SHARE), 1)


def worker_pool(workers: int, env: Mapping[str, str] | None = None) -> Any:
    """An executor whose processes use one thread each, ignore Ctrl-C, and end with this one."""
    # Unlike multiprocessing, loky does not run the user's script again in each worker.
    from loky import ProcessPoolExecutor

    return ProcessPoolExecutor(
        workers, initializer=_serve, initargs=(os.getpid(),), env={**_ONE_THREAD, **(env or {})}
    )


def map_in_processes(
    function: Callable[[_Item], _Outcome], items: Sequence[_Item], workers: int
) -> Iterator[_Outcome]:
    """The outcomes in order. From the first failure in a worker on, the items are done here.

    So an error is raised as it would be without workers, and a lack of memory or of the right to
    start processes only costs time.
    """
    done = 0
    if workers > 1 and not multiprocessing.current_process().daemon:
        with suppress(BrokenExecutor, OSError, NotImplementedError):
            pool, running = worker_pool(workers), deque[Future[_Outcome]]()
            try:
                while done < len(items):
                    for item in items[done + len(running) : done + 2 * workers]:
                        running.append(pool.submit(function, item))
                    first_done([running[0]])
                    if running[0].exception() is not None:
                        break
                    done += 1
                    yield running.popleft().result()
            finally:
                pool.shutdown(kill_workers=bool(running))
    yield from map(function, items[done:])


def _serve(driver: int) -> None:
    def watch() -> None:
        if os.name == "posix":
            while os.getppid() == driver:
                time.sleep(0.5)
        else:
            import psutil

            # On Windows an orphan keeps its parent's number.
            with suppress(psutil.NoSuchProcess):
                psutil.Process(driver).wait()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
