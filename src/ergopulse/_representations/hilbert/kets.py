"""States that are one ket, or a few with ρ = Σ_k |ψ_k⟩⟨ψ_k|.

Let R have a row ⟨a|ψ_k⟩ for each ket k and each basis state a outside the battery. The battery's
state is then Rᵀ R̄. Its nonzero eigenvalues are those of the Gram matrix R R†, and whichever matrix
is smaller is diagonalised. For a pure battery that can be a single number.
"""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ergopulse._figures.capabilities import OfWeights
from ergopulse._propagation.eigenvalues import eigenvalues_of
from ergopulse._propagation.liouvillian.linear_system import LinearSystem
from ergopulse._propagation.low_rank.contraction import contracted, traces
from ergopulse._propagation.low_rank.low_rank_propagator import LowRankPropagator
from ergopulse._propagation.master_equation import MasterEquation
from ergopulse._propagation.series.propagators import KetSeries, SeriesPropagator
from ergopulse._representations.common.observable import Figure
from ergopulse._representations.common.representation import AnyPropagator, StoredGenerator
from ergopulse._representations.common.sparse_matrices import is_diagonal, real_form, shifted
from ergopulse._representations.hilbert.hilbert_state import HilbertRepresentation, MatrixFree
from ergopulse._representations.hilbert.operators import Operators
from ergopulse._representations.hilbert.views import DickeView, View
from ergopulse._runtime.arrays import Array, Sparse

# A search has a dissipative step for so many of its grid's, within these counts. With fewer, a
# pulse on a fine grid learns to profit from the times between them.
_STEPS_BETWEEN_DISSIPATIVE, _FEWEST_DISSIPATIVE_STEPS, _MOST_DISSIPATIVE_STEPS = 2.5, 32, 100
# For a battery of so few states, dense matrices are quicker than the bookkeeping of sparse ones.
_DENSE_UP_TO = 32


class Kets(HilbertRepresentation):
    """A state that is kept as `rank` unnormalised kets."""

    rank = 1

    @abstractmethod
    def kets(self, states: Array) -> Array:
        """Complex amplitudes, by row of states, ket and basis state."""

    @abstractmethod
    def vector(self, kets: Array) -> Array:
        """The real state vector of one state's kets, which is the inverse of `kets`."""

    def observable(self, operator: Sparse) -> Figure:
        matrix = sparse.csr_array(operator)
        if not is_diagonal(matrix):
            return _Expectation(self, matrix, is_root=False)
        weights = (1 + 1j) * matrix.diagonal().real
        return _SumOfSquares(self.vector(np.broadcast_to(weights, (self.rank, len(weights)))))

    def projection(self, rows: Sparse) -> Figure:
        return _Expectation(self, rows, is_root=True)

    @property
    def copies(self) -> Array:
        return np.ones(min(self.rank * self.operators.outer.size, self.operators.inner.size))

    def weights(self, states: Array) -> Array:
        return squared_singular_values(self._rows(states))

    def pulled_back(self, state: Array, function: OfWeights) -> tuple[float, Array]:
        (rows,) = self._rows(state[None])
        is_wide = rows.shape[0] <= rows.shape[1]
        weights, axes = np.linalg.eigh(rows @ rows.conj().T if is_wide else rows.conj().T @ rows)
        value, slopes = function(weights)
        witness = (axes * slopes) @ axes.conj().T
        return float(value), self.vector(2 * (witness @ rows if is_wide else rows @ witness))

    def viewed(self, view: View, states: Array) -> Array:
        rows = self._rows(states)
        if isinstance(view, DickeView):
            projected = (view.dicke_states @ rows.reshape(-1, rows.shape[2]).T).T
            projected = projected.reshape(*rows.shape[:2], -1)
            return projected.swapaxes(1, 2) @ projected.conj()
        if rows.shape[2] <= _DENSE_UP_TO:
            battery = (rows.swapaxes(1, 2) @ rows.conj()).reshape(len(rows), -1)
            return (battery @ view.dense).reshape(len(rows), *view.hamiltonian.shape)
        entries = view.rows, view.columns, view.weights, view.targets, view.hamiltonian.size
        return contracted(rows, *entries).reshape(len(rows), *view.hamiltonian.shape)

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

    def within(self, state: Array, axes: Array | None, sets: Sequence[Array]) -> list[Array]:
        (rows,) = self._rows(state[None])
        columns = rows.T if axes is None else axes.conj().T @ rows.T
        return [squared_singular_values(columns[indices]) for indices in sets]

    def battery_matrix(self, state: Array) -> Array:
        (rows,) = self._rows(state[None])
        return rows.T @ rows.conj()

    def _rows(self, states: Array) -> Array:
        """Kets of the battery, whose projectors add up to its state."""
        return self.kets(states).reshape(len(states), -1, self.operators.inner.size)


