"""Text files as people save them, decoded in one place."""

import codecs
import re
from os import PathLike
from pathlib import Path

from ergopulse._runtime.errors import InputError

PathName = str | PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors put in place of a space and a minus, and what they add unseen.
_PLAIN = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": "", "\u200b": ""})


def read_bytes(path: PathName, most_bytes: int) -> bytes:
    """The file's content. A message leaves it to the caller to name the file."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(most_bytes + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}") from None
    if len(data) > most_bytes:
        raise InputError(f"is larger than the limit of {most_bytes // 2**20} MB")
    return data


def as_text(data: bytes) -> str:
    """A file's text, with "\\n" for every kind of line ending."""
    try:
        text = _decode(data)
    except UnicodeError:
        text = "\0"
    if "\0" in text:
        raise InputError("is not a text file, or is cut off; save it as UTF-8 text")
    return re.sub(r"\r+\n|\r", "\n", text.translate(_PLAIN)).removesuffix("\x1a")


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    even, odd = data[0:200:2].count(0), data[1:200:2].count(0)
    if max(even, odd) > len(data[:200]) / 4:
        return data.decode("utf-16-be" if even > odd else "utf-16-le")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Outside comments only µ can matter, and the common code pages agree on it.
        return data.decode("cp1252", errors="replace")
