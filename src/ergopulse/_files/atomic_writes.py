"""Writing so that nothing is lost: whole files or none, and never over a result unasked."""

import csv
import errno
import glob
import io
import json
import os
import secrets
import shutil
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from ergopulse._runtime.errors import InputError, WriteError
from ergopulse._runtime.interrupts import uninterrupted

# Windows denies a rename or removal while a virus scanner or Excel has the file open.
_RETRY_SECONDS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6)
# A file that may stay a draft is not worth holding up the work for.
_BRIEF_RETRIES = 3

# A file's bytes, or a function that writes them, for a file that is too large to be held whole.
Content = bytes | Callable[[BinaryIO], None]


class Deferrable(bytes):
    """Content that stays in its draft if the rename is denied, as its readers use `versions_of`."""


def write_files(folder: Path, contents: Mapping[str, Content]) -> None:
    """Write every file aside first, then move them into place in order.

    A full disk or a denied rename leaves the old files as they were. Put the file last whose
    presence means that the work is done.
    """
    drafts = {name: _new_draft(folder / name) for name in contents}
    together = {name: data for name, data in contents.items() if not isinstance(data, Deferrable)}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, data in contents.items():
            _write(drafts[name], data)
        with uninterrupted():
            for name in contents.keys() - together.keys():
                _place_or_defer(drafts.pop(name), folder / name)
            _place_together(folder, together, drafts)
    except OSError as error:
        raise WriteError(folder, error) from None
    finally:
        _remove(drafts.values())


def write_file(path: Path, content: bytes, *, overwrite: bool) -> None:
    """One file that the user has named, which replaces another only with `overwrite`."""
    if path.is_dir():
        raise InputError(f"{path}: expected the name of a file to write")
    require_free(path.parent, [] if overwrite else [path.name])
    write_files(path.parent, {path.name: content})


def _place_or_defer(draft: Path, path: Path) -> None:
    try:
        _retried(partial(draft.replace, path), _BRIEF_RETRIES)
    except OSError as error:
        if not _is_denial(error):
            _remove([draft])
            raise
    _remove(other for other in drafts_of(path) if other != draft)


def _place_together(folder: Path, contents: Mapping[str, Content], drafts: dict[str, Path]) -> None:
    """Move all into place or none. Drafts that must stay are taken out of `drafts`."""
    replaced: dict[Path, bytes | None] = {}
    for name in contents:
        path = folder / name
        old = content_of(path) if len(contents) > 1 else None
        try:
            _retried(partial(drafts[name].replace, path))
        except OSError as error:
            sequel = f"; {name} cannot be replaced, so close any program that has it open"
            if len(contents) > 1 and (spare := _saved_apart(folder, contents)):
                sequel += f". The new files are in {spare}"
            if not _restored(replaced):
                drafts.clear()  # as after a kill, they mark the files that a resumed run mends
                sequel += f". Until a run is resumed, the files in {folder} do not belong together"
            raise WriteError(folder, error, sequel) from None
        replaced[path] = old
    _remove(draft for path in replaced for draft in drafts_of(path))


def _saved_apart(folder: Path, contents: Mapping[str, Content]) -> Path | None:
    """A new folder with these files, made without a rename."""
    spare = folder / f"new-{secrets.token_hex(4)}"
    try:
        spare.mkdir()
        for name, data in contents.items():
            _write(spare / name, data)
    except OSError:
        shutil.rmtree(spare, ignore_errors=True)
        return None
    return spare


def _restored(replaced: Mapping[Path, bytes | None]) -> bool:
    """Put back what these files held, where None stands for no file."""
    marks = [_new_draft(path) for path in replaced]
    try:
        for mark in marks:
            mark.touch()
        for path, old in reversed(list(replaced.items())):
            if old is None:
                _retried(path.unlink)
                continue
            _write(draft := _new_draft(path), old)
            marks.append(draft)
            try:
                _retried(partial(draft.replace, path))
            except OSError:
                _write(path, old)  # a program that bars a rename may still allow writing
    except OSError:
        return False
    _remove(marks)
    return True


