"""Density matrices: reading the battery's reduced state, and the matrix-free representation.

The symmetric Re ρ and the antisymmetric Im ρ fit in one real matrix X = Re ρ + Im ρ. Then

    ρ = ((1 + i) X + (1 − i) Xᵀ) / 2,    tr(Oρ) = Σ_ij (Re O + Im O)_ij X_ij

for a Hermitian O.
"""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ergopulse._figures.capabilities import OfWeights
from ergopulse._network.events import Event
from ergopulse._network.subsystems import Parted
from ergopulse._propagation.density_matrix.matrix_propagator import MatrixPropagator
from ergopulse._propagation.eigenvalues import eigenvalues_of
from ergopulse._propagation.master_equation import MasterEquation
from ergopulse._propagation.segments.instants import StateMap
from ergopulse._propagation.series.propagators import MatrixSeries, SeriesPropagator
from ergopulse._representations.bases.partial_trace import PartialTrace
from ergopulse._representations.bases.start_state import density
from ergopulse._representations.common.observable import Figure, Observable
from ergopulse._representations.common.representation import AnyPropagator
from ergopulse._representations.common.sparse_matrices import (
    adjoint,
    entries,
    from_entries,
    product,
)
from ergopulse._representations.hilbert.diagonal_blocks import DiagonalBlocks, elements_within
from ergopulse._representations.hilbert.event_maps import InCoordinates, of_elements
from ergopulse._representations.hilbert.hilbert_state import HilbertRepresentation, MatrixFree
from ergopulse._representations.hilbert.operators import Operators
from ergopulse._representations.hilbert.subsystem_states import SubsystemOfDensity
from ergopulse._representations.hilbert.views import DickeView, View
from ergopulse._runtime.arrays import Array, Sparse

# A propagation keeps the trace and the purity to this.
_UNITARY = 1e-11


