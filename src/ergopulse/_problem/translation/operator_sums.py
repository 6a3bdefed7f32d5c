"""An operator's text with its `over` and weights, checked against the parts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations, pairwise

from ergopulse._expressions.syntax import TextFault
from ergopulse._problem.schema.part_kinds import Population, require_few
from ergopulse._problem.schema.tables import Pairs
from ergopulse._problem.translation import operator_products
from ergopulse._problem.translation.operator_products import Factor, Product
from ergopulse._problem.values.key_fault import KeyFault
from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError


@dataclass(frozen=True)
class Keys:
    """The problem keys under which to report errors in the operator, pairs and weights."""

    operator: str
    over: str
    weights: str


@dataclass(frozen=True)
class OperatorSum:
    """Σ weight · products, with j and k running over `count` members as `over` says."""

    keys: Keys
    text: str
    products: list[Product]
    over: Pairs | None
    count: int
    weights: float | tuple[float, ...]

    @property
    def factors(self) -> list[Factor]:
        return [factor for _, factors in self.products for factor in factors]

    @property
    def running(self) -> set[str]:
        """The parts whose members j and k run over."""
        return {factor.part for factor in self.factors if isinstance(factor.member, str)}

    def entries(self) -> list[tuple[dict[str, int], float]]:
        """The values of j and k, each with its weight."""
        places = [dict(zip("jk", entry, strict=False)) for entry in self._entries()]
        weights = self.weights if isinstance(self.weights, tuple) else [self.weights] * len(places)
        return list(zip(places, weights, strict=True))

    def fault(self, fault: InputError) -> KeyFault:
        located = fault.within(self.text) if isinstance(fault, TextFault) else fault
        return KeyFault((self.keys.operator, str(located)))

    def _entries(self) -> list[tuple[int, ...]]:
        if not isinstance(self.over, str):
            return [()] if self.over is None else list(self.over)
        require_few(self.keys.over, self.count)
        members = range(self.count)
        if self.over == "each":
            return [(member,) for member in members]
        if self.over == "all":
            if math.comb(self.count, 2) > limits.PRODUCTS:
                raise KeyFault((self.keys.over, "makes too many pairs of unlike members"))
            return list(combinations(members, 2))
        closing = [(members[-1], 0)] if self.over == "ring" and self.count > 2 else []
        return [*pairwise(members), *closing]


def read_sum(
    keys: Keys,
    text: str,
    over: Pairs | None,
    weights: float | tuple[float, ...],
    parts: Mapping[str, Population],
) -> OperatorSum:
    result = OperatorSum(keys, text, [], over, 1, weights)
    try:
        products = operator_products.products(text, parts)
        count = _count_of_members([f for _, factors in products for f in factors], over, parts)
    except InputError as fault:
        raise result.fault(fault) from None
    if isinstance(over, tuple):
        seen: set[frozenset[int]] = set()
        for pair in over:
            if pair[0] == pair[1] or max(pair) >= count or frozenset(pair) in seen:
                message = (
                    f"expected each pair once, of two different members from 0 to {count - 1}, "
                    f"got {list(pair)}"
                )
                raise KeyFault((keys.over, message))
            seen.add(frozenset(pair))
    result = OperatorSum(keys, text, products, over, count, weights)
    if isinstance(weights, tuple):
        if over is None:
            raise KeyFault((keys.weights, "is a list, so it needs `over` to run over"))
        if len(weights) != (wanted := len(result._entries())):
            what = "members" if over == "each" else "pairs"
            message = f"expected one value for each of the {wanted} {what}, got {len(weights)}"
            raise KeyFault((keys.weights, message))
    return result


def _count_of_members(
    factors: list[Factor], over: Pairs | None, parts: Mapping[str, Population]
) -> int:
    allowed = "" if over is None else "j" if over == "each" else "jk"
    running = [factor for factor in factors if isinstance(factor.member, str)]
    for factor in running:
        if str(factor.member) not in allowed:
            wanted = (
                '"each"' if factor.member == "j" else '"chain", "ring", "all" or a list of pairs'
            )
            raise TextFault(f"the index {factor.member} needs over = {wanted}", factor.place)
        if parts[factor.part].count != parts[running[0].part].count:
            message = f"{factor.part} and {running[0].part} differ in their number of members"
            raise TextFault(message, factor.place)
    if missing := set(allowed) - {factor.member for factor in running}:
        raise InputError(f"`over` runs over {min(missing)}, but no part has that index")
    return parts[running[0].part].count if running else 1
