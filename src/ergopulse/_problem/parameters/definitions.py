"""What `[parameters]` may hold, checked one by one and before any value is known."""

import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ergopulse._expressions import arithmetic, syntax
from ergopulse._expressions.syntax import TextFault
from ergopulse._problem.values import fields, units
from ergopulse._problem.values.key_fault import KeyFault
from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError, shown, suggestion

_RESERVED = {
    **dict.fromkeys(arithmetic.FUNCTIONS, "a function"),
    "dag": "a function",
    "pi": "π",
    "π": "π",
    "inf": "infinity",
    "t": "the time",
    "tau": "the duration",
    "j": "an index",
    "k": "an index",
}
_LAWS = {"normal": "[mean, deviation]", "uniform": "[low, high]"}
_KEYS = (*_LAWS, "count", "value", "range")

Entry = float | str


@dataclass(frozen=True)
class Distribution:
    """A random number of the `law` with these two `arguments`, or a list of `count` such."""

    law: str
    arguments: tuple[Entry, ...]
    count: Entry | None = None

    def as_plain(self) -> dict[str, Any]:
        count = {} if self.count is None else {"count": self.count}
        return {self.law: list(self.arguments), **count}

    def __repr__(self) -> str:
        return repr(self.as_plain())


@dataclass(frozen=True)
class Free:
    """A number within a `range` that `optimize` chooses, or a list of `count` such.

    With no `value`, its nominal one is the middle of the range.
    """

    value: Entry | tuple[Entry, ...] | None
    range: tuple[Entry, ...]
    count: Entry | None = None

    def as_plain(self) -> dict[str, Any]:
        given = ((key, value) for key, value in vars(self).items() if value is not None)
        return {key: list(value) if isinstance(value, tuple) else value for key, value in given}

    def __repr__(self) -> str:
        return repr(self.as_plain())


Definition = Entry | tuple[Entry, ...] | Distribution | Free


def definitions(table: Any) -> dict[str, Definition]:
    if not isinstance(table, Mapping) or len(table) > limits.PARAMETERS:
        raise InputError(
            f"expected a table of up to {limits.PARAMETERS} names with values, got {shown(table)}"
        )
    parameters: dict[str, Definition] = {}
    faults = []
    for written, value in table.items():
        name = str(written).strip()
        try:
            _require_free(name, parameters)
            parameters[name] = _definition(value)
        except InputError as error:
            faults.append((name[:80], str(error)))
    if faults:
        raise KeyFault(*faults)
    return parameters


def entries_of(definition: Definition) -> tuple[Entry, ...]:
    if isinstance(definition, Free):
        given = (value for value in vars(definition).values() if value is not None)
        return tuple(entry for value in given for entry in entries_of(value))
    if isinstance(definition, Distribution):
        return *definition.arguments, *([] if definition.count is None else [definition.count])
    return definition if isinstance(definition, tuple) else (definition,)


def _require_free(name: str, taken: Mapping[str, Any]) -> None:
    if not re.fullmatch(r"[^\W\d]\w*", name):
        raise InputError("expected a name of letters, digits and _")
    if name in _RESERVED:
        raise InputError(f"in a formula, {name} is {_RESERVED[name]}; choose another name")
    if name in taken:
        raise InputError("is given twice")


def _definition(value: Any) -> Definition:
    if isinstance(value, Distribution | Free):
        return value
    if not isinstance(value, Mapping):
        return _entries(value)
    table = {str(key).strip().lower(): entry for key, entry in value.items()}
    if unknown := [key for key in table if key not in _KEYS]:
        raise InputError(f"unknown key {shown(unknown[0])}; {suggestion(unknown[0], _KEYS)}")
    count = None if table.get("count") is None else _entry(table["count"])
    return (_free if table.keys() & {"value", "range"} else _distribution)(table, count)


def _entries(value: Any) -> Entry | tuple[Entry, ...]:
    if not fields.is_list(value):
        return _entry(value)
    if not 0 < len(value) <= limits.PRODUCTS:
        raise InputError(f"expected a list of 1 to {limits.PRODUCTS:,} values")
    return tuple(map(_entry, value))


def _free(table: dict[str, Any], count: Entry | None) -> Free:
    if table.keys() & _LAWS.keys():
        raise InputError("expected a free parameter or a random one, not both")
    if not fields.is_list(ends := table.get("range")) or len(ends) != 2:  # type: ignore[arg-type]
        raise InputError(f"a free parameter needs range = [low, high], got {shown(ends)}")
    value = None if table.get("value") is None else _entries(table["value"])
    return Free(value, tuple(map(_entry, table["range"])), count)


def _distribution(table: dict[str, Any], count: Entry | None) -> Distribution:
    if len(laws := table.keys() & _LAWS.keys()) != 1:
        forms = " or ".join(f"{{{law} = {form}}}" for law, form in _LAWS.items())
        raise InputError(f"expected {forms}")
    if not fields.is_list(arguments := table[law := laws.pop()]) or len(arguments) != 2:
        raise InputError(f"expected {law} = {_LAWS[law]}, got {shown(arguments)}")
    return Distribution(law, tuple(map(_entry, arguments)), count)


def _entry(value: Any) -> Entry:
    if isinstance(value, complex):
        value = f"{value.real!r}{value.imag:+}j"
    if not isinstance(value, str):
        number = fields.number()(value)
        return int(value) if isinstance(value, numbers.Integral) else number
    if units.split(value) is None:
        try:
            syntax.parse(value)
        except TextFault as fault:
            hint = "\nWrite decimals with a point, and lists in [ ]." if "," in value else ""
            raise InputError(f"{fault.within(value)}{hint}") from None
    return value.strip()
