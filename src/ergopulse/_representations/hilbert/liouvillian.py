"""A density matrix whose Liouvillian is stored, in an orthonormal Hermitian basis.

    𝓛ρ = Gρ + ρG† + Σ_J JρJ†,    G = −iH − ½ Σ_J J†J.

In a basis of Hermitian matrices B_a with tr(B_a B_b) = δ_ab, the coordinates x_a = tr(B_a ρ) and
the generator A_ab = tr(B_a 𝓛 B_b) are real, and dx/dt = A x. Each term of H has a generator of its
own.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ergopulse._network.events import Event
from ergopulse._network.operator_strings import on_each, total
from ergopulse._network.sectors import commutes_with_parity, stays_diagonal
from ergopulse._network.site_operators import number
from ergopulse._propagation.liouvillian.linear_system import LinearSystem
from ergopulse._propagation.segments.instants import Normalization, StateMap
from ergopulse._representations.bases.start_state import density
from ergopulse._representations.common.observable import ChangeOfARatio, Figure, Observable
from ergopulse._representations.common.representation import MixedState
from ergopulse._representations.common.sparse_matrices import (
    Compressed,
    Entries,
    adjoint,
    compressed,
    diagonal,
    entries,
    from_entries,
    identity,
    product,
    rows_of_kron,
    unit_matrix,
)
from ergopulse._representations.hilbert.density_matrix import DensityMatrix
from ergopulse._representations.hilbert.diagonal_blocks import DiagonalBlocks, elements_within
from ergopulse._representations.hilbert.event_maps import InCoordinates, of_elements, reset_factors
from ergopulse._representations.hilbert.operators import Operators
from ergopulse._representations.hilbert.views import DickeView, View
from ergopulse._runtime.arrays import Array, Sparse

# So small a product takes less time than a call into SciPy's sparse one.
_DENSE_ENTRIES = 4096
_FEW_JUMPS = 8
# Elements are looked up in a table of all, unless that has so many for each that is stored.
_TABLE_UP_TO = 16


class StoredDensity(DensityMatrix, MixedState):
    """A density matrix, as real coordinates for the elements that a pulse can reach."""

    # The latest basis, with its adjoint.
    _adjoint: tuple[Sparse, Sparse] = None, None

    def __init__(self, name: str, operators: Operators) -> None:
        self.operators, self._size = operators, operators.size
        labels = operators.joint.block_labels()
        network = operators.network
        self._is_diagonal = bool(network.repeats or network.events) and stays_diagonal(network)
        self._has_parity = commutes_with_parity(operators.network)
        if self._is_diagonal or self._has_parity:
            quanta = operators.joint.added(operators.outer.excitations, operators.inner.excitations)
            labels = labels * (quanta.max() + 2) + (quanta if self._is_diagonal else quanta % 2)
        self.coherent_labels, sizes = labels, np.unique(labels, return_counts=True)[1]
        rows, columns = np.argsort(labels)[elements_within(sizes)]
        self._keys = np.sort(rows * self._size + columns)
        self._rows, self._columns = np.divmod(self._keys, self._size)

        self._basis = self._hermitian_basis()
        drift, *controls = operators.generating
        generators = [self._generator(drift, operators.jumps)]
        for column, term in enumerate(controls, 1):
            jumps, shifts = operators.jumps_of(column)
            generators.append(self._generator(sum(shifts, term), jumps))
        for column, jumps in operators.staged_bath_jumps.items():
            generators[column] += self._generator(0 * drift, jumps)
            generators[column] -= self._generator(0 * drift, operators.bath_jumps)
        start = self.state_of(operators.start)
        self.renewal = self._renewal() if network.fresh_groups else None
        may_turn = network.repeats and not network.exact_baths
        turn = [self._turned(1.0)] if may_turn else []
        self._assemble(name, LinearSystem(tuple(generators), start), turn)

    def _assemble(self, name: str, bare: LinearSystem, turn: list[Sparse]) -> None:
        """Extend the system's own equations, and keep the coordinates that can be reached."""
        operators, system = self.operators, self._whole_system(bare)
        links = *system.generators, *turn, *([] if self.renewal is None else [self.renewal])
        kept = np.arange(system.size)
        if not operators.network.timed_events:  # an event may fill any element
            kept = LinearSystem(links, self.seeds(system.start)).reachable()
        self._kept = kept
        self.renewal = None if self.renewal is None else self.renewal[kept][:, kept]
        self.system = system.restricted(kept)
        if len(kept) < system.size:
            self._basis = self._basis[:, kept]
        if operators.network.postselections:
            self._add_the_probability()
        self.start = self.system.start

        outside, inside = operators.joint.pairs
        traced = np.flatnonzero(outside[self._rows] == outside[self._columns])
        places = self.blocks.places(inside[self._rows[traced]], inside[self._columns[traced]])
        shape = self.blocks.length, len(self._keys)
        trace = product(compressed([(places, traced, np.ones(len(traced)))], shape), self._basis)
        self._to_battery = trace.as_sparse()
        if math.prod(trace.shape) <= _DENSE_ENTRIES:
            self._to_battery = self._to_battery.toarray()
            self._from_battery = self._to_battery.conj().T.copy()
        else:
            self._from_battery = adjoint(trace).as_sparse()
            reach = int(trace.indices.max()) + 1
            self._to_battery = trace._replace(shape=(trace.shape[0], reach)).as_sparse()
        super().__init__(name, operators)

    def _add_the_probability(self) -> None:
        """It is one more coordinate, which only the normalisation changes."""
        size, padded = self.system.size + 1, [term.copy() for term in self.system.generators]
        for term in padded:
            term.resize(size, size)
        self.system = LinearSystem(tuple(padded), np.append(self.system.start, 1.0))
        self._basis = self._basis.copy()
        self._basis.resize(len(self._keys), size)
        self.normalization = Normalization(self._conserved()[0])

    def _event_map(self, event: Event) -> StateMap:
        """It acts alike on each of a hierarchy's matrices, which follow the state's own."""
        count = len(self._keys)
        basis, used = self._basis[:, :count], len(self._kept)
        back = adjoint(basis).as_sparse()

        def outward(elements: Array, states: Array) -> Array:
            coordinates = (back @ elements.T).real.T.reshape(len(states), -1)
            return np.hstack([coordinates, states[:, used:]])

        inner = of_elements(self.operators, event, self._rows, self._columns)
        return InCoordinates(inner, lambda x: (basis @ x[:, :used].reshape(-1, count).T).T, outward)

    def motion(self, states: Array, term: int) -> tuple[Array, list[Array]]:
        velocities, jumped = super().motion(states, term)
        if self.normalization is not None:
            velocities = velocities - (velocities @ self.normalization.trace)[:, None] * states
        return velocities, jumped

    @cached_property
    def blocks(self) -> DiagonalBlocks:
        """A state with no coherence between sectors has a block for each number of excitations."""
        inner = self.operators.inner
        labels = np.repeat(np.arange(len(inner.sizes)), inner.sizes)
        if self._has_no_coherence or self._has_parity:
            numbers = inner.excitations if self._has_no_coherence else inner.excitations % 2
            labels = labels * (numbers.max() + 1) + numbers
            _, labels, sizes = np.unique(labels, return_inverse=True, return_counts=True)
            labels = labels + len(sizes) * sizes[labels]  # blocks of one size are read together
        return DiagonalBlocks(labels)

    @property
    def _has_no_coherence(self) -> bool:
        sectors = self.operators.joint.sectors
        return self._is_diagonal or bool(sectors and sectors.is_diagonal)

    def _view_spectrum(self, view: View, states: Array) -> tuple[Array, Array]:
        if not (isinstance(view, DickeView) and self._has_no_coherence):
            return super()._view_spectrum(view, states)
        rungs, _, weights = self._on_rungs(view)
        shape = len(view.rungs), len(weights)
        summed = from_entries(rungs, np.arange(len(weights)), weights, shape)
        populations = (summed @ self.battery_blocks(states).T).T.real
        return populations @ (view.gap * view.rungs), np.sort(populations)

    def changes_of(self, matrix: Sparse) -> Sequence[Figure]:
        observable = self.observable(matrix)
        if self.normalization is None:
            return [observable.change(generator) for generator in self.system.generators]
        trace = Observable(self.normalization.trace)
        return [
            ChangeOfARatio(observable, observable.change(generator), trace.change(generator))
            for generator in self.system.generators
        ]

    def state_of(self, factor: Sparse) -> Array:
        return self._coordinates(density(factor))

    def element_map(self, rows: Array, columns: Array) -> Sparse:
        return self._basis[self._element(rows, columns)]

    def observable(self, operator: Sparse) -> Observable:
        return Observable(self._coordinates(operator))

    def battery_blocks(self, states: Array) -> Array:
        if isinstance(self._to_battery, np.ndarray):  # as two real products in one
            return (states @ np.ascontiguousarray(self._to_battery.T, complex).view(float)).view(
                complex
            )
        return (self._to_battery @ states[:, : self._to_battery.shape[1]].T).T

    def costate(self, battery_operator: Array) -> Array:
        return (self._from_battery @ battery_operator).real

    def negative_weight(self, states: Array) -> Array:
        blocks, to_elements = self._whole_state
        spectra = map(np.linalg.eigvalsh, blocks.stacks((to_elements @ states.T).T))
        return np.sum([-weights.clip(max=0).sum((1, 2)) for weights in spectra], axis=0)

    @cached_property
    def _whole_state(self) -> tuple[DiagonalBlocks, Sparse]:
        blocks = DiagonalBlocks(self.coherent_labels)
        return blocks, self.element_map(*blocks.elements())

    def by_level(self, costate: Array, part: str) -> tuple[Array, Array]:
        """The means by level, and Gershgorin's bounds."""
        operators, elements = self.operators, self._basis @ costate
        groups = [(k, g) for k, g in enumerate(operators.network.groups) if g.part == part]
        quanta = operators.matrix(total(on_each(k, number(None), g.count) for k, g in groups))
        levels = np.ceil(quanta.diagonal().real.round() / sum(g.count for _, g in groups))
        is_diagonal = self._rows == self._columns
        radii = np.bincount(self._rows, np.where(is_diagonal, 0, abs(elements)), self._size)
        occurs = is_diagonal & (np.diff(self._basis.indptr) > 0)
        states, centres = self._rows[occurs], elements.real[occurs]
        places = levels[states].astype(int)
        bounds = np.full(places.max() + 1, -np.inf)
        np.maximum.at(bounds, places, centres + radii[states])
        return np.bincount(places, centres) / np.maximum(np.bincount(places), 1), bounds

    def magnitudes(self) -> list[Sparse]:
        magnitudes = []
        for column, term in enumerate(self.operators.generating):
            # A frequency is the difference of two energies, and dephasing that of gain and loss.
            energies, signs = abs(term.diagonal()), np.sign(self._rows - self._columns)
            sums = 1j * signs * (energies[self._rows] + energies[self._columns])
            sizes = abs(self.system.generators[column]) + abs(self._in_the_basis(diagonal(sums)))
            if jumps := [abs(jump) for jump in self._jumps(column)]:
                stack = sparse.csr_array(sparse.vstack(jumps))
                loss = self._on_one_side(stack.T @ stack)
                sizes = sizes + abs(self._generator(0 * term, jumps) + loss) + abs(loss)
            magnitudes.append(sizes)
        return magnitudes

    def dissipators(self, columns: Array) -> Iterator[Sparse]:
        nothing = sparse.csr_array((self._size, self._size))
        for column in columns:
            yield from (self._generator(nothing, [jump]) for jump in self._jumps(column))

    def _jumps(self, column: int) -> list[Sparse]:
        operators = self.operators
        jumps = operators.jumps_of(column)[0] if column else operators.jumps
        if column in operators.staged_bath_jumps:
            return [*jumps, *operators.staged_bath_jumps[column], *operators.bath_jumps]
        return jumps

    def _turned(self, angle: float) -> Sparse:
        numbers = self.operators.matrix(self.operators.network.number).diagonal().real.round()
        phases = np.exp(-1j * angle * (numbers[self._rows] - numbers[self._columns]))
        return self._in_the_basis(diagonal(phases))

    def _conserved(self) -> tuple[Array, bool]:
        return self._coordinates(identity(self._size)), False

    def _renewal(self) -> Sparse:
        groups = self.operators.network.fresh_groups
        traced, placed = reset_factors(self.operators, groups, self._rows, self._columns)
        return self._in_the_basis(placed @ traced)

    def _element(self, rows: Array, columns: Array) -> Array:
        """The number of each stored element. One that is not stored gets that of another."""
        keys = rows.astype(np.int64) * self._size + columns
        if self._size**2 > _TABLE_UP_TO * len(self._keys):
            return np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
        return self._numbers[keys]

    @cached_property
    def _numbers(self) -> Array:
        numbers = np.zeros(self._size**2, np.int32)
        numbers[self._keys] = np.arange(len(self._keys))
        return numbers

    def _coordinates(self, operator: Sparse) -> Array:
        rows, columns, values = entries(operator)
        flat = np.zeros(len(self._keys), dtype=complex)
        places = self._element(rows, columns)
        # An observable may have elements where the state has none.
        kept = (self._rows[places] == rows) & (self._columns[places] == columns)
        flat[places[kept]] = values[kept]
        elements, coordinates, weights = entries(self._basis)
        shares = (flat[elements].conj() * weights).real
        return np.bincount(coordinates, shares, self._basis.shape[1])

    def _hermitian_basis(self) -> Sparse:
        """Columns that turn real coordinates into elements.

        The coordinates follow the matrix's diagonals, continued around its edge. A banded
        Hamiltonian then shifts long runs of them alike, which gives the generators the few, full
        diagonals that the kernels want. The order changes the speed and nothing else.
        """
        outer, sectors = self.operators.outer.size, self.operators.inner.sizes
        inner, elements = self.operators.inner.size, np.array([self._rows, self._columns])
        charger, battery = (side[elements] for side in self.operators.joint.pairs)
        sector = np.searchsorted(np.cumsum(sectors), battery[0], side="right")
        battery -= (np.cumsum(sectors) - sectors)[sector]
        size = outer * sectors[sector]
        # With a qubit charger's index running fastest, a Dicke-basis Hamiltonian is tridiagonal.
        row, column = battery * 2 + charger if outer == 2 else charger * sectors[sector] + battery
        offset = (column - row) % size
        kept = (2 * offset < size) | ((2 * offset == size) & (row < column))
        source = np.append(np.flatnonzero(kept), np.flatnonzero(kept & (offset > 0)))
        imaginary = np.arange(len(source)) >= kept.sum()
        keys = [row[source], imaginary, offset[source]]
        if outer == 2 and inner > 4:  # runs are then long enough to be split by the charger's state
            keys = [row[source], offset[source], imaginary, *charger[:, source]]
        ranking = np.lexsort([*keys, sector[source]])
        source, imaginary = source[ranking], imaginary[ranking]
        mirror = self._element(self._columns[source], self._rows[source])
        weight = np.where(source == mirror, 0.5, np.sqrt(0.5)) * np.where(imaginary, 1j, 1)
        places = (np.append(source, mirror), np.tile(np.arange(len(source)), 2))
        return from_entries(*places, np.append(weight, weight.conj()), (len(self._keys),) * 2)

    def _generator(self, hamiltonian: Sparse, jumps: Sequence[Sparse]) -> Sparse:
        # Gρ + ρG† + Σ JρJ†. In a Hermitian basis the real part of 2Gρ is that of Gρ + ρG†.
        if self.operators.network.baths and len(jumps) > _FEW_JUMPS:
            stack = _dense_if_full(sparse.csr_array(sparse.vstack(jumps)))
            losses = [sparse.csr_array(stack.conj().T @ stack)]
            parts = [self._recycling_terms(jumps)]
        else:
            losses = [product(adjoint(jump), jump) for jump in jumps]
            parts = [self._superoperator(jump, jump) for jump in jumps]
        terms = zip(map(entries, [hamiltonian, *losses]), [-2j] + [-1] * len(losses), strict=True)
        twice = [(rows, columns, factor * values) for (rows, columns, values), factor in terms]
        effective = compressed(twice, hamiltonian.shape)
        parts.append(self._superoperator(effective, unit_matrix(self._size)))
        return self._in_the_basis(compressed(parts, (len(self._keys),) * 2))

    def _on_one_side(self, operator: Sparse) -> Sparse:
        """ρ ↦ (Oρ + ρO†) / 2."""
        listed = self._superoperator(operator, unit_matrix(self._size))
        return self._in_the_basis(compressed([listed], (len(self._keys),) * 2))

    def _in_the_basis(self, superoperator: Sparse) -> Sparse:
        if self._adjoint[0] is not self._basis:
            self._adjoint = self._basis, adjoint(self._basis)
        whole = product(self._adjoint[1], product(superoperator, self._basis))
        result = whole._replace(data=whole.data.real.copy()).as_sparse()
        result.eliminate_zeros()
        return result

    def _recycling_terms(self, jumps: Sequence[Sparse]) -> Entries:
        """Σ JρJ† for many jumps that share their entries, from one product of their table."""
        table = sparse.csc_array(sparse.vstack([jump.reshape(1, -1) for jump in jumps]))
        table = table[:, used := np.flatnonzero(np.diff(table.indptr))]
        table = _dense_if_full(table)
        products = sparse.coo_array(table.T @ table.conj())
        rows, columns = np.divmod(used[np.array([products.row, products.col])], self._size)
        targets, sources = (self._element(*pair) for pair in (rows, columns))
        kept = (self._rows[sources] == columns[0]) & (self._columns[sources] == columns[1])
        places = targets[kept], sources[kept]
        return *places, products.data[kept]

    def _superoperator(self, left: Sparse, right: Sparse) -> Entries:
        """ρ ↦ left ρ right† on the stored elements: the rows of a Kronecker product that exist."""
        conjugate = Compressed(right.data.conj(), right.indices, right.indptr, right.shape)
        targets, rows, columns, values = rows_of_kron(left, conjugate, self._rows, self._columns)
        return targets, self._element(rows, columns), values


def _dense_if_full(matrix: Sparse) -> Sparse | Array:
    return matrix.toarray() if matrix.nnz > 0.1 * math.prod(matrix.shape) else matrix
