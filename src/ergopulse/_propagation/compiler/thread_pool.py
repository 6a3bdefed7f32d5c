"""Several threads inside one kernel.

Each member runs the same kernel on its share of the rows. They meet every few dozen microseconds,
which is too often to go through Python or to sleep.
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
from ergopulse._runtime.arrays import Array

# Each member's count has cache lines of its own.
_SPACING = 16
_LEFT = 2**62


class _DesertedError(Exception):
    """Another member left the kernel early, and has the reason."""


class ThreadPool(NamedTuple):
    """One member's view. `give_way` is the address of the system's call to yield the core."""

    member: int
    size: int
    meetings: Array
    give_way: int
    meter: Array


def run_together(size: int, work: Callable[[ThreadPool], None], meter: Array) -> None:
    """Call `work` once for each member. This thread is member 0, and so hears the signals."""
    meetings = np.zeros(size * _SPACING, dtype=np.int64)
    if size == 1:
        work(ThreadPool(0, 1, meetings, 0, meter))
        return

    def take_part(member: int) -> None:
        with suppress(_DesertedError):
            try:
                work(
                    ThreadPool(
                        member, size, meetings, _give_way(), new_meter() if member else meter
                    )
                )
            except BaseException:
                meetings[member * _SPACING] = _LEFT
                raise

    with ThreadPoolExecutor(size - 1) as executor:
        try:
            others = [executor.submit(take_part, member) for member in range(1, size)]
            take_part(0)
        except BaseException:  # a signal can also arrive before this member has begun
            meetings[0] = _LEFT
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
    """The team, or else this member on its own."""
    member, size = (pool.member, pool.size) if together else (0, 1)
    return ThreadPool(member, size, pool.meetings, pool.give_way, pool.meter)


@part
def share(pool: ThreadPool, count: int) -> tuple[int, int]:
    """This member's range among so many items."""
    return count * pool.member // pool.size, count * (pool.member + 1) // pool.size


@part
def meet(pool: ThreadPool) -> None:
    """Wait until all members are here, and see all that they have written."""
    if pool.size == 1:
        return
    count = pool.meetings[pool.member * _SPACING] + 1
    _publish(pool.meetings, pool.member * _SPACING, count)
    for other in range(pool.size):
        while _observe(pool.meetings, other * _SPACING) < count:
            _call(pool.give_way)  # the other may be waiting for this very core
        if _observe(pool.meetings, other * _SPACING) == _LEFT:
            raise _DesertedError


def _place(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(data, [args[1]])


@intrinsic  # type: ignore[untyped-decorator]
def _publish(typing_context: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store_atomic(args[2], _place(context, builder, signature, args), "release", 8)
        return context.get_dummy_value()

    return types.none(array, types.intp, types.int64), emit


@intrinsic  # type: ignore[untyped-decorator]
def _observe(typing_context: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load_atomic(_place(context, builder, signature, args), "acquire", 8)

    return types.int64(array, types.intp), emit


@intrinsic  # type: ignore[untyped-decorator]
def _call(typing_context: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.IntType(32), [])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), [])
        return context.get_dummy_value()

    return types.none(types.intp), emit
