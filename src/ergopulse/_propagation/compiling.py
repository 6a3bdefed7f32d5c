"""How the kernels are compiled."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
from numba.core import event

from ergopulse._propagation.caching import KernelCache

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile a whole sweep, and cache it on disk."""
    compiled: Any = _compiled(function)
    with suppress(OSError):  # with no source to read, no entry could be known to be fresh
        compiled._cache = KernelCache(function)
    return compiled


def part(function: _Function) -> _Function:
    """Compile a piece of a sweep, to be merged into its callers."""
    return _compiled(function, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def _compiled(function: _Function, **options: bool) -> _Function:
    # Kernels allocate nothing, and counting references to their arrays would double a small step.
    return numba.njit(nogil=True, _nrt=False, error_model="numpy", **options)(function)


class _Announcer(event.Listener):  # type: ignore[misc]
    """Says once why a first run is slow."""

    announced = False

    def on_start(self, happening: Any) -> None:
        module = happening.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("ergopulse.") and not self.announced:
            self.announced = True
            logging.getLogger("ergopulse").warning("Compiling the kernels; later runs skip this.")

    def on_end(self, happening: Any) -> None:
        """Numba requires it, and there is nothing to add."""


event.register("numba:compile", _Announcer())
