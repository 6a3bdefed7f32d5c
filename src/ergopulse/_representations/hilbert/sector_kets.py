"""Kets in sectors of a conserved number of excitations or of its parity, and the battery's state.

A ket's amplitudes ⟨a, i|ψ⟩ do not fill the table of all states a outside the battery and i within,
which may be far larger. So the battery's state is read from the amplitudes that exist.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ergopulse._figures.capabilities import OfWeights
from ergopulse._propagation.eigenvalues import squared_singular_values
from ergopulse._propagation.low_rank.contraction import contracted
from ergopulse._representations.common.sparse_matrices import from_entries
from ergopulse._representations.hilbert.kets import (
    Kets,
    MatrixFreeKets,
    StoredKet,
)
from ergopulse._representations.hilbert.sector_spectra import BlockSpectra, CornerSpectra
from ergopulse._representations.hilbert.views import CellView, DickeView, View
from ergopulse._runtime.arrays import Array, Sparse

# Tables are filled for so many amplitudes at a time.
_BATCH = 2**21


class KetsInSectors(Kets):
    def _weights(self, states: Array) -> Array:
        if isinstance(spectra := self._spectra, BlockSpectra):
            return super()._weights(states)
        count = min(len(states), 1 + len(states) * self.rank * spectra.entries // _BATCH)
        return np.vstack([spectra.weights(self.kets(x)) for x in np.array_split(states, count)])

    def pulled_back(self, state: Array, function: OfWeights) -> tuple[float, Array]:
        value, gradient = self._spectra.pulled_back(self.kets(state[None])[0], function)
        return value, self.vector(gradient)

    def _viewed(self, view: View, states: Array) -> Array:
        if isinstance(view, DickeView):
            projected = self._on_dicke_states(states, view)
            return projected.swapaxes(1, 2) @ projected.conj()
        sums = contracted(self.kets(states), *self._entries(view), view.hamiltonian.size)
        return sums.reshape(len(states), *view.hamiltonian.shape)

    def _view_spectrum(self, view: View, states: Array) -> tuple[Array, Array]:
        if not isinstance(view, DickeView) or self._is_small:
            return super()._view_spectrum(view, states)
        sectors, levels = self.operators.joint.sectors, view.gap * view.rungs
        if sectors is None or not sectors.is_diagonal:
            spectra = [super(KetsInSectors, self)._view_spectrum(view, x[None]) for x in states]
            energies, weights = zip(*spectra, strict=True)
            return np.hstack(energies), np.vstack(weights)
        places, projection = self._dicke_projection(view)
        kets = self.kets(states).reshape(-1, self.operators.size)
        rungs, everyone = places % len(levels), np.arange(len(places))
        summed = from_entries(rungs, everyone, np.ones(len(places)), (len(levels), len(places)))
        populations = (summed @ np.abs(projection @ kets.T) ** 2).T
        populations = populations.reshape(len(states), self.rank, -1).sum(1)
        return populations @ levels, np.sort(populations)

    def view_costate(self, view: View, state: Array, witness: Array) -> Array:
        if isinstance(view, DickeView):
            places, projection = self._dicke_projection(view)
            images = self._on_dicke_states(state[None], view)[0] @ witness.T
            return self.vector(2 * (projection.T @ images.reshape(self.rank, -1)[:, places].T).T)
        rows, columns, weights, targets = self._entries(view)
        entries = weights * witness.ravel()[targets], (rows, columns)
        operator = sparse.coo_array(entries, (self.operators.size,) * 2)
        return self.vector(2 * (operator @ self.kets(state[None])[0].T).T)

    def _within(self, state: Array, axes: Array | None, sets: Sequence[Array]) -> list[Array]:
        columns = self._sparse_rows(state).T.tocsr()
        columns = columns if axes is None else sparse.csr_array(axes.conj().T @ columns)
        weights = []
        for indices in sets:
            if indices.shape[1] == 1:
                weights.append((abs(columns) ** 2).sum(1)[indices])
                continue
            parts = (columns[row] for row in indices)
            spectra = [squared_singular_values(p[:, np.unique(p.indices)].toarray()) for p in parts]
            width = max(1, *map(len, spectra))
            weights.append(np.array([np.pad(w, (width - len(w), 0)) for w in spectra]))
        return weights

    def battery_matrices(self, states: Array) -> Array:
        if self.operators.joint.has_blocks:
            return super().battery_matrices(states)
        return np.array(
            [(rows.T @ rows.conj()).toarray() for rows in map(self._sparse_rows, states)]
        )

    @cached_property
    def _spectra(self) -> BlockSpectra | CornerSpectra:
        joint = self.operators.joint
        return BlockSpectra(joint.blocks) if joint.has_blocks else CornerSpectra(joint.corners)

    def _sparse_rows(self, state: Array) -> Sparse:
        """Kets of the battery, whose projectors add up to its state."""
        joint = self.operators.joint
        rows = np.add.outer(np.arange(self.rank) * joint.outer.size, joint.pairs[0]).ravel()
        shape = self.rank * joint.outer.size, joint.inner.size
        amplitudes = self.kets(state[None]).ravel()
        return from_entries(rows, np.tile(joint.pairs[1], self.rank), amplitudes, shape)

    def _on_dicke_states(self, states: Array, view: DickeView) -> Array:
        """The amplitudes by row of states, ket with its state outside, and Dicke state."""
        (places, projection), rungs = self._dicke_projection(view), len(view.rungs)
        kets = self.kets(states).reshape(-1, self.operators.size)
        table = np.zeros((len(kets), self.operators.outer.size * rungs), dtype=complex)
        table[:, places] = (projection @ kets.T).T
        return table.reshape(len(states), -1, rungs)

    def _dicke_projection(self, view: DickeView) -> tuple[Array, Sparse]:
        """The pairs of a state outside and a Dicke state that occur, and the map onto them."""
        if not view.maps:
            joint = self.operators.joint
            outside, inside = joint.pairs
            ranks = np.searchsorted(view.rungs, joint.inner.excitations[inside])
            codes = outside * len(view.rungs) + ranks
            places, rows = np.unique(codes, return_inverse=True)
            amplitudes, shape = view.dicke_states.sum(0)[inside], (len(places), joint.size)
            view.maps[:] = places, from_entries(rows, np.arange(joint.size), amplitudes, shape)
        places, projection = view.maps
        return places, projection

    def _entries(self, view: CellView) -> tuple[Array, Array, Array, Array]:
        """The view's rows, columns, weights and targets, for the joint state."""
        if not view.maps:
            owners, *places = self.operators.joint.traced(view.rows, view.columns)
            view.maps[:] = *places, view.weights[owners], view.targets[owners]
        rows, columns, weights, targets = view.maps
        return rows, columns, weights, targets


class StoredKetInSectors(KetsInSectors, StoredKet):
    pass


class MatrixFreeKetsInSectors(KetsInSectors, MatrixFreeKets):
    pass
