"""What kets and density matrices share: they are made from operators on a Hilbert space.

An observable O changes by the adjoint master equation,

    d⟨O⟩/dt = ⟨i[H, O] + Σ_J (J†OJ − ½ {J†J, O})⟩.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np

from ergopulse._propagation.master_equation import MasterEquation
from ergopulse._representations.common.observable import Figure
from ergopulse._representations.common.representation import Representation
from ergopulse._representations.common.sparse_matrices import diagonal
from ergopulse._representations.hilbert.operators import Operators
from ergopulse._representations.hilbert.views import View
from ergopulse._runtime.arrays import Array, Sparse


class HilbertRepresentation(Representation):
    """A state in a Hilbert space, from which the battery's reduced state can be read."""

    def __init__(self, name: str, operators: Operators) -> None:
        self.name, self.operators, self.gap = name, operators, operators.network.gap
        self._matrices = operators.observables()
        self.observables = {key: self.observable(value) for key, value in self._matrices.items()}
        if (accepted := operators.target_rows()) is not None:
            self.observables["fidelity"] = self.projection(accepted)

    def with_operators(self, operators: Operators) -> Self:
        """The same state vector, for operators that differ only in what is read from it."""
        other = copy(self)
        # These are filed under the identity of a view, which a new view may take over.
        for name in ("_selections", "_on_joint_states"):
            vars(other).pop(name, None)
        HilbertRepresentation.__init__(other, self.name, operators)
        return other

    @cached_property
    def edge_weights(self) -> dict[tuple[str, str], Figure]:
        edges = self.operators.edges().items()
        return {key: self.observable(diagonal(1.0 * states)) for key, states in edges}

    def hamiltonians(self) -> Sequence[Figure]:
        return [self.observable(term) for term in self.operators.hamiltonians]

    def changes(self, name: str) -> Sequence[Figure]:
        own = self._matrices[name]
        images = [1j * (term @ own - own @ term) for term in self.operators.generating]
        for jump in self.operators.jumps:
            half = jump.conj().T @ (own @ jump - jump @ own) / 2
            images[0] = images[0] + half + half.conj().T
        return [self.observable(image) for image in images]

    def charger_energy(self) -> Figure | None:
        own = self.operators.charger_energy()
        return None if own is None else self.observable(own)

    @abstractmethod
    def observable(self, operator: Sparse) -> Figure: ...

    @abstractmethod
    def projection(self, rows: Sparse) -> Figure:
        """The figure ⟨A†A⟩, where A is the matrix `rows`."""

    @property
    @abstractmethod
    def copies(self) -> Array:
        """The degeneracy over which each of the `weights` is spread."""

    @abstractmethod
    def weights(self, states: Array) -> Array:
        """The eigenvalues of the battery's state, for each row of states."""

    @abstractmethod
    def passive_energy(
        self, state: Array, energies_of: Callable[[Array], Array]
    ) -> tuple[float, Array]:
        """Σ E_i r_i over those eigenvalues r, with E = energies_of(r), and its gradient."""

    @abstractmethod
    def viewed(self, states: Array, view: View) -> Array:
        """The view's density matrix, for each row of states."""

    def view_spectrum(self, states: Array, view: View) -> tuple[Array, Array]:
        """The view's mean energy and its state's ascending eigenvalues, for each row of states."""
        matrices = self.viewed(states, view)
        return np.einsum("ij,tji->t", view.hamiltonian, matrices).real, np.linalg.eigvalsh(matrices)

    @abstractmethod
    def view_costate(self, state: Array, view: View, witness: Array) -> Array:
        """The gradient of tr(witness · the view's density matrix)."""

    @abstractmethod
    def within(self, state: Array, axes: Array | None, sets: Sequence[Array]) -> list[Array]:
        """The eigenvalues of the battery's state within each row of indices of each set.

        The indices are those of the columns of `axes`, or else of the basis itself.
        """

    @abstractmethod
    def battery_matrix(self, state: Array) -> Array:
        """The battery's density matrix in its own basis."""


class MatrixFree(HilbertRepresentation):
    """A representation that applies H and the jumps to the state, and stores no generator."""

    def equation(self, columns: int) -> MasterEquation:
        if columns not in self._equations:
            hamiltonians = self.operators.generating[: columns + 1]
            jumps = tuple(self.operators.jumps)
            self._equations[columns] = MasterEquation(hamiltonians, jumps, self._start_rows())
        return self._equations[columns]

    @property
    def norms(self) -> Array:
        equation = self.equation(len(self.operators.hamiltonians) - 1)
        return np.ptp(equation.spectra, axis=1) + np.eye(len(equation.spectra))[0] * sum(
            equation.rates
        )

    def _start_rows(self) -> Array:
        return self.operators.start.T.toarray().astype(complex)

    @cached_property
    def _equations(self) -> dict[int, MasterEquation]:
        return {}
