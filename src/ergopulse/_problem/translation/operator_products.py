"""An operator's text as a sum of products, with its brackets multiplied out."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ergopulse._expressions import arithmetic, syntax
from ergopulse._expressions.syntax import Node, TextFault
from ergopulse._network import site_operators
from ergopulse._network.site_operators import ONE, SiteSum
from ergopulse._problem.schema.part_kinds import Population
from ergopulse._problem.values.scope import Scope
from ergopulse._runtime import limits
from ergopulse._runtime.errors import shown, suggestion

_OF_A_SPIN = {"sx": "x", "sy": "y", "sz": "z"}
FUNCTIONS = ("dag", "n", "x", "y", "z", *_OF_A_SPIN, "level", "jw")
INDICES = "j", "k", "l", "m"


class Factor(NamedTuple):
    """An operator on a `member`, which may be an index such as "j", or with None summed over all.

    If it `has_string`, the parities of the part's earlier members multiply it.
    """

    part: str
    member: int | str | None
    operator: SiteSum
    place: int
    has_string: bool = False


Product = tuple[complex, tuple[Factor, ...]]


def products(
    tree: Node, parts: Mapping[str, Population], scope: Scope, at: Mapping[str, int] | None = None
) -> list[Product]:
    """A tree's products, with j and k `at` these values, or else as the factors' indices."""
    return _Reader(parts, scope.numbers(tree), at).read(tree)


def member(text: str, parts: Mapping[str, Population], scope: Scope) -> Factor:
    """The part or member that a text such as "spins[2]" names."""
    tree = syntax.parse(text, limits.OPERATOR_CHARACTERS)
    scope.require_indices(tree)
    return _Reader(parts, scope.numbers(tree), None).reference(tree)


def is_part(node: Node, parts: Mapping[str, Population], parameters: Collection[str]) -> bool:
    is_name = node.kind in ("name", "unit", "index")
    return is_name and node.text in parts and node.written not in parameters


def is_an_index(node: Node, parameters: Collection[str]) -> bool:
    """Within the brackets of a member. l and m may be parameters instead."""
    is_named = node.text in INDICES[:2] or node.written in INDICES
    return node.kind == "name" and is_named and node.written not in parameters


class _Reader:
    def __init__(
        self,
        parts: Mapping[str, Population],
        names: Mapping[str, Any],
        at: Mapping[str, int] | None,
    ) -> None:
        self._parts, self._at, self._names = parts, at, {**names, **(at or {})}
        self._parameters = [name for name in names if " " not in name]

    def read(self, node: Node) -> list[Product]:
        if node.kind in ("name", "unit", "index") and not self._is_number(node):
            return [(1, (factor,)) for factor in self._references(node)]
        if node.kind in arithmetic.MISPLACED:
            raise TextFault(arithmetic.MISPLACED[node.kind], node.place)
        if node.kind in ("number", "name", "unit", "index"):
            return [(self._number(node), ())]
        if node.kind == "call":
            return self._call(node)
        return {"sum": self._sum, "product": self._product, "power": self._power}[node.kind](node)

    def reference(self, node: Node) -> Factor:
        if node.kind not in ("name", "unit", "index"):
            raise TextFault("expected a part or one of its members", node.place)
        if node.written in self._parameters:
            raise TextFault(f"expected a part, but {node.written} is a parameter", node.place)
        if node.text not in self._parts:
            known = [*self._parts, *self._parameters]
            what = "part or parameter" if self._parameters else "part"
            alike = [name for name in self._parameters if name.lower() == node.text]
            hint = f"did you mean '{alike[0]}'?" if alike else suggestion(node.text, known)
            raise TextFault(f"there is no {what} called {shown(node.text)}; {hint}", node.place)
        part = self._parts[node.text]
        index = self._index(node.children[0], part) if node.children else None
        return Factor(part.name, index, part.sites[0].lowering, node.place)

    def _references(self, node: Node) -> list[Factor]:
        """The part or member that a node names, or each member of a slice."""
        if node.kind != "index" or node.children[0].kind != "slice":
            return [self.reference(node)]
        whole = self.reference(node._replace(kind="name", children=()))
        count = self._parts[whole.part].count
        if len(members := arithmetic.members_in(node.children[0], count, self._names)) == count:
            return [whole]
        _require_few(len(members), node)
        return [whole._replace(member=member) for member in members]

    def _is_number(self, node: Node) -> bool:
        if is_part(node, self._parts, self._parameters):
            return False
        return arithmetic.name_in({*self._names, "pi"}, node) is not None

    def _index(self, node: Node, part: Population) -> int | str:
        if is_an_index(node, self._parameters):
            return str(node.text) if self._at is None else self._at[node.text]
        return self._whole(node, part.count - 1, f"a member of {part.name}")

    def _whole(self, node: Node, most: int, what: str) -> int:
        value = arithmetic.value_of(node, self._names)
        with suppress(TextFault):
            if 0 <= (result := int(arithmetic.whole_numbers(value, node, what))) <= most:
                return result
        got = "" if node.kind == "number" else f", got {value:.12g}"
        raise TextFault(f"expected {what}, from 0 to {most}{got}", node.place)

    def _number(self, node: Node) -> complex:
        value = _finite(arithmetic.value_of(node, self._names), node)
        if self._at is None:
            return value
        # Without their round-off, phases such as exp(1j*pi*j) leave the symmetries as they are.
        noise = 1e-13 * (1 if node.text in ("sin", "cos") else abs(value))
        return complex(*(part if abs(part) > noise else 0.0 for part in (value.real, value.imag)))

    def _call(self, node: Node) -> list[Product]:
        if node.text in arithmetic.FUNCTIONS:
            if any(factors for child in node.children for _, factors in self.read(child)):
                raise TextFault(f"{node.text} takes a number, not an operator", node.place)
            return [(self._number(node), ())]
        if node.text not in FUNCTIONS:
            hint = suggestion(node.text, (*FUNCTIONS, *arithmetic.FUNCTIONS))
            if node.text in self._parts:
                hint = f"a member is written {node.text}[0]"
            raise TextFault(f"unknown function {shown(node.text)}; {hint}", node.place)
        if len(node.children) != (3 if node.text == "level" else 1):
            usage = "level(part, 1, 0)" if node.text == "level" else f"{node.text}(part)"
            raise TextFault(f"expected the form {usage}", node.place)
        if node.text == "dag":
            if (inner := node.children[0]).text in self._parts:
                self._references(inner)  # a parameter that differs from a part only in its case
            return _adjoint(self.read(node.children[0]))
        factors = self._references(node.children[0])
        if node.text == "jw":
            if (part := self._parts[factors[0].part]).size != 2 or part.is_fermion:
                raise TextFault(f"jw is for qubits, and {part.name} is none", node.place)
            return [(1, (factor._replace(has_string=True),)) for factor in factors]
        local = self._local(node, factors[0])
        return [(1, (factor._replace(operator=local, place=node.place),)) for factor in factors]

    def _local(self, node: Node, factor: Factor) -> SiteSum:
        part = self._parts[factor.part]
        if node.text == "level":
            site = part.sites[0]
            top = int(min(site.size or site.levels or limits.LEVELS, site.most_levels)) - 1
            up, down = (
                self._whole(child, top, f"a level of {part.name}") for child in node.children[1:]
            )
            return site_operators.transition(up, down, part.size)
        if node.text == "z" and part.size != 2:
            others = "sz" if part.sites[0].is_spin else "n or level"
            raise TextFault(f"z is for qubits, and {part.name} is none; use {others}", node.place)
        if node.text in _OF_A_SPIN and part.size != 2 and not part.sites[0].is_spin:
            message = f"{node.text} is for spins and qubits, and {part.name} is neither"
            raise TextFault(message, node.place)
        lower, upper = factor.operator, site_operators.adjoint(factor.operator)
        number = site_operators.number(part.size)
        terms = {
            "n": number,
            "x": (*lower, *upper),
            "y": (*site_operators.scaled(lower, 1j), *site_operators.scaled(upper, -1j)),
            "z": (*site_operators.scaled(number, 2), (ONE, 1 - (part.size or 0))),
        }
        if node.text in _OF_A_SPIN:
            return site_operators.scaled(site_operators.local(terms[_OF_A_SPIN[node.text]]), 0.5)
        return site_operators.local(terms[node.text])

    def _sum(self, node: Node) -> list[Product]:
        total: list[Product] = []
        for sign, child in zip(node.text, node.children, strict=True):
            more = _adjoint(total) if child.kind == "adjoint" else self.read(child)
            total += [(-value if sign == "-" else value, factors) for value, factors in more]
            _require_few(len(total), child)
        return total

    def _product(self, node: Node) -> list[Product]:
        total: list[Product] = [(1, ())]
        for sign, child in zip(node.text, node.children, strict=True):
            more = self.read(child)
            if sign == "%":
                left, right = (_scalar(side, child, "% takes numbers") for side in (total, more))
                if left.imag or right.imag or not right:
                    raise TextFault("% takes real numbers, and cannot divide by zero", child.place)
                total = [(complex(left.real % right.real), ())]
                continue
            if sign == "/":
                if not (divisor := _scalar(more, child, "can only divide by a number")):
                    raise TextFault("divides by zero", child.place)
                more = [(1 / divisor, ())]
            total = _times(total, more, child)
        return total

    def _power(self, node: Node) -> list[Product]:
        base, exponent = map(self.read, node.children)
        power = _scalar(exponent, node.children[1], "expected a number as the power")
        if not any(factors for _, factors in base):
            with np.errstate(all="ignore"):
                pair = np.real_if_close([_scalar(base, node, ""), power])
                return [(_finite(pair[0] ** pair[1], node), ())]
        if power not in range(limits.FACTORS + 1):
            message = f"expected a whole number from 0 to {limits.FACTORS} as an operator's power"
            raise TextFault(message, node.children[1].place)
        total: list[Product] = [(1, ())]
        for _ in range(int(power.real)):
            total = _times(total, base, node)
        return total


def _finite(value: complex, node: Node) -> complex:
    if not abs(value) <= limits.MAGNITUDE:
        raise TextFault(f"is not a finite number up to {limits.MAGNITUDE:g}", node.place)
    return complex(value) if abs(value) > limits.WEAKEST else 0j


def _scalar(terms: list[Product], node: Node, complaint: str) -> complex:
    if any(factors for _, factors in terms):
        raise TextFault(complaint, node.place)
    return _finite(sum(value for value, _ in terms), node)


def _adjoint(terms: list[Product]) -> list[Product]:
    def dag(factor: Factor) -> Factor:
        return factor._replace(operator=site_operators.adjoint(factor.operator))

    return [(value.conjugate(), tuple(map(dag, reversed(factors)))) for value, factors in terms]


def _times(left: list[Product], right: list[Product], node: Node) -> list[Product]:
    _require_few(len(left) * len(right), node)
    if sum(max(len(factors) for _, factors in side) for side in (left, right)) > limits.FACTORS:
        raise TextFault(f"has more than {limits.FACTORS} operators in a product", node.place)
    return [(_finite(a * b, node), first + second) for a, first in left for b, second in right]


def _require_few(count: int, node: Node) -> None:
    if count > limits.WRITTEN_PRODUCTS:
        message = f"has more than {limits.WRITTEN_PRODUCTS:,} products once multiplied out"
        raise TextFault(message, node.place)