def discard(folder: Path, names: Iterable[str]) -> None:
    """Remove these files in order, with any drafts of them."""
    for name in names:
        try:
            for path in (folder / name, *drafts_of(folder / name)):
                _retried(partial(path.unlink, missing_ok=True))
        except OSError as error:
            sequel = f"; {name} cannot be removed, so close any program that has it open"
            raise WriteError(folder, error, sequel) from None


def drafts_of(path: Path) -> list[Path]:
    """What a kill in the middle of `write_files`, or a denied rename, has left of this file."""
    return list(path.parent.glob(f".{glob.escape(path.name)}.????????.part"))


def versions_of(path: Path) -> list[Path]:
    """The file and its drafts, the newest first. A draft may be cut off."""
    times = {}
    for version in (*drafts_of(path), path):
        with suppress(OSError):
            times[version] = version.lstat().st_mtime_ns
    return sorted(times, key=lambda version: -times[version])


def _new_draft(path: Path) -> Path:
    return path.with_name(f".{path.name}.{secrets.token_hex(4)}.part")


def _write(path: Path, data: Content) -> None:
    with path.open("wb" if isinstance(data, bytes) else "w+b") as file:  # HDF5 reads as it writes
        if isinstance(data, bytes):
            file.write(data)
        else:
            data(file)
        file.flush()
        os.fsync(file.fileno())


def content_of(path: Path) -> bytes | None:
    with suppress(OSError):
        return path.read_bytes() if path.is_file() else None
    return None


def _remove(leftovers: Iterable[Path]) -> None:
    for path in leftovers:
        with suppress(OSError):
            _retried(partial(path.unlink, missing_ok=True), _BRIEF_RETRIES)


def _retried(action: Callable[[], object], retries: int | None = None) -> None:
    for seconds in _RETRY_SECONDS[:retries]:
        try:
            action()
        except OSError as error:
            if not _is_denial(error):
                raise
            time.sleep(seconds)
        else:
            return
    action()


def _is_denial(error: OSError) -> bool:
    # A Windows share that is mounted elsewhere reports an open file as busy.
    return isinstance(error, PermissionError) or error.errno in (errno.EBUSY, errno.ETXTBSY)


def require_free(folder: Path, names: Iterable[str], hint: str = "--overwrite") -> None:
    if taken := [name for name in names if os.path.lexists(folder / name)]:
        raise InputError(
            f"{folder / taken[0]} exists already; choose another place, or pass {hint} "
            "(in Python, the keyword of that name)"
        )


def require_writable(folder: Path) -> None:
    """Raise an error now if the disk is full or read-only, before any work is done."""
    probe = _new_draft(folder / "probe")
    try:
        _write(probe, bytes(2**16))
    except OSError as error:
        raise InputError(str(WriteError(folder, error))) from None
    finally:
        _remove([probe])


def json_bytes(data: Any) -> bytes:
    return (json.dumps(data, indent=2, allow_nan=False) + "\n").encode()


def csv_bytes(rows: Sequence[Mapping[str, Any]], columns: Sequence[str]) -> bytes:
    return csv_lines([[name, *(row.get(name) for row in rows)] for name in columns])


def csv_lines(columns: Iterable[Sequence[Any]]) -> bytes:
    """The lines of a table that is given column by column."""
    buffer = io.StringIO()
    cells = ([v if type(v) is float else _cell(v) for v in column] for column in columns)
    csv.writer(buffer, lineterminator="\n").writerows(zip(*cells, strict=True))
    return buffer.getvalue().encode()


def _cell(value: Any) -> Any:
    if isinstance(value, bool | list | dict):
        return json.dumps(value)
    # A spreadsheet would run text that starts like a formula.
    if isinstance(value, str) and value.lstrip(" ")[:1] in ("=", "+", "-", "@", "\t", "\r"):
        return "'" + value
    return value
