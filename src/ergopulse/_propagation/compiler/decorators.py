"""How the kernels are compiled."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, NoReturn, TypeVar, cast

import numba

from ergopulse._propagation.compiler.disk_cache import cache_on_disk
from ergopulse._propagation.compiler.numba_internals import optional
from ergopulse._runtime.errors import RunError

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile a whole propagation, and cache it on disk."""
    if numba.config.DISABLE_JIT:
        return cast(_Function, _refuse_to_interpret)
    compiled = _compiled(function)
    cache_on_disk(compiled, function)
    return compiled


def part(function: _Function) -> _Function:
    """Compile a piece of a propagation, to be merged into its callers."""
    return _compiled(function, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def _compiled(function: _Function, **for_speed: bool) -> _Function:
    # Kernels allocate nothing, and counting references to their arrays would double a small step.
    for_speed["_nrt"] = False
    known = {name: value for name, value in for_speed.items() if _is_option(name)}
    return numba.njit(nogil=True, error_model="numpy", **known)(function)


@cache
def _is_option(name: str) -> bool:
    """Numba would refuse an unknown option only at the first call, so it is asked beforehand."""
    with optional("compile its kernels for full speed"):
        from numba.core.registry import cpu_target

        return getattr(cpu_target.options, name) is not None
    return False


def _refuse_to_interpret(*_: Any) -> NoReturn:
    raise RunError(
        "NUMBA_DISABLE_JIT is set, in the environment or in .numba_config.yaml, but the kernels "
        "use vector instructions and run only when compiled; unset it"
    )


def _announce_compiling() -> None:
    """Say once why a first run is slow."""
    from numba.core import event

    class Announcer(event.Listener):  # type: ignore[misc]
        announced = False

        def on_start(self, happening: Any) -> None:
            with suppress(Exception):  # a note must not stop the compiler
                module = happening.data["dispatcher"].py_func.__module__ or ""
                if module.startswith("ergopulse.") and not self.announced:
                    self.announced = True
                    log = logging.getLogger("ergopulse")
                    log.warning("Compiling the kernels; later runs skip this.")

        def on_end(self, happening: Any) -> None:
            """Numba requires it, and there is nothing to add."""

    event.register("numba:compile", Announcer())


with suppress(Exception):  # only a note is lost
    _announce_compiling()
