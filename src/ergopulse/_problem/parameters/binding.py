"""Putting the parameters' values in the place of the formulas in a table's keys.

Operators, functions of time and strengths in j and k stay text. The translation reads them with the
same scope, where the members and the time grid are known.
"""

from collections.abc import Collection, Iterator, Mapping
from typing import Any, TypeVar

from ergopulse._expressions import arithmetic
from ergopulse._problem.schema.base_table import Table, with_bound_values, written_values
from ergopulse._problem.schema.tables import Members, Stage, Time
from ergopulse._problem.values import fields, units
from ergopulse._problem.values.key_fault import KeyFault
from ergopulse._problem.values.scope import Scope, Value
from ergopulse._problem.values.texts import texts_in
from ergopulse._problem.values.unbound import FreeName, Unbound, tree_of
from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError, shown

_Table = TypeVar("_Table", bound=Table)

_SIGNALS = ("shape", "guess", "baseline")
_OF_EVENTS = ("at", "every", "unitary", "kraus", "reset", "measure", "feedback")
_READ_LATER = ("operator", "jump", "on", *_SIGNALS, *_OF_EVENTS, "maximize", "minimize", "spectrum")
_OVER_PAIRS = ("strength", "rate", "link_coupling")
_NAMES = ("parts", "terms", "during")
_COUNTS = ("count", "cells")
# In these, text outside a list or a table is a word such as "ring", and no formula.
_WORDS_OR_LISTS = ("over", "links", "start", "state")


def bound(key: str, table: _Table, scope: Scope) -> _Table:
    """The table called `key`, with the values of its formulas."""
    values: dict[str, Any] = {}
    faults = []
    written = written_values(table)
    for name in sorted(written, key=lambda name: name not in _COUNTS):
        value = written[name]
        more = {"l", "m"} - scope.values.keys() if fields.conditions(written.get("over")) else ()
        is_over_pairs = name in _OVER_PAIRS and _has_index(value, more)
        if is_over_pairs or not _is_formula(table, name, value, scope):
            continue
        try:
            count = None
            if isinstance(table, Members) and _has_index(value):
                count = next((values.get(c, written[c]) for c in _COUNTS if c in written), 1)
            values[name] = _checked(table, name, _text_of(value), scope, count)
        except InputError as error:
            faults.append((f"{key}.{name.rstrip('_')}", str(error)))
    if faults:
        raise KeyFault(*faults)
    return with_bound_values(table, values)


def parameters_in(key: str, table: Table, scope: Scope) -> Iterator[tuple[str, set[str]]]:
    """Each of a table's keys that uses parameters, with their names."""
    for name, value in written_values(table).items():
        if name == "over" and (conditions := fields.conditions(value)):
            if names := {used for text in conditions for used in scope.used_in(text)}:
                yield f"{key}.over", names
        elif name in _READ_LATER or _is_formula(table, name, value, scope):
            has_text = name in _OF_EVENTS or isinstance(value, Unbound | str)
            texts = _texts(_text_of(value)) if has_text else ()
            if names := {used for text in texts for used in scope.used_in(text)}:
                yield f"{key}.{name.rstrip('_')}", names


def _is_formula(table: Table, name: str, value: Any, scope: Scope) -> bool:
    """Whether a value needs the parameters. Text such as "pi/g" passes without them too."""
    if isinstance(value, Unbound):
        return True
    if name in (*_READ_LATER, *_NAMES) or not isinstance(value, str | tuple):
        return False
    may_be = isinstance(table, Time | Stage) and name != "optimize"
    used = (text for text in _texts(value) if scope.used_in(text))
    return any(may_be or units.split(text) or units.is_formula(text) for text in used)


def _text_of(value: Any) -> Any:
    return value.value if isinstance(value, Unbound) else value


def _texts(value: Any) -> list[str]:
    return [text for _, text in texts_in(value)]


def _has_index(value: Any, more: Collection[str] = ()) -> bool:
    trees = filter(None, map(tree_of, _texts(_text_of(value))))
    return not isinstance(_text_of(value), list | tuple) and any(
        node.written in ("j", "k", *more) for tree in trees for node in tree.names()
    )


def _checked(table: Table, name: str, written: Any, scope: Scope, members: Any) -> Any:
    """A key's checked value. A formula in j gives a list for so many `members`."""
    results: dict[str, Any] = {}

    def filled(value: Any, scope: Scope, is_word: bool = False) -> Any:
        if isinstance(value, Mapping):
            return {key: filled(entry, scope) for key, entry in value.items()}
        if isinstance(value, list | tuple):
            return [filled(entry, scope, is_word and name == "start") for entry in value]
        if is_word or not scope.used_in(value):
            return value
        results[value] = scope.for_a_key(value)
        return results[value]

    if members is None:
        plain = filled(written, scope, name in _WORDS_OR_LISTS)
    elif not isinstance(members, int) or members > limits.DISTINCT_MEMBERS:
        raise InputError(f"a formula in j needs a count of at most {limits.DISTINCT_MEMBERS}")
    elif name == "battery" and isinstance(written, str):
        plain = scope.members_where(written, members)
    elif isinstance(written, Mapping):
        plain = [filled(written, scope.with_values(j=Value(1.0 * j))) for j in range(members)]
    else:
        plain = filled(written, scope.with_values(j=Value(tuple(map(float, range(members))))))
    (validator,) = type(table).model_fields[name].metadata
    try:
        value = validator.func(plain)
    except InputError as error:
        sources = [f"{shown(text)} is {shown(result)}" for text, result in results.items()]
        raise InputError(f"{error}; {', '.join(sources[:3])}" if sources else str(error)) from None
    if isinstance(value, Unbound):
        raise _unknown(value.fault, scope)
    return value


def _unknown(fault: FreeName, scope: Scope) -> InputError:
    """The error for text that uses none of the parameters."""
    node = next(node for node in fault.names if node.kind != "unit")
    if scope.values:
        return arithmetic.unknown_name(node, scope.values).within(fault.text)
    hint = "" if units.split(fault.text) else f"; [parameters] has no {shown(node.text)}"
    return InputError(f"{fault}{hint}")
