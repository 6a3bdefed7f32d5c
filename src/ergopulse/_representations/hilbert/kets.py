"""States that are one ket, or a few with ρ = Σ_k |ψ_k⟩⟨ψ_k|.

Let R have a row ⟨a|ψ_k⟩ for each ket k and each basis state a outside the battery. The battery's
state is then Rᵀ R̄. Its nonzero eigenvalues are those of the Gram matrix R R†, and whichever matrix
is smaller is diagonalised. For a pure battery that can be a single number.
"""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from operator import is_

import numpy as np
from scipy import sparse

from ergopulse._figures.capabilities import OfWeights
from ergopulse._network.events import Event
from ergopulse._network.subsystems import Parted
from ergopulse._propagation.eigenvalues import eigenvalues_of, squared_singular_values
from ergopulse._propagation.liouvillian.linear_system import LinearSystem
from ergopulse._propagation.low_rank.contraction import contracted, traces
from ergopulse._propagation.low_rank.low_rank_propagator import LowRankPropagator
from ergopulse._propagation.master_equation import MasterEquation
from ergopulse._propagation.quadratic_forms import gram_matrices, quadratic_form, weighted_squares
from ergopulse._propagation.segments.instants import StateMap
from ergopulse._propagation.series.propagators import KetSeries, SeriesPropagator
from ergopulse._representations.bases.partial_trace import PartialTrace
from ergopulse._representations.common.observable import Figure
from ergopulse._representations.common.representation import AnyPropagator, StoredGenerator
from ergopulse._representations.common.sparse_matrices import (
    diagonal,
    entries,
    is_diagonal,
    real_form,
    shifted,
    upper_commutator,
)
from ergopulse._representations.hilbert.event_maps import InCoordinates, of_kets
from ergopulse._representations.hilbert.hilbert_state import HilbertRepresentation, MatrixFree
from ergopulse._representations.hilbert.operators import Operators
from ergopulse._representations.hilbert.subsystem_states import SubsystemOfKets
from ergopulse._representations.hilbert.views import DickeView, View
from ergopulse._runtime.arrays import Array, Sparse

# A search has a dissipative step for so many of its grid's, within these counts. With fewer, a
# pulse on a fine grid learns to profit from the times between them.
_STEPS_BETWEEN_DISSIPATIVE, _FEWEST_DISSIPATIVE_STEPS, _MOST_DISSIPATIVE_STEPS = 2.5, 32, 100
# For a battery of so few states, dense matrices are quicker than the bookkeeping of sparse ones.
_DENSE_UP_TO = 40
# Beyond so many rows, BLAS forms a Gram matrix faster than our kernel does.
_OWN_GRAMS_UP_TO = 48
# An operator with more entries is not worth a second copy, in the state's own coordinates.
_DIRECT_UP_TO = 2**19


