"""The hierarchical equations of motion (HEOM), as one real linear system.

Beside the state ρ₀ there is an auxiliary Hermitian matrix ρ_n for each occupation of the baths'
modes that `memory/occupations.py` keeps. With the modes' ladder operators a_j, all of them obey

    dρ/dt = [𝓛 + Σ_jk M_jk a_j†a_k + Σ_αj (u_αj a_j + v_αj a_j†) Φ_α + w_αj a_j† Θ_α] ρ,

where 𝓛 is the system's Liouvillian. M, u, v and w are the drift, outputs, noise and response of
`_baths/exponentials.py`, which also defines Φ and Θ. The coupling's energy is Σ u_αj tr(A_α ρ_j).

Tanimura and Kubo, J. Phys. Soc. Jpn. 58, 101 (1989); with a general M, Ikeda and Scholes, J. Chem.
Phys. 152, 204101 (2020).
"""

from copy import copy
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from ergopulse._propagation.liouvillian.linear_system import LinearSystem
from ergopulse._representations.common.observable import Observable
from ergopulse._representations.common.sparse_matrices import (
    diagonal,
    entries,
    from_entries,
    identity,
    kron,
    sum_of_krons,
)
from ergopulse._representations.hilbert.diagonal_blocks import elements_within
from ergopulse._representations.hilbert.liouvillian import StoredDensity
from ergopulse._representations.hilbert.operators import Operators
from ergopulse._representations.memory.bath_modes import BathModes
from ergopulse._representations.memory.occupations import ladders
from ergopulse._runtime.arrays import Array, Sparse

_PAULI = sparse.csr_array(
    np.array([[1, 0, 0, 1], [0, 1, 1, 0], [0, -1j, 1j, 0], [1, 0, 0, -1]]).T / 2**0.5
)


class _Coupling(NamedTuple):
    """Φ and Θ of one coupling operator, and the operator as a co-state."""

    commutator: Sparse
    anticommutator: Sparse
    mean: Array


class _Bare(NamedTuple):
    """What no mode has a part in: the system's own equations, in its own basis."""

    system: LinearSystem
    basis: Sparse
    renewal: Sparse | None
    couplings: list[_Coupling]


