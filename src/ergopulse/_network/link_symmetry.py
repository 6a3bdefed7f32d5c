"""The permutations of the battery's cells that leave a whole network as it is.

A permutation P is a symmetry if P O P† = O for each of the network's operators O. These are the
automorphisms of a coloured hypergraph, with a vertex for each group of cells and edges for the
operator strings.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache, lru_cache
from itertools import count
from typing import NamedTuple

from ergopulse._network.automorphisms import Edge, automorphisms
from ergopulse._network.groups import rounded
from ergopulse._network.network import Network
from ergopulse._network.operator_strings import Operator, from_terms
from ergopulse._network.site_operators import SiteOperator


class Symmetry(NamedTuple):
    """A group of `order` permutations. Each generator in `moves` lists every group's image."""

    moves: tuple[tuple[int, ...], ...] = ()
    order: int = 1

    def orbits(self, groups: Sequence[int]) -> list[list[int]]:
        orbits, seen = [], set()
        for first in groups:
            if first not in seen:
                seen.add(first)
                orbits.append(orbit := [first])
                for k in orbit:
                    orbit += (fresh := {move[k] for move in self.moves} - seen)
                    seen |= fresh
        return orbits

    def averaged(self, operator: Operator) -> Operator:
        """The mean of an operator's images, which has the same mean in a symmetric state."""
        terms = []
        for first, value in operator.strings.items():
            orbit, seen = [first], {first}
            for string in orbit:
                images = {tuple(sorted((move[k], op) for k, op in string)) for move in self.moves}
                orbit += sorted(images - seen)
                seen |= images
            terms += [(string, value / len(orbit)) for string in orbit]
        return from_terms(terms)


NO_SYMMETRY = Symmetry()


@lru_cache(maxsize=8)
def link_symmetry(network: Network) -> Symmetry:
    """The symmetries of a network among cells with a pure start and no local dissipation.

    The state then stays in the symmetry sector that the permutations leave fixed.
    """
    groups = network.groups
    movable = [
        k
        for k in network.cells
        if groups[k].site.start.is_pure and not groups[k].site.jumps
        if not groups[k].site.is_fermion  # their permutations have signs
        if k not in network.in_equilibrium  # their lowest state may lie in another sector
    ]
    if network.reset_groups.intersection(network.cells):  # it needs them as a factor of the space
        return NO_SYMMETRY
    if network.has_matrices or len({groups[k].site for k in movable}) == len(movable):
        return NO_SYMMETRY
    group = automorphisms(*_hypergraph(network, movable))
    moves = []
    for images in group.generators:
        move = list(range(len(groups)))
        for k, image in zip(movable, images, strict=True):
            move[k] = movable[image]
        moves.append(tuple(move))
    return Symmetry(tuple(sorted(moves)), group.order)


def _hypergraph(network: Network, movable: Sequence[int]) -> tuple[list[int], list[Edge]]:
    """A vertex for each movable group, with colours and edges that say all that must match.

    The operator strings on one vertex make its colour, and those on two make one edge between them.
    A string on more is an edge of its own. Site operators on groups that cannot move count as part
    of the coefficient.
    """
    numbers: dict[object, int] = defaultdict(count().__next__)
    vertex_of = {k: vertex for vertex, k in enumerate(movable)}
    on_one: list[list[int]] = [[] for _ in movable]
    on_two: dict[tuple[int, int], list[int]] = defaultdict(list)
    edges: list[Edge] = []
    coefficient = cache(rounded)
    for place, operator in enumerate(network.invariants):
        for string, value in operator.strings.items():
            rest: tuple[object, ...] = place, coefficient(value)
            site_ops: dict[int, tuple[SiteOperator, ...]] = {}
            for k, site_op in string:
                if (vertex := vertex_of.get(k)) is None:
                    rest += k, site_op
                else:
                    site_ops[vertex] = (*site_ops.get(vertex, ()), site_op)
            if len(site_ops) == 1:
                ((vertex, factors),) = site_ops.items()
                on_one[vertex].append(numbers[rest, factors])
            elif len(site_ops) == 2:
                (first, on_first), (second, on_second) = site_ops.items()
                on_two[first, second].append(numbers[rest, on_first, on_second])
                on_two[second, first].append(numbers[rest, on_second, on_first])
            elif site_ops:
                edges.append([(vertex, numbers[rest, ops]) for vertex, ops in site_ops.items()])
    labels = {pair: numbers[frozenset(strings)] for pair, strings in on_two.items()}
    edges += [((a, label), (b, labels[b, a])) for (a, b), label in labels.items() if a < b]
    groups = [network.groups[k] for k in movable]
    colours = [
        numbers[group.site, group.count, frozenset(strings)]
        for group, strings in zip(groups, on_one, strict=True)
    ]
    return colours, edges
