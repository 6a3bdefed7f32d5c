"""The parameters' values, and formulas evaluated with them and checked for their units."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ergopulse._expressions import arithmetic, syntax
from ergopulse._expressions.dimensions import dimension_of, in_words
from ergopulse._expressions.syntax import Node, TextFault
from ergopulse._expressions.unit_names import PURE, UNITS, Dimension
from ergopulse._problem.values.unbound import tree_of
from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError, shown

_UNIT_TEXT = {1: "ns", -1: "rad/ns"}


class Value(NamedTuple):
    """A number, or a tuple of them, in ns and rad/ns. `text` is how a quantity was written."""

    number: Any
    dimension: Dimension = PURE
    text: str | None = None

    def as_plain(self) -> Any:
        """The value as a key takes it: a number, text with a unit, or a list of these."""
        if self.text is not None:
            return self.text
        if isinstance(self.number, tuple):
            return [Value(entry, self.dimension).as_plain() for entry in self.number]
        if not (power := self.dimension.power):
            is_count = isinstance(self.number, float) and abs(self.number) < 2**53
            return int(self.number) if is_count and self.number.is_integer() else self.number
        return f"{self.number!r} {_UNIT_TEXT.get(power, f'ns^{power:g}')}"  # type: ignore[call-overload]


@dataclass(frozen=True)
class Scope:
    """The names that a formula may use."""

    values: Mapping[str, Value] = field(default_factory=dict)

    def with_values(self, **more: Value) -> "Scope":
        """The scope with these names besides, where no parameter has them."""
        return Scope({**more, **self.values})

    def used_in(self, value: Any) -> set[str]:
        """The names of this scope that a text uses, if it is in the grammar."""
        tree = tree_of(value) if self.values else None
        names = (arithmetic.name_in(self.values, node) for node in (tree.names() if tree else ()))
        return {name for name in names if name is not None}

    def numbers(self, tree: Node) -> dict[str, Any]:
        """The values of the names, and of the units that are in a tree."""
        symbols = (node.written for node in tree.names() if node.kind == "unit")
        sizes = {arithmetic.unit_key(symbol): UNITS[symbol][0] for symbol in symbols}
        return sizes | {name: value.number for name, value in self.values.items()}

    def dimension(self, tree: Node, is_operator: Callable[[Node], bool] | None = None) -> Dimension:
        """The dimension of a tree's value. Operators among its names are pure numbers."""

        def of_name(node: Node) -> Dimension:
            if (name := arithmetic.name_in(self.values, node)) is not None:
                return self.values[name].dimension
            if node.kind == "unit" and not (is_operator and is_operator(node)):
                return UNITS[node.written][1]
            return PURE

        def exponent(node: Node) -> float:
            power = arithmetic.value_of(node, self.numbers(node))
            if np.ndim(power) or np.iscomplexobj(power) or not abs(power) <= limits.FACTORS:
                message = "a quantity with a unit can only be raised to one small, real power"
                raise TextFault(message, node.place)
            return float(power)

        return dimension_of(tree, of_name, exponent)

    def evaluate(self, text: str) -> Value:
        """The value of a formula. An error points at its place in the text."""
        try:
            tree = syntax.parse(text)
            if tree.kind == "name" and tree.written in self.values:
                return self.values[tree.written]
            number = np.real_if_close(arithmetic.value_of(tree, self.numbers(tree)))
            dimension = self.dimension(tree)
        except TextFault as fault:
            raise fault.within(text) from None
        if not np.all(np.abs(number) <= limits.MAGNITUDE):
            raise InputError(f"{shown(text)} is not a finite number up to {limits.MAGNITUDE:g}")
        if dimension.power and np.iscomplexobj(number):
            raise InputError(f"{shown(text)} is complex, and so can have no unit")
        plain = tuple(without_round_off(number).tolist()) if number.ndim else number.item()
        return Value(plain, dimension)

    def members_where(self, condition: str, count: int) -> list[int]:
        """The numbers j of those of so many members for which a condition holds."""
        scope = self.with_values(j=Value(tuple(map(float, range(count)))))
        try:
            tree = syntax.parse(condition)
            truths = arithmetic.holds(tree, scope.numbers(tree))
        except TextFault as fault:
            raise fault.within(condition) from None
        return np.flatnonzero(np.broadcast_to(truths, count)).tolist()

    def for_a_key(self, text: str) -> Any:
        """The value of a formula, as a key takes it."""
        value = self.evaluate(text)
        if (power := value.dimension.power) and power not in _UNIT_TEXT:
            raise InputError(f"{shown(text)} is {in_words(power)}, which no key takes")
        return value.as_plain()

    def require_known_numbers(self, tree: Node) -> None:
        """Refuse a name that is no unit and no single number of this scope."""
        self.require_indices(tree)
        for node in tree.names():
            if node.kind != "unit" and arithmetic.name_in({*self.values, "pi"}, node) is None:
                raise arithmetic.unknown_name(node, self.values)

    def require_indices(self, tree: Node) -> None:
        """Refuse a list that stands where only one number can."""
        for node in tree.names():
            name = arithmetic.name_in(self.values, node)
            if name and node.kind != "index" and isinstance(self.values[name].number, tuple):
                message = f"{name} is a list, so here it needs an index, as in {name}[0]"
                raise TextFault(message, node.place)


def without_round_off(values: Any) -> Any:
    """Real values that agree but for round-off are made equal, so that it breaks no symmetry."""
    if np.iscomplexobj(values) or not len(values):
        return values
    order = np.argsort(values, kind="stable")
    ranked, largest = values[order], np.abs(values).max()
    ranked[np.abs(ranked) <= 1e-15 * largest] = 0
    is_first = np.diff(ranked, prepend=-np.inf) > 1e-13 * np.abs(ranked)
    result = np.empty_like(ranked)
    result[order] = ranked[is_first][np.cumsum(is_first) - 1]
    return result
