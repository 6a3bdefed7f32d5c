"""What kets and density matrices share: they are made from operators on a Hilbert space.

An observable O changes by the adjoint master equation,

    d⟨O⟩/dt = ⟨i[H, O] + Σ_J (J†OJ − ½ {J†J, O})⟩.
"""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from functools import cached_property, partial
from typing import Any, Self, TypeVar

import numpy as np

from ergopulse._figures.capabilities import (
    Figure,
    Levels,
    ReducedState,
    StateSpectrum,
    Unavailable,
    ViewKind,
)
from ergopulse._measures.capabilities import EnergyLevels
from ergopulse._network.subsystems import Parted
from ergopulse._propagation.eigenvalues import eigenvalues_of
from ergopulse._propagation.master_equation import MasterEquation
from ergopulse._propagation.series.propagators import SeriesPropagator
from ergopulse._representations.bases.battery_spectrum import from_the_top
from ergopulse._representations.bases.partial_trace import PartialTrace
from ergopulse._representations.common.observable import Observable
from ergopulse._representations.common.representation import Representation
from ergopulse._representations.common.sparse_matrices import commutator, diagonal, shifted
from ergopulse._representations.hilbert import views
from ergopulse._representations.hilbert.energy_levels import BatteryLevels, outcomes_of
from ergopulse._representations.hilbert.member_matrix import (
    in_its_groups,
    member_matrix,
    spelled_out,
)
from ergopulse._representations.hilbert.operators import Operators
from ergopulse._representations.hilbert.subsystem_states import HilbertSubsystem
from ergopulse._representations.hilbert.views import DickeView, View
from ergopulse._runtime.arrays import Array, Sparse

_T = TypeVar("_T")


