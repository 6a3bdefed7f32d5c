"""The text within a value, however deeply it is nested."""

from collections.abc import Iterator, Mapping
from os import PathLike, fspath
from typing import Any


def texts_in(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    """Each text or path within tables and lists, with its dotted key."""
    if isinstance(value, str | PathLike):
        yield key, fspath(value)
    elif isinstance(value, Mapping):
        for name, entry in value.items():
            yield from texts_in(entry, f"{key}.{name}" if key else str(name))
    elif isinstance(value, list | tuple):
        for entry in value:
            if not isinstance(entry, float):  # a measured table has a million of these
                yield from texts_in(entry, key)
