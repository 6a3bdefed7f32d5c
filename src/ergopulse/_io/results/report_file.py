"""Telling a result's report.html from any other file of that name, which is never touched."""

import os
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Literal

REPORT_FILE = "report.html"
_SEAL = b"<!doctype html>\n<!-- the report of an ergopulse result, sha256 "


def sealed(page: str) -> bytes:
    """A page from its <html> on, as a file by which any edit can be noticed."""
    body = page.encode(errors="replace")
    return _SEAL + sha256(body).hexdigest().encode() + b" -->\n" + body


def report_in(folder: Path) -> Literal["none", "ours", "edited", "foreign"]:
    path = folder / REPORT_FILE
    if not os.path.lexists(path):
        return "none"
    with suppress(OSError):
        # Version control may have changed the ends of the lines.
        if path.is_file() and (data := path.read_bytes().replace(b"\r\n", b"\n")).startswith(_SEAL):
            digest, _, body = data.removeprefix(_SEAL).partition(b" -->\n")
            return "ours" if digest == sha256(body).hexdigest().encode() else "edited"
    return "foreign"


def own_report(folder: Path) -> list[str]:
    """The report's name, if it is there as we wrote it."""
    return [REPORT_FILE] if report_in(folder) == "ours" else []
