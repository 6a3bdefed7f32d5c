"""The states of several groups together, within a cutoff on excitations and up to symmetries.

A configuration c picks one basis state for each group. Under a group of permutations, the
configurations fall into orbits O, and the fully symmetric sector has the basis

    |O⟩ = Σ_{c in O} |c⟩ / √|O|.

Sandvik, AIP Conf. Proc. 1297, 135 (2010), describes such bases for spin chains.
"""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from itertools import groupby, starmap
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ergopulse._network.network import Group
from ergopulse._network.operator_strings import Operator, OperatorString, from_terms
from ergopulse._network.site_operators import PARITY
from ergopulse._representations.bases.dicke_basis import DickeBasis
from ergopulse._representations.bases.lookup import Lookup
from ergopulse._representations.common import sparse_matrices
from ergopulse._representations.common.sparse_matrices import (
    Compressed,
    Entries,
    compressed,
    expanded,
    from_entries,
    unit_matrix,
)
from ergopulse._runtime.arrays import Array, Sparse
from ergopulse._runtime.errors import InputError

# A coefficient, and the transpose of a matrix for each of some groups.
Product = tuple[complex, Sequence[tuple[int, Compressed]]]
# Entries are summed into a matrix whenever so many have piled up.
_BATCH = 2**22
# A basis of no more states is kept for the next model like it, with its strings' entries.
SMALL = 300


