"""The values of the parameters: the nominal ones, or those of one draw.

A random parameter takes its numbers from a stream of its own, which the seed and its name set. Draw
i reads the i-th stretch of that stream, so it does not depend on the number of draws or on the
other parameters. A sweep over the width of the disorder therefore scales the same numbers.
"""

import hashlib
from collections.abc import Collection, Mapping
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from ergopulse._expressions import arithmetic
from ergopulse._expressions.dimensions import in_words
from ergopulse._expressions.unit_names import PURE, Dimension
from ergopulse._problem.parameters.definitions import (
    Definition,
    Distribution,
    Entry,
    Free,
    entries_of,
)
from ergopulse._problem.values import fields, units
from ergopulse._problem.values.key_fault import KeyFault, faults_of
from ergopulse._problem.values.scope import Scope, Value
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError, shown


class Draw(NamedTuple):
    seed: int
    number: int


def scope_of(definitions: Mapping[str, Definition], draw: Draw | None = None) -> Scope:
    """The parameters' values. Without a draw, a random parameter has its mean."""
    # Every name is there from the outset, so that a message can suggest a later one.
    values = dict.fromkeys(definitions, Value(0.0))
    scope = Scope(values)
    for name in _in_order(definitions):
        with faults_of(f"parameters.{name}"):
            values[name] = _value(name, definitions[name], scope, draw)
    return scope


def needs(definitions: Mapping[str, Definition]) -> dict[str, set[str]]:
    """The other parameters that each parameter's definition uses."""
    names = Scope(dict.fromkeys(definitions, Value(0.0)))
    return {
        name: {used for entry in set(entries_of(definition)) for used in names.used_in(entry)}
        for name, definition in definitions.items()
    }


def depending_on(definitions: Mapping[str, Definition], names: Collection[str]) -> set[str]:
    """The parameters called `names`, and all whose values follow from them."""
    dependent, uses = set(names), needs(definitions)
    for name in _in_order(definitions):
        if uses[name] & dependent:
            dependent.add(name)
    return dependent


def uniform_numbers(name: str, first: Draw, count: int, draws: int = 1) -> Array:
    """The numbers in (0, 1) behind a parameter, with a row for each draw from the `first` on."""
    label = int.from_bytes(hashlib.sha256(name.encode()).digest()[:8])
    # NumPy keeps a generator's bits the same in every version, but not its distributions.
    stream = np.random.PCG64([first.seed, label]).advance(first.number * count)
    return ((stream.random_raw((draws, count)) >> 12) + 0.5) / 2**52


def _in_order(definitions: Mapping[str, Definition]) -> list[str]:
    try:
        return list(TopologicalSorter(needs(definitions)).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        message = f"is defined in a circle: {' needs '.join(circle[:20])}"
        raise KeyFault((f"parameters.{circle[0]}", message)) from None


def _value(name: str, definition: Definition, scope: Scope, draw: Draw | None) -> Value:
    if isinstance(definition, Distribution):
        return _drawn(name, definition, scope, draw)
    if isinstance(definition, Free):
        return _nominal(name, definition, scope)
    if isinstance(definition, tuple):
        return _listed(definition, scope)
    return _entry(definition, scope)


def _entry(entry: Entry, scope: Scope) -> Value:
    if not isinstance(entry, str):
        return Value(float(entry), PURE if entry else Dimension(None))
    is_formula = scope.used_in(entry) or arithmetic.is_arithmetic(entry)
    if is_formula or not (quantity := units.read(entry)):
        return scope.evaluate(entry)
    if (text := entry if units.split(entry) else None) is None:
        with suppress(InputError):  # the same but for round-off: Pint's µs is not quite 1000 ns
            return scope.evaluate(entry)
    return Value(fields.in_range(quantity.size, "any", entry), quantity.dimension, text)


def _listed(entries: tuple[Entry, ...], scope: Scope) -> Value:
    values = [_entry(entry, scope) for entry in entries]
    for entry, value in zip(entries, values, strict=True):
        if isinstance(value.number, tuple):
            raise InputError(f"expected one number, but {shown(entry)} is a list")
    known = [value.dimension for value in values if value.dimension.power is not None]
    if len(powers := {dimension.power or 0.0 for dimension in known}) > 1:
        raise InputError(f"mixes {in_words(min(powers))} with {in_words(max(powers))}")
    return Value(tuple(value.number for value in values), max(known, default=Dimension(None)))


def _drawn(name: str, distribution: Distribution, scope: Scope, draw: Draw | None) -> Value:
    arguments = _listed(distribution.arguments, scope)
    first, second = arguments.number
    is_normal = distribution.law == "normal"
    if isinstance(first + second, complex) or second < (0 if is_normal else first):
        wanted = "a deviation that is not negative" if is_normal else "low not above high"
        raise InputError(
            f"expected real numbers, with {wanted}, got {list(distribution.arguments)}"
        )
    count = _count(distribution.count, scope) or 1
    shares: Any = [0.5] * count if draw is None else uniform_numbers(name, draw, count)[0].tolist()
    if is_normal:
        values = tuple(first + second * NormalDist().inv_cdf(share) for share in shares)
    else:
        values = tuple(first * (1 - share) + second * share for share in shares)
    return Value(values[0] if distribution.count is None else values, arguments.dimension)


def _count(entry: Entry | None, scope: Scope) -> int | None:
    if entry is None:
        return None
    size = _entry(entry, scope).as_plain()
    return fields.checked("count", fields.whole(1, limits.PRODUCTS), size)


def free_range(free: Free, scope: Scope) -> Value:
    """The two ends, as a list."""
    ends = _listed(free.range, scope)
    low, high = ends.number
    if isinstance(low + high, complex) or not low < high:
        raise InputError(
            f"expected range = [low, high] with low below high, got {list(free.range)}"
        )
    return ends


def _nominal(name: str, free: Free, scope: Scope) -> Value:
    ends = free_range(free, scope)
    (low, high), dimension = ends.number, ends.dimension
    given = Value((low + high) / 2, dimension)
    if free.value is not None:
        given = _value(name, free.value, scope, None)
    if given.dimension.power is not None and given.dimension.power != (dimension.power or 0):
        of_value, of_range = in_words(given.dimension.power), in_words(dimension.power or 0)
        raise InputError(f"its value is {of_value}, but its range is {of_range}")
    numbers, count = np.atleast_1d(given.number), _count(free.count, scope)
    # A value that was chosen on a bound has been through a change of units.
    slack = 1e-14 * max(abs(low), abs(high))
    if np.iscomplexobj(numbers) or numbers.min() < low - slack or numbers.max() > high + slack:
        raise InputError(f"expected a value within {list(free.range)}, got {shown(free.value)}")
    if not isinstance(given.number, tuple):
        if count:
            return Value((given.number,) * count, dimension)
        return given._replace(dimension=dimension)
    if count not in (None, len(numbers)):
        raise InputError(f"expected one value or {count}, got {len(numbers)}")
    return Value(given.number, dimension)
