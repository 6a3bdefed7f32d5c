"""The rate of change of a product of site operators on distinct members.

Here a string is one such product, on any of a group's like members, since all have one mean. The
strings of terms and jumps are sums over the members, as everywhere. Coefficients are whole numbers,
so that N − 1 and N cancel exactly at any N.
"""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Literal, NamedTuple

from ergopulse._network.operator_strings import OperatorString, adjoint_of
from ergopulse._network.site_operators import ONE, SiteOperator, site_product

Sum = Mapping[OperatorString, int]


class Members(NamedTuple):
    """For each group, the number of its members and of their levels."""

    counts: tuple[int, ...]
    sizes: tuple[int | None, ...]

    def multiplicity(self, string: OperatorString) -> int:
        used = Counter(k for k, _ in string)
        return math.prod(math.perm(self.counts[k], many) for k, many in used.items())


class Generator(NamedTuple):
    """o ↦ [a, o] for a "term" a, and o ↦ a†[o, b] + [a†, o] b for two strings of a jump.

    A "site jump" acts so on each member of a group by itself.
    """

    kind: Literal["term", "jump", "site jump"]
    first: OperatorString
    second: OperatorString = ()


def applied(generator: Generator, string: OperatorString, members: Members) -> Sum:
    kind, first, second = generator
    if kind == "term":
        return _commutator(first, string, members)
    if kind == "jump":
        inner = {one: -x for one, x in _commutator(second, string, members).items()}
        outer = _commutator(adjoint := adjoint_of(first), string, members)
        return _added(_times(adjoint, inner, members, True), _times(second, outer, members, False))
    alone, images = members._replace(counts=(1,) * len(members.counts)), []
    for slot, pair in enumerate(string):
        rest = string[:slot] + string[slot + 1 :]
        image = applied(Generator("jump", first, second), (pair,), alone)
        images.append({tuple(sorted(rest + one)): x for one, x in image.items()})
    return _added(*images)


def _commutator(term: OperatorString, string: OperatorString, members: Members) -> Sum:
    return _added(
        _times(term, {string: 1}, members, True), _times(term, {string: -1}, members, False)
    )


def _added(*sums: Sum) -> Sum:
    total = Counter[OperatorString]()
    for one in sums:
        total.update(one)
    return {string: x for string, x in total.items() if x}


def _times(term: OperatorString, strings: Sum, members: Members, is_left: bool) -> Sum:
    total = Counter[OperatorString]()
    for string, value in strings.items():
        for slots, ways in _placements(term, string, members):
            factors: list[list[tuple[int, SiteOperator, int]]] = [[(*one, 1)] for one in string]
            for (k, own), slot in zip(term, slots, strict=True):
                if slot is None:
                    factors.append([(k, own, 1)])
                    continue
                pair = (own, string[slot][1]) if is_left else (string[slot][1], own)
                local = site_product(*pair, members.sizes[k])
                factors[slot] = [(k, one, round(x.real)) for one, x in local]
            for choice in product(*factors):
                made = tuple(sorted((k, one) for k, one, _ in choice if one != ONE))
                total[made] += value * ways * math.prod(x for *_, x in choice)
    return total


def _placements(
    term: OperatorString, string: OperatorString, members: Members
) -> Iterator[tuple[tuple[int | None, ...], int]]:
    """For each factor of the term the string's member that it meets, or None for any other, and
    the number of ways to choose those others."""
    groups = [k for k, _ in string]
    choices = ([None, *(i for i, own in enumerate(groups) if own == k)] for k, _ in term)
    for slots in product(*choices):
        met = [slot for slot in slots if slot is not None]
        others = Counter(k for (k, _), slot in zip(term, slots, strict=True) if slot is None)
        ways = (math.perm(members.counts[k] - groups.count(k), n) for k, n in others.items())
        if len(set(met)) == len(met) and (count := math.prod(ways)):
            yield slots, count