class Basis:
    """The basis states |O⟩ of several groups, with from `least` to `most` excitations.

    `table` has one configuration of each orbit. States are in order of their sector of total spins,
    and these sectors have the `sizes` and the degeneracies `copies`. Without cutoff, symmetries or
    sectors this is the tensor product, in the order of `group_bases`. Others keep in `derived` what
    follows from the basis alone.
    """

    def __init__(
        self,
        group_bases: Mapping[int, DickeBasis],
        most: int | None = None,
        symmetries: Sequence[Sequence[int]] = (),
        least: int = 0,
    ) -> None:
        self.group_bases = group_bases
        self._strings: dict[OperatorString, Entries] = {}
        self.derived: dict[object, Any] = {}
        self._slots = {k: slot for slot, k in enumerate(group_bases)}
        table, sectors, quanta = _configurations(list(group_bases.values()), least, most)
        self._lookup = Lookup(table, [group_basis.size for group_basis in group_bases.values()])
        self._orbits, first = self._find_orbits(table, symmetries, (quanta, sectors))
        self.table, self._codes = table[first], self._lookup.codes[first]
        self._roots = np.sqrt(np.bincount(self._orbits))
        self.size, self._listed = len(first), table if symmetries else self.table
        _, starts, self.sizes = np.unique(sectors[first], return_index=True, return_counts=True)
        copies = {k: basis.copies[basis.sectors] for k, basis in group_bases.items()}
        self.copies = self.product_of(copies)[starts]
        self.excitations = self.sum_of({k: basis.excitations for k, basis in group_bases.items()})

    def of(self, groups: Sequence[Group]) -> "Basis":
        """The basis for other groups of the same sizes. The two share the matrices they make."""
        other = copy(self)
        other.group_bases = {k: basis.of(groups[k]) for k, basis in self.group_bases.items()}
        return other

    def column(self, group: int, values: Array) -> Array:
        """For each state, the value that goes with one group's own state."""
        return values[self.table[:, self._slots[group]]]

    def sum_of(self, values: Mapping[int, Array]) -> Array:
        """For each state, the sum of the values that go with its groups' states."""
        columns = (self.column(k, values[k]) for k in self.group_bases if k in values)
        return sum(columns, np.zeros(self.size, dtype=int))

    def product_of(self, values: Mapping[int, Array]) -> Array:
        result = np.ones(self.size)
        for k, factors in values.items():
            result = result * self.column(k, factors)
        return result

    def ket(self, amplitudes: Mapping[int, Array]) -> Array:
        """A product state that the symmetries leave as it is."""
        return self._roots * self.product_of(amplitudes)

    def configurations(self) -> tuple[Array, Array, Array]:
        """Every configuration, the state that it is part of, and its amplitude in that."""
        return self._listed, self._orbits, 1 / self._roots[self._orbits]

    def states_with(self, configurations: Array) -> Array:
        """The state that each of these configurations is part of. All must be in the basis."""
        return self._orbits[self._lookup.find(self._lookup.codes_of(configurations))]

    def in_product(self) -> Sparse:
        """Each state as a column in the tensor product of the groups' bases."""
        sizes = [group_basis.size for group_basis in self.group_bases.values()]
        places = self._lookup.find(self._lookup.codes_of(np.argwhere(np.ones(sizes, dtype=bool))))
        rows = np.flatnonzero(places >= 0)
        states = self._orbits[places[rows]]
        return from_entries(rows, states, 1 / self._roots[states], (len(places), self.size))

    def start(self) -> Compressed:
        """The start as a factor F of ρ = FF†, with a column for each state of the mixed groups."""
        values = self.ket({k: group_basis.start() for k, group_basis in self.group_bases.items()})
        if not (norm := np.linalg.norm(values)) > 0:
            raise InputError("start: the state lies far above the levels")
        starts = {k: basis.group.site.start for k, basis in self.group_bases.items()}
        mixed = [self._slots[k] for k, start in starts.items() if not (start.is_pure or start.part)]
        rows = np.flatnonzero(values)
        codes = self._lookup.codes_of(self.table[rows][:, mixed], mixed)
        columns = np.unique(codes, return_inverse=True)[1]
        factor = compressed([(rows, columns, values[rows] / norm)], (self.size, columns.max() + 1))
        for k in (k for k, start in starts.items() if start.kind == "matrix"):
            rotation = sparse_matrices.transposed(self.group_bases[k].rotation())
            factor = sparse_matrices.product(self.summed([(1, [(k, rotation)])]), factor)
        return factor

    def matrix(self, operator: Operator) -> Sparse:
        """The matrix of an operator on these groups, which must commute with the symmetries."""
        if not operator.strings and operator.matrix is not None:
            return operator.matrix
        result = self.of_strings(operator.strings).as_sparse()
        return result if operator.matrix is None else result + operator.matrix

    def of_strings(self, strings: Mapping[OperatorString, complex]) -> Compressed:
        if strings == {(): 1}:
            return unit_matrix(self.size)
        if any(one.is_odd for string in strings for _, one in string):
            strings = from_terms(starmap(self._on_qubits, strings.items())).strings
        if self.size > SMALL:
            return self.summed((value, self._factors(string)) for string, value in strings.items())
        parts = []
        for string, value in strings.items():
            if string not in self._strings:
                self._strings[string] = self.entries((1, self._factors(string)))
            rows, columns, values = self._strings[string]
            parts.append((rows, columns, values * (value if value.imag else value.real)))
        return compressed(parts, (self.size, self.size))

    def summed(self, products: Iterable[Product]) -> Compressed:
        shape, parts, piled, batches = (self.size, self.size), [], 0, list[Sparse]()
        for product in products:
            parts.append(self.entries(product))
            if (piled := piled + len(parts[-1][0])) > _BATCH:
                batches, parts, piled = [sum(batches, compressed(parts, shape).as_sparse())], [], 0
        if not batches:
            return compressed(parts, shape)
        whole = batches[0] + compressed(parts, shape).as_sparse()
        return Compressed(whole.data, whole.indices, whole.indptr, shape)

    def entries(self, product: Product) -> Entries:
        """The rows, columns and values that one product adds to a symmetric operator."""
        value, factors = product
        sources, codes = np.arange(self.size), self._codes
        values = self._roots * (value if complex(value).imag else complex(value).real)
        for group, matrix in factors:
            states = self.table[sources, slot := self._slots[group]]
            kept, ranks = expanded((matrix.indptr[1:] - matrix.indptr[:-1])[states])
            states = states[kept].astype(np.int64)
            places = matrix.indptr[states] + ranks
            sources, values = sources[kept], values[kept] * matrix.data[places]
            codes = codes[kept] + self._lookup.keys[slot] * (matrix.indices[places] - states)
        reached = self._lookup.find(codes)
        inside = reached >= 0
        targets = self._orbits[reached[inside]]
        return targets, sources[inside], values[inside] / self._roots[targets]

    @property
    def filled(self) -> dict[int, Array]:
        """For each fermion in their order, in which states it is filled."""
        fermions = filter(self._is_fermion, self.group_bases)
        return {k: self.table[:, self._slots[k]] > 0 for k in fermions}

    def _on_qubits(self, string: OperatorString, value: complex) -> tuple[OperatorString, complex]:
        """By Jordan and Wigner's map. An odd factor on a later group, beyond ours, has its string
        on all of them."""
        own = {k: one for k, one in string if k in self.group_bases}
        later = sum(one.is_odd for _, one in string)
        spelled = [pair for pair in string if pair[0] in own and not self._is_fermion(pair[0])]
        for k in filter(self._is_fermion, self.group_bases):
            if (one := own.get(k)) is not None:
                later -= one.is_odd
                value *= -1 if later % 2 and one.down else 1
                spelled.append((k, one._replace(is_odd=False)))
            elif later % 2:
                spelled.append((k, PARITY))
        return tuple(spelled), value

    def _is_fermion(self, group: int) -> bool:
        return self.group_bases[group].group.site.is_fermion

    def _factors(self, string: OperatorString) -> list[tuple[int, Compressed]]:
        return [
            (k, self.group_bases[k].string([site_op for _, site_op in pairs]))
            for k, pairs in groupby(string, key=lambda pair: pair[0])
        ]

    def _find_orbits(
        self, table: Array, moves: Sequence[Sequence[int]], keys: tuple[Array, Array]
    ) -> tuple[Array, Array]:
        """The orbit of each configuration, and the first configuration of each orbit.

        Orbits are sorted by the `keys`, the last first. A term moves few excitations, so in their
        order a product reads states that lie close together.
        """
        everyone = np.arange(len(table))
        if not moves:
            return everyone, everyone
        columns = [[self._slots[move[k]] for k in self.group_bases] for move in moves]
        images = np.hstack([self._lookup.find(self._lookup.codes_of(table, c)) for c in columns])
        arrows = (np.ones(len(images), dtype=bool), (np.tile(everyone, len(moves)), images))
        labels = connected_components(sparse.csr_array(arrows, shape=(len(table),) * 2))[1]
        first = np.unique(labels, return_index=True)[1]
        order = np.lexsort([first, *(key[first] for key in keys)])
        return np.argsort(order)[labels], first[order]


