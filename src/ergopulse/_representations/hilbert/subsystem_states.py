"""The reduced state of any subsystem, from kets or from a density matrix, in diagonal blocks."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ergopulse._figures.capabilities import Figure, Levels, OfWeights, Unavailable, require_entries
from ergopulse._measures.capabilities import GroupStates, SubsystemState
from ergopulse._network import site_operators
from ergopulse._network.subsystems import Parted
from ergopulse._propagation.eigenvalues import eigenvalues_of, squared_singular_values
from ergopulse._representations.bases.battery_spectrum import (
    Spectrum,
    battery_spectrum,
    eigenvalues,
)
from ergopulse._representations.bases.group_pieces import labels_of, matching
from ergopulse._representations.bases.partial_trace import PartialTrace
from ergopulse._representations.common.cutoffs import Cutoffs
from ergopulse._representations.common.sparse_matrices import (
    entries,
    from_entries,
    from_parts,
    shifted,
)
from ergopulse._representations.hilbert.diagonal_blocks import DiagonalBlocks, elements_within
from ergopulse._representations.hilbert.operators import Operators
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array, Sparse
from ergopulse._runtime.errors import InputError

# A Gibbs state of the same entropy has a tail of so many times the levels that the state needs.
_THERMAL_TAIL, _FEWEST_THERMAL_LEVELS, _THERMAL_STATES = 20, 200, 2500
# From this length on, a product for each state is quicker than transposing all states for one.
_LONG = 4000


class _Joint(Protocol):
    """A representation in a Hilbert space."""

    operators: Operators

    def observable(self, operator: Sparse) -> Figure: ...


class HilbertSubsystem(SubsystemState):
    """`blocks` lists the elements of the reduced state."""

    blocks: DiagonalBlocks

    def __init__(self, whole: _Joint, parted: Parted, trace: PartialTrace) -> None:
        self._whole, self.trace = whole, trace
        self.network, self.sides, self.gap = parted.network, parted.sides, parted.network.gap
        self.size = len(trace.table)

    @cached_property
    def observables(self) -> dict[str, Figure]:  # type: ignore[override]
        matrix, places = self.operator()
        lowest = self._spectrum(1).levels[0]
        energy = shifted(matrix[places][:, places], -lowest, 1 / self.network.quantum)
        return {"energy": self.expectation(energy)}

    @cached_property
    def groups(self) -> Sequence[GroupStates]:
        listed = []
        for basis, states in zip(self.trace.bases.values(), self.trace.table.T, strict=True):
            occupied = basis.excitations if basis.levels == 2 else np.arange(basis.size)
            columns = basis.sectors, occupied, basis.log_configurations
            listed.append(GroupStates(states, *(c[states] for c in columns), basis.levels))  # type: ignore[call-arg,arg-type]
        return listed

    @cached_property
    def copies_of_states(self) -> Array:
        pairs = zip(self.trace.bases.values(), self.groups, strict=True)
        return math.prod((basis.copies[group.sector] for basis, group in pairs), start=np.ones(1))

    @cached_property
    def pattern(self) -> tuple[Array, Array]:
        require_entries(self.blocks.length)
        rows, columns = self.blocks.elements()
        return rows, columns

    def eigenvalues_of(self, matrices: Array) -> Array:
        return eigenvalues_of(matrices)

    def operator(self) -> tuple[Sparse, Array]:
        space, places = self.trace.space
        return space.matrix(self.network.stored), places

    def expectation(self, matrix: Sparse) -> Figure:
        keys, embedding = self._embedding
        kept, traced = np.divmod(keys, width := int(self.trace.traced.max()) + 1)
        rows, columns, values = entries(matrix)
        terms, found = matching(rows, kept)
        wanted = columns[found].astype(np.int64) * width + traced[terms]
        partners = keys.searchsorted(wanted).clip(max=len(keys) - 1)
        occurs, shape = keys[partners] == wanted, (len(keys), len(keys))
        lifted = from_entries(terms[occurs], partners[occurs], values[found[occurs]], shape)
        return self._whole.observable(sparse.csr_array(embedding.T @ lifted @ embedding))

    @cached_property
    def _embedding(self) -> tuple[Array, Sparse]:
        """The codes of the pairs of a kept and a traced state, and the map onto those pairs."""
        trace = self.trace
        codes = trace.kept * (int(trace.traced.max()) + 1) + trace.traced
        keys, rows = np.unique(codes, return_inverse=True)
        shape = len(keys), self._whole.operators.size
        return keys, from_entries(rows, trace.sources, trace.amplitudes, shape)

    def levels(self, states: float | None = None) -> Levels:
        needed = float(self.copies.sum()) if states is None else states
        return self._spectrum(needed).from_zero(self.network.quantum)

    def thermal_levels(self, share: float) -> Sequence[tuple[Levels, int]]:
        network = self.network
        tail = lambda levels: max(_THERMAL_TAIL * levels, _FEWEST_THERMAL_LEVELS)  # noqa: E731
        if any(len(string) > 1 for string in network.stored.strings):
            ladders = sum(group.count for group in network.groups if group.site.size is None)
            others = math.prod((g.site.size or 1) ** min(g.count, 64) for g in network.groups)
            most = (_THERMAL_STATES / others) ** (1 / max(ladders, 1))
            cutoffs = self._cutoffs(lambda levels: share * max(min(tail(levels), most), levels))
            return [(self._spectrum(math.inf, cutoffs).from_zero(network.quantum), 1)]
        cutoffs, factors = self._cutoffs(lambda n: share * min(tail(n), limits.LEVELS)), []
        for k, group in enumerate(network.groups):
            own = tuple(
                (s[0][1], v) for s, v in network.stored.strings.items() if s and s[0][0] == k
            )
            levels = eigenvalues(site_operators.matrix(own, cutoffs.levels_of(group)))
            spectrum = Spectrum(levels, np.ones(len(levels)))
            factors.append((spectrum.from_zero(network.quantum), group.count))
        return factors

    def _spectrum(self, needed: float, cutoffs: Cutoffs | None = None) -> Spectrum:
        # Levels that hold all of a conserved number are never tested, yet a passive state may
        # need more of them.
        fewest = min(needed + 1, limits.LEVELS) if self._whole.operators.joint.sectors else 0
        try:
            cutoffs = cutoffs or self._cutoffs(lambda levels: max(levels, fewest))
            return battery_spectrum(self.network, cutoffs, needed)
        except InputError:
            raise Unavailable(
                "it needs more levels of the stored terms than can be found; take fewer members"
            ) from None

    def _cutoffs(self, wanted: Callable[[int], float]) -> Cutoffs:
        """The levels of each ladder, from those that the state has. The user's own stay."""
        levels = {
            b.group.part: int(
                b.group.site.levels or min(wanted(b.levels), b.group.site.most_levels)
            )
            for b in self.trace.bases.values()
        }
        return replace(Cutoffs(), levels=tuple(levels.items()))


