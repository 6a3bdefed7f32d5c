"""Joining members that no operator tells apart, and taking such groups apart again."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from itertools import combinations, product

from ergopulse._network.network import Group, Network
from ergopulse._network.operator_strings import Operator, OperatorString, from_terms
from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError

_MARK = -1
# An operator string, with the number of the invariant that has it.
_Term = tuple[int, OperatorString]


def merged(network: Network) -> Network:
    """The network with every set of interchangeable single members as one group."""
    groups = network.groups
    if network.has_matrices or len({group.site for group in groups}) == len(groups):
        return network
    leaders = _leaders(network)
    places = defaultdict(list)
    for k, leader in enumerate(leaders):
        places[leader].append(k)
    if len(places) == len(groups):
        return network
    numbers = {k: new for new, members in enumerate(places.values()) for k in members}
    joined = []
    for first, *rest in places.values():
        members = tuple(groups[k].places[0] for k in (first, *rest))
        joined.append(replace(groups[first], places=members) if rest else groups[first])
    counted = replace(network, groups=tuple(joined))
    # A group that was merged already has its multiplicity in the coefficient.
    merged_before = {numbers[k] for k, group in enumerate(groups) if group.count > 1}

    def ways(string: OperatorString) -> int:
        return counted.multiplicity(tuple(pair for pair in string if pair[0] not in merged_before))

    def convert(operator: Operator) -> Operator:
        pairs = operator.renumbered(numbers).strings.items()
        return Operator({string: value / ways(string) for string, value in pairs})

    def convert_ket(ket: Operator) -> Operator:
        pairs = ket.strings.items()
        return Operator({tuple(sorted((numbers[k], op) for k, op in s)): v for s, v in pairs})

    return network.regrouped(joined, convert, convert_ket)


def rounded(value: complex) -> complex:
    """A coefficient without the round-off that depends on the order of a sum."""
    return complex(float(f"{value.real:.12e}"), float(f"{value.imag:.12e}"))


def _leaders(network: Network) -> list[int]:
    """The first group that each group can be swapped with."""
    touching: dict[int, dict[_Term, complex]] = defaultdict(dict)
    for number, operator in enumerate(network.invariants):
        for string, value in operator.strings.items():
            term, value = (number, string), rounded(value)
            for k, _ in string:
                touching[k][term] = value
    # Members that can be swapped meet the same coefficients, which is far quicker to compare.
    met = [frozenset(touching[k].values()) for k in range(len(network.groups))]
    sharing = Counter(met)

    def seen_as(k: int, names: dict[int, int]) -> Iterator[tuple[_Term, complex]]:
        for (number, string), value in touching[k].items():
            renamed = tuple(sorted((names.get(g, g), site_op) for g, site_op in string))
            yield (number, renamed), value

    def can_swap(first: int, second: int) -> bool:
        return len(touching[first]) == len(touching[second]) and all(
            touching[second].get(key) == value
            for key, value in seen_as(first, {first: second, second: first})
        )

    leaders = list(range(len(network.groups)))
    by_surroundings: dict[object, int] = {}
    for k, group in enumerate(network.groups):
        if group.count > 1 or group.site.is_fermion or sharing[met[k]] == 1:
            continue
        # Members with no term between them are alike if their surroundings are the very same.
        surroundings = group.site, frozenset(seen_as(k, {k: _MARK}))
        leaders[k] = leaders[by_surroundings.setdefault(surroundings, k)]
        partners = {g for _, string in touching[k] for g, _ in string if g < k and leaders[g] == g}
        for other in partners:
            neighbour = network.groups[other]
            if neighbour.count == 1 and neighbour.site == group.site and can_swap(k, other):
                leaders[k] = other
    return leaders


def distributed(
    operator: Operator, pieces: Mapping[int, Sequence[int]], counts: Sequence[int]
) -> Operator:
    """The operator with each group cut into `pieces`, which are new groups of so many members."""

    def placings(string: OperatorString) -> Iterator[OperatorString]:
        for numbers in product(*(pieces[k] for k, _ in string)):
            if all(numbers.count(new) <= counts[new] for new in numbers):
                yield tuple(zip(numbers, (site_op for _, site_op in string), strict=True))

    pairs = operator.strings.items()
    return from_terms((new, value) for old, value in pairs for new in placings(old))


def split(network: Network, numbers: Collection[int] | None = None) -> Network:
    """The network with the groups `numbers`, or all, as single members in the user's order."""
    chosen = range(len(network.groups)) if numbers is None else numbers
    wanted = frozenset(k for k in chosen if network.groups[k].count > 1)
    return _split(network, wanted) if wanted else network


@lru_cache(maxsize=8)
def _split(network: Network, wanted: frozenset[int]) -> Network:
    def ways(string: OperatorString) -> int:
        return network.multiplicity(tuple(pair for pair in string if pair[0] in wanted))

    members = sum(network.groups[k].count for k in wanted)
    needed = max(sum(map(ways, operator.strings)) for operator in network.operators)
    if members > limits.DISTINCT_MEMBERS or needed > limits.PRODUCTS:
        raise InputError(
            f"the problem is too large: it needs {members:,} members one by one, with {needed:,} "
            "products of operators; use fewer cells"
        )
    pieces: list[tuple[int, Group]] = []
    for k, group in enumerate(network.groups):
        singles = [replace(group, places=(p,)) for p in group.places] if k in wanted else [group]
        pieces += [(k, single) for single in singles]
    pieces.sort(key=lambda piece: piece[1].places[0])
    new_numbers = defaultdict(list)
    for new, (old, _) in enumerate(pieces):
        new_numbers[old].append(new)

    def placings(string: OperatorString, taken: frozenset[int]) -> Iterator[OperatorString]:
        """A ket's string on single members. Equal factors have no order, so each comes once."""
        if not string:
            yield ()
            return
        (k, site_op), equal = string[0], string.count(string[0])
        free = [new for new in new_numbers[k] if new not in taken]
        for some in combinations(free, equal) if k in wanted else [new_numbers[k] * equal]:
            for rest in placings(string[equal:], taken.union(some)):
                yield *((new, site_op) for new in some), *rest

    def convert_ket(ket: Operator) -> Operator:
        pairs = ket.strings.items()
        return from_terms((new, v) for old, v in pairs for new in placings(old, frozenset()))

    groups = [group for _, group in pieces]
    convert = partial(distributed, pieces=new_numbers, counts=[group.count for group in groups])
    return network.regrouped(groups, convert, convert_ket)
