"""The automorphism group of a coloured hypergraph: its generators and its exact order.

The method is colour refinement with individualisation (McKay and Piperno, "Practical graph
isomorphism, II", J. Symb. Comput. 60, 94 (2014)). Vertices b₁, b₂, … get colours of their own, one
by one, until refinement tells all vertices apart. With Gᵢ the automorphisms that fix b₁ … bᵢ,

    |G| = Πᵢ |orbit of bᵢ under Gᵢ₋₁|,

and a backtracking search finds each orbit, the last one first. Refinement compares hashes, but
each generator is checked exactly, so a collision can cost time and cannot change the group.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ergopulse._runtime.arrays import Array

# Pairs of a vertex and its label in this edge, in any order. No vertex stands twice.
Edge = Sequence[tuple[int, int]]
# A round of refinement reaches one edge further. After so many, distances are quicker,
# unless the graph is small.
_ROUNDS_BEFORE_DISTANCES = 6
_LEAST_SIZE_FOR_DISTANCES = 50
_ODD, _HALF = np.uint64(0x9E3779B97F4A7C15), np.uint64(32)


class Automorphisms(NamedTuple):
    """A group of permutations. Each generator lists the image of every vertex."""

    generators: list[list[int]]
    order: int


def automorphisms(colours: Sequence[int], edges: Iterable[Edge]) -> Automorphisms:
    """The permutations of the vertices that keep their colours, and the edges with their labels."""
    if len(set(colours)) == len(colours):
        return Automorphisms([], 1)
    graph = _Hypergraph(len(colours), edges)
    levels = _base(graph, graph.refined(np.sort(colours).searchsorted(colours))[0])
    generators: list[Array] = []
    orbits, order = _Orbits(graph.size), 1
    for depth, level in reversed(list(enumerate(levels))):
        cell = _cell(level.before, level.before[level.vertex])
        tried, known = [level.vertex], {orbits.leader[level.vertex]}
        for image in cell:
            if orbits.leader[image] not in known:
                if (generator := _search(graph, levels[depth:], image, generators)) is None:
                    tried.append(image)
                else:
                    generators.append(generator)
                    orbits.join(generator)
                known = {orbits.leader[vertex] for vertex in tried}
        order *= len(orbits.members[orbits.leader[level.vertex]])
    return Automorphisms([generator.tolist() for generator in generators], order)


class _Hypergraph:
    """A *cell* is the vertices of one colour, and a colour is the count of vertices of lower ones.

    So a cell that splits changes no other's colour.
    """

    def __init__(self, size: int, edges: Iterable[Edge]) -> None:
        self.size = size
        by_length: dict[int, list[int]] = defaultdict(list)
        for edge in edges:
            numbers = by_length[len(edge)]
            for pair in edge:
                numbers += pair
        # For each length, the vertices, labels and labels' hashes, with a column for each edge.
        self._edges = []
        for length, numbers in by_length.items():
            vertices, labels = np.array(numbers, dtype=np.int64).reshape(-1, length, 2).T.copy()
            self._edges.append((vertices, labels, _hashed(~labels) | np.uint64(1)))
        self._hashes = _hashed(np.arange(1, size + 1))
        self._colour_bits = np.uint64(size.bit_length())

    def refined(
        self, colours: Array, expected: Sequence[int] | None = None
    ) -> tuple[Array, list[int]]:
        """Split cells until their vertices have like surroundings, with a hash of each round.

        This trace does not depend on how the vertices are numbered. The rounds end early where
        it departs from an `expected` one.
        """
        trace: list[int] = []
        earlier = colours
        while True:
            hashes = self._surroundings(colours)
            is_due = (len(trace) + 1) % _ROUNDS_BEFORE_DISTANCES == 0
            if is_due and self.size >= _LEAST_SIZE_FOR_DISTANCES:
                hashes += _hashed(self._distances(earlier, colours))
            keys = colours.astype(np.uint64) << np.uint64(64) - self._colour_bits
            keys |= hashes >> self._colour_bits
            ordered = np.sort(keys)
            trace.append(hash(ordered.tobytes()))
            earlier, colours = colours, ordered.searchsorted(keys)
            departs = expected is not None and trace != expected[: len(trace)]
            if departs or (colours == earlier).all():
                return colours, trace

    def individualised(
        self, colours: Array, vertex: int, expected: Sequence[int] | None = None
    ) -> tuple[Array, list[int]]:
        """Give a vertex a colour of its own, and refine."""
        colours = colours.copy()
        colours[vertex] += np.count_nonzero(colours == colours[vertex]) - 1
        return self.refined(colours, expected)

    def is_kept_by(self, images: Array) -> bool:
        """Whether a permutation takes edges to edges. Hashes rule most out, and sorting decides."""
        if (self._surroundings(images) != self._own_surroundings[images]).any():
            return False
        is_moved = images != np.arange(self.size)
        for vertices, labels, _ in self._edges:
            touched = is_moved[vertices].any(0)
            ends, offsets = vertices[:, touched], self.size * labels[:, touched]
            if (_sorted_edges(offsets + ends) != _sorted_edges(offsets + images[ends])).any():
                return False
        return True

    @cached_property
    def _own_surroundings(self) -> Array:
        return self._surroundings(np.arange(self.size))

    def _surroundings(self, colours: Array) -> Array:
        """A hash for each vertex, of its edges with their labels and colours."""
        hashes, sums = self._hashes[colours], np.zeros(self.size, dtype=np.uint64)
        for vertices, _, weights in self._edges:
            edges = (weights * hashes[vertices]).sum(0)
            edges ^= edges >> _HALF
            np.add.at(sums, vertices.ravel(), (weights * edges).ravel())
        return sums

    def _distances(self, earlier: Array, colours: Array) -> Array:
        """How far each vertex is from the smallest cell that the last round made, or −1.

        Paths avoid the vertices that were alone before, since a hub makes all distances alike.
        """
        before, now = np.bincount(earlier)[earlier], np.bincount(colours)[colours]
        smallest = np.where(now < before, now * self.size + colours, np.inf)
        pairs = np.hstack(
            [ends[[i, j]] for ends, _, _ in self._edges for i in range(len(ends)) for j in range(i)]
            or [np.zeros((2, 0), dtype=int)]
        )
        rows, columns = pairs[:, (before[pairs] > 1).all(0)].astype(np.int32)
        links = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(self.size,) * 2)
        sources = np.flatnonzero(smallest == smallest.min())
        lengths = dijkstra(links, directed=False, indices=sources, unweighted=True, min_only=True)
        return np.where(np.isfinite(lengths), lengths, -1).astype(np.int64)


class _Level(NamedTuple):
    """One vertex bᵢ, with the colours before and after it is individualised."""

    vertex: int
    before: Array
    after: Array
    trace: list[int]


class _Orbits:
    """The orbits under the permutations joined so far, each known by one of its vertices."""

    def __init__(self, size: int) -> None:
        self.leader = list(range(size))
        self.members = [[vertex] for vertex in range(size)]

    def join(self, images: Array) -> None:
        moved = np.flatnonzero(images != np.arange(len(images)))
        for vertex, image in zip(moved.tolist(), images[moved].tolist(), strict=True):
            small, large = self.leader[vertex], self.leader[image]
            if small != large:
                if len(self.members[small]) > len(self.members[large]):
                    small, large = large, small
                for member in self.members[small]:
                    self.leader[member] = large
                self.members[large] += self.members[small]


def _base(graph: _Hypergraph, colours: Array) -> list[_Level]:
    """Individualise vertices until all colours differ.

    Each comes from the largest cell that a vertex of the smallest cell splits. A large cell keeps
    the search shallow, and this one finishes a component of the graph before it enters the next.
    """
    levels = []
    while (sizes := np.bincount(colours, minlength=graph.size)).max() > 1:
        smallest = np.where(sizes > 1, sizes, np.inf).argmin()
        vertex = int((colours == smallest).argmax())
        after, trace = graph.individualised(colours, vertex)
        largest = (sizes * (np.bincount(after, minlength=graph.size) < sizes)).argmax()
        if sizes[largest] > sizes[smallest]:
            vertex = int((colours == largest).argmax())
            after, trace = graph.individualised(colours, vertex)
        levels.append(_Level(vertex, colours, after, trace))
        colours = after
    return levels


def _search(
    graph: _Hypergraph, levels: Sequence[_Level], image: int, generators: Sequence[Array]
) -> Array | None:
    """An automorphism that keeps the first level's colours and takes its vertex to `image`."""
    # A stack, since the levels can outnumber the calls that Python lets nest.
    stack = [(levels[0].before, iter([image]))]
    while stack:
        (colours, choices), level = stack[-1], levels[len(stack) - 1]
        if (choice := next(choices, None)) is None:
            stack.pop()
            continue
        after, trace = graph.individualised(colours, choice, level.trace)
        if trace != level.trace or (np.sort(after) != np.sort(level.after)).any():
            continue
        if graph.is_kept_by(images := _matching(level.after, after)):
            return images
        if len(stack) < len(levels):
            stack.append((after, _choices(after, levels[len(stack)], generators)))
    return None