class Hierarchy(StoredDensity):
    def __init__(self, name: str, operators: Operators, modes: BathModes, depth: int) -> None:
        self._modes, self._ladders = modes, ladders(modes.prices, depth)
        super().__init__(f"{name} with a hierarchy", operators)

    def with_modes(self, modes: BathModes, depth: int) -> Self:
        """The same system and couplings with other modes, which saves building them anew."""
        other = copy(self)
        vars(other).pop("edge_weights", None)
        other._modes, other._ladders = modes, ladders(modes.prices, depth)
        other._basis, other.renewal = self._bare.basis, self._bare.renewal
        other._assemble(self.name, self._bare.system, [])
        return other

    def _assemble(self, name: str, bare: LinearSystem, turn: list[Sparse]) -> None:
        if "_bare" not in vars(self):
            couplings = []
            for matrix in map(self.operators.matrix, self._modes.operators):
                phi, theta = self._on_one_side(-2j * matrix), self._on_one_side(2 * matrix)
                couplings.append(_Coupling(phi, theta, self._coordinates(matrix)))
            self._bare: _Bare = _Bare(bare, self._basis, self.renewal, couplings)
        super()._assemble(name, bare, turn)
        self.bath_coupling = Observable(self._coupling[self._kept])

    def _whole_system(self, system: LinearSystem) -> LinearSystem:
        modes, count = self._modes, self._ladders.states
        same = identity(count)
        terms = [(same, system.generators[0]), (self._free_modes(), identity(system.size))]
        self._coupling = np.zeros(count * system.size)
        self._fastest_swing = system.norms[0] + modes.oscillation
        for row, (commutator, anticommutator, mean) in enumerate(self._bare.couplings):
            outputs, nothing = modes.outputs[row], np.zeros(len(modes.drift))
            terms.append((self._ladder(outputs, modes.noise[row]), commutator))
            terms.append((self._ladder(nothing, modes.response[row]), anticommutator))
            rows, _, values = entries(commutator)
            spread = np.bincount(rows, np.abs(values)).max(initial=0)
            self._fastest_swing += np.linalg.norm(outputs) * spread
            is_first = self._ladders.rows == 0
            places = self._ladders.columns[is_first]
            weights = outputs[self._ladders.modes[is_first]]
            self._coupling.reshape(count, -1)[places] += np.outer(weights, mean)
        drift = sum_of_krons(terms)
        controls = [kron(same, term) for term in system.generators[1:]]
        for term in (drift, *controls):  # this basis leaves round-off where terms cancel
            term.data[np.abs(term.data) < 1e-15 * np.abs(term.data).max(initial=0)] = 0
            term.eliminate_zeros()
        self._basis, size = self._basis.tocsr(copy=True), count * system.size
        self._basis.resize(self._basis.shape[0], size)
        self.renewal = None if self.renewal is None else kron(same, self.renewal)
        return LinearSystem((drift, *controls), np.pad(system.start, (0, size - system.size)))

    def _ladder(self, lowering: Array, raising: Array) -> Sparse:
        """Σ_j lowering_j a_j + raising_j a_j†."""
        count, modes, rows, columns, values = self._ladders
        weights = np.append(lowering[modes] * values, raising[modes] * values)
        places = np.append(rows, columns), np.append(columns, rows)
        return from_entries(*places, weights, (count, count))

    def _free_modes(self) -> Sparse:
        """Σ_jk M_jk a_j†a_k, from the lowering operators stacked on each other."""
        count, modes, rows, columns, values = self._ladders
        if np.count_nonzero(self._modes.drift) <= len(self._modes.drift):
            rates = np.diag(self._modes.drift)[modes] * np.round(values**2)
            return diagonal(np.bincount(columns, rates, count))
        drift = sparse.csr_array(self._modes.drift)
        shape = drift.shape[0] * count, count
        stacked = from_entries(modes * count + rows, columns, values, shape)
        return sparse.csr_array(stacked.T @ (kron(drift, identity(count)) @ stacked))

    def _hermitian_basis(self) -> Sparse:
        """Products of a basis outside the battery and one within, which runs fastest.

        A bath on one side then moves whole runs of coordinates alike, as the kernels want.
        """
        outer, inner = self.operators.outer, self.operators.inner
        outside = _PAULI if tuple(outer.sizes) == (2,) else _basis_of_blocks(outer.sizes)
        both = kron(outside, _basis_of_blocks(inner.sizes)).tocoo()
        of_outer, of_inner = np.divmod(both.row.astype(np.int64), inner.size**2)
        firsts = inner.size * np.array(np.divmod(of_outer, outer.size))
        rows, columns = firsts + np.divmod(of_inner, inner.size)
        shape = len(self._keys), both.shape[1]
        return from_entries(self._element(rows, columns), both.col, both.data, shape)


def _basis_of_blocks(sizes: Array) -> Sparse:
    """Orthonormal Hermitian matrices as flattened columns, by block and then by diagonal."""
    rows, columns = elements_within(sizes)
    blocks, size = np.repeat(np.arange(len(sizes)), sizes**2), int(sizes.sum())
    order = np.lexsort([rows, columns - rows, blocks])
    rows, columns = rows[order], columns[order]
    weights = np.where(rows == columns, 0.5, np.where(rows < columns, 1, 1j) * 0.5**0.5)
    elements = np.append(rows * size + columns, columns * size + rows)
    matrices, shape = np.tile(np.arange(len(rows)), 2), (size**2, len(rows))
    return from_entries(elements, matrices, np.append(weights, weights.conj()), shape)
