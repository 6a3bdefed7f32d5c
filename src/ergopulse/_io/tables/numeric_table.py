"""A table of numbers, whichever kind of file it came from, and what all their readers share."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError

# As many numbers as the largest file would hold uncompressed.
MOST_ENTRIES = limits.PULSE_FILE_BYTES // 8


@dataclass(frozen=True)
class NumericTable:
    """A table of finite `numbers`, complex if the file writes any so, without columns of notes.

    `header` is None if there is none; `header_is_uncertain` if it may be a mere comment, or names
    of variables. `comments` is the text that was passed over, and `unused` names the variables
    among it. `lines` holds each row's line.
    """

    header: list[str] | None
    numbers: Array
    lines: list[int] | None = None
    comments: list[str] = field(default_factory=list)
    header_is_uncertain: bool = False
    unused: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not self.numbers.size:
            raise InputError("holds no rows of numbers")
        if len(wrong := np.flatnonzero(~(np.abs(self.numbers).max(1) <= limits.MAGNITUDE))):
            raise InputError(
                f"{self.place(wrong[0])}: expected numbers up to {limits.MAGNITUDE:g}, all finite"
            )

    def place(self, row: int) -> str:
        """Where a row is in the file, for a message."""
        return f"line {self.lines[row]}" if self.lines else f"row {row % len(self.numbers) + 1}"


def check_size(rows: int, entries: int = 0) -> None:
    if rows > limits.STEPS + 1000:
        raise InputError(f"has more than the limit of {limits.STEPS:,} rows")
    if entries > MOST_ENTRIES:
        raise InputError(f"has more than the limit of {MOST_ENTRIES:,} entries")


def check_unpacked_size(size: int) -> None:
    if size > limits.PULSE_FILE_BYTES:
        raise InputError(f"unpacks to more than the limit of {limits.PULSE_FILE_BYTES // 2**20} MB")


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """Turn whatever a library's reader raises for a damaged file into an `InputError`."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"is damaged or cut off, and cannot be read as a {kind}") from error
