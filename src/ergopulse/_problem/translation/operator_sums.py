"""An operator's text with its `over` and weights, checked against the parts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from ergopulse._expressions import arithmetic, syntax
from ergopulse._expressions.dimensions import in_words
from ergopulse._expressions.syntax import Node
from ergopulse._expressions.unit_names import Dimension
from ergopulse._problem.schema.part_kinds import Population
from ergopulse._problem.schema.tables import Pairs
from ergopulse._problem.translation import indices, operator_products
from ergopulse._problem.translation.indices import Entry
from ergopulse._problem.translation.operator_products import Factor, Product
from ergopulse._problem.values import fields, units
from ergopulse._problem.values.key_fault import KeyFault, faults_of
from ergopulse._problem.values.scope import Scope, Value, without_round_off
from ergopulse._problem.values.unbound import Unbound
from ergopulse._problem.values.unit_system import Scale
from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError

# A term is weight · operator, a jump is √weight · operator, and the others have no weight.
Role = Literal["term", "jump", "observable", "event"]


class Symbols(NamedTuple):
    """What the names in an operator stand for, and the `scale` that converts quantities."""

    parts: Mapping[str, Population]
    scope: Scope
    scale: Scale


@dataclass(frozen=True)
class Keys:
    """The problem keys under which to report errors in the operator, pairs and weights."""

    operator: str
    over: str
    weights: str


@dataclass(frozen=True)
class OperatorSum:
    """Σ weight · products, with j and k running over `count` members as `over` says.

    `running` are the parts that they index. If they stand anywhere but in a bare index, each entry
    has products of its own: those in `kept` are summed, and `products` are the first one's.
    """

    keys: Keys
    text: str
    over: Pairs | None
    symbols: Symbols
    products: list[Product]
    running: frozenset[str] = frozenset()
    count: int = 1
    weights: float | tuple[float, ...] = 1.0
    kept: tuple[Entry, ...] | None = None
    tree: Node | None = None

    @property
    def factors(self) -> list[Factor]:
        return [factor for _, factors in self.products for factor in factors]

    @property
    def is_empty(self) -> bool:
        """Whether there is no member or pair to run over."""
        if fields.conditions(self.over):
            return not _entries(self)
        has_pairs = self.over not in (None, "each")
        return self.kept == () or (has_pairs and (self.count == 1 or not self.over))

    @property
    def indices(self) -> tuple[str, ...]:
        return indices.running(self.over, self.symbols.scope)

    def entries(self) -> list[tuple[dict[str, int], float]]:
        """The values of the indices, each with its weight."""
        names = self.indices
        places = [dict(zip(names, entry, strict=True)) for entry in _entries(self)]
        weights = self.weights if isinstance(self.weights, tuple) else [self.weights] * len(places)
        return list(zip(places, weights, strict=True))

    def products_at(self, at: Mapping[str, int]) -> list[Product]:
        if self.tree is None:
            return self.products
        return operator_products.products(self.tree, self.symbols.parts, self.symbols.scope, at)


def read_sum(
    keys: Keys,
    text: str,
    over: Pairs | None,
    weights: Any,
    symbols: Symbols,
    role: Role = "term",
    tree: Node | None = None,
) -> OperatorSum:
    """Parse an operator, or take a `tree` within the text. `weights` is the value of the key for
    the strength or the rate."""
    parts, scope = symbols.parts, symbols.scope
    result = OperatorSum(keys, text, over, symbols, [])
    with faults_of(keys.operator, text):
        tree = tree or syntax.parse(text, limits.OPERATOR_CHARACTERS)
        scope.require_indices(tree)
        uses = indices.index_uses(tree, over, parts, scope)
        result = replace(result, running=uses.parts, count=uses.count)
        if uses.missing:
            # A misspelt part would be the cause, and reading the products names it.
            operator_products.products(
                tree, parts, scope, dict.fromkeys(("j", "k", *result.indices), 0)
            )
            raise InputError(f"`over` runs over {uses.missing}, but no part has that index")
        indices.check_pairs(keys.over, over, uses.count)
        if uses.are_bare:
            result = replace(result, products=operator_products.products(tree, parts, scope))
        else:
            kept = indices.within_the_parts(_entries(result), result.indices, uses, parts, scope)
            result = replace(result, kept=kept, tree=tree)
            first = [result.products_at(at) for at, _ in result.entries()[:1]]
            result = replace(result, products=first[0] if first else [])
        power = scope.dimension(tree, lambda node: node.text in parts).power or 0.0
    if power and role == "event":
        raise KeyFault((keys.operator, f"expected no unit, but it is {in_words(power)}"))
    if power:
        symbols.scale.has_a_unit(keys.operator)
    if role in ("observable", "event"):
        return result
    if isinstance(weights, Unbound):
        weights = _evaluated(weights.value, result, role)
    return replace(result, weights=_checked(_converted(weights, power, result, role), result))


def _entries(parsed: OperatorSum) -> list[Entry]:
    if parsed.kept is not None:
        return list(parsed.kept)
    return indices.entries(parsed.keys.over, parsed.over, parsed.count, parsed.symbols.scope)


def _evaluated(text: str, parsed: OperatorSum, role: Role) -> tuple[Any, ...]:
    """A formula in j and k as a list, such as the user could have written."""
    scope, entries, names = parsed.symbols.scope, _entries(parsed), parsed.indices
    with faults_of(parsed.keys.weights, text):
        tree = syntax.parse(text)
        indices.require_running([n for n in tree.names() if n.written in ("j", "k")], names)
        scope.require_indices(tree)
        columns = indices.columns(entries, names)
        values = np.real_if_close(arithmetic.value_of(tree, scope.numbers(tree) | columns))
        power = scope.dimension(tree).power or 0.0
        if np.iscomplexobj(values):
            raise InputError("expected real values; a phase goes into the operator, with + h.c.")
        if power not in (0, -1):
            raise InputError(f"expected {in_words(-1)}, but this is {in_words(power)}")
        values = np.broadcast_to(values, len(entries))
        sign: fields.Sign = "not negative" if role == "jump" else "any"
        for entry, value in zip(entries, values.tolist(), strict=True):
            where = ", ".join(f"{name} = {index}" for name, index in zip(names, entry, strict=True))
            fields.checked(f"at {where}", fields.number(sign), value)
    return tuple(Value(tuple(without_round_off(values).tolist()), Dimension(power)).as_plain())


def _converted(weights: Any, power: float, parsed: OperatorSum, role: Role) -> Any:
    """The weights as numbers. They have a unit unless the operator has one, time to the `power`."""
    keys = parsed.keys
    if not power:
        dimension: units.Dimension = "rate" if role == "jump" else "frequency"
        return parsed.symbols.scale.each(keys.weights, weights, dimension)
    if power != (-0.5 if role == "jump" else -1):
        wanted = "the root of a rate" if role == "jump" else "a frequency"
        message = f"expected no unit or that of {wanted}, but it is {in_words(power)}"
        raise KeyFault((keys.operator, message))
    if any(isinstance(w, str) for w in (weights if isinstance(weights, tuple) else [weights])):
        raise KeyFault((keys.weights, "expected a bare number, as the operator has the unit"))
    return weights


def _checked(weights: float | tuple[float, ...], parsed: OperatorSum) -> float | tuple[float, ...]:
    if not isinstance(weights, tuple):
        return weights
    if parsed.over is None:
        raise KeyFault((parsed.keys.weights, "is a list, so it needs `over` to run over"))
    if len(weights) != (wanted := len(_entries(parsed))):
        what = "members" if parsed.over == "each" else "pairs"
        what = "sets of indices" if fields.conditions(parsed.over) else what
        what += " whose indices lie within the parts" if parsed.kept is not None else ""
        message = f"expected one value for each of the {wanted} {what}, got {len(weights)}"
        raise KeyFault((parsed.keys.weights, message))
    return weights
