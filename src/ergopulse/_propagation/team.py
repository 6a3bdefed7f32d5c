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

from ergopulse._arrays import Array
from ergopulse._propagation.compiling import part
from ergopulse._propagation.pausing import new_meter

# Each member's count has cache lines of its own.
_SPACING = 16
_LEFT = 2**62


class _DesertedError(Exception):
    """Another member left the kernel early, and has the reason."""


class Team(NamedTuple):
    """One member's view. `give_way` is the address of the system's call to yield the core."""

    member: int
    size: int
    meetings: Array
    give_way: int
    meter: Array


def run_together(size: int, work: Callable[[Team], None], meter: Array) -> None:
    """Call `work` once for each member. This thread is member 0, and so hears the signals."""
    meetings = np.zeros(size * _SPACING, dtype=np.int64)
    if size == 1:
        work(Team(0, 1, meetings, 0, meter))
        return

    def take_part(member: int) -> None:
        with suppress(_DesertedError):
            try:
                work(Team(member, size, meetings, _give_way(), new_meter() if member else meter))
            except BaseException:
                meetings[member * _SPACING] = _LEFT
                raise

    with ThreadPoolExecutor(size - 1) as pool:
        try:
            others = [pool.submit(take_part, member) for member in range(1, size)]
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
def team_if(together: bool, team: Team) -> Team:
    """The team, or else this member on its own."""
    member, size = (team.member, team.size) if together else (0, 1)
    return Team(member, size, team.meetings, team.give_way, team.meter)


@part
def share(team: Team, count: int) -> tuple[int, int]:
    """This member's range among so many items."""
    return count * team.member // team.size, count * (team.member + 1) // team.size


@part
def meet(team: Team) -> None:
    """Wait until all members are here, and see all that they have written."""
    if team.size == 1:
        return
    count = team.meetings[team.member * _SPACING] + 1
    _publish(team.meetings, team.member * _SPACING, count)
    for other in range(team.size):
        while _observe(team.meetings, other * _SPACING) < count:
            _call(team.give_way)  # the other may be waiting for this very core
        if _observe(team.meetings, other * _SPACING) == _LEFT:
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
