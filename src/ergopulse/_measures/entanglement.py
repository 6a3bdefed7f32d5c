"""The negativity of two subsystems, and the concurrence of two qubits."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ergopulse._figures.capabilities import Figure, require_entries
from ergopulse._measures.capabilities import NO_WEIGHT, Measurable, Qualified, SubsystemState
from ergopulse._measures.definition import MeasureDefinition, state_of
from ergopulse._network.measures import Measure
from ergopulse._runtime.arrays import Array

_FLIP = np.fliplr(np.diag([-1.0, 1.0, 1.0, -1.0]))
_SMALL_BLOCK, _NEGLIGIBLE = 64, 1e-12


class _Negativity:
    """The partial transpose falls into blocks of its own, where a number is conserved."""

    def __init__(self, state: SubsystemState) -> None:
        self._state, (rows, columns) = state, state.pattern
        first, second = (_labels(state, side) for side in (0, 1))
        width = int(second.max()) + 1
        codes = first[rows] * width + second[columns], first[columns] * width + second[rows]
        known, places = np.unique(np.concatenate(codes), return_inverse=True)
        rows, columns = places.reshape(2, -1)
        links = sparse.coo_array((np.ones(len(rows), bool), (rows, columns)), (len(known),) * 2)
        blocks = connected_components(links, directed=False)[1]
        sizes, order = np.bincount(blocks), np.argsort(blocks, kind="stable")
        state.require_dense(int(sizes.max()))
        require_entries(float(np.sum(sizes**2.0)))
        ranks = np.argsort(order) - (np.cumsum(sizes) - sizes)[blocks]
        # For the blocks of each size, the number of each of their elements, or −1 for a zero.
        self._tables = list[Array]()
        for size in np.unique(sizes[sizes > 1]).tolist():
            chosen, alike = (
                np.flatnonzero(sizes[blocks[rows]] == size),
                np.flatnonzero(sizes == size),
            )
            self._tables.append(table := np.full((len(alike), size, size), -1))
            stack = alike.searchsorted(blocks[rows[chosen]])
            table[stack, ranks[rows[chosen]], ranks[columns[chosen]]] = chosen
        lower = [np.where(np.tri(table.shape[1], dtype=bool), table, -1) for table in self._tables]
        self._stacks = state.picker(lower)

    def _negative_weights(self, stack: Array) -> Array:
        """By state. A row of round-off moves no eigenvalue by more, and large blocks have many."""
        if stack.shape[-1] <= _SMALL_BLOCK:
            return -np.minimum(self._state.eigenvalues_of(stack), 0).sum((1, 2))
        totals = np.zeros(len(stack))
        for state, block in np.ndindex(stack.shape[:2]):
            squares = np.square(stack[state, block].real) + np.square(stack[state, block].imag)
            order = np.argsort(norms := np.sqrt(squares.sum(0) + squares.sum(1)))
            kept = np.sort(order[np.cumsum(norms[order]) > _NEGLIGIBLE])
            matrix = stack[state, block][np.ix_(kept, kept)]
            totals[state] -= np.minimum(np.linalg.eigvalsh(matrix), 0).sum()
        return totals

    def values(self, states: Array) -> Array:
        def of(some: Array) -> Array:
            return sum(map(self._negative_weights, self._stacks(some)), np.zeros(len(some)))

        entries = sum(table.size for table in self._tables) + len(self._state.pattern[0])
        return np.hstack(list(map(of, self._state.batches(states, entries))))

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        witness, value = np.zeros(len(self._state.pattern[0]) + 1, complex), 0.0
        for table, (stack,) in zip(self._tables, self._stacks(state[None]), strict=True):
            weights, kets = np.linalg.eigh(stack)
            value -= float(np.minimum(weights, 0).sum())
            witness[table] = -(kets * (weights < -NO_WEIGHT)[:, None]) @ kets.conj().swapaxes(1, 2)
        return value, self._state.costate(state, witness[:-1])


def _labels(state: SubsystemState, side: int) -> Array:
    columns = [g.state for g, own in zip(state.groups, state.sides, strict=True) if own == side]
    return np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()


class _NegativityOfAKet:
    """((Σ √λ)² − 1)/2, from the eigenvalues λ of one side's `state`."""

    def __init__(self, state: SubsystemState) -> None:
        self._state, self._entries = state, state.support_entries()

    def values(self, states: Array) -> Array:
        spectra = (
            self._state.eigenstates(s)[0] for s in self._state.batches(states, self._entries)
        )
        return np.hstack([(np.sqrt(w).sum(1) ** 2 - w.sum(1)).clip(0) / 2 for w in spectra])

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        roots, kets = self._state.support(state)
        images = kets * (roots.sum() / roots - 1) / 2
        value = (roots.sum() ** 2 - roots @ roots) / 2
        return float(value), self._state.support_costate(state, kets, images)


def _negativity(whole: Measurable, measure: Measure) -> Figure:
    if (both := state_of(whole, measure)).is_pure:
        return Qualified(_NegativityOfAKet(state_of(whole, measure, 0)), 1e-11)
    return Qualified(_Negativity(both), 10 * _NEGLIGIBLE)


class _Concurrence:
    """With ρ = R R†, Wootters's four numbers are the singular values of Rᵀ (σy ⊗ σy) R."""

    def __init__(self, state: SubsystemState) -> None:
        self._state, self._entries = state, state.support_entries()
        self._flip = _FLIP[np.ix_(*[state.on_members[0]] * 2)]

    def values(self, states: Array) -> Array:
        def of(some: Array) -> Array:
            weights, kets = self._state.eigenstates(some)
            factors = kets * np.sqrt(weights)[:, None]
            numbers = np.linalg.svd(factors.swapaxes(1, 2) @ self._flip @ factors, compute_uv=False)
            return (2 * numbers[:, 0] - numbers.sum(1)).clip(0)

        return np.hstack(list(map(of, self._state.batches(states, self._entries))))

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        roots, kets = self._state.support(state)
        flipped = self._flip @ (factor := kets * roots)
        left, numbers, right = np.linalg.svd(factor.T @ flipped)
        if (value := float(2 * numbers[0] - numbers.sum())) <= 0:
            return 0.0, np.zeros(len(state))
        signs = np.where(np.arange(len(numbers)), -1.0 * (numbers > NO_WEIGHT), 1.0)
        turn = (left * signs) @ right
        images = flipped.conj() @ (turn + turn.T) / (2 * roots)
        return value, self._state.support_costate(state, kets, images)


def _concurrence(whole: Measurable, measure: Measure) -> Figure:
    state = state_of(whole, measure)
    return Qualified(_Concurrence(state), state.root_round_off)


DEFINITIONS = (
    MeasureDefinition(
        "negativity",
        ("A", "B"),
        "(‖ρ^Γ‖₁ − 1)/2 for the partial transpose Γ, so 1/2 for a Bell pair.",
        _negativity,
        source="Vidal and Werner, Phys. Rev. A 65, 032314 (2002)",
    ),
    MeasureDefinition(
        "concurrence",
        ("a", "b"),
        "Of two qubits; 1 for a Bell pair.",
        _concurrence,
        source="Wootters, Phys. Rev. Lett. 80, 2245 (1998)",
    ),
)
