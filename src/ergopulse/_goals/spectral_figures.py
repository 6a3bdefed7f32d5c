"""Ergotropies and statistics of a battery in a Hilbert space.

The ergotropy of a state ρ with the eigenvalues r₁ ≥ r₂ ≥ … and eigenvectors |i⟩ is

    tr(Wρ),    W = H − Σ_i E_i |i⟩⟨i|,

where E₁ ≤ E₂ ≤ … are the levels of H. Its gradient by ρ is W. Being a maximum of linear functions
it is convex, so at a degenerate spectrum any choice of eigenvectors gives a valid direction of
ascent.

Allahverdyan, Balian and Nieuwenhuizen, Europhys. Lett. 67, 565 (2004). For the incoherent part, see
Francica et al., Phys. Rev. Lett. 125, 180603 (2020), and for the capacity Yang et al., Phys. Rev.
Lett. 131, 030402 (2023).
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import block_diag

from ergopulse._network.network import Network
from ergopulse._representations.bases.battery_spectrum import (
    Spectrum,
    battery_spectrum,
)
from ergopulse._representations.common.cutoffs import Cutoffs
from ergopulse._representations.common.measures import PassiveEnergies, entropy, passive_energies
from ergopulse._representations.common.sparse_matrices import identity, is_diagonal
from ergopulse._representations.hilbert.hilbert_state import HilbertRepresentation
from ergopulse._representations.hilbert.views import View
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError

# Erasing coherence needs the whole eigenbasis of the battery's Hamiltonian.
_DIAGONALISED_UP_TO = 2500
# An eigenvalue of the state below this is round-off.
_NO_WEIGHT = 1e-15


class WholeErgotropy:
    """The ergotropy of the whole battery, under any unitary on its full space."""

    def __init__(self, space: HilbertRepresentation) -> None:
        self._space, self._energy = space, space.observables["energy"]

    def values(self, states: Array) -> Array:
        return np.maximum(self.with_defects(states)[0], 0.0)

    def with_defects(self, states: Array) -> tuple[Array, Array, Array]:
        """The ergotropy as computed, the state's trace, and its negative weight in all."""
        weights = self._space.weights(states)
        passive = (weights * self._passive_energies(weights)).sum(-1)
        negativities = -weights.clip(max=0).sum(-1)
        return self._energy.values(states) - passive, weights.sum(-1), negativities

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        energy, rising = self._energy.value_and_costate(state)
        passive, falling = self._space.passive_energy(state, self._passive_energies)
        return energy - passive, rising - falling

    @cached_property
    def _passive_energies(self) -> PassiveEnergies:
        return PassiveEnergies(self._space.copies, *self._space.operators.spectrum)


class ViewErgotropy:
    """The ergotropy summed over views of the battery, which are made on first use."""

    def __init__(self, space: HilbertRepresentation, make: Callable[[], tuple[View, ...]]) -> None:
        self._space, self._make = space, make

    @cached_property
    def _views(self) -> list[tuple[View, Array]]:
        return [(view, view.levels[::-1]) for view in self._make()]

    def values(self, states: Array) -> Array:
        return self.of_each_view(states)[1] @ [view.times for view, _ in self._views]

    def of_each_view(self, states: Array) -> tuple[Array, Array]:
        """The energy above the lowest level and the ergotropy, by row of states and view."""
        energies, ergotropies = [], []
        for view, falling in self._views:
            energy, weights = self._space.view_spectrum(states, view)
            energies.append(energy - falling[-1])
            ergotropies.append(np.maximum(energy - weights @ falling, 0))
        return np.column_stack(energies), np.column_stack(ergotropies)

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        value, costate = 0.0, np.zeros(len(state))
        for view, falling in self._views:
            (matrix,) = self._space.viewed(state[None], view)
            kets = np.linalg.eigh(matrix)[1]
            witness = view.times * (view.hamiltonian - (kets * falling) @ kets.conj().T)
            value += float(np.vdot(witness, matrix).real)
            costate += self._space.view_costate(state, view, witness)
        return value, costate


