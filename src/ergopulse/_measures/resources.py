"""Coherence and magic, in the product of the members' own levels."""

import math

import numpy as np
from scipy import sparse

from ergopulse._figures.capabilities import Figure, Unavailable
from ergopulse._figures.statistics import entropy
from ergopulse._measures.capabilities import (
    NO_WEIGHT,
    Measurable,
    Qualified,
    SubsystemState,
    signed_sum,
)
from ergopulse._measures.definition import MeasureDefinition, state_of
from ergopulse._measures.entropies import entropy_of
from ergopulse._network.measures import Measure
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array

# From a qubit's four elements to the means of 1, x, y and z.
_TO_PAULIS = np.array([[1, 0, 0, 1], [0, 1, 1, 0], [0, 1j, -1j, 0], [1, 0, 0, -1]])
# The round-off in an element, which as many configurations as a state has multiply.
_ELEMENT_ROUND_OFF = 1e-16


class _Coherence:
    """A symmetric state of C configurations spreads its amplitude as 1/√C over each."""

    def __init__(self, state: SubsystemState) -> None:
        self._state, (rows, columns) = state, state.pattern
        self.roots = np.exp(sum(group.configurations for group in state.groups) / 2)
        self._weights = self.roots[rows] * self.roots[columns] - (rows == columns)

    def values(self, states: Array) -> Array:
        batches = self._state.batches(states)
        return np.hstack([np.abs(self._state.elements(some)) @ self._weights for some in batches])

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        moduli = np.abs(elements := self._state.elements(state[None])[0])
        phases = elements / np.where(moduli > NO_WEIGHT / 100, moduli, np.inf)
        return float(moduli @ self._weights), self._state.costate(state, phases * self._weights)


def _coherence(whole: Measurable, measure: Measure) -> Figure:
    state = state_of(whole, measure)
    if any(group.sector.any() for group in state.groups):
        state.require_dense(2 ** min(measure.subsystems[0].count, 64))
        state = state_of(whole, measure, apart=(0,))
    if np.max(sum(group.configurations for group in state.groups)) > math.log(limits.MAGNITUDE):
        raise Unavailable("its members have too many configurations; use relative_coherence")
    figure = _Coherence(state)
    return Qualified(figure, _ELEMENT_ROUND_OFF * float(figure.roots.sum()) ** 2)


class _DiagonalEntropy:
    """States with the same numbers of members at each level share their configurations evenly."""

    def __init__(self, state: SubsystemState) -> None:
        table = np.column_stack([group.occupied for group in state.groups])
        _, firsts, labels = np.unique(table, axis=0, return_index=True, return_inverse=True)
        self._state, self._labels = state, labels.ravel()
        self._logs = sum(group.configurations[firsts] for group in state.groups)
        self._sums = sparse.csr_array((np.ones(state.size), (self._labels, np.arange(state.size))))

    def _of(self, states: Array) -> tuple[Array, Array]:
        values, slopes = entropy(weights := (self._sums @ self._state.diagonal(states).T).T)
        return values + weights @ self._logs, slopes + self._logs

    def values(self, states: Array) -> Array:
        return self._of(states)[0]

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        (value,), (slopes,) = self._of(state[None])
        witness = sparse.diags_array(slopes[self._labels], format="csr")
        return float(value), self._state.expectation(witness).value_and_costate(state)[1]


def _relative_coherence(whole: Measurable, measure: Measure) -> Figure:
    state = state_of(whole, measure)
    return signed_sum((1, _DiagonalEntropy(state)), (-1, entropy_of(state)))


class _Magic:
    def __init__(self, state: SubsystemState) -> None:
        self._state, self._count = state, len(state.groups)
        # The axes of a matrix, with each qubit's row and column side by side.
        self._order = np.arange(2 * self._count).reshape(2, -1).T.ravel()

    def _on_each_qubit(self, matrix: Array, rows: Array) -> Array:
        for _ in range(self._count):
            rows = rows.reshape(len(rows), 4, -1).swapaxes(1, 2) @ matrix.T
        return rows.reshape(len(rows), -1)

    def _means(self, states: Array) -> Array:
        matrices = self._state.placed(states, *self._state.on_members)
        paired = matrices.reshape(-1, *(2,) * len(self._order)).transpose(0, *(1 + self._order))
        return self._on_each_qubit(_TO_PAULIS, paired).real

    def values(self, states: Array) -> Array:
        squares = (self._means(some) ** 2 for some in self._state.batches(states, 4**self._count))
        return np.hstack([np.log(s.sum(1) / (s**2).sum(1)).clip(0) for s in squares])

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        means, (places, size) = self._means(state[None]), self._state.on_members
        second, fourth = np.sum(means**2), np.sum(means**4)
        paired = self._on_each_qubit(
            _TO_PAULIS.conj().T, 2 * means / second - 4 * means**3 / fourth
        )
        witness = paired.reshape((2,) * len(self._order)).transpose(np.argsort(self._order))
        costate = self._state.placed_costate(state, places, witness.reshape(size, size))
        return math.log(second / fourth), costate


DEFINITIONS = (
    MeasureDefinition(
        "coherence",
        ("A",),
        "The sum of the moduli of ρ off its diagonal, in the product of the members' levels.",
        _coherence,
        source="Baumgratz, Cramer and Plenio, Phys. Rev. Lett. 113, 140401 (2014)",
    ),
    MeasureDefinition(
        "relative_coherence",
        ("A",),
        "The entropy of that diagonal, less S.",
        _relative_coherence,
        source="the same",
    ),
    MeasureDefinition(
        "magic",
        ("A",),
        "−ln(Σ⟨P⟩⁴ / Σ⟨P⟩²) over the Pauli strings P of qubits. In a mixed state, a value above 0 "
        "does not prove magic.",
        lambda whole, measure: _Magic(state_of(whole, measure, apart=(0,))),
        source="Leone, Oliviero and Hamma, Phys. Rev. Lett. 128, 050402 (2022)",
        is_local_to_a_frame=True,
    ),
)
