"""One representation's states, read with a battery whose Hamiltonian differs from row to row.

The points of a sweep or an ensemble have the Hamiltonians H_p = Σ_m c_pm H_m, for a few operators
H_m. The battery is small, so all of them are diagonalised at once, as dense matrices.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from ergopulse._figures.capabilities import (
    Figure,
    Levels,
    OfWeights,
    ReducedState,
    StateSpectrum,
    ViewKind,
    WithoutGradient,
)
from ergopulse._network import site_operators
from ergopulse._network.network import Network
from ergopulse._network.operator_strings import Operator
from ergopulse._propagation.eigenvalues import eigenvalues_of
from ergopulse._representations.bases.product_basis import Basis
from ergopulse._representations.common.observable import table_of
from ergopulse._representations.common.representation import Battery
from ergopulse._representations.hilbert.hilbert_state import HilbertRepresentation
from ergopulse._representations.hilbert.operators import DEGENERATE
from ergopulse._representations.hilbert.views import CellView, has_cells
from ergopulse._runtime.arrays import Array

_MOST_STATES = 128


def batteries_of(
    base: HilbertRepresentation, networks: Sequence[Network]
) -> Callable[[Array], Battery] | None:
    """See `Kind.batteries`. The networks differ from the base's only in their numbers."""
    cells = [base.network.groups[k] for k in base.network.cells]
    is_plain = len(base.network.groups) == len(networks[0].groups) and has_cells(base.network)
    if not is_plain or any(g.count > 1 or g.site.start.is_equilibrium for g in cells):
        return None
    if math.prod(group.site.size or math.inf for group in cells) > _MOST_STATES:
        return None
    if len(cells) > 1 and any(map(_may_have_a_ladder, networks)):
        return None
    strings = [string for string in networks[0].stored.strings if string]
    values = [[n.stored.strings[string] / n.quantum for string in strings] for n in networks]
    # Real mixtures of the Hamiltonians are Hermitian too, and have their symmetries.
    left, sizes, right = np.linalg.svd(np.array(values, complex).view(float), full_matrices=False)
    rank = int(np.sum(sizes > 1e-14 * sizes[0]))
    terms = [
        Operator(dict(zip(strings, row, strict=True)))
        for row in right[:rank].copy().view(complex).tolist()
    ]
    symmetry = base.operators.reduction.symmetry
    if any(
        (symmetry.averaged(n) - n).largest * s > 1e-13 * sizes[0]
        for n, s in zip(terms, sizes, strict=False)
    ):
        return None
    return partial(_Rows, _Hamiltonians(base, networks, terms, left[:, :rank] * sizes[:rank]))


def _may_have_a_ladder(network: Network) -> bool:
    """Equal cells with no energy between them, whose Dicke states have an ergotropy."""
    frequencies = [network.groups[k].site.frequency for k in network.cells]
    are_equal = max(frequencies) - min(frequencies) <= 1e-12 * max(frequencies)
    return are_equal and all(len(string) < 2 for string in network.stored.strings)


class _Hamiltonians:
    """For each point, the `matrices` in the battery's basis and its ascending `levels` in the full
    space, both from the `lowest` level."""

    def __init__(
        self,
        base: HilbertRepresentation,
        networks: Sequence[Network],
        terms: list[Operator],
        coefficients: Array,
    ) -> None:
        self.base, self.coefficients, self._networks = base, coefficients, networks
        inner = base.operators.inner
        own, whole = [inner.matrix(term) for term in terms], Basis(inner.group_bases)
        levels = np.linalg.eigvalsh(self._mixed([whole.matrix(term).toarray() for term in terms]))
        self.lowest, self.levels = levels[:, 0], levels - levels[:, :1]
        self.matrices = self._mixed([term.toarray() for term in own])
        self.matrices -= self.lowest[:, None, None] * np.eye(inner.size)
        self._on_all = list(map(base.operators.on_battery, own))
        self.terms = list(map(base.observable, self._on_all))

    def _mixed(self, matrices: list[Array]) -> Array:
        return np.tensordot(self.coefficients, np.array(matrices), 1)

    @cached_property
    def changes(self) -> list[Sequence[Figure]]:
        """For each generator, the rate at which it changes each term."""
        return list(zip(*map(self.base.changes_of, self._on_all), strict=True))

    @cached_property
    def of_cells(self) -> list[tuple[CellView, Array, Array]]:
        """Each view of the cells, with its Hamiltonian and its falling levels at each point."""
        operators, listed = self.base.operators, []
        orbits = operators.reduction.symmetry.orbits(self.base.network.cells)
        for view, (k, *_) in zip(operators.cell_views, orbits, strict=True):
            energies = [dict(n.groups[k].site.energy or ()) for n in self._networks]
            factors = list(dict.fromkeys(factor for energy in energies for factor in energy))
            size, quanta = len(view.hamiltonian), np.array([[n.quantum] for n in self._networks])
            values = np.array([[energy.get(one, 0) for one in factors] for energy in energies])
            units = np.array([site_operators.matrix(((one, 1),), size) for one in factors])
            matrices = np.tensordot(values / quanta, units.reshape(-1, size, size), 1)
            listed.append((view, matrices, np.linalg.eigvalsh(matrices)[:, ::-1]))
        return listed