def spectral_statistics(space: HilbertRepresentation, state: Array) -> dict[str, float | None]:
    """The energy variance, the entropy, the capacity, and the ergotropy without coherence."""
    operators = space.operators
    energy = float(space.observables["energy"].values(state[None])[0])
    deviation = operators.stored - energy * identity(operators.inner.size)
    spread = space.projection(operators.on_battery(deviation))
    (weights,) = space.weights(state[None])
    return {
        "capacity": _capacity(space, weights),
        "energy_variance": max(float(spread.values(state[None])[0]), 0.0),
        "entropy": entropy(weights, space.copies),
        "incoherent_ergotropy": _incoherent(space, state, energy),
    }


def has_top_level(network: Network) -> bool:
    """Whether the battery's levels end, and not merely at a cutoff."""
    sites = [network.groups[k].site for k in network.cells]
    return all(site.size is not None and not site.looks_cut_off for site in sites)


def _capacity(space: HilbertRepresentation, weights: Array) -> float | None:
    """The most active state of H is the passive state of −H."""
    network, rising = space.operators.network, space.operators.spectrum
    if not has_top_level(network):
        return None
    is_held = weights > _NO_WEIGHT
    weights, copies = weights[is_held], space.copies[is_held]
    if (found := from_the_top(network, float(copies.sum()))) is None:
        return None
    width, falling = found
    passive = sum(weights @ passive_energies(weights, copies, *own) for own in (rising, falling))
    return max(width - float(passive), 0.0)


@lru_cache(maxsize=4)
def from_the_top(network: Network, states: float) -> tuple[float, Spectrum] | None:
    """The width of the spectrum, and enough levels for so many states, counted down from its top.

    None if that needs too large a calculation.
    """
    try:
        lowest = battery_spectrum(network, Cutoffs(), 1).levels[0]
        levels, counts = battery_spectrum(
            replace(network, stored=-1 * network.stored), Cutoffs(), states
        )
    except InputError:
        return None
    width = -float(levels[0] + lowest) / network.quantum
    return width, Spectrum((levels - levels[0]) / network.quantum, counts)


def _incoherent(space: HilbertRepresentation, state: Array, energy: float) -> float | None:
    stored, inner, axes = space.operators.stored, space.operators.inner, None
    levels, ends = stored.diagonal().real, np.cumsum(inner.sizes)
    if not is_diagonal(stored):
        if inner.size > _DIAGONALISED_UP_TO:
            return None
        blocks = [slice(end - size, end) for size, end in zip(inner.sizes, ends, strict=True)]
        spectra = [np.linalg.eigh(stored[block, block].toarray()) for block in blocks]
        levels = np.concatenate([own for own, _ in spectra])
        axes = block_diag(*(kets for _, kets in spectra))
    # Coherence within a degenerate level is kept: no basis of that level is special.
    sectors = np.repeat(np.arange(len(ends)), inner.sizes)
    order = np.lexsort([levels, sectors])
    steps = np.abs(np.diff(levels[order], prepend=np.inf)) > 1e-10 * np.abs(levels).max()
    firsts = np.flatnonzero(steps | (np.diff(sectors, prepend=-1) != 0))
    sizes = np.diff(firsts, append=inner.size)
    sets = [order[firsts[sizes == size, None] + np.arange(size)] for size in np.unique(sizes)]
    found = space.within(state, axes, sets)
    weights = np.concatenate([own.ravel() for own in found])
    copies = np.concatenate(
        [
            np.repeat(inner.copies[sectors[rows[:, 0]]], own.shape[1])
            for rows, own in zip(sets, found, strict=True)
        ]
    )
    if (spectrum := space.operators.levels_for(float(copies.sum()))) is None:
        return None
    return max(energy - float(weights @ passive_energies(weights, copies, *spectrum)), 0.0)
