"""How the kernels are compiled."""

import logging
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from typing import Any, NoReturn, TypeVar, cast

import numba
from numba.extending import overload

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


def subroutine(function: _Function) -> _Function:
    """Compile a piece of a propagation that is too long to be worth merging into its callers."""
    return _compiled(function, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def by_first_argument(implementations: Mapping[type, Callable[..., Any]]) -> Callable[..., Any]:
    """A piece of a kernel that is one of these functions, by the class of its first argument.

    That argument is a named tuple. The choice is made once, when the kernel is compiled.
    """

    def chosen(*arguments: Any) -> Any:
        return implementations[type(arguments[0])](*arguments)

    @overload(chosen, strict=False, jit_options=_options())  # type: ignore[untyped-decorator]
    def _choose(first: Any, *_: Any) -> Callable[..., Any]:
        return implementations[first.instance_class]

    return chosen


def _compiled(function: _Function, **for_speed: bool) -> _Function:
    return numba.njit(**_options(**for_speed))(function)


def _options(**for_speed: bool) -> dict[str, Any]:
    # Kernels allocate nothing, and counting references to their arrays would double a small step.
    for_speed["_nrt"] = False
    known = {name: value for name, value in for_speed.items() if _is_option(name)}
    return {"nogil": True, "error_model": "numpy", **known}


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