def blocks_of(size: int, rows: Array, columns: Array) -> Array:
    """A label for each state, which is shared by those that elements join. Blocks of one size are
    neighbours in the labels' order."""
    links = sparse.coo_array((np.ones(len(rows), bool), (rows, columns)), shape=(size, size))
    labels = connected_components(links, directed=False)[1].astype(np.int64)
    return labels + size * np.bincount(labels)[labels]


class _Density(_Joint, Protocol):
    coherent_labels: Array

    def element_map(self, rows: Array, columns: Array) -> Sparse: ...


class SubsystemOfDensity(HilbertSubsystem):
    """Its elements are a sparse linear map of the state vector."""

    def __init__(self, whole: _Density, parted: Parted, trace: PartialTrace) -> None:
        super().__init__(whole, parted, trace)
        labels = labels_of(trace.traced, whole.coherent_labels[trace.sources])
        require_entries(float(np.sum((sizes := np.bincount(labels)) ** 2.0)))
        left, right = np.argsort(labels, kind="stable")[elements_within(sizes)]
        joint = whole.element_map(trace.sources[left], trace.sources[right])
        occurs = np.flatnonzero(np.diff(joint.indptr))
        left, right = left[occurs], right[occurs]
        rows, columns = trace.kept[left], trace.kept[right]
        self.blocks = DiagonalBlocks(blocks_of(self.size, rows, columns))
        require_entries(self.blocks.length)
        weights = trace.amplitudes[left] * trace.amplitudes[right]
        shape = self.blocks.length, joint.shape[0]
        self._map = from_entries(self.blocks.places(rows, columns), occurs, weights, shape) @ joint

    @cached_property
    def copies(self) -> Array:
        return self.copies_of_states[self.blocks.order]

    def elements(self, states: Array) -> Array:
        return self._everything(states)[0]

    def diagonal(self, states: Array) -> Array:
        return self._diagonal(states)[0].real

    @cached_property
    def _everything(self) -> Callable[[Array], list[Array]]:
        return self.picker([np.arange(self.blocks.length)])

    @cached_property
    def _diagonal(self) -> Callable[[Array], list[Array]]:
        return self.picker([self.blocks.places(*[np.arange(self.size)] * 2)])

    def picker(self, tables: Sequence[Array]) -> Callable[[Array], list[Array]]:
        places = np.concatenate([np.zeros(0, int), *map(np.ravel, tables)])
        chosen, ends = np.flatnonzero(places >= 0), np.cumsum([0, *(t.size for t in tables)])
        rows, columns, values = entries(self._map[places[chosen]])
        parts = [
            (2 * chosen[rows] + k, columns, x) for k, x in enumerate((values.real, values.imag))
        ]
        real = from_parts(parts, (2 * len(places), self._map.shape[1]))
        spans = [slice(*pair) for pair in pairwise(ends.tolist())]

        def pick(states: Array) -> list[Array]:
            if sum(real.shape) < _LONG:
                flat = np.ascontiguousarray((real @ states.T).T).view(complex)
                picked = [flat[:, span] for span in spans]
            else:
                picked = [np.empty((len(states), table.size), complex) for table in tables]
                for row, state in enumerate(states):
                    elements = (real @ state).view(complex)
                    for own, span in zip(picked, spans, strict=True):
                        own[row] = elements[span]
            return [own.reshape(-1, *t.shape) for own, t in zip(picked, tables, strict=True)]

        return pick

    def costate(self, state: Array, witness: Array) -> Array:
        return (self._map.T @ witness.conj()).real

    def weights(self, states: Array) -> Array:
        def of(some: Array) -> Array:
            stacks = self.blocks.stacks(self.elements(some))
            return np.hstack([eigenvalues_of(stack).reshape(len(some), -1) for stack in stacks])

        return np.vstack(list(map(of, self.batches(states))))

    def pulled_back(self, state: Array, function: OfWeights) -> tuple[float, Array]:
        value, witness = self.blocks.spectral(self.elements(state[None])[0], function)
        return value, self.costate(state, witness)