class Kets(HilbertRepresentation):
    """A state that is kept as `rank` unnormalised kets."""

    rank = 1

    @abstractmethod
    def kets(self, states: Array) -> Array:
        """Complex amplitudes, by row of states, ket and basis state."""

    @abstractmethod
    def vector(self, kets: Array) -> Array:
        """The real state vector of one state's kets, which is the inverse of `kets`."""

    @cached_property
    def places(self) -> Array:
        """Where each amplitude's two parts lie in a state vector, or −1, by ket and basis state."""
        numbered = self.kets(np.arange(1.0, self._coordinates + 1)[None])[0]
        return (
            (np.ascontiguousarray(numbered).view(float) - 1)
            .astype(np.int32)
            .reshape(self.rank, -1, 2)
        )

    @property
    @abstractmethod
    def _coordinates(self) -> int: ...

    def observable(self, operator: Sparse) -> Figure:
        if not is_diagonal(operator):
            return _Expectation(self, operator, is_root=False)
        return _SumOfSquares(self, operator.diagonal().real)

    def projection(self, rows: Sparse) -> Figure:
        if np.diff(rows.indptr).max(initial=0) > 1:
            return _Expectation(self, rows, is_root=True)
        return self.observable(
            diagonal(np.bincount(rows.indices, abs(rows.data) ** 2, rows.shape[1]))
        )

    def state_of(self, factor: Sparse) -> Array:
        """The `rank` columns of largest norm. If they are orthogonal, none do better."""
        heaviest = np.argsort(-(abs(factor) ** 2).sum(0), kind="stable")[: self.rank]
        rows = np.zeros((self.rank, factor.shape[0]), complex)
        rows[: len(heaviest)] = factor[:, heaviest].T.toarray()
        return self.vector(rows / np.linalg.norm(rows))

    def _subsystem(self, parted: Parted, trace: PartialTrace) -> SubsystemOfKets:
        return SubsystemOfKets(self, parted, trace)

    def battery_diagonal(self, states: Array) -> Array:
        joint, squares = self.operators.joint, (abs(self.kets(states)) ** 2).sum(1)
        return np.array([np.bincount(joint.pairs[1], row, joint.inner.size) for row in squares])

    def turned(self, state: Array, angle: float) -> Array:
        phases = np.exp(-1j * angle * self._matrices["number"].diagonal())
        return self.vector(self.kets(state[None])[0] * phases)

    def _event_map(self, event: Event) -> StateMap:
        def outward(kets: Array, states: Array) -> Array:
            return np.array(list(map(self.vector, kets.reshape(len(states), self.rank, -1))))

        def inward(states: Array) -> Array:
            return self.kets(states).reshape(-1, self.operators.size)

        return InCoordinates(of_kets(self.operators, event), inward, outward)

    @cached_property
    def copies(self) -> Array:
        return np.ones(int(self.operators.joint.battery_rank(self.rank)))

    def _weights(self, states: Array) -> Array:
        spectra = map(eigenvalues_of, self.shared("grams", self._grams, states))
        return np.hstack([weights.reshape(len(states), -1) for weights in spectra])

    def _grams(self, states: Array) -> list[Array]:
        """For each stack of the joint basis's blocks, the smaller of its two Gram matrices."""
        return [self._gram(states, table) for table in self._smaller_tables]

    @cached_property
    def _tables(self) -> list[Array]:
        """The places of each block's amplitudes, with a row for each state of the battery."""
        stacks = (
            self.places[:, blocks].transpose(1, 3, 0, 2, 4)
            for blocks in self.operators.joint.blocks
        )
        return [np.ascontiguousarray(stack).reshape(*stack.shape[:2], -1, 2) for stack in stacks]

    @cached_property
    def _smaller_tables(self) -> list[Array]:
        return [t if t.shape[1] <= t.shape[2] else t.swapaxes(1, 2).copy() for t in self._tables]

    @staticmethod
    def _gram(states: Array, tables: Array) -> Array:
        if tables.shape[1] <= _OWN_GRAMS_UP_TO:
            return gram_matrices(states, tables)
        grams = np.empty((len(states), *tables.shape[:2], tables.shape[1]), complex)
        for state, gram in zip(states, grams, strict=True):
            rows = np.append(state, 0)[tables].view(complex)[..., 0]
            np.matmul(rows, rows.conj().swapaxes(1, 2), out=gram)
        return grams

    @property
    def _is_small(self) -> bool:
        return self.operators.inner.size <= _DENSE_UP_TO and self.operators.joint.has_blocks

    def battery_matrices(self, states: Array) -> Array:
        joint = self.operators.joint
        matrices = np.zeros((len(states), joint.inner.size, joint.inner.size), complex)
        if all(map(is_, self._tables, self._smaller_tables)):
            grams = self.shared("grams", self._grams, states)
        else:
            grams = [self._gram(states, table) for table in self._tables]
        for blocks, gram in zip(joint.blocks, grams, strict=True):
            inside = joint.pairs[1][blocks[:, 0]]
            matrices[:, inside[:, :, None], inside[:, None]] = gram
        return matrices

    def pulled_back(self, state: Array, function: OfWeights) -> tuple[float, Array]:
        (rows,) = self._rows(state[None])
        is_wide = rows.shape[0] <= rows.shape[1]
        weights, axes = np.linalg.eigh(rows @ rows.conj().T if is_wide else rows.conj().T @ rows)
        value, slopes = function(weights)
        witness = (axes * slopes) @ axes.conj().T
        return float(value), self.vector(2 * (witness @ rows if is_wide else rows @ witness))

    def viewed(self, view: View, states: Array) -> Array:
        if not self._is_small:
            return self._viewed(view, states)
        matrices = self.shared("matrices", self.battery_matrices, states)
        if isinstance(view, DickeView):
            dicke_states = view.dicke_states.toarray()
            return dicke_states @ matrices @ dicke_states.T
        return (matrices.reshape(len(states), -1) @ view.dense).reshape(-1, *view.hamiltonian.shape)

    def _viewed(self, view: View, states: Array) -> Array:
        rows = self._rows(states)
        if isinstance(view, DickeView):
            projected = (view.dicke_states @ rows.reshape(-1, rows.shape[2]).T).T
            projected = projected.reshape(*rows.shape[:2], -1)
            return projected.swapaxes(1, 2) @ projected.conj()
        listed = view.rows, view.columns, view.weights, view.targets, view.hamiltonian.size
        return contracted(rows, *listed).reshape(len(rows), *view.hamiltonian.shape)

    def view_costate(self, view: View, state: Array, witness: Array) -> Array:
        (rows,) = self._rows(state[None])
        if isinstance(view, DickeView):
            images = witness @ (view.dicke_states @ rows.T)
            return self.vector(2 * (view.dicke_states.T @ images).T)
        if (size := rows.shape[1]) <= _DENSE_UP_TO:
            operator = (view.dense @ witness.ravel()).reshape(size, size)
        else:
            values = view.weights * witness.ravel()[view.targets]
            operator = sparse.coo_array((values, (view.rows, view.columns)), (size, size))
        return self.vector(2 * (operator @ rows.T).T)

    def within(self, states: Array, axes: Array | None, sets: Sequence[Array]) -> list[Array]:
        if self._is_small:
            return super().within(states, axes, sets)
        by_state = [self._within(state, axes, sets) for state in states]
        return list(map(_stacked, zip(*by_state, strict=True)))

    def _within(self, state: Array, axes: Array | None, sets: Sequence[Array]) -> list[Array]:
        (rows,) = self._rows(state[None])
        columns = rows.T if axes is None else axes.conj().T @ rows.T
        return [squared_singular_values(columns[indices]) for indices in sets]

    def _rows(self, states: Array) -> Array:
        """Kets of the battery, whose projectors add up to its state."""
        return self.kets(states).reshape(len(states), -1, self.operators.inner.size)


