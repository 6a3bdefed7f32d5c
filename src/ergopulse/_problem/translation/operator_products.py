"""An operator's text as a sum of products, with its brackets multiplied out."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ergopulse._expressions import arithmetic, syntax
from ergopulse._expressions.syntax import Node, TextFault
from ergopulse._network import site_operators
from ergopulse._network.site_operators import ONE, SiteSum
from ergopulse._problem.schema.part_kinds import Population
from ergopulse._runtime import limits
from ergopulse._runtime.errors import shown, suggestion

_OF_A_SPIN = {"sx": "x", "sy": "y", "sz": "z"}
_ON_A_MEMBER = ("n", "x", "y", "z", *_OF_A_SPIN, "level")


class Factor(NamedTuple):
    """An operator on a `member`, which may be "j" or "k", or with None summed over all."""

    part: str
    member: int | str | None
    operator: SiteSum
    place: int


Product = tuple[complex, tuple[Factor, ...]]


def products(text: str, parts: Mapping[str, Population]) -> list[Product]:
    return _Reader(parts).read(syntax.parse(text, limits.OPERATOR_CHARACTERS))


def member(text: str, parts: Mapping[str, Population]) -> Factor:
    """The part or member that a text such as "spins[2]" names."""
    return _Reader(parts).reference(syntax.parse(text, limits.OPERATOR_CHARACTERS))


class _Reader:
    def __init__(self, parts: Mapping[str, Population]) -> None:
        self._parts = parts

    def read(self, node: Node) -> list[Product]:
        if node.kind == "number" or (node.kind, node.text) == ("name", "pi"):
            return [(self._number(node), ())]
        if node.kind in ("name", "index"):
            return [(1, (self.reference(node),))]
        if node.kind == "call":
            return self._call(node)
        return {"sum": self._sum, "product": self._product, "power": self._power}[node.kind](node)

    def reference(self, node: Node) -> Factor:
        if node.kind not in ("name", "index"):
            raise TextFault("expected a part or one of its members", node.place)
        if node.text not in self._parts:
            hint = suggestion(node.text, self._parts)
            raise TextFault(f"there is no part called {shown(node.text)}; {hint}", node.place)
        part = self._parts[node.text]
        index = self._index(node.children[0], part) if node.children else None
        return Factor(part.name, index, part.sites[0].lowering, node.place)

    def _index(self, node: Node, part: Population) -> int | str:
        if node.kind == "name" and node.text in ("j", "k"):
            return str(node.text)
        if node.kind != "number":
            message = 'expected a number, j or k; for neighbours, use j and k with over = "chain"'
            raise TextFault(message, node.place)
        return _whole(node, part.count - 1, f"a member of {part.name}")

    def _number(self, node: Node) -> complex:
        return _finite(arithmetic.value_of(node, {}), node)

    def _call(self, node: Node) -> list[Product]:
        if node.text in arithmetic.FUNCTIONS:
            if any(factors for child in node.children for _, factors in self.read(child)):
                raise TextFault(f"{node.text} takes a number, not an operator", node.place)
            return [(self._number(node), ())]
        if node.text not in ("dag", *_ON_A_MEMBER):
            hint = suggestion(node.text, ("dag", *_ON_A_MEMBER, *arithmetic.FUNCTIONS))
            if node.text in self._parts:
                hint = f"a member is written {node.text}[0]"
            raise TextFault(f"unknown function {shown(node.text)}; {hint}", node.place)
        if len(node.children) != (3 if node.text == "level" else 1):
            usage = "level(part, 1, 0)" if node.text == "level" else f"{node.text}(part)"
            raise TextFault(f"expected the form {usage}", node.place)
        if node.text == "dag":
            return _adjoint(self.read(node.children[0]))
        factor = self.reference(node.children[0])
        return [(1, (factor._replace(operator=self._local(node, factor), place=node.place),))]

    def _local(self, node: Node, factor: Factor) -> SiteSum:
        part = self._parts[factor.part]
        if node.text == "level":
            site = part.sites[0]
            top = int(min(site.size or site.levels or limits.LEVELS, site.most_levels)) - 1
            up, down = (
                _whole(child, top, f"a level of {part.name}") for child in node.children[1:]
            )
            return site_operators.transition(up, down, part.size)
        if node.text == "z" and part.size != 2:
            others = "sz" if part.sites[0].is_spin else "n or level"
            raise TextFault(f"z is for qubits, and {part.name} is none; use {others}", node.place)
        if node.text in _OF_A_SPIN and part.size != 2 and not part.sites[0].is_spin:
            message = f"{node.text} is for spins and qubits, and {part.name} is neither"
            raise TextFault(message, node.place)
        lower, upper = factor.operator, site_operators.adjoint(factor.operator)
        terms = {
            "n": site_operators.number(part.size),
            "x": (*lower, *upper),
            "y": (*site_operators.scaled(lower, 1j), *site_operators.scaled(upper, -1j)),
            "z": (
                *site_operators.scaled(site_operators.number(part.size), 2),
                (ONE, 1 - (part.size or 0)),
            ),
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


def _whole(node: Node, most: int, what: str) -> int:
    is_digits = node.kind == "number" and node.text.isdigit() and len(node.text) < 20
    if not is_digits or int(node.text) > most:
        raise TextFault(f"expected {what}, from 0 to {most}", node.place)
    return int(node.text)


def _finite(value: complex, node: Node) -> complex:
    if not abs(value) <= limits.MAGNITUDE:
        raise TextFault(f"is not a finite number up to {limits.MAGNITUDE:g}", node.place)
    return complex(value) if abs(value) > limits.MAGNITUDE**-2 else 0j


def _scalar(terms: list[Product], node: Node, complaint: str) -> complex:
    if any(factors for _, factors in terms):
        raise TextFault(complaint, node.place)
    return _finite(sum(value for value, _ in terms), node)


def _adjoint(terms: list[Product]) -> list[Product]:
    return [
        (
            value.conjugate(),
            tuple(
                f._replace(operator=site_operators.adjoint(f.operator)) for f in reversed(factors)
            ),
        )
        for value, factors in terms
    ]


def _times(left: list[Product], right: list[Product], node: Node) -> list[Product]:
    _require_few(len(left) * len(right), node)
    if sum(max(len(factors) for _, factors in side) for side in (left, right)) > limits.FACTORS:
        raise TextFault(f"has more than {limits.FACTORS} operators in a product", node.place)
    return [(_finite(a * b, node), first + second) for a, first in left for b, second in right]


def _require_few(count: int, node: Node) -> None:
    if count > limits.WRITTEN_PRODUCTS:
        message = f"has more than {limits.WRITTEN_PRODUCTS:,} products once multiplied out"
        raise TextFault(message, node.place)