class _Kets(_Joint, Protocol):
    rank: int

    def kets(self, states: Array) -> Array: ...

    def vector(self, kets: Array) -> Array: ...


class SubsystemOfKets(HilbertSubsystem):
    """It is R R†, where R has the amplitudes by kept state, and by traced state and ket."""

    root_round_off = 1e-13

    def __init__(self, whole: _Kets, parted: Parted, trace: PartialTrace) -> None:
        super().__init__(whole, parted, trace)
        self._kets, self._width = whole, int(trace.traced.max()) + 1
        self.is_pure = self._width * whole.rank == 1
        self._kept, self._traced = kept, traced = np.divmod(self._embedding[0], self._width)
        firsts = np.zeros(self._width, int)
        firsts[traced] = kept
        labels = blocks_of(self.size, kept, firsts[traced])
        self.blocks = DiagonalBlocks(labels)
        # For each run of blocks of one size, the number of each amplitude, or −1.
        self._tables, room = list[Array](), 0
        for size in np.unique(labels // self.size).tolist():
            terms = np.flatnonzero(labels[kept] // self.size == size)
            blocks = labels_of(labels[kept[terms]])
            rows, columns = (_ranks(blocks, side[terms]) for side in (kept, traced))
            shape = int(blocks.max()) + 1, size, int(columns.max()) + 1
            require_entries(room := room + math.prod(shape) * whole.rank)
            self._tables.append(table := np.full(shape, -1))
            table[blocks, rows, columns] = terms
        self._room = room

    @cached_property
    def copies(self) -> Array:
        shapes = (table.shape for table in self._tables)
        return np.ones(sum(n * min(rows, wide * self._kets.rank) for n, rows, wide in shapes))

    def _amplitudes(self, states: Array) -> Array:
        """By state, pair of a kept and a traced state, and ket. A last pair has zeros."""
        kets, embedding = self._kets.kets(states), self._embedding[1]
        amplitudes = np.zeros((embedding.shape[0] + 1, len(states) * self._kets.rank), complex)
        amplitudes[:-1] = embedding @ kets.reshape(-1, kets.shape[2]).T
        return amplitudes.reshape(len(amplitudes), len(states), -1).swapaxes(0, 1)

    def _stacks(self, states: Array) -> list[Array]:
        amplitudes = self._amplitudes(states)
        return [amplitudes[:, t].reshape(len(states), *t.shape[:2], -1) for t in self._tables]

    def _gradient(self, tables: Sequence[Array], images: Sequence[Array]) -> Array:
        """The gradient by the state vector, from W R."""
        embedding = self._embedding[1]
        by_amplitude = np.zeros((embedding.shape[0] + 1, self._kets.rank), complex)
        for table, image in zip(tables, images, strict=True):
            by_amplitude[table] = image.reshape(*table.shape, -1)
        return self._kets.vector(2 * (embedding.T @ by_amplitude[:-1]).T)

    def elements(self, states: Array) -> Array:
        grams = (stack @ stack.conj().swapaxes(-1, -2) for stack in self._stacks(states))
        return np.hstack([gram.reshape(len(states), -1) for gram in grams])

    def batches(self, states: Array, entries: float = 0) -> Iterator[Array]:
        return super().batches(states, max(entries or self.blocks.length, self._room))

    def costate(self, state: Array, witness: Array) -> Array:
        pairs = zip(self.blocks.stacks(witness), self._stacks(state[None]), strict=True)
        return self._gradient(self._tables, [block @ stack[0] for block, stack in pairs])

    def diagonal(self, states: Array) -> Array:
        squares = ((abs(self._amplitudes(s)[:, :-1]) ** 2).sum(2) for s in self.batches(states, 1))
        firsts = self._kept.searchsorted(np.arange(self.size))
        return np.vstack([np.add.reduceat(some, firsts, axis=1) for some in squares])

    def weights(self, states: Array) -> Array:
        def of(some: Array) -> Array:
            spectra = map(squared_singular_values, self._stacks(some))
            return np.hstack([spectrum.reshape(len(some), -1) for spectrum in spectra])

        return np.vstack(list(map(of, self.batches(states, 1))))

    def pulled_back(self, state: Array, function: OfWeights) -> tuple[float, Array]:
        factors = [np.linalg.svd(s[0], full_matrices=False) for s in self._stacks(state[None])]
        value, slopes = function(np.concatenate([roots.ravel() ** 2 for _, roots, _ in factors]))
        images = []
        for left, roots, right in factors:
            own, slopes = np.split(slopes, [roots.size])
            images.append((left * (own.reshape(roots.shape) * roots)[:, None]) @ right)
        return float(value), self._gradient(self._tables, images)

    def support_entries(self) -> float:
        require_entries(count := float(self.size) * self._width * self._kets.rank)
        return count

    @cached_property
    def _whole_table(self) -> Array:
        table = np.full((self.size, self._width), -1)
        table[self._kept, self._traced] = np.arange(len(self._kept))
        return table

    def _factors(self, states: Array) -> Array:
        return self._amplitudes(states)[:, self._whole_table].reshape(len(states), self.size, -1)

    def eigenstates(self, states: Array) -> tuple[Array, Array]:
        kets, roots, _ = np.linalg.svd(self._factors(states), full_matrices=False)
        return np.where(roots > self.root_round_off, roots**2, 0.0), kets

    def support_costate(self, state: Array, kets: Array, images: Array) -> Array:
        image = images @ (kets.conj().T @ self._factors(state[None])[0])
        return self._gradient([self._whole_table], [image])


def _ranks(blocks: Array, labels: Array) -> Array:
    """For each label, how many lower ones its block has."""
    pairs = labels_of(blocks, labels)
    firsts = np.full(int(blocks.max()) + 1, len(pairs))
    np.minimum.at(firsts, blocks, pairs)
    return pairs - firsts[blocks]