class StoredKet(Kets, StoredGenerator):
    """A ket, as the real parts of the amplitudes that a pulse can reach, then the imaginary."""

    def __init__(self, name: str, operators: Operators) -> None:
        start = operators.start.toarray()[:, 0]
        generators = tuple(real_form(_generator(term)) for term in operators.generating)
        system = LinearSystem(generators, np.append(start.real, start.imag), is_lossless=True)
        self.operators, self._places = operators, np.arange(2 * len(start)).reshape(-1, 2).T.ravel()
        kept = LinearSystem(generators, self.seeds(system.start)).reachable()
        if operators.network.events:
            kept = np.arange(system.size)
        elif operators.network.is_unrolled:  # turning a frame back mixes the two parts
            kept = np.union1d(kept % len(start), kept % len(start) + len(start))
        self.system = system.restricted(kept)
        self.start = self.system.start
        # Where each coordinate lies in a complex ket that is read as real numbers.
        self._places = self._places[kept]
        super().__init__(name, operators)

    @property
    def _coordinates(self) -> int:
        return len(self._places)

    def kets(self, states: Array) -> Array:
        parts = np.zeros((len(states), 1, 2 * self.operators.size))
        parts[:, 0, self._places] = states
        return parts.view(complex)

    def vector(self, kets: Array) -> Array:
        return np.ascontiguousarray(kets, dtype=complex).ravel().view(float)[self._places]


