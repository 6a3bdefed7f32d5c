"""Ergotropy and statistics of a battery that is given as density-matrix blocks."""

import numpy as np

from ergopulse._arrays import Array
from ergopulse._measures import entropy, passive_energies
from ergopulse._representations.density import DensityMatrix
from ergopulse._representations.ket import Ket
from ergopulse._representations.views import View


class MatrixErgotropy:
    """The ergotropy summed over views of the battery.

    It is tr(Wρ) with W = H − Σ E_i |i⟩⟨i|, where |i⟩ are the eigenvectors of ρ and E_i their
    passive energies. Being a maximum of linear functions it is convex, so at a degenerate
    spectrum any choice of eigenvectors gives a valid direction of ascent.
    """

    def __init__(self, state: DensityMatrix | Ket, views: tuple[View, ...]) -> None:
        self._state, self._views = state, views

    def values(self, states: Array) -> Array:
        battery = self._state.battery_states(states)
        total = np.zeros(len(states))
        for view in self._views:
            blocks = _blocks(view, battery)
            weights = np.hstack([np.linalg.eigvalsh(block) for block in blocks])
            total += view.times * _extractable(view, _energy(view, blocks), weights)
        return total

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        (battery,) = self._state.battery_states(state[None])
        witness = np.zeros(len(battery), dtype=complex)
        for view in self._views:
            spectra = [np.linalg.eigh(block) for block in _blocks(view, battery)]
            passive = _passive(view, np.concatenate([weights for weights, _ in spectra]))
            parts, first = [], 0
            for hamiltonian, (_, vectors) in zip(view.hamiltonians, spectra, strict=True):
                energies = passive[first : first + len(vectors)]
                parts.append((hamiltonian - (vectors * energies) @ vectors.conj().T).ravel())
                first += len(vectors)
            flat = view.times * np.concatenate(parts)
            witness += flat if view.select is None else flat @ view.select
        return float(np.vdot(witness, battery).real), self._state.costate(witness, state)


def matrix_statistics(state: DensityMatrix | Ket, vector: Array) -> dict[str, float | None]:
    """The energy variance, the entropy, and the ergotropy left after dephasing in energy."""
    (view,) = state.operators.views["ergotropy"]
    blocks = _blocks(view, state.battery_states(vector[None])[0])
    energy = float(_energy(view, blocks))
    variance, dephased = 0.0, []
    for hamiltonian, block in zip(view.hamiltonians, blocks, strict=True):
        levels, basis = np.linalg.eigh(hamiltonian)
        rotated = basis.conj().T @ block @ basis
        variance += float((levels - energy) ** 2 @ np.diag(rotated).real)
        # Coherence within a degenerate level is kept: no basis of that level is special.
        same_level = np.abs(levels[:, None] - levels) <= 1e-10 * np.abs(levels).max()
        dephased.append(np.linalg.eigvalsh(rotated * same_level))
    weights = np.concatenate([np.linalg.eigvalsh(block) for block in blocks])
    return {
        "energy_variance": max(variance, 0.0),
        "entropy": entropy(weights, _copies(view)),
        "incoherent_ergotropy": float(_extractable(view, energy, np.concatenate(dephased))),
    }


def _blocks(view: View, battery: Array) -> list[Array]:
    flat = battery if view.select is None else (view.select @ battery.T).T
    blocks, first = [], 0
    for hamiltonian in view.hamiltonians:
        block = flat[..., first : first + hamiltonian.size]
        blocks.append(block.reshape(*flat.shape[:-1], *hamiltonian.shape))
        first += hamiltonian.size
    return blocks


def _energy(view: View, blocks: list[Array]) -> Array:
    pairs = zip(view.hamiltonians, blocks, strict=True)
    return np.sum([np.einsum("ij,...ji->...", term, block).real for term, block in pairs], axis=0)


def _copies(view: View) -> Array:
    return np.repeat(view.copies, [len(hamiltonian) for hamiltonian in view.hamiltonians])


def _passive(view: View, weights: Array) -> Array:
    return passive_energies(weights, _copies(view), view.levels, view.counts)


def _extractable(view: View, energy: Array | float, weights: Array) -> Array:
    return np.maximum(energy - (weights * _passive(view, weights)).sum(-1), 0.0)
