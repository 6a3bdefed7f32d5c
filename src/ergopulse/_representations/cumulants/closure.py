"""Closed equations for the cumulants κ of the strings up to an order.

A string's order is its number of factors: each b, b† and |i⟩⟨j| counts once. Its mean is

    m(S) = Σ κ(T) m(S ∖ T),

over the subsets T of its factors that hold the first. Cumulants above the order are set to zero.
The same sum over all subsets gives ṁ(S) = Σ κ̇(T) m(S ∖ T), which is solved for κ̇(S). Means would
lose a correlation of the size 1/N to round-off, and cumulants do not.

Kubo, J. Phys. Soc. Jpn. 17, 1100 (1962); Plankensteiner, Hotter and Ritsch, Quantum 6, 617 (2022).
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from functools import cache, lru_cache
from itertools import product

import numpy as np

from ergopulse._network.operator_strings import OperatorString
from ergopulse._network.site_operators import ONE, SiteOperator
from ergopulse._representations.cumulants.heisenberg import Generator, Members, applied
from ergopulse._runtime.threads import heed_stop

# The coefficient of each product of cumulants, which are given by their sorted numbers.
Exact = Mapping[tuple[int, ...], int]


def order_of(string: OperatorString) -> int:
    return sum(1 if one.is_level else one.up + one.down for _, one in string)


class Closure:
    """`strings` are those with a cumulant, the lowest order first, and `numbers` their places."""

    def __init__(self, members: Members, order: int) -> None:
        self.members, self.order = members, order
        pairs = [
            (k, one) for k, size in enumerate(members.sizes) for one in _site_operators(size, order)
        ]
        self.strings = sorted(self._longer((), pairs), key=order_of)
        self.numbers = {string: number for number, string in enumerate(self.strings)}
        self.multiplicities = [float(members.multiplicity(string)) for string in self.strings]
        self.mean, self.rates = cache(self._mean), cache(self._rates)

    def _longer(
        self, string: OperatorString, pairs: list[tuple[int, SiteOperator]]
    ) -> Iterator[OperatorString]:
        for place, pair in enumerate(pairs if order_of(string) < self.order else ()):
            if order_of(longer := (*string, pair)) <= self.order and self.members.multiplicity(
                longer
            ):
                yield longer
                yield from self._longer(longer, pairs[place:])

    def _mean(self, string: OperatorString) -> Exact:
        total = Counter[tuple[int, ...]]([] if string else [()])
        for (block, rest), (_, ways) in splits(string).items():
            if ways and block in self.numbers:
                for factors, value in self.mean(rest).items():
                    total[tuple(sorted((self.numbers[block], *factors)))] += ways * value
        return total

    def _rates(self, generator: Generator) -> dict[int, Exact]:
        """Of the cumulants that the generator changes, by their numbers."""
        touched, rates = {k for k, _ in generator.first + generator.second}, dict[int, Exact]()
        for number, string in enumerate(self.strings):
            heed_stop()
            if touched.isdisjoint(k for k, _ in string):
                continue
            total = defaultdict[tuple[int, ...], int](int)
            for image, weight in applied(generator, string, self.members).items():
                for factors, value in self.mean(image).items():
                    total[factors] += weight * value
            for (block, rest), (ways, _) in splits(string).items():
                known = rates.get(self.numbers[block], {}) if block and rest else {}
                for (first, x), (second, y) in product(known.items(), self.mean(rest).items()):
                    total[tuple(sorted(first + second))] -= ways * x * y
            if rate := {factors: value for factors, value in total.items() if value}:
                rates[number] = rate
        return rates


closure_of = lru_cache(maxsize=8)(Closure)


@lru_cache(maxsize=2**15)
def splits(string: OperatorString) -> dict[tuple[OperatorString, OperatorString], list[int]]:
    """The ways to part the factors in two: in all, and with the first factor in the first part."""
    found = defaultdict[tuple[OperatorString, OperatorString], list[int]](lambda: [0, 0])
    for choice in product(*(_site_splits(one) for _, one in string)):
        pieces = [(k, *parts[:2]) for (k, _), parts in zip(string, choice, strict=True)]
        block = tuple(sorted((k, one) for k, one, _ in pieces if one != ONE))
        rest = tuple(sorted((k, one) for k, _, one in pieces if one != ONE))
        others = math.prod(ways for _, _, ways, _ in choice[1:])
        for place, ways in enumerate(choice[0][2:] if choice else (1, 0)):
            found[block, rest][place] += ways * others
    return found


@cache
def _site_splits(one: SiteOperator) -> list[tuple[SiteOperator, SiteOperator, int, int]]:
    if one.is_level:
        return [(one, ONE, 1, 1), (ONE, one, 1, 0)]
    return [
        (
            SiteOperator(up, down),
            SiteOperator(one.up - up, one.down - down),
            ways := math.comb(one.up, up) * math.comb(one.down, down),
            ways * up // one.up if one.up else ways * down // one.down,
        )
        for up, down in product(range(one.up + 1), range(one.down + 1))
    ]


def _site_operators(size: int | None, order: int) -> list[SiteOperator]:
    pairs = list(product(range(size or order + 1), repeat=2))[1:]
    return [SiteOperator(up, down, bool(size)) for up, down in pairs if size or up + down <= order]


def string_count(members: Members, order: int) -> float:
    """That of a closure, without listing them. It errs upward for a few like oscillators."""
    counts = np.eye(1, order + 1)[0]
    for many, size in zip(*members, strict=True):
        orders = range(1, order + 1)
        if size:
            series = [[1, *(math.comb(size**2 + n - 2, n) * (n <= many) for n in orders)]]
        elif many == 1:
            series = [list(range(1, order + 2))]
        else:  # each of the n + 1 site operators of the order n may occur any number of times
            series = [
                [int(k % n == 0) for k in range(order + 1)] for n in orders for _ in range(n + 1)
            ]
        for factor in series:
            counts = np.convolve(counts, np.array(factor, float))[: order + 1]
    return float(counts.sum() - 1)