class MatrixFreeKets(Kets, MatrixFree):
    """A state of `rank` kets, whose complex amplitudes are read as one real vector."""

    def __init__(self, name: str, operators: Operators, rank: int) -> None:
        self.rank = rank
        super().__init__(name, operators)
        self.start = self.state_of(operators.start)

    def motion(self, states: Array, term: int) -> tuple[Array, list[Array]]:
        def as_states(columns: Array) -> Array:
            return np.ascontiguousarray(columns.T).reshape(len(states), -1).view(float)

        kets = self.kets(states).reshape(-1, self.operators.size).T
        velocities, jumped = -1j * (self.operators.generating[term] @ kets), []
        for jump in () if term else self.operators.jumps:
            jumped.append(as_states(image := jump @ kets))
            velocities -= jump.conj().T @ image / 2
        return as_states(velocities), jumped

    def propagator(
        self, edges: Array, columns: int, error: float, *, threads: int = 1, splitting: float = 0.0
    ) -> AnyPropagator:
        steps = int(len(edges) / _STEPS_BETWEEN_DISSIPATIVE)
        steps = min(max(steps, _FEWEST_DISSIPATIVE_STEPS), _MOST_DISSIPATIVE_STEPS)
        return LowRankPropagator(
            self.equation(columns),
            edges,
            self.rank,
            error,
            longest=splitting or edges[-1] / _FEWEST_DISSIPATIVE_STEPS,
            threads=threads,
            shortest=0.0 if splitting else edges[-1] / steps,
        )

    @property
    def _coordinates(self) -> int:
        return 2 * self.rank * self.operators.size

    def changes_of(self, matrix: Sparse) -> Sequence[Figure]:
        terms = self.operators.generating
        is_large = max(len(term.data) for term in terms) > _DIRECT_UP_TO
        if self.operators.jumps or not is_large:
            return super().changes_of(matrix)
        if not is_diagonal(matrix):
            return [_CommutatorByFactors(self, term, matrix) for term in terms]
        return [_Commutator(self, upper_commutator(term, matrix)) for term in terms]

    def _new_series(self, equation: MasterEquation) -> SeriesPropagator:
        return KetSeries(equation, self.rank)

    def kets(self, states: Array) -> Array:
        return np.ascontiguousarray(states).view(complex).reshape(len(states), self.rank, -1)

    def vector(self, kets: Array) -> Array:
        return np.ascontiguousarray(kets, dtype=complex).ravel().view(float)

    def _start_rows(self) -> Array:
        return self.kets(self.start[None])[0, : self.operators.start.shape[1]]


class _Expectation:
    """⟨O⟩ for the matrix O, or for O = A†A if the matrix is the root A."""

    def __init__(self, kets: Kets, matrix: Sparse, *, is_root: bool) -> None:
        self._kets, self._matrix, self._is_root = kets, matrix, is_root
        self._is_direct = not is_root and kets.rank == 1 and len(matrix.data) <= _DIRECT_UP_TO

    @cached_property
    def _in_coordinates(self) -> tuple[Array, Array]:
        """The pairs of real coordinates and their weights, from the matrix's upper triangle."""
        rows, columns, values = entries(self._matrix)
        upper = np.flatnonzero(rows <= columns)
        (a, b), (c, d) = (self._kets.places[0, side[upper]].T for side in (rows, columns))
        values = values[upper] * np.where(rows[upper] < columns[upper], 2, 1)
        pairs = np.array([[a, b, b, a], [c, d, c, d]]).transpose(2, 1, 0).reshape(-1, 2)
        weights = np.column_stack([values.real, values.real, values.imag, -values.imag]).ravel()
        kept = (weights != 0) & (pairs[:, 0] >= 0) & (pairs[:, 1] >= 0)
        return pairs[kept], weights[kept]

    def values(self, states: Array) -> Array:
        if self._is_direct:
            return quadratic_form(states, *self._in_coordinates)
        kets = self._kets.kets(states)
        if self._kets.system is None and not self._is_root:
            return traces(kets, self._matrix).real
        columns = np.ascontiguousarray(kets.reshape(-1, kets.shape[2]).T)
        images = _applied(self._matrix, columns)
        left = (images if self._is_root else columns).view(float)
        return np.einsum("ik,ik->k", left, images.view(float)).reshape(len(states), -1).sum(1)

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        images = _applied(self._matrix, np.ascontiguousarray(self._kets.kets(state[None])[0].T))
        if self._is_root:
            images = self._matrix.conj().T @ images
        costate = self._kets.vector(2 * images.T)
        return float(costate @ state) / 2, costate


