"""The populations of the battery's distinct energies, and a measurement of them at the start."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import sparse

from ergopulse._figures.capabilities import Figure, Unavailable, require_entries
from ergopulse._measures.capabilities import NO_WEIGHT, EnergyLevels, Outcome
from ergopulse._representations.common.sparse_matrices import diagonal, entries, from_entries
from ergopulse._representations.hilbert.operators import DEGENERATE, Operators
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array, Sparse

_BATCH_ENTRIES = 2**21


class _State(Protocol):
    """A representation in a Hilbert space."""

    operators: Operators

    @property
    def norms(self) -> Array: ...

    def observable(self, operator: Sparse) -> Figure: ...

    def battery_diagonal(self, states: Array) -> Array: ...

    def battery_matrices(self, states: Array) -> Array: ...

    def motion(self, states: Array, term: int) -> tuple[Array, list[Array]]: ...

    def state_of(self, factor: Sparse) -> Array: ...


class BatteryLevels(EnergyLevels):
    def __init__(self, whole: _State) -> None:
        self._whole = whole
        self.energies, self._labels, self._axes = _distinct(whole.operators)
        size = len(self._labels)
        self._sums = from_entries(
            self._labels, np.arange(size), np.ones(size), (len(self.energies), size)
        )

    def populations(self, states: Array) -> Array:
        if (axes := self._axes) is None:
            return (self._sums @ self._whole.battery_diagonal(states).T).T
        batches = np.array_split(
            states, min(1 + len(states) * axes.size // _BATCH_ENTRIES, len(states))
        )
        turned = (self._whole.battery_matrices(some) @ axes for some in batches)
        diagonals = np.vstack([np.einsum("ik,tik->tk", axes.conj(), x).real for x in turned])
        return (self._sums @ diagonals.T).T

    def rates(self, states: Array, played: Array) -> Array:
        """Populations are linear or quadratic in the state, so a central difference is exact."""
        velocities, jumped = self._whole.motion(states, 0)
        for term in np.flatnonzero(played.any(0)).tolist():
            velocities = (
                velocities + played[:, term, None] * self._whole.motion(states, term + 1)[0]
            )
        speeds = np.abs(velocities).max(1, keepdims=True) + 1e-300
        ahead, behind = (self.populations(states + sign * velocities / speeds) for sign in (1, -1))
        return sum(map(self.populations, jumped), (ahead - behind) * speeds / 2)

    def mean_of(self, values: Array) -> Figure:
        def observable() -> Figure:
            own, axes = values[self._labels], self._axes
            matrix = diagonal(own) if axes is None else sparse.csr_array(axes * own @ axes.conj().T)
            return self._whole.observable(self._whole.operators.on_battery(matrix))

        return _Mean(lambda states: self.populations(states) @ values, observable)

    def outcomes(self) -> Sequence[Outcome]:
        found = list[Outcome]()
        for energy, probability, factor in outcomes_of(self._whole.operators):
            found.append(Outcome(energy, probability, self._whole.state_of(factor)))
            require_entries(float(len(found)) * len(found[0].state))
        return found


class _Mean:
    """Its operator may be a large matrix, which only a gradient needs."""

    def __init__(self, values: Callable[[Array], Array], build: Callable[[], Figure]) -> None:
        self._values, self._build = values, build

    def values(self, states: Array) -> Array:
        return self._values(states)

    @cached_property
    def _observable(self) -> Figure:
        return self._build()

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        return self._observable.value_and_costate(state)


def outcomes_of(operators: Operators) -> Iterator[tuple[float, float, Sparse]]:
    """Each energy that the start may show, its probability, and the factor of the state then."""
    (energies, labels, axes), start = _distinct(operators), operators.start
    outside, inside = operators.joint.pairs
    rows, columns, values = entries(start)
    if axes is None:
        weights = np.bincount(labels[inside[rows]], abs(values) ** 2, len(energies))
    else:
        require_entries(float(operators.outer.size) * start.shape[1] * len(axes))
        table = np.zeros((operators.outer.size, start.shape[1], len(axes)), complex)
        table[outside[rows], columns, inside[rows]] = values
        table = table @ axes.conj()
        weights = np.bincount(labels, (abs(table) ** 2).sum((0, 1)), len(energies))
    if len(found := np.flatnonzero(weights > NO_WEIGHT)) > limits.STARTING_LEVELS:
        raise Unavailable(
            f"the start has {len(found):,} energies, each of which needs a propagation, and the "
            f'limit is {limits.STARTING_LEVELS}; start = "lowest" has one'
        )
    for level in found.tolist():
        if axes is None:
            factor = diagonal(1.0 * (labels[inside] == level)) @ start
        else:
            projected = table[:, :, labels == level] @ axes[:, labels == level].T
            factor = sparse.csr_array(projected[outside, :, inside])
        yield float(energies[level]), float(weights[level]), factor / np.sqrt(weights[level])


def _distinct(operators: Operators) -> tuple[Array, Array, Array | None]:
    """The distinct energies, the number of each eigenstate's own, and those states' columns."""
    levels, axes = operators.eigenstates()
    ranked = np.sort(levels)
    energies = ranked[np.diff(ranked, prepend=-np.inf) > DEGENERATE * np.abs(levels).max()]
    return energies, energies.searchsorted(levels, side="right") - 1, axes
