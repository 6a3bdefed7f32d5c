"""Keys such as "battery.cells", with which `--set`, sweeps and `[robust]` name a value."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from ergopulse._problem.schema.base_table import Table
from ergopulse._problem.schema.model import Model
from ergopulse._problem.values.key_fault import KeyFault
from ergopulse._runtime.errors import InputError, shown


def canonical(key: str) -> str:
    """The key in lower case, but for a parameter's name.

    >>> canonical("Battery.Cells"), canonical("Parameters.J")
    ('battery.cells', 'parameters.J')
    """
    return ".".join(path_of(key))


def path_of(key: str) -> list[str]:
    written = [part.strip() for part in key.split(".")]
    parts = [part.lower() for part in written]
    if parts[0] == "robust" and len(parts) > 1:
        return ["robust", canonical(".".join(written[1:]).strip("\"'"))]
    if parts[0] == "parameters":
        parts[1:2] = written[1:2]
    return ["lambda" if part == "lambda_" and parts[0] == "method" else part for part in parts]


def value_at(tables: Mapping[str, Any], key: str) -> Any:
    """The value of a dotted key in a problem's plain tables."""
    value: Any = tables
    for part in path_of(key):
        value = value[part]
    return value


def with_changes(tables: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Set dotted keys in plain tables, in place. Only the constructor judges the values."""
    if not isinstance(changes, Mapping) or not all(isinstance(key, str) for key in changes):
        raise InputError(f"changes: expected dotted keys with values, got {shown(changes)}")
    for key, value in changes.items():
        path, table = path_of(key), tables
        for depth, part in enumerate(path):
            spelled = part if path[:depth] == ["parameters"] else _spelled(table, part)
            if depth == len(path) - 1:
                if value is None:
                    table.pop(spelled, None)
                elif path[:depth] == ["observables"] and spelled not in table:
                    table[key.rpartition(".")[2].strip()] = value  # a name that people read
                else:
                    table[spelled] = value
                break
            inner = table.get(spelled)
            if isinstance(inner, Table | Model):
                inner = inner.to_dict() if isinstance(inner, Table) else inner.as_plain()
            if not isinstance(inner, Mapping) and value is None:
                break  # taking a key away must not make its table
            table[spelled] = dict(inner) if isinstance(inner, Mapping) else {}
            table = table[spelled]
    return tables


class Grid(Sequence[dict[str, Any]]):
    """Every combination of some keys' values, made when asked for. The last key changes fastest."""

    def __init__(self, values: Mapping[str, Sequence[Any]]) -> None:
        self.values, self.shape = values, tuple(map(len, values.values()))

    def __len__(self) -> int:
        return math.prod(self.shape)

    def places(self, index: int) -> list[int]:
        """The number of each key's value at a point."""
        places, rest = [], range(len(self))[index]
        for length in reversed(self.shape):
            rest, place = divmod(rest, length)
            places.append(place)
        return places[::-1]

    def at(self, places: Sequence[int]) -> dict[str, Any]:
        return {key: axis[k] for (key, axis), k in zip(self.values.items(), places, strict=True)}

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[k] for k in range(len(self))[index]]
        return self.at(self.places(index))


def grid_points(values: Mapping[str, Sequence[Any]], most: int, name: str) -> Grid:
    count = math.prod(len(axis) for axis in values.values())
    if count > most:
        raise KeyFault((name, f"makes {count} combinations, and the limit is {most}"))
    return Grid(values)


def _spelled(table: Mapping[Any, Any], part: str) -> Any:
    spellings = (part, "lambda_") if part == "lambda" else (part,)
    return next((name for name in table if canonical(str(name)) in spellings), part)
