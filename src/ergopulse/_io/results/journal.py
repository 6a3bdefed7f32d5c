"""The points of a sweep that has no folders, while it runs: records that are only ever appended.

A record is its length, a checksum, a heading in JSON and the arrays that the heading lists. One
that a kill has cut short fails its checksum, and ends the journal.
"""

import json
import math
import os
import struct
import zlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ergopulse._runtime.arrays import Array, Columns
from ergopulse._runtime.errors import WriteError

_FRAME = struct.Struct("<QII")
# The kinds of a column, each of which can hold those before it.
KINDS = ("flag", "count", "number", "text")


class Record(NamedTuple):
    """Some `points`, with a row for each in the `columns` and the `curves`.

    A column of text has "" where it has no value, and any other has NaN. `kinds` says what each is.
    """

    points: Array
    columns: Columns
    kinds: dict[str, str]
    curves: Columns

    @staticmethod
    def of(
        points: Sequence[int], rows: Sequence[Mapping[str, Any]], curves: Sequence[Columns]
    ) -> "Record":
        columns, kinds, stacked = Columns(), {}, Columns()
        for name in dict.fromkeys(name for row in rows for name in row):
            values = [row.get(name) for row in rows]
            kinds[name] = max(map(_kind, set(map(type, values))), key=KINDS.index)
            if kinds[name] == "text":
                columns[name] = np.array(["" if v is None else str(v) for v in values], object)
            else:
                columns[name] = np.array(values, float)
        for name in dict.fromkeys(name for own in curves for name in own):
            missing = np.full(next(len(own[name]) for own in curves if name in own), np.nan)
            stacked[name] = np.array([own.get(name, missing) for own in curves])
        return Record(np.array(points, np.int64), columns, kinds, stacked)

    def to_bytes(self) -> bytes:
        texts = {k: _coded(v) for k, v in self.columns.items() if self.kinds[k] == "text"}
        heading = {"points": self.points.tolist(), "kinds": self.kinds, "texts": texts}
        heading["curves"] = {name: values.shape[1] for name, values in self.curves.items()}
        arrays = [*(v for k, v in self.columns.items() if k not in texts), *self.curves.values()]
        text = json.dumps(heading).encode()
        content = b"".join([text, *(values.astype("<f8").tobytes() for values in arrays)])
        return _FRAME.pack(len(content), len(text), zlib.crc32(content)) + content

    @staticmethod
    def from_bytes(data: bytes) -> "Record":
        _, length, _ = _FRAME.unpack_from(data)
        heading, used = json.loads(data[_FRAME.size : _FRAME.size + length]), _FRAME.size + length
        count, columns = len(heading["points"]), Columns()

        def array(*shape: int) -> Array:
            nonlocal used
            values = np.frombuffer(data, "<f8", math.prod(shape), used).reshape(shape)
            used += values.nbytes
            return values

        for name in heading["kinds"]:
            distinct, codes = heading["texts"].get(name, (None, None))
            columns[name] = array(count) if distinct is None else np.array(distinct, object)[codes]
        curves = {name: array(count, times) for name, times in heading["curves"].items()}
        return Record(np.array(heading["points"], np.int64), columns, heading["kinds"], curves)


def _kind(kind: type) -> str:
    if kind is bool or kind is type(None):
        return "flag"
    return "count" if issubclass(kind, int) else "number" if issubclass(kind, float) else "text"


def _coded(texts: Array) -> tuple[list[str], list[int]]:
    distinct: dict[str, int] = {}
    codes = [distinct.setdefault(text, len(distinct)) for text in texts.tolist()]
    return list(distinct), codes


def records_in(file: BinaryIO) -> Iterator[tuple[int, Record]]:
    """Each whole record with its place. The file is left at the end of the last."""
    size = os.fstat(file.fileno()).st_size
    while record := record_at(file, place := file.tell(), size):
        yield place, record
    file.seek(place)


def record_at(file: BinaryIO, place: int, size: float = math.inf) -> Record | None:
    file.seek(place)
    if len(frame := file.read(_FRAME.size)) < _FRAME.size:
        return None
    length, _, checksum = _FRAME.unpack(frame)
    if not 0 < length <= size - place or zlib.crc32(content := file.read(length)) != checksum:
        return None
    return Record.from_bytes(frame + content)


class Appender:
    """Adds records after the last whole one. The file is made with the first."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file: BinaryIO | None = None

    def add(self, record: bytes) -> None:
        try:
            if self._file is None:
                self._path.touch()
                with self._path.open("r+b") as file:
                    for _ in records_in(file):
                        pass
                    file.truncate()
                self._file = self._path.open("ab", buffering=0)
            rest = memoryview(record)
            while len(rest):
                rest = rest[self._file.write(rest) :]
        except OSError as error:
            raise WriteError(self._path.parent, error) from None

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