class _Rows(Battery, StateSpectrum):
    """The batteries of some `points`, one for each row of the states that are read."""

    def __init__(self, hamiltonians: _Hamiltonians, points: Array) -> None:
        self._all, self._points, self._base = hamiltonians, points, hamiltonians.base
        self.network, self.gap = self._base.network, self._base.gap
        energy = WithoutGradient(partial(self._base.shared, "energy", self._energies))
        self.observables = self._base.observables | {"energy": energy}

    def _mixed(self, figures: Sequence[Figure], states: Array) -> Array:
        return np.einsum(
            "tm,tm->t", table_of(figures, states), self._all.coefficients[self._points]
        )

    def _energies(self, states: Array) -> Array:
        return self._mixed(self._all.terms, states) - self._all.lowest[self._points]

    def changes(self, name: str) -> Sequence[Figure]:
        assert name == "energy"
        return [WithoutGradient(partial(self._mixed, figures)) for figures in self._all.changes]

    def charger_energy(self) -> None:
        return None

    def spectrum(self) -> StateSpectrum:
        return self

    @property
    def copies(self) -> Array:
        return self._base.copies

    def weights(self, states: Array) -> Array:
        return self._base.weights(states)

    def pulled_back(self, state: Array, function: OfWeights) -> tuple[float, Array]:
        return self._base.pulled_back(state, function)

    def levels(self, states: float | None = None) -> Levels:
        needed = int(min(states or len(self.copies), self._all.levels.shape[1]))
        return self._all.levels[self._points, :needed], np.ones(needed)

    def top_levels(self, states: float) -> tuple[Array, Levels]:
        levels = self._all.levels[self._points]
        return levels[:, -1], (levels[:, -1:] - levels[:, ::-1], np.ones(levels.shape[1]))

    def dephased(self, states: Array) -> tuple[Array, Array]:
        levels, axes = np.linalg.eigh(self._all.matrices[self._points])
        matrices = axes.conj().swapaxes(1, 2) @ self._base.battery_matrices(states) @ axes
        gaps, sizes = np.abs(levels[:, :, None] - levels[:, None]), np.abs(levels).max(1)
        weights = eigenvalues_of(matrices * (gaps <= DEGENERATE * sizes[:, None, None]))
        return weights, np.ones(weights.shape[1])

    def energy_spread(self, centre: float) -> Figure:
        deviations = self._all.matrices[self._points] - centre * np.eye(self._all.matrices.shape[1])
        return WithoutGradient(
            lambda states: _traces(deviations @ deviations, self._base.battery_matrices(states))
        )

    def reduced_states(self, kind: ViewKind) -> Callable[[], Sequence[ReducedState]] | None:
        return None if kind != "cells" else lambda: [self._cell(*own) for own in self._all.of_cells]

    def _cell(self, view: CellView, hamiltonians: Array, falling: Array) -> ReducedState:
        viewed, own = partial(self._base.viewed, view), hamiltonians[self._points]

        def spectra(states: Array) -> tuple[Array, Array]:
            return _traces(own, matrices := viewed(states)), eigenvalues_of(matrices)

        costate = partial(self._base.view_costate, view)
        return ReducedState(
            lambda: own, falling[self._points], view.times, viewed, spectra, costate
        )


def _traces(left: Array, right: Array) -> Array:
    return np.einsum("tij,tji->t", left, right).real
