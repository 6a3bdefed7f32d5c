"""A thread pool inside one kernel.

Each thread runs the same kernel on its share of the rows. The threads synchronise at a barrier
every few dozen microseconds, which is too often to go through Python or to sleep.
"""

import ctypes
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ergopulse._propagation.compiler.decorators import part
from ergopulse._propagation.compiler.signal_checks import new_meter
from ergopulse._propagation.compiler.simd import emit_element
from ergopulse._runtime.arrays import Array

# Each thread's count has cache lines of its own.
_SPACING = 16
_LEFT = 2**62


class _AbortedError(Exception):
    """Another thread left the kernel early, and has the reason."""


class ThreadPool(NamedTuple):
    """One thread's view of the pool. `give_way` is the address of the system's call to yield."""

    thread: int
    size: int
    arrivals: Array
    give_way: int
    meter: Array


def run_together(size: int, work: Callable[[ThreadPool], None], meter: Array) -> None:
    """Call `work` once in each of `size` threads. The caller is thread 0, and handles signals."""
    arrivals = np.zeros(size * _SPACING, dtype=np.int64)
    if size == 1:
        work(ThreadPool(0, 1, arrivals, 0, meter))
        return

    def take_part(thread: int) -> None:
        with suppress(_AbortedError):
            try:
                thread_meter = new_meter() if thread else meter
                work(ThreadPool(thread, size, arrivals, _give_way(), thread_meter))
            except BaseException:
                arrivals[thread * _SPACING] = _LEFT
                raise

    with ThreadPoolExecutor(size - 1) as executor:
        try:
            others = [executor.submit(take_part, thread) for thread in range(1, size)]
            take_part(0)
        except BaseException:  # a signal can also arrive before this thread has begun
            arrivals[0] = _LEFT
            raise
    for other in others:
        other.result()


@cache
def _give_way() -> int:
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    return ctypes.cast(function, ctypes.c_void_p).value or 0


@part
def pool_if(together: bool, pool: ThreadPool) -> ThreadPool:
    """The pool if `together`, or else a pool of this thread alone."""
    thread, size = (pool.thread, pool.size) if together else (0, 1)
    return ThreadPool(thread, size, pool.arrivals, pool.give_way, pool.meter)


@part
def share(pool: ThreadPool, count: int) -> tuple[int, int]:
    """This thread's range among `count` items."""
    return count * pool.thread // pool.size, count * (pool.thread + 1) // pool.size


@part
def barrier(pool: ThreadPool) -> None:
    """Wait until all threads are here, and see all that they have written."""
    if pool.size == 1:
        return
    count = pool.arrivals[pool.thread * _SPACING] + 1
    _publish(pool.arrivals, pool.thread * _SPACING, count)
    for other in range(pool.size):
        while _observe(pool.arrivals, other * _SPACING) < count:
            _call(pool.give_way)  # the other may be waiting for this very core
        if _observe(pool.arrivals, other * _SPACING) == _LEFT:
            raise _AbortedError


@intrinsic  # type: ignore[untyped-decorator]
def _publish(typing_context: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store_atomic(args[2], emit_element(context, builder, signature, args), "release", 8)

    return types.none(array, types.intp, types.int64), emit


@intrinsic  # type: ignore[untyped-decorator]
def _observe(typing_context: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(emit_element(context, builder, signature, args), "acquire", 8)

    return types.int64(array, types.intp), emit


@intrinsic  # type: ignore[untyped-decorator]
def _call(typing_context: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(32), [])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), [])

    return types.none(types.intp), emit