def _configurations(
    group_bases: Sequence[DickeBasis], least: int, most: int | None
) -> tuple[Array, Array, Array]:
    """Each configuration, its sector and its excitations."""
    kind = np.min_scalar_type(max((group_basis.size for group_basis in group_bases), default=1))
    table, used = np.zeros((1, 0), dtype=kind), np.zeros(1, dtype=int)
    sectors = np.zeros(1, dtype=int)
    to_come = sum(int(group_basis.excitations.max()) for group_basis in group_bases)
    for group_basis in group_bases:
        to_come -= int(group_basis.excitations.max())
        order = np.argsort(group_basis.excitations, kind="stable")
        room = np.full(len(used), np.inf) if most is None else most - used
        firsts = np.searchsorted(group_basis.excitations[order], least - to_come - used)
        ends = np.searchsorted(group_basis.excitations[order], room, side="right")
        owners, ranks = expanded(ends - firsts)
        ranks += firsts[owners]
        states = order[ranks]
        if len(group_basis.copies) > 1:
            states = states[np.lexsort([states, owners])]
        table = np.column_stack([table[owners], states.astype(kind)])
        used = used[owners] + group_basis.excitations[states]
        sectors = sectors[owners] * len(group_basis.copies) + group_basis.sectors[states]
    order = np.argsort(sectors, kind="stable")
    return (table[order], sectors[order], used[order]) if sectors.any() else (table, sectors, used)
