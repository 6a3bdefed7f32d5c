"""What measures are made from. A representation offers those parts that it can."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from ergopulse._figures.capabilities import Figure, Levels, Readable, StateSpectrum, Unavailable
from ergopulse._network.measures import Measure
from ergopulse._network.subsystems import Parted
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array, Sparse

NO_BASIS = 'only the moments of the state are followed; method.representation = "full" has it all'
# A smaller eigenvalue of a density matrix is round-off.
NO_WEIGHT = 1e-14
_BATCH_ENTRIES = 2**21


class GroupStates(NamedTuple):
    """For each state of a subsystem, what one of its groups is in: the `state` of its own basis,
    the `sector` of its total spin, its `occupied` levels as a number, and ln of the number of
    `configurations` with those. Each member has so many `levels`."""

    state: Array
    sector: Array
    occupied: Array
    configurations: Array
    levels: int


class SubsystemState(Readable, StateSpectrum, ABC):
    """The reduced state ρ on the groups of a `Parted` network, as a function of the state vector.

    It has `size` basis states, and only its elements at `rows` and `columns` can be other than 0.
    In a block of total spin, ρ holds the weight of all copies. The energy among its `observables`
    is that of the stored operator. `root_round_off` is the round-off in the root of an eigenvalue.
    """

    size: int
    sides: tuple[int, ...]
    is_pure = False
    root_round_off = NO_WEIGHT**0.5

    def spectrum(self) -> StateSpectrum:
        return self

    def dephased(self, states: Array) -> tuple[Array, Array]:
        raise Unavailable("that is known for the whole battery only")

    @property
    @abstractmethod
    def groups(self) -> Sequence[GroupStates]: ...

    @property
    @abstractmethod
    def copies_of_states(self) -> Array:
        """The number of copies that each basis state stands for."""

    @property
    @abstractmethod
    def pattern(self) -> tuple[Array, Array]:
        """The rows and the columns of the `elements`."""

    @abstractmethod
    def elements(self, states: Array) -> Array: ...

    @abstractmethod
    def costate(self, state: Array, witness: Array) -> Array:
        """The gradient of tr(W ρ), where the Hermitian W has these elements in the pattern."""

    @abstractmethod
    def operator(self) -> tuple[Sparse, Array]:
        """The stored operator in a space with room for it to act, and the states' places there."""

    @abstractmethod
    def expectation(self, matrix: Sparse) -> Figure: ...

    @abstractmethod
    def thermal_levels(self, share: float) -> Sequence[tuple[Levels, int]]:
        """All levels of each independent factor, with how often it occurs. Ladders without end
        keep a `share` of as many levels as can be afforded."""

    @abstractmethod
    def diagonal(self, states: Array) -> Array: ...

    @abstractmethod
    def eigenvalues_of(self, matrices: Array) -> Array:
        """The quickest way to those of many matrices of norm 1 or less, from the lower triangle."""

    def picker(self, tables: Sequence[Array]) -> Callable[[Array], list[Array]]:
        """A function that fills tables of places in the pattern with elements, or 0 for −1."""

        def pick(states: Array) -> list[Array]:
            elements = np.hstack([self.elements(states), np.zeros((len(states), 1))])
            return [elements[:, table] for table in tables]

        return pick

    def batches(self, states: Array, entries: float = 0) -> Iterator[Array]:
        """So few rows of states at a time that their elements, or so many entries, fit in."""
        count = max(int(_BATCH_ENTRIES // (entries or len(self.pattern[0]))), 1)
        return (states[first : first + count] for first in range(0, len(states), count))

    def require_dense(self, size: int | None = None) -> None:
        if (size := size or self.size) > limits.SUBSYSTEM_STATES:
            raise Unavailable(
                f"it needs a matrix of {size:,} rows, and the limit is "
                f"{limits.SUBSYSTEM_STATES:,}; take fewer members or levels"
            )

    def placed(self, states: Array, places: Array, size: int) -> Array:
        """Dense matrices of a `size`, in which the basis states have these places."""
        matrices, (rows, columns) = np.zeros((len(states), size, size), complex), self.pattern
        matrices[:, places[rows], places[columns]] = self.elements(states)
        return matrices

    def placed_costate(self, state: Array, places: Array, witness: Array) -> Array:
        rows, columns = self.pattern
        return self.costate(state, witness[places[rows], places[columns]])

    @cached_property
    def on_members(self) -> tuple[Array, int]:
        """The states' places in the product of the members' levels, if each is a group by itself,
        and the size of that product."""
        levels = [group.levels for group in self.groups]
        places = np.ravel_multi_index([group.state for group in self.groups], levels)
        return np.asarray(places), int(np.prod(levels))

    def support_entries(self) -> float:
        """The numbers that `eigenstates` takes for one state. It refuses too many."""
        self.require_dense()
        return self.size**2

    def eigenstates(self, states: Array) -> tuple[Array, Array]:
        """Eigenvalues with their eigenvectors as columns, of which only zeros may be missing."""
        weights, kets = np.linalg.eigh(self.placed(states, np.arange(self.size), self.size))
        return np.where(weights > NO_WEIGHT, weights, 0.0), kets

    def support(self, state: Array) -> tuple[Array, Array]:
        """The roots of one state's eigenvalues that are not zero, and their eigenvectors."""
        (weights,), (kets,) = self.eigenstates(state[None])
        return np.sqrt(weights[weights > 0]), kets[:, weights > 0]

    def support_costate(self, state: Array, kets: Array, images: Array) -> Array:
        """The gradient of tr(W ρ), from W times the kets that span the support of ρ."""
        half = (images - kets @ (kets.conj().T @ images) / 2) @ kets.conj().T
        return self.placed_costate(state, np.arange(self.size), half + half.conj().T)


class Outcome(NamedTuple):
    """The state vector after the battery was found to have an `energy`, with its `probability`."""

    energy: float
    probability: float
    state: Array


class EnergyLevels(Protocol):
    """The battery's distinct `energies`, in quanta."""

    energies: Array

    def populations(self, states: Array) -> Array: ...

    def rates(self, states: Array, played: Array) -> Array:
        """How fast the populations change, under a row of the terms' coefficients for each."""

    def mean_of(self, values: Array) -> Figure:
        """The mean of a function of the energy, which has these values."""

    def outcomes(self) -> Sequence[Outcome]:
        """Those of a measurement of the energy at the start."""


class Measurable(Readable):
    """A state from which measures are read. Any method may raise `Unavailable`."""

    start: Array

    def own_measure(self, measure: Measure) -> Figure | None:
        """A formula for this kind of state, which takes the place of the general one."""
        return None

    def subsystem(self, parted: Parted, *, leaves: bool = False) -> SubsystemState:
        """With `leaves`, the subsystem's operator may lead beyond the cutoffs."""
        raise Unavailable(NO_BASIS)

    def energy_levels(self) -> EnergyLevels:
        raise Unavailable(NO_BASIS)


@runtime_checkable
class OfTheMotion(Protocol):
    """A measure that depends on the controls' present values too."""

    def under(self, states: Array, played: Array) -> Array: ...


class Qualified(NamedTuple):
    """A figure with more `round_off` than usual, or with a `caveat` that goes on from its name.

    If it may have peaks too narrow for the samples of a replay, its `guide` changes by about 1
    across one of them, and keeps changing further away.
    """

    figure: Figure
    round_off: float = 0.0
    caveat: str = ""
    guide: Figure | None = None

    def values(self, states: Array) -> Array:
        return self.figure.values(states)

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        return self.figure.value_and_costate(state)


class Composed(NamedTuple):
    """A `function` of some `figures`, which gives its value and its slope by each."""

    figures: Sequence[Figure]
    function: Callable[..., tuple[Array, Sequence[Array | float]]]

    def values(self, states: Array) -> Array:
        return self.function(*(figure.values(states) for figure in self.figures))[0]

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        values, costates = zip(*(f.value_and_costate(state) for f in self.figures), strict=True)
        value, slopes = self.function(*map(np.float64, values))
        return float(value), np.array(slopes, float) @ np.array(costates)


def signed_sum(*terms: tuple[float, Figure]) -> Figure:
    """A sum of figures with factors, that cannot be negative."""
    factors = [factor for factor, _ in terms]
    return Composed(
        [figure for _, figure in terms],
        lambda *values: (np.maximum(np.tensordot(factors, values, 1), 0), factors),
    )
