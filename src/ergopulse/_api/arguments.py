"""What every run does first: check its problem, and decide how many cores it uses."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from ergopulse._io.problems.problem_file import with_files_read
from ergopulse._problem.problem import Problem
from ergopulse._problem.values.fields import checked, whole
from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError, shown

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