class DensityMatrix(HilbertRepresentation):
    """A density matrix. The battery's state is block diagonal, and linear in the state vector."""

    # For each basis state a number, such that only states with the same have an element.
    coherent_labels: Array

    @abstractmethod
    def element_map(self, rows: Array, columns: Array) -> Sparse:
        """The map from the state vector to these elements, of states with the same label."""

    @abstractmethod
    def battery_blocks(self, states: Array) -> Array:
        """The battery's blocks, flattened, for each row of states."""

    @abstractmethod
    def costate(self, battery_operator: Array) -> Array:
        """The gradient of tr(W ρ_battery), for W flattened as the blocks are."""

    def projection(self, rows: Sparse) -> Figure:
        return self.observable(product(adjoint(rows), rows))

    @cached_property
    def blocks(self) -> DiagonalBlocks:
        """The blocks of the battery's state, one for each sector of total spins."""
        sizes = self.operators.inner.sizes
        return DiagonalBlocks(np.repeat(np.arange(len(sizes)), sizes))

    @cached_property
    def copies(self) -> Array:
        return np.repeat(self.operators.inner.copies, self.operators.inner.sizes)[self.blocks.order]

    def _weights(self, states: Array) -> Array:
        stacks = self.blocks.stacks(self.shared("blocks", self.battery_blocks, states))
        return np.hstack([eigenvalues_of(stack).reshape(len(states), -1) for stack in stacks])

    def pulled_back(self, state: Array, function: OfWeights) -> tuple[float, Array]:
        value, witness = self.blocks.spectral(self.battery_blocks(state[None])[0], function)
        return value, self.costate(witness)

    def _subsystem(self, parted: Parted, trace: PartialTrace) -> SubsystemOfDensity:
        return SubsystemOfDensity(self, parted, trace)

    def battery_diagonal(self, states: Array) -> Array:
        everyone = np.arange(self.operators.inner.size)
        flat = self.shared("blocks", self.battery_blocks, states)
        return flat[:, self.blocks.places(everyone, everyone)].real

    def viewed(self, view: View, states: Array) -> Array:
        flat = (self._selection(view) @ self.shared("blocks", self.battery_blocks, states).T).T
        return flat.reshape(len(states), *view.hamiltonian.shape)

    def view_costate(self, view: View, state: Array, witness: Array) -> Array:
        return self.costate(witness.ravel() @ self._selection(view))

    def within(self, states: Array, axes: Array | None, sets: Sequence[Array]) -> list[Array]:
        if axes is not None:
            return super().within(states, axes, sets)
        flat = np.hstack([self.battery_blocks(states), np.zeros((len(states), 1))])
        places = (self.blocks.places(rows[:, :, None], rows[:, None]) for rows in sets)
        return [eigenvalues_of(flat[:, chosen]) for chosen in places]

    def battery_matrices(self, states: Array) -> Array:
        flat = self.shared("blocks", self.battery_blocks, states)
        matrices = np.zeros((len(states), *(self.operators.inner.size,) * 2), flat.dtype)
        matrices[:, *self.blocks.elements()] = flat
        return matrices

    def _on_rungs(self, view: DickeView) -> tuple[Array, Array, Array]:
        """For each element of the blocks, the two Dicke states that it adds to, and its weight."""
        rungs, states, amplitudes = entries(view.dicke_states)
        rung_of, amplitude_of = np.zeros((2, self.operators.inner.size))
        rung_of[states], amplitude_of[states] = rungs, amplitudes
        rows, columns = elements = self.blocks.elements()
        first, second = rung_of[elements].astype(int)
        return first, second, amplitude_of[rows] * amplitude_of[columns]

    def _selection(self, view: View) -> Sparse:
        """The real map from the flattened blocks to the flattened view."""
        if not view.maps:
            if isinstance(view, DickeView):
                first, second, weights = self._on_rungs(view)
                targets, sources = first * len(view.rungs) + second, np.arange(len(weights))
            else:
                kept = (places := self.blocks.places(view.rows, view.columns)) >= 0
                targets, sources, weights = view.targets[kept], places[kept], view.weights[kept]
            shape = view.hamiltonian.size, self.blocks.length
            view.maps.append(from_entries(targets, sources, weights, shape))
        return view.maps[0]


