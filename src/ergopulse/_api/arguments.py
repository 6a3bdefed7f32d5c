"""What every run does first: check its problem, and decide how many cores it uses."""

from contextlib import AbstractContextManager
from functools import cache
from itertools import pairwise
from numbers import Integral
from typing import Any

from threadpoolctl import ThreadpoolController

from ergopulse._io.problems.problem_file import with_files_read
from ergopulse._problem.problem import Problem, resolve
from ergopulse._problem.values.fields import checked, is_list, whole
from ergopulse._problem.values.time_argument import as_time
from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError, shown
from ergopulse._simulation.sample_times import Times

_blas = cache(ThreadpoolController)


def ready(problem: Any) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem: expected a Problem, as from ep.load(path), got {shown(problem)}"
        )
    return with_files_read(problem)


def core_count(name: str, wanted: int | None) -> int:
    return limits.usable_cores() if wanted is None else checked(name, whole(1, 4096), wanted)


def serial_linear_algebra() -> AbstractContextManager[Any]:
    """The matrices are small: BLAS threads would only spin, and make round-off vary."""
    return _blas().limit(limits=1, user_api="blas")


def as_times(times: Any, problem: Problem) -> Times:
    """Ascending times in the problem's unit, or a count of even ones. None asks for no times."""
    if times is None:
        return ()
    if isinstance(times, Integral):
        return int(checked("times", whole(2, limits.TIMES), times))
    if not is_list(times) or not 0 < len(times) <= limits.TIMES:
        raise InputError(
            f"times: expected a count, or a list of 1 to {limits.TIMES:,} times, got {shown(times)}"
        )
    has_units = resolve(problem).has_units
    values = tuple(as_time("times", time, has_units) for time in times)
    if any(later <= earlier for earlier, later in pairwise(values)):
        raise InputError(f"times: expected them in ascending order, each once, got {shown(times)}")
    return values