class HilbertRepresentation(Representation, StateSpectrum):
    """A state in a Hilbert space, from which the battery's reduced state can be read."""

    def __init__(self, name: str, operators: Operators) -> None:
        self.name, self.operators = name, operators
        self.network, self.gap = operators.network, operators.network.gap
        self._shared: tuple[Array | None, dict[Hashable, Any]] = None, {}
        self._subsystems: dict[tuple[Parted, bool], HilbertSubsystem] = {}
        for name in ("readings", "_event_maps"):  # a copy has those of its original
            vars(self).pop(name, None)
        self._matrices = operators.observables()
        self.observables = {key: self.observable(value) for key, value in self._matrices.items()}
        if (accepted := operators.target_rows()) is not None:
            self.observables["fidelity"] = self.projection(accepted)
        if self.normalization is not None:
            self.observables["probability"] = Observable(np.eye(1, self.size, self.size - 1)[0])

    def with_operators(self, operators: Operators) -> Self:
        """The same state vector, for operators that differ only in what is read from it."""
        other = copy(self)
        HilbertRepresentation.__init__(other, self.name, operators)
        return other

    @contextmanager
    def reading(self, states: Array) -> Iterator[None]:
        self._shared = states, {}
        try:
            yield
        finally:
            self._shared = None, {}

    def shared(self, name: Hashable, read: Callable[[Array], _T], states: Array) -> _T:
        """What is read from the states. Within their `reading`, that is done once for each name."""
        current, known = self._shared
        if current is not states:
            return read(states)
        if name not in known:
            known[name] = read(states)
        return known[name]

    def weights(self, states: Array) -> Array:
        return self.shared("weights", self._weights, states)

    @cached_property
    def edge_weights(self) -> dict[str, Figure]:
        edges = self.operators.edges().items()
        return {key: self.observable(diagonal(states.astype(float))) for key, states in edges}

    def hamiltonians(self) -> Sequence[Figure]:
        return [self.observable(term) for term in self.operators.hamiltonians]

    def changes(self, name: str) -> Sequence[Figure]:
        return self.changes_of(self._matrices[name])

    def changes_of(self, matrix: Sparse) -> Sequence[Figure]:
        images = [commutator(term, matrix) for term in self.operators.generating]
        for jump in self.operators.jumps:
            half = jump.conj().T @ (matrix @ jump - jump @ matrix) / 2
            images[0] = images[0] + half + half.conj().T
        return [self.observable(image) for image in images]

    def charger_energy(self) -> Figure | None:
        energy = self.network.charger_energy
        return None if energy is None else self.observable(self.operators.matrix(energy))

    def spectrum(self) -> StateSpectrum:
        return self

    def levels(self, states: float | None = None) -> Levels:
        return self.operators.spectrum if states is None else self.operators.levels_for(states)

    def top_levels(self, states: float) -> tuple[float, Levels]:
        return from_the_top(self.network, states)

    def dephased(self, states: Array) -> tuple[Array, Array]:
        axes, sets, copies = self.operators.eigenspaces()
        spectra = self.within(states, axes, sets)
        repeated = (np.repeat(each, s.shape[2]) for each, s in zip(copies, spectra, strict=True))
        weights = np.hstack([spectrum.reshape(len(states), -1) for spectrum in spectra])
        return weights, np.concatenate(list(repeated))

    def energy_spread(self, centre: float) -> Figure:
        return self.projection(shifted(self._matrices["energy"], -centre))

    def reduced_states(self, kind: ViewKind) -> Callable[[], Sequence[ReducedState]] | None:
        if kind == "cells" and views.has_cells(self.network):
            return lambda: list(map(self._reduced, self.operators.cell_views))
        if kind == "ladder" and views.dicke_gap(self.network) is not None:
            return lambda: [self._reduced(self.operators.dicke_view)]
        return None

    def _reduced(self, view: View) -> ReducedState:
        matrices, spectra = partial(self.viewed, view), partial(self.view_spectrum, view)
        falling, costate = view.levels[::-1], partial(self.view_costate, view)
        return ReducedState(
            lambda: view.hamiltonian, falling, view.times, matrices, spectra, costate
        )

    def subsystem(self, parted: Parted, *, leaves: bool = False) -> HilbertSubsystem:
        if (parted, leaves) not in self._subsystems:
            trace = PartialTrace(self.operators.joint, parted, leaves=leaves)
            self._subsystems[parted, leaves] = self._subsystem(parted, trace)
        return self._subsystems[parted, leaves]

    def energy_levels(self) -> EnergyLevels:
        return BatteryLevels(self)

    def seeds(self, start: Array) -> Array:
        """A vector with an entry wherever a state that is propagated may have one at first."""
        if not self.operators.network.formulas.measures_work:
            return start
        with suppress(Unavailable):  # the measure itself will say why
            return abs(start) + sum(abs(self.state_of(f)) for *_, f in outcomes_of(self.operators))
        return start

    def motion(self, states: Array, term: int) -> tuple[Array, list[Array]]:
        """The states' velocities under one term, or the drift, and any states that jumps add."""
        assert self.system is not None
        return (self.system.generators[term] @ states.T).T, []

    def like_cells(self) -> Sequence[Sequence[Sequence[int]]]:
        return [view.places for view in self.operators.cell_views]

    def member_state(self, state: Array, angle: float) -> dict[str, Any]:
        return {
            "matrix": member_matrix(
                self.operators.inner, self.battery_matrices(state[None])[0], angle
            )
        }

    def state_of_members(self, state: Array, angle: float, parted: Parted) -> dict[str, Any]:
        return spelled_out(self.subsystem(parted), state, angle)

    def symmetric_state(self, state: Array, angle: float, parted: Parted) -> dict[str, Any]:
        return in_its_groups(self.subsystem(parted), state, angle)

    def member_levels(self) -> tuple[int, ...]:
        bases = self.operators.inner.group_bases.values()
        levels = {place: basis.levels for basis in bases for place in basis.group.places}
        return tuple(levels[place] for place in sorted(levels))

    @abstractmethod
    def observable(self, operator: Sparse) -> Figure: ...

    @abstractmethod
    def projection(self, rows: Sparse) -> Figure:
        """The figure ⟨A†A⟩, where A is the matrix `rows`."""

    @abstractmethod
    def viewed(self, view: View, states: Array) -> Array:
        """The view's density matrix, for each row of states."""

    def view_spectrum(self, view: View, states: Array) -> tuple[Array, Array]:
        """The view's mean energy and its state's ascending eigenvalues, for each row of states."""
        if isinstance(view, DickeView) and view.is_whole:
            weights, count = np.sort(self.weights(states)), len(view.rungs)
            missing = np.zeros((len(states), max(count - weights.shape[1], 0)))
            return self.observables["energy"].values(states), np.hstack(
                [missing, weights[:, -count:]]
            )
        return self._view_spectrum(view, states)

    def _view_spectrum(self, view: View, states: Array) -> tuple[Array, Array]:
        matrices = self.viewed(view, states)
        return np.einsum("ij,tji->t", view.hamiltonian, matrices).real, eigenvalues_of(matrices)

    @abstractmethod
    def view_costate(self, view: View, state: Array, witness: Array) -> Array:
        """The gradient of tr(witness · the view's density matrix)."""

    def within(self, states: Array, axes: Array | None, sets: Sequence[Array]) -> list[Array]:
        """The eigenvalues of the battery's state within each row of indices of each set, by state.

        The indices are those of the columns of `axes`, or else of the basis itself.
        """
        matrices = self.battery_matrices(states)
        if axes is not None:  # each set's own rows of the product are enough
            turned = matrices @ axes
            blocks = (axes.T[rows].conj() @ turned[:, :, rows].swapaxes(1, 2) for rows in sets)
            return list(map(eigenvalues_of, blocks))
        return [eigenvalues_of(matrices[:, rows[:, :, None], rows[:, None]]) for rows in sets]

    @abstractmethod
    def battery_matrices(self, states: Array) -> Array:
        """The battery's density matrix in its own basis, for each row of states."""

    @abstractmethod
    def battery_diagonal(self, states: Array) -> Array: ...

    @abstractmethod
    def state_of(self, factor: Sparse) -> Array:
        """The state vector of ρ = FF†, for a factor F of norm 1."""

    @abstractmethod
    def _subsystem(self, parted: Parted, trace: PartialTrace) -> HilbertSubsystem: ...

    @abstractmethod
    def _weights(self, states: Array) -> Array: ...


class MatrixFree(HilbertRepresentation):
    """A representation that applies H and the jumps to the state, and stores no generator."""

    def equation(self, columns: int) -> MasterEquation:
        if columns not in self._equations:
            hamiltonians = self.operators.generating[: columns + 1]
            jumps = tuple(self.operators.jumps)
            self._equations[columns] = MasterEquation(hamiltonians, jumps, self._start_rows())
        return self._equations[columns]

    def series(self, columns: int) -> SeriesPropagator:
        if columns not in self._series:
            self._series[columns] = self._new_series(self.equation(columns))
        return self._series[columns]

    @abstractmethod
    def _new_series(self, equation: MasterEquation) -> SeriesPropagator: ...

    @cached_property
    def _series(self) -> dict[int, SeriesPropagator]:
        return {}

    @property
    def norms(self) -> Array:
        equation = self.equation(len(self.operators.hamiltonians) - 1)
        norms = np.ptp(equation.spectra, axis=1)
        norms[0] += sum(equation.rates)
        return norms

    def _start_rows(self) -> Array:
        return self.operators.start.T.toarray().astype(complex)

    @cached_property
    def _equations(self) -> dict[int, MasterEquation]:
        return {}
