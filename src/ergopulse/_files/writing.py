"""Writing so that nothing is lost: whole files or none, and never over a result unasked."""

import csv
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

CHECKPOINT_FILE = "checkpoint.nc"
MANIFEST_FILE = "scan.json"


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
    except OSError as error:
        raise RunError(f"{folder}: cannot write there: {error.strerror}") from None
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink(missing_ok=True)


def claim(folder: Path, names: Iterable[str], *, reuse: bool, hint: str = "--overwrite") -> None:
    """Before the work starts, make sure that its files can be written and replace nothing."""
    if not reuse and (taken := [name for name in names if os.path.lexists(folder / name)]):
        raise InputError(
            f"{folder / taken[0]} exists already; choose another place, or pass {hint} "
            "(in Python, the keyword of that name)"
        )
    probe = f".probe-{secrets.token_hex(4)}"
    try:
        write_files(folder, {probe: bytes(2**16)})
    except RunError as error:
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