class _Commutator:
    """⟨i(U − U†)⟩ for the `upper` triangle U of a commutator, which is real if its factors are."""

    def __init__(self, kets: Kets, upper: Sparse) -> None:
        self._kets, self._upper = kets, upper

    def values(self, states: Array) -> Array:
        return -2 * traces(self._kets.kets(states), self._upper).imag

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        columns = np.ascontiguousarray(self._kets.kets(state[None])[0].T)
        images = _applied(self._upper, columns) - _applied(self._upper.T, columns.conj()).conj()
        costate = self._kets.vector(2j * images.T)
        return float(costate @ state) / 2, costate


class _CommutatorByFactors:
    """⟨i[A, B]⟩ = −2 Im⟨Aψ|Bψ⟩, where the commutator would have many times their entries."""

    def __init__(self, kets: Kets, left: Sparse, right: Sparse) -> None:
        self._kets, self._left, self._right = kets, left, right

    def values(self, states: Array) -> Array:
        kets = self._kets.kets(states)
        columns = np.ascontiguousarray(kets.reshape(-1, kets.shape[2]).T)
        left, right = _applied(self._left, columns), _applied(self._right, columns)
        return -2 * np.einsum("ik,ik->k", left.conj(), right).imag.reshape(len(states), -1).sum(1)

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        columns = np.ascontiguousarray(self._kets.kets(state[None])[0].T)
        left, right = _applied(self._left, columns), _applied(self._right, columns)
        costate = self._kets.vector(
            2j * (_applied(self._left, right) - _applied(self._right, left)).T
        )
        return float(costate @ state) / 2, costate


class _SumOfSquares:
    """Σ weight · x² over the real coordinates x."""

    def __init__(self, kets: Kets, by_state: Array) -> None:
        self._kets, self._by_state = kets, by_state

    @cached_property
    def _weights(self) -> Array:
        return self._kets.vector(np.tile((1 + 1j) * self._by_state, (self._kets.rank, 1)))

    @cached_property
    def _few(self) -> tuple[Array, Array] | None:
        places = self._weights.nonzero()[0].astype(np.int32)
        are_few = len(places) < len(self._weights) / 4
        return (places.repeat(2).reshape(-1, 2), self._weights[places]) if are_few else None

    def values(self, states: Array) -> Array:
        return self._kets.shared(self, self._values, states)

    def _values(self, states: Array) -> Array:
        if self._few is None:
            return weighted_squares(states, self._weights)
        return quadratic_form(states, *self._few)

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        return float(np.square(state) @ self._weights), 2 * self._weights * state


def _stacked(spectra: Sequence[Array]) -> Array:
    """Tables of eigenvalues as one array, with zeros before those that are narrower."""
    width = max(spectrum.shape[1] for spectrum in spectra)
    return np.array([np.pad(s, ((0, 0), (width - s.shape[1], 0))) for s in spectra])


def _applied(matrix: Sparse, columns: Array) -> Array:
    if np.iscomplexobj(matrix.data):
        return matrix @ columns
    return (matrix @ columns.view(float)).view(complex)  # SciPy would copy the matrix as complex


def _generator(hamiltonian: Sparse) -> Sparse:
    """−i times the Hamiltonian less a constant, which is a global phase but halves the norm."""
    diagonal = hamiltonian.diagonal().real
    return shifted(hamiltonian, -(diagonal.max() + diagonal.min()) / 2, -1j)