class StoredKet(Kets, StoredGenerator):
    """A ket, as the real parts of the amplitudes that a pulse can reach, then the imaginary."""

    def __init__(self, name: str, operators: Operators) -> None:
        start = operators.start.toarray()[:, 0]
        generators = tuple(real_form(_generator(term)) for term in operators.generating)
        system = LinearSystem(generators, np.append(start.real, start.imag))
        kept = system.reachable()
        self.system = system.restricted(kept)
        self.start = self.system.start
        # Where each coordinate lies in a complex ket that is read as real numbers.
        self._places = 2 * (kept % len(start)) + kept // len(start)
        super().__init__(name, operators)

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
        rows = self._start_rows()
        self.start = self.vector(np.pad(rows, ((0, rank - len(rows)), (0, 0))))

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

    def _new_series(self, equation: MasterEquation) -> SeriesPropagator:
        return KetSeries(equation, self.rank)

    def kets(self, states: Array) -> Array:
        return np.ascontiguousarray(states).view(complex).reshape(len(states), self.rank, -1)

    def vector(self, kets: Array) -> Array:
        return np.ascontiguousarray(kets, dtype=complex).ravel().view(float)

    def _start_rows(self) -> Array:
        """The start's `rank` columns of largest norm. As they are orthogonal, none do better."""
        start = self.operators.start
        heaviest = np.argsort(-(abs(start) ** 2).sum(0), kind="stable")[: self.rank]
        rows = start[:, heaviest].T.toarray().astype(complex)
        return rows / np.linalg.norm(rows)


class _Expectation:
    """⟨O⟩ for the matrix O, or for O = A†A if the matrix is the root A."""

    def __init__(self, kets: Kets, matrix: Sparse, *, is_root: bool) -> None:
        self._kets, self._matrix, self._is_root = kets, matrix, is_root

    def values(self, states: Array) -> Array:
        kets = self._kets.kets(states)
        if self._kets.system is None and not self._is_root:
            return traces(kets, self._matrix)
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


class _SumOfSquares:
    """Σ weight · x² over the real coordinates x."""

    def __init__(self, weights: Array) -> None:
        self._weights = weights

    def values(self, states: Array) -> Array:
        return np.einsum("ti,ti,i->t", states, states, self._weights)

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        return float(np.square(state) @ self._weights), 2 * self._weights * state


def _applied(matrix: Sparse, columns: Array) -> Array:
    if np.iscomplexobj(matrix.data):
        return matrix @ columns
    return (matrix @ columns.view(float)).view(complex)  # SciPy would copy the matrix as complex


def squared_singular_values(rows: Array) -> Array:
    if rows.shape[-2] > rows.shape[-1]:
        rows = rows.swapaxes(-1, -2)
    return eigenvalues_of(rows @ rows.conj().swapaxes(-1, -2))


def _generator(hamiltonian: Sparse) -> Sparse:
    """−i times the Hamiltonian less a constant, which is a global phase but halves the norm."""
    diagonal = hamiltonian.diagonal().real
    return shifted(hamiltonian, -(diagonal.max() + diagonal.min()) / 2, -1j)
