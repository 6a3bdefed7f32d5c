"""The permutations of the battery's cells that leave a whole network as it is."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from ergopulse._network.grouping import rounded
from ergopulse._network.network import Network


class Symmetry(NamedTuple):
    """Generators of so many permutations, each with the image of every group."""

    moves: tuple[tuple[int, ...], ...] = ()
    order: int = 1

    def orbits(self, groups: Sequence[int]) -> list[list[int]]:
        found, seen = [], set()
        for first in groups:
            if first not in seen:
                seen.add(first)
                found.append(orbit := [first])
                for k in orbit:
                    orbit += (fresh := {move[k] for move in self.moves} - seen)
                    seen |= fresh
        return found


NO_SYMMETRY = Symmetry()


@lru_cache(maxsize=8)
def link_symmetry(network: Network) -> Symmetry:
    """Only cells with a pure start and no noise of their own may move.

    The state then stays in the subspace that the permutations leave fixed.
    """
    groups = network.groups
    movable = [
        k for k in network.cells if groups[k].site.start.is_pure and not groups[k].site.jumps
    ]
    if network.has_matrices or len({groups[k].site for k in movable}) == len(movable):
        return NO_SYMMETRY
    import igraph  # slow to import, and needed only for linked cells

    # A vertex for each group, each word and each letter of a word, coloured by what must match.
    free = set(movable)
    colours: list[object] = [(g.site, g.count) if k in free else k for k, g in enumerate(groups)]
    edges = []
    for number, operator in enumerate(network.operators):
        for word, value in operator.words.items():
            centre = len(colours)
            colours.append(("word", number, rounded(value)))
            for k, letter in word:
                edges += [(centre, len(colours)), (len(colours), k)]
                colours.append(("letter", letter))
    palette: dict[object, int] = {}
    graph = igraph.Graph(len(colours), edges)
    painted = [palette.setdefault(colour, len(palette)) for colour in colours]
    moves = {tuple(images[: len(groups)]) for images in graph.automorphism_group(color=painted)}
    # Like letters of one word may swap too, which moves no cell.
    pinned = [*range(len(palette), len(palette) + len(groups)), *painted[len(groups) :]]
    order = graph.count_automorphisms(color=painted) // graph.count_automorphisms(color=pinned)
    return Symmetry(tuple(sorted(moves - {tuple(range(len(groups)))})), order)
