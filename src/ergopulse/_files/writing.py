"""Writing so that nothing is lost: whole files or none, and never over a result unasked."""

import csv
import glob
import io
import json
import os
import secrets
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from ergopulse._errors import InputError, RunError
from ergopulse._files.interrupts import uninterrupted


class WriteError(RunError):
    """The disk is at fault, and not the problem."""

    def __init__(self, folder: Path, cause: OSError) -> None:
        super().__init__(folder, cause)

    def __str__(self) -> str:
        folder, cause = self.args
        return f"{folder}: cannot write there: {cause.strerror}"


def write_files(folder: Path, contents: Mapping[str, bytes]) -> None:
    """Write every file aside first, then move them into place in order.

    A full disk therefore leaves the old files as they were. Put the file last whose presence
    means that the work is done.
    """
    drafts = {name: folder / f".{name}.{secrets.token_hex(4)}.part" for name in contents}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, data in contents.items():
            with drafts[name].open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        with uninterrupted():
            for name, draft in drafts.items():
                draft.replace(folder / name)
        for name in contents:
            _discard_drafts(folder / name)
    except OSError as error:
        raise WriteError(folder, error) from None
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink(missing_ok=True)


def discard(folder: Path, names: Iterable[str]) -> None:
    """Remove these files in order, with any drafts of them."""
    try:
        for name in names:
            (folder / name).unlink(missing_ok=True)
            _discard_drafts(folder / name)
    except OSError as error:
        raise WriteError(folder, error) from None


def drafts_of(path: Path) -> list[Path]:
    """What a kill in the middle of `write_files` has left of this file."""
    return list(path.parent.glob(f".{glob.escape(path.name)}.????????.part"))


def _discard_drafts(path: Path) -> None:
    for draft in drafts_of(path):
        draft.unlink(missing_ok=True)


def require_free(folder: Path, names: Iterable[str], hint: str = "--overwrite") -> None:
    if taken := [name for name in names if os.path.lexists(folder / name)]:
        raise InputError(
            f"{folder / taken[0]} exists already; choose another place, or pass {hint} "
            "(in Python, the keyword of that name)"
        )


def require_writable(folder: Path) -> None:
    """Find a full disk before the work starts."""
    probe = f".probe-{secrets.token_hex(4)}"
    try:
        write_files(folder, {probe: bytes(2**16)})
    except WriteError as error:
        raise InputError(str(error)) from None
    (folder / probe).unlink()


def json_bytes(data: Any) -> bytes:
    return (json.dumps(data, indent=2, allow_nan=False) + "\n").encode()


def csv_bytes(rows: Sequence[Mapping[str, Any]], columns: Sequence[str]) -> bytes:
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    return buffer.getvalue().encode()


def _cell(value: Any) -> Any:
    if isinstance(value, bool | list | dict):
        return json.dumps(value)
    # A spreadsheet would run text that starts like a formula.
    if isinstance(value, str) and value.lstrip(" ")[:1] in ("=", "+", "-", "@", "\t", "\r"):
        return "'" + value
    return value
