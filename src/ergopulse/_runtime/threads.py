"""How an interrupt reaches work in other threads.

Python raises it in the main thread only. Other threads learn of it when they call `heed_stop`.
"""

import threading
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import TypeVar

_Item = TypeVar("_Item")
_Outcome = TypeVar("_Outcome")

# An endless wait is deaf to Ctrl-C on Windows, and to a signal that lands on another thread.
_WAIT_SECONDS = 0.2


class _Worker(threading.local):
    stop: threading.Event | None = None


_worker = _Worker()


def heed_stop() -> None:
    """Raise KeyboardInterrupt in a thread from this module whose caller has given up."""
    if _worker.stop is not None and _worker.stop.is_set():
        raise KeyboardInterrupt


def map_in_threads(
    function: Callable[[_Item], _Outcome], items: Iterable[_Item], threads: int
) -> list[_Outcome]:
    """The outcomes in order. On an interrupt or error, all threads end before it is passed on."""
    with _pool(threads) as pool:
        return [_awaited(future) for future in [pool.submit(function, item) for item in items]]


@contextmanager
def in_background(work: Callable[[], _Outcome]) -> Iterator[Callable[[], _Outcome]]:
    """Start the work, and give a function that waits for it. Leaving the context stops it."""
    with _pool(1) as pool:
        future = pool.submit(work)
        yield lambda: _awaited(future)


def wait_for(event: threading.Event) -> None:
    while not event.wait(_WAIT_SECONDS):
        heed_stop()


def first_done(futures: Collection[Future[_Outcome]]) -> set[Future[_Outcome]]:
    """Wait until some of the futures are done, and give those."""
    while not (done := wait(futures, _WAIT_SECONDS, FIRST_COMPLETED).done):
        heed_stop()
    return done


@contextmanager
def _pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    stop = threading.Event()
    pool = ThreadPoolExecutor(threads, initializer=setattr, initargs=(_worker, "stop", stop))
    try:
        yield pool
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def _awaited(future: Future[_Outcome]) -> _Outcome:
    first_done([future])
    return future.result()
