"""A density matrix as a real vector, in an orthonormal Hermitian basis."""

import numpy as np
from scipy import sparse

from ergopulse._arrays import Array, Sparse
from ergopulse._propagation.system import LinearSystem
from ergopulse._representations.hilbert import Operators
from ergopulse._representations.ladders import as_density, identity
from ergopulse._representations.observable import Observable


class DensityMatrix:
    """The elements within the battery's blocks that a pulse can reach, as real coordinates."""

    def __init__(self, operators: Operators) -> None:
        self.operators = operators
        inner = sum(operators.sectors)
        self._size = operators.outer * inner
        ends = np.cumsum(operators.sectors)
        within = np.hstack(
            [
                np.indices((size, size)).reshape(2, -1) + end - size
                for size, end in zip(operators.sectors, ends, strict=True)
            ]
        )
        outside = np.indices((operators.outer,) * 2).reshape(2, -1)
        rows, columns = (outside[:, :, None] * inner + within[:, None, :]).reshape(2, -1)
        order = np.argsort(rows * self._size + columns)
        self._rows, self._columns = rows[order], columns[order]
        self._keys = self._rows * self._size + self._columns

        self._basis = self._hermitian_basis(inner)
        drift, *controls = operators.hamiltonians
        generators = (self._generator(drift, operators.jumps), *map(self._generator, controls))
        system = LinearSystem(generators, self._coordinates(as_density(operators.start)))
        kept = system.reachable()
        self.system = system.restricted(kept)
        self._basis = self._basis[:, kept]

        traced = np.flatnonzero(self._rows // inner == self._columns // inner)
        trace = sparse.csr_array(
            (np.ones(len(traced)), (order[traced] % within.shape[1], traced)),
            shape=(within.shape[1], len(order)),
        )
        self._to_battery = trace @ self._basis
        self._from_battery = sparse.csr_array(self._to_battery.conj().T)

    def observable(self, operator: Sparse) -> Observable:
        return Observable(self._coordinates(operator))

    def battery_states(self, states: Array) -> Array:
        """The battery's blocks, flattened, for each row of states."""
        return (self._to_battery @ states.T).T

    def costate(self, battery_operator: Array, state: Array) -> Array:
        """The gradient of tr(W ρ_battery) at a state, for W flattened as the blocks are."""
        return (self._from_battery @ battery_operator).real

    def _element(self, rows: Array, columns: Array) -> Array:
        return np.searchsorted(self._keys, rows.astype(np.int64) * self._size + columns)

    def _coordinates(self, operator: Sparse) -> Array:
        entries = operator.tocoo()
        flat = np.zeros(len(self._keys), dtype=complex)
        flat[self._element(entries.row, entries.col)] = entries.data
        return (flat.conj() @ self._basis).real.copy()

    def _hermitian_basis(self, inner: int) -> Sparse:
        """Columns that turn real coordinates into elements.

        The coordinates follow the matrix's diagonals, continued around its edge. A banded
        Hamiltonian then shifts long runs of them alike, which gives the generators the few, full
        diagonals that the kernels want. The order changes the speed and nothing else.
        """
        outer, sectors = self.operators.outer, np.array(self.operators.sectors)
        charger, battery = np.divmod([self._rows, self._columns], inner)
        sector = np.searchsorted(np.cumsum(sectors), battery[0], side="right")
        battery -= (np.cumsum(sectors) - sectors)[sector]
        size = outer * sectors[sector]
        # With a qubit charger's index running fastest, the ladder's Hamiltonian is tridiagonal.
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
        return sparse.csr_array((np.append(weight, weight.conj()), places))

    def _generator(self, hamiltonian: Sparse, jumps: tuple[Sparse, ...] = ()) -> Sparse:
        # Gρ + ρG† + Σ JρJ†. In a Hermitian basis the real part of 2Gρ is that of Gρ + ρG†.
        effective = -1j * hamiltonian
        for jump in jumps:
            effective = effective - 0.5 * (jump.conj().T @ jump)
        liouvillian = self._sandwich(2 * effective, identity(self._size))
        for jump in jumps:
            liouvillian = liouvillian + self._sandwich(jump, jump)
        result = sparse.csr_array((self._basis.conj().T @ (liouvillian @ self._basis)).real)
        result.eliminate_zeros()
        return result

    def _sandwich(self, left: Sparse, right: Sparse) -> Sparse:
        """ρ ↦ left ρ right† on the stored elements: the rows of a Kronecker product that exist."""
        left, right = sparse.csr_array(left), sparse.csr_array(right)
        per_right = np.diff(right.indptr)[self._columns]
        counts = np.diff(left.indptr)[self._rows] * per_right
        starts = np.append(0, np.cumsum(counts))
        target = np.repeat(np.arange(len(counts)), counts)
        in_left, in_right = np.divmod(np.arange(len(target)) - starts[target], per_right[target])
        in_left += left.indptr[self._rows[target]]
        in_right += right.indptr[self._columns[target]]
        sources = self._element(left.indices[in_left], right.indices[in_right])
        values = left.data[in_left] * right.data[in_right].conj()
        return sparse.csr_array((values, sources, starts), shape=(len(counts),) * 2)
