"""The battery's energy, and the work that unitaries can draw from it.

The ergotropy of a state ρ with the eigenvalues r₁ ≥ r₂ ≥ … and eigenvectors |i⟩ is

    tr(Wρ),    W = H − Σ_i E_i |i⟩⟨i|,

where E₁ ≤ E₂ ≤ … are the levels of H. Its gradient by ρ is W. Being a maximum of linear functions
it is convex, so at a degenerate spectrum any choice of eigenvectors gives a valid direction of
ascent.

Allahverdyan, Balian and Nieuwenhuizen, Europhys. Lett. 67, 565 (2004). For the incoherent part, see
Francica et al., Phys. Rev. Lett. 125, 180603 (2020).
"""

from functools import cache, cached_property, partial
from typing import Protocol, runtime_checkable

import numpy as np

from ergopulse._figures.capabilities import Figure, Readable, Unavailable, ViewKind, WithoutGradient
from ergopulse._figures.definition import Definition
from ergopulse._figures.passive_state import PassiveEnergies
from ergopulse._runtime.arrays import Array

_WHY_NO_VIEW = {
    "cells": "its Hamiltonian is not a sum over cells",
    "ladder": "that needs qubits or Gaussian oscillators of one frequency, "
    "with no energy counted between them",
}


@runtime_checkable
class Checkable(Figure, Protocol):
    """A formula for the whole battery's ergotropy, by which a replay can check its states."""

    def with_defects(self, states: Array) -> tuple[Array, Array, Array]:
        """The ergotropy as computed, the state's trace, and its negative weight in all."""


@runtime_checkable
class SumOverViews(Figure, Protocol):
    """A formula for the cells' ergotropy that also gives their shares, for `cell_curves`."""

    def of_each_view(self, states: Array) -> tuple[Array, Array]:
        """The energy above the lowest level and the ergotropy, by row of states and view."""


class _WholeErgotropy(Checkable):
    """The ergotropy of the whole battery, under any unitary on its full space."""

    def __init__(self, battery: Readable) -> None:
        self._spectrum, self._energy = battery.spectrum(), battery.observables["energy"]

    def values(self, states: Array) -> Array:
        return np.maximum(self.with_defects(states)[0], 0.0)

    def with_defects(self, states: Array) -> tuple[Array, Array, Array]:
        weights = self._spectrum.weights(states)
        passive, ones = self._passive.energy(weights), np.ones(weights.shape[1])
        return self._energy.values(states) - passive, weights @ ones, np.minimum(weights, 0) @ -ones

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        energy, rising = self._energy.value_and_costate(state)
        passive, falling = self._spectrum.pulled_back(state, self._passive)
        return energy - passive, rising - falling

    @cached_property
    def _passive(self) -> PassiveEnergies:
        return PassiveEnergies(self._spectrum.copies, *self._spectrum.levels())


class ViewErgotropy(SumOverViews):
    """The ergotropy summed over views of the battery, which are made on first use."""

    def __init__(self, kind: ViewKind, battery: Readable) -> None:
        if (make := battery.reduced_states(kind)) is None:
            raise Unavailable(_WHY_NO_VIEW[kind])
        self._views = cache(make)

    def values(self, states: Array) -> Array:
        return self.of_each_view(states)[1] @ [view.times for view in self._views()]

    def of_each_view(self, states: Array) -> tuple[Array, Array]:
        energies, ergotropies = [], []
        for view in self._views():
            energy, weights = view.spectra(states)
            energies.append(energy - view.falling_levels[..., -1])
            passive = np.einsum("...k,...k->...", weights, view.falling_levels)
            ergotropies.append(np.maximum(energy - passive, 0))
        return np.column_stack(energies), np.column_stack(ergotropies)

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        value, costate = 0.0, np.zeros(len(state))
        for view in self._views():
            (matrix,) = view.matrices(state[None])
            kets = np.linalg.eigh(matrix)[1]
            passive = (kets * view.falling_levels) @ kets.conj().T
            witness = view.times * (view.hamiltonian() - passive)
            value += float(np.vdot(witness, matrix).real)
            costate += view.costate(state, witness)
        return value, costate


def _incoherent(battery: Readable, states: Array) -> Array:
    spectrum = battery.spectrum()
    weights, copies = spectrum.dephased(states)
    passive = PassiveEnergies(copies, *spectrum.levels(float(copies.sum()))).energy(weights)
    return battery.observables["energy"].values(states) - passive


_work = partial(Definition, read="curve", goal="alone", rests_on_ergotropy=True)
DEFINITIONS = (
    Definition(
        "energy",
        "energy",
        "The battery's energy at the end of the pulse, from its lowest level.",
        read="curve",
        build=lambda battery: battery.observables["energy"],
        goal="alone",
    ),
    _work(
        "ergotropy",
        "energy",
        "The most work that a unitary on the whole battery can extract.",
        build=_WholeErgotropy,
    ),
    _work(
        "cell_ergotropy",
        "energy",
        "The sum of the ergotropies of the single cells.",
        build=partial(ViewErgotropy, "cells"),
        for_one_cell="ergotropy",
    ),
    _work(
        "collective_ergotropy",
        "energy",
        "The ergotropy within the Dicke ladder of identical qubits, or the symmetric mode of "
        "identical Gaussian oscillators.",
        build=partial(ViewErgotropy, "ladder"),
        for_one_cell="ergotropy",
    ),
    Definition(
        "incoherent_ergotropy",
        "energy",
        "The ergotropy left once coherence between different energies is erased. None for several "
        "Gaussian modes.",
        read="final state",
        build=lambda battery: WithoutGradient(partial(_incoherent, battery)),
        instead="ergotropy",
        rests_on_ergotropy=True,
    ),
)