def _choices(colours: Array, level: _Level, generators: Sequence[Array]) -> Iterator[int]:
    """The possible images of a level's vertex, less those that a known symmetry makes alike."""
    cell = _cell(colours, level.before[level.vertex])
    yield (first := level.vertex if level.vertex in cell else cell[0])
    orbits = _Orbits(len(colours))
    for generator in generators:
        if (colours[generator] == colours).all():
            orbits.join(generator)
    yield from sorted({orbits.leader[vertex] for vertex in cell} - {orbits.leader[first]})


def _matching(source: Array, target: Array) -> Array:
    """A permutation from one colouring to another, which fixes or swaps vertices where it can.

    It is the only one once all colours differ. Long before, it is often an automorphism already.
    """
    images = np.arange(len(source))
    moved = np.flatnonzero(source != target)
    old, new = source[moved], target[moved]
    images[moved[np.lexsort((new, old))]] = moved[np.lexsort((old, new))]
    return images


def _cell(colours: Array, colour: int) -> list[int]:
    return np.flatnonzero(colours == colour).tolist()


def _sorted_edges(codes: Array) -> Array:
    codes = np.sort(codes, axis=0)
    return codes[:, np.lexsort(codes)]


def _hashed(numbers: Array) -> Array:
    mixed = numbers.astype(np.uint64)
    for _ in range(3):
        mixed *= _ODD
        mixed ^= mixed >> _HALF
    return mixed
