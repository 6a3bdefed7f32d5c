"""The kernels' machine code on disk.

Numba's own cache watches only the file that defines a function, trusts what it reads, and numbers
its files in an index that two processes can mix up. Here an entry is one checksummed file, named
after all that its code depends on, so there is nothing to lock and nothing to invalidate.
"""

import hashlib
import inspect
import logging
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from platformdirs import user_cache_path

from ergopulse._propagation.compiler.numba_internals import optional

_PACKAGE = Path(__file__).parents[1]
_SUFFIX = ".kernel"
# Room for a few dozen combinations of version and CPU. Past it, the longest unused entries go.
_FOLDER_BYTES = 2**25
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_PURPOSE = "keep its kernels on disk"


def cache_on_disk(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Make Numba's dispatcher of a function look on disk before it compiles."""
    # With no source to read, no entry could be known to be fresh.
    with optional(_PURPOSE), suppress(OSError):
        dispatcher._cache = _KernelCache(function, dispatcher._cache)


class _KernelCache:
    """What a dispatcher asks for machine code. All else goes to the idle cache that it had."""

    def __init__(self, function: Callable[..., Any], idle: Any) -> None:
        from numba.core.serialize import dumps

        self._idle, self._name = idle, function.__name__
        # A dispatcher that calls other methods than these two would pass this cache by.
        if not (hasattr(idle, "load_overload") and hasattr(idle, "save_overload")):
            raise TypeError("Numba's caches have other methods")
        # Read on import: after an upgrade, the files no longer say what this process compiles.
        self._source = (
            _package_source(),
            hashlib.sha256(Path(inspect.getfile(function)).read_bytes()).digest(),
            function.__module__,
            function.__code__.co_firstlineno,
            [dumps(cell.cell_contents) for cell in function.__closure__ or ()],
        )

    def __getattr__(self, name: str) -> Any:
        return getattr(self._idle, name)

    @optional(_PURPOSE)
    def load_overload(self, signature: Any, context: Any) -> Any:
        from numba.core.compiler import CompileResult

        context.refresh()
        name = self._file_name(signature, context.codegen())
        for folder in _folders():
            with suppress(OSError):  # compiling mends an entry that is missing or damaged
                content = (folder / name).read_bytes()
                checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if checksum == _checksum(name, code):
                    with suppress(OSError):
                        os.utime(folder / name)
                    return CompileResult._rebuild(context, *pickle.loads(code))
        return None

    @optional(_PURPOSE)
    def save_overload(self, signature: Any, compiled: Any) -> None:
        from numba.core.serialize import dumps

        if compiled.library.has_dynamic_globals:  # addresses that hold in this process only
            return
        name, code = self._file_name(signature, compiled.codegen), dumps(compiled._reduce())
        for folder in _folders():
            with suppress(OSError):
                _write(folder / name, _checksum(name, code) + code)
                _prune(folder)
                return
        _say_that_nothing_is_cached()

    def _file_name(self, signature: Any, codegen: Any) -> str:
        tools = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
        options = (numba.config.OPT, numba.config.BOUNDSCHECK)
        system_and_cpu = codegen.magic_tuple()
        key = repr((self._source, str(signature), tools, options, system_and_cpu))
        return f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:32]}{_SUFFIX}"


@cache
def _package_source() -> bytes:
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(_checksum(path.relative_to(_PACKAGE).as_posix(), path.read_bytes()))
    return digest.digest()


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + b"\0" + content).digest()


def _folders() -> list[Path]:
    """Where entries are looked for. The first that takes a new one keeps it."""
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR) / "ergopulse"]
    folders = [_PACKAGE / "__pycache__"]
    with suppress(RuntimeError):  # a container's user may have no home
        folders.append(user_cache_path("ergopulse", appauthor=False))
    return [folder for folder in folders if folder.is_absolute()]


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    # With the same suffix, a draft that a kill leaves behind is pruned in its turn.
    draft = path.with_stem(f"draft-{uuid.uuid4().hex}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _prune(folder: Path) -> None:
    entries = []
    for path in folder.glob(f"*{_SUFFIX}"):
        with suppress(OSError):  # another process may be pruning too
            status = path.stat()
            entries.append((status.st_mtime, status.st_size, path))
    room = _FOLDER_BYTES
    for _, size, path in sorted(entries, reverse=True):
        room -= size
        if room < 0:
            with suppress(OSError):
                path.unlink()


@cache
def _say_that_nothing_is_cached() -> None:
    logging.getLogger("ergopulse").warning(
        "The kernels cannot be cached, so the next run compiles them again. "
        "Set NUMBA_CACHE_DIR to a writable folder with room."
    )
