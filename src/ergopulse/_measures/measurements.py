"""What the best projective measurement on B gains for A: daemonic ergotropy and discord.

The outcome k leaves A in σ_k = ⟨k|ρ|k⟩, whose trace is its probability. Both measures are the most
of Σ_k f(σ_k) for some f. At the best measurement, the gradient by ρ is Σ_k f'(σ_k) ⊗ |k⟩⟨k|.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ergopulse._figures.capabilities import Figure, OfWeights
from ergopulse._figures.passive_state import PassiveEnergies
from ergopulse._figures.statistics import LEAST_WEIGHT, entropy
from ergopulse._measures import unitary_search
from ergopulse._measures.capabilities import Measurable, Qualified, SubsystemState, signed_sum
from ergopulse._measures.definition import MeasureDefinition, state_of
from ergopulse._measures.entropies import entropy_of
from ergopulse._network.measures import Measure
from ergopulse._runtime.arrays import Array

_TOLD_APART = 8


class _BestMeasurement:
    """The most of Σ_k f(σ_k). `of_weights` makes f from the copies of the eigenvalues of σ."""

    def __init__(self, state: SubsystemState, of_weights: Callable[[Array], OfWeights]) -> None:
        own = [g for g, side in zip(state.groups, state.sides, strict=True) if not side]
        measured = [g for g, side in zip(state.groups, state.sides, strict=True) if side]
        levels = [group.levels for group in measured]
        self._state, self.outcomes = state, math.prod(levels)
        # A's states in the order of their sectors, within which each σ is a block.
        table = np.column_stack([*(g.sector for g in own), *(g.state for g in own)])
        table, firsts, kept = np.unique(table, axis=0, return_index=True, return_inverse=True)
        starts = np.unique(table[:, : len(own)], axis=0, return_index=True)[1].tolist()
        self._blocks = [slice(*ends) for ends in zip(starts, [*starts[1:], None], strict=True)]
        self._size, self._function = len(table), of_weights(state.copies_of_states[firsts])
        outcomes = np.ravel_multi_index([group.state for group in measured], levels)
        self._places = outcomes * self._size + kept.ravel()
        state.require_dense(self._size * self.outcomes)

    def values(self, states: Array) -> Array:
        entries = unitary_search.entries_of_a_search(self.outcomes, self.outcomes * self._size**2)
        return np.hstack([self._best(some)[0] for some in self._state.batches(states, entries)])

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        values, unitaries, tensors = self._best(state[None])
        witnesses = self._with_witnesses(self._conditional(tensors, unitaries))[1][0]
        witness = np.einsum("kac,bk,dk->badc", witnesses, unitaries[0], unitaries[0].conj())
        witness = witness.reshape((self._size * self.outcomes,) * 2)
        return float(values[0]), self._state.placed_costate(state, self._places, witness)

    def _best(self, states: Array) -> tuple[Array, Array, Array]:
        size, outcomes, count = self._size, self.outcomes, len(states)
        matrices = self._state.placed(states, self._places, size * outcomes)
        tensors = matrices.reshape(count, outcomes, size, outcomes, size).swapaxes(2, 3)
        tensors = tensors.reshape(count, outcomes**2, size**2)

        def merit(rows: Array, unitaries: Array, with_slopes: bool) -> tuple[Array, Array | None]:
            if not with_slopes:  # then each state has as many candidates
                each = unitaries.reshape(count, -1, outcomes, outcomes)
                states = self._conditional(tensors[:, None], each)
                spectra = [self._state.eigenvalues_of(states[..., b, b]) for b in self._blocks]
                return self._function(np.concatenate(spectra, -1))[0].sum(-1).ravel(), None
            values, witnesses = self._with_witnesses(self._conditional(tensors[rows], unitaries))
            flat = witnesses.conj().reshape(len(rows), outcomes, -1)
            traced = (flat @ tensors[rows].swapaxes(1, 2)).reshape(-1, *(outcomes,) * 3)
            return values, np.einsum("nkbd,ndk->nbk", traced, unitaries)

        return *unitary_search.best_unitaries(merit, self._likely(tensors)), tensors

    def _likely(self, tensors: Array) -> Array:
        """The eigenbasis of B, and the measurements that best tell A's neighbouring eigenstates
        apart. Where A has no coherence, all that gain lie close to one of those."""
        blocks = tensors.reshape(-1, self.outcomes, self.outcomes, self._size, self._size)
        kets = np.linalg.eigh(np.einsum("tbbac->tac", blocks))[1][:, :, -_TOLD_APART:]
        given = np.einsum("tak,tbdac,tck->tkbd", kets.conj(), blocks, kets, optimize=True)
        own = np.einsum("tbdaa->tbd", blocks)[:, None]
        return np.linalg.eigh(np.hstack([own, np.diff(given, axis=1)]))[1]

    def _conditional(self, tensors: Array, unitaries: Array) -> Array:
        """The σ_k, for any leading axes."""
        products = np.einsum("...bk,...dk->...kbd", unitaries.conj(), unitaries)
        flat = products.reshape(*products.shape[:-2], -1) @ tensors
        return flat.reshape(*flat.shape[:-1], self._size, self._size)

    def _with_witnesses(self, states: Array) -> tuple[Array, Array]:
        spectra = [np.linalg.eigh(states[..., block, block]) for block in self._blocks]
        values, slopes = self._function(np.concatenate([weights for weights, _ in spectra], -1))
        witnesses = np.zeros(states.shape, complex)
        for block, (_, kets) in zip(self._blocks, spectra, strict=True):
            scaled = kets * slopes[..., None, block]
            witnesses[..., block, block] = scaled @ kets.conj().swapaxes(-1, -2)
        return values.sum(-1), witnesses


def _searched(
    whole: Measurable, measure: Measure, of_weights: Callable[[Array], OfWeights]
) -> _BestMeasurement:
    measured = state_of(whole, measure, 1)
    counts = (group.count for group in measured.network.groups)
    sizes = (g.levels ** min(count, 64) for g, count in zip(measured.groups, counts, strict=True))
    unitary_search.require_searchable(math.prod(sizes), measure.subsystems[1].text)
    return _BestMeasurement(state_of(whole, measure, apart=(1,)), of_weights)


def _qualified(figure: Figure, bound: str) -> Figure:
    caveat = f"comes from a search among measurements, so it is {bound} bound"
    return Qualified(figure, unitary_search.ROUND_OFF, caveat)


def _daemonic_ergotropy(whole: Measurable, measure: Measure) -> Figure:
    own = state_of(whole, measure, 0)
    if state_of(whole, measure).is_pure:  # and so is A after any outcome
        return own.observables["energy"]

    def of_weights(copies: Array) -> OfWeights:
        passive = PassiveEnergies(copies, *own.levels(float(copies.sum())))
        return lambda weights: (-(both := passive(weights))[0], -both[1])

    search = _searched(whole, measure, of_weights)
    return _qualified(signed_sum((1, own.observables["energy"]), (1, search)), "a lower")


def _minus_weighted_entropy(copies: Array, weights: Array) -> tuple[Array, Array]:
    """−p S(σ/p), where p is the trace of σ."""
    probabilities = np.maximum(weights.clip(0).sum(-1), LEAST_WEIGHT**2)
    values, slopes = entropy(weights / probabilities[..., None], copies)
    return -probabilities * values, -slopes - 1


def _discord(whole: Measurable, measure: Measure) -> Figure:
    measured, both = state_of(whole, measure, 1), state_of(whole, measure)
    if both.is_pure:
        return entropy_of(measured)
    search = _searched(whole, measure, lambda copies: partial(_minus_weighted_entropy, copies))
    terms = (1, entropy_of(measured)), (-1, entropy_of(both)), (-1, search)
    return _qualified(signed_sum(*terms), "an upper")


DEFINITIONS = (
    MeasureDefinition(
        "daemonic_ergotropy",
        ("A", "B"),
        "The mean of `ergotropy(A)` given the outcome, for the best projective measurement on B.",
        _daemonic_ergotropy,
        energy="within",
        quanta=1,
        source="Francica, Goold, Plastina and Paternostro, npj Quantum Inf. 3, 12 (2017)",
    ),
    MeasureDefinition(
        "discord",
        ("A", "B"),
        "S(B) − S(A + B) plus the mean of S(A) given the outcome, for the best projective "
        "measurement on B.",
        _discord,
        source="Ollivier and Zurek, Phys. Rev. Lett. 88, 017901 (2001)",
    ),
)