class MatrixFreeDensity(DensityMatrix, MatrixFree):
    """A density matrix whose state vector is Re ρ + Im ρ, row after row."""

    def __init__(self, name: str, operators: Operators) -> None:
        self.start = self.state_of(operators.start)
        self.coherent_labels = operators.joint.block_labels()
        super().__init__(name, operators)

    def state_of(self, factor: Sparse) -> Array:
        return _folded(density(factor).toarray()).ravel()

    def element_map(self, rows: Array, columns: Array) -> Sparse:
        size, everyone = self.operators.size, np.tile(np.arange(len(rows)), 2)
        places = np.append(rows * size + columns, columns * size + rows)
        weights = np.repeat([(1 + 1j) / 2, (1 - 1j) / 2], len(rows))
        return from_entries(everyone, places, weights, (len(rows), size**2))

    def _event_map(self, event: Event) -> StateMap:
        size = self.operators.size

        def inward(states: Array) -> Array:
            folded = states.reshape(-1, size, size)
            return _unfolded(folded, folded.swapaxes(1, 2)).reshape(len(states), -1)

        inner = of_elements(self.operators, event, *np.divmod(np.arange(size**2), size))
        return InCoordinates(inner, inward, lambda elements, _: _folded(elements))

    def motion(self, states: Array, term: int) -> tuple[Array, list[Array]]:
        size, jumps = self.operators.size, () if term else self.operators.jumps
        hamiltonian, velocities = self.operators.generating[term], np.empty(states.shape)
        for folded, velocity in zip(states.reshape(-1, size, size), velocities, strict=True):
            half = -1j * (hamiltonian @ (matrix := _unfolded(folded, folded.T)))
            for jump in jumps:
                image = jump @ matrix
                half += (jump @ image.conj().T - jump.conj().T @ image) / 2
            velocity[:] = _folded(half + half.conj().T).ravel()
        return velocities, []

    def propagator(
        self, edges: Array, columns: int, error: float, *, threads: int = 1, splitting: float = 0.0
    ) -> AnyPropagator:
        return MatrixPropagator(self.equation(columns), edges, error, threads)

    def _new_series(self, equation: MasterEquation) -> SeriesPropagator:
        return MatrixSeries(equation)

    def observable(self, operator: Sparse) -> Figure:
        rows, columns, values = entries(operator)
        return _FewEntries(rows * operator.shape[1] + columns, _folded(values))

    def _weights(self, states: Array) -> Array:
        """A battery that is closed by itself keeps its spectrum. Its trace and purity show that."""
        if not self.network.is_closed or self.network.others:
            return super()._weights(states)
        weights, size = np.zeros(len(self.copies)), self.operators.size
        weights[: self.operators.start.shape[1]] = (abs(self.operators.start) ** 2).sum(0)
        traces, purities = states[:, :: size + 1].sum(1), np.einsum("ti,ti->t", states, states)
        if max(np.abs(traces - 1).max(), np.abs(purities - weights @ weights).max()) > _UNITARY:
            return super()._weights(states)
        return np.tile(weights, (len(states), 1))

    def viewed(self, view: View, states: Array) -> Array:
        if self.operators.outer.size > 1 or not self.operators.joint.is_product:
            return super().viewed(view, states)
        # A battery that is the whole system is not copied for the sake of a few entries.
        targets, places, weights = entries(self._selection(view))
        rows, columns = np.divmod(places, size := self.operators.size)
        summed = from_entries(
            targets, np.arange(len(places)), weights, (view.hamiltonian.size, len(places))
        )
        elements = _unfolded(states[:, places], states[:, columns * size + rows])
        return (summed @ elements.T).T.reshape(len(states), *view.hamiltonian.shape)

    def battery_blocks(self, states: Array) -> Array:
        sides = (self.operators.outer.size, self.operators.inner.size)
        if self.operators.joint.sectors is None:
            folded = np.einsum("taiaj->tij", states.reshape(len(states), *sides, *sides))
        else:
            folded = np.array([self._trace @ state for state in states]).reshape(-1, *sides[1:] * 2)
        return _unfolded(folded, folded.swapaxes(1, 2)).reshape(len(states), -1)

    def costate(self, battery_operator: Array) -> Array:
        if self.operators.joint.sectors is not None:
            return self._trace.T @ _folded(battery_operator)
        folded = _folded(battery_operator).reshape(self.operators.inner.size, -1)
        return np.kron(np.eye(self.operators.outer.size), folded).ravel()

    @cached_property
    def _trace(self) -> Sparse:
        """The partial trace in sectors, as a map between flattened matrices."""
        joint, size = self.operators.joint, self.operators.size
        rows, columns = elements_within(np.unique(joint.pairs[0], return_counts=True)[1])
        places = self.blocks.places(joint.pairs[1][rows], joint.pairs[1][columns])
        shape = joint.inner.size**2, size**2
        return from_entries(places, rows * size + columns, np.ones(len(places)), shape)


class _FewEntries:
    """An `Observable` whose coefficients are nearly all zero."""

    def __init__(self, places: Array, weights: Array) -> None:
        self._places, self._weights = places, weights

    def values(self, states: Array) -> Array:
        return states[:, self._places] @ self._weights

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        linear = np.zeros(len(state))
        linear[self._places] = self._weights
        return Observable(linear).value_and_costate(state)


def _unfolded(entries: Array, transposed: Array) -> Array:
    return ((1 + 1j) * entries + (1 - 1j) * transposed) / 2


def _folded(values: Array) -> Array:
    return 1.0 * (values.real + values.imag)
