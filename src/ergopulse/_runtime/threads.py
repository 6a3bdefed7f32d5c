"""How an interrupt reaches work in other threads.

Python raises it in the main thread only. Other threads learn of it when they call `heed_stop`.
"""

import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

_Item = TypeVar("_Item")
_Outcome = TypeVar("_Outcome")

# An endless wait is deaf to Ctrl-C on Windows, and to a signal that lands on another thread.
_WAIT_SECONDS = 0.2


class _Worker(threading.local):
    stop: threading.Event | None = None


_worker = _Worker()


def heed_stop() -> None:
    """Raise KeyboardInterrupt in a thread of `map_in_threads` whose caller has given up."""
    if _worker.stop is not None and _worker.stop.is_set():
        raise KeyboardInterrupt


def map_in_threads(
    function: Callable[[_Item], _Outcome], items: Iterable[_Item], threads: int
) -> list[_Outcome]:
    """The outcomes in order. On an interrupt or error, all threads end before it is passed on."""
    stop = threading.Event()
    pool = ThreadPoolExecutor(threads, initializer=setattr, initargs=(_worker, "stop", stop))
    try:
        outcomes = []
        for future in [pool.submit(function, item) for item in items]:
            while not future.done():
                wait([future], _WAIT_SECONDS)
                heed_stop()
            outcomes.append(future.result())
        return outcomes
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)
