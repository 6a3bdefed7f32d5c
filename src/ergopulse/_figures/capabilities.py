"""What figures are made from. A representation offers those parts that it can."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np

from ergopulse._network.network import Network
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array

ONLY_MOMENTS = "only the moments of its state are followed"
# From eigenvalues of the battery's state, with any leading axes, to a number and its slope by each.
OfWeights = Callable[[Array], tuple[Array, Array]]
# Ascending energies from zero, and how many states each holds.
Levels = tuple[Array, Array]


class Unavailable(Exception):
    """A figure cannot be had. The text says why, as a clause about the battery."""


def require_entries(count: float) -> None:
    if count > limits.SUBSYSTEM_ENTRIES:
        raise Unavailable(
            f"its state would take {count:.3g} numbers, and the limit is "
            f"{limits.SUBSYSTEM_ENTRIES:.3g}; take fewer members or levels"
        )


class Figure(Protocol):
    """A real function of the state vector, such as an energy or an ergotropy."""

    def values(self, states: Array) -> Array:
        """The figure for each row of states."""

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        """The figure and its gradient by the state vector."""


class StateSpectrum(Protocol):
    """The eigenvalues, or weights, of the battery's state, and the levels of its Hamiltonian."""

    @property
    def copies(self) -> Array:
        """The number of eigenvectors over which each of the `weights` is spread."""

    def weights(self, states: Array) -> Array:
        """The weights for each row of states."""

    def pulled_back(self, state: Array, function: OfWeights) -> tuple[float, Array]:
        """A function of the weights, and its gradient by the state vector."""

    def dephased(self, states: Array) -> tuple[Array, Array]:
        """The rows of weights and their copies, with no coherence between different energies."""

    def levels(self, states: float | None = None) -> Levels:
        """The lowest levels: enough for so many states, and by default for the `weights`.

        Where each row of states is of another battery, the levels have a row for each too.
        """


class ReducedState(NamedTuple):
    """A linear image of the battery's state, such as one cell, which counts so many `times`.

    For rows of states, `matrices` gives it, and `spectra` its mean energy and ascending
    eigenvalues. `costate(state, witness)` is the gradient of tr(witness · matrix).
    """

    hamiltonian: Callable[[], Array]  # only a gradient needs it, and a long ladder's is large
    falling_levels: Array
    times: int
    matrices: Callable[[Array], Array]
    spectra: Callable[[Array], tuple[Array, Array]]
    costate: Callable[[Array, Array], Array]


ViewKind = Literal["cells", "ladder"]


class Readable:
    """A state from which figures are read. Any method may raise `Unavailable`.

    `observables` has the expectation values by name. `gap` is the battery's typical gap in the
    units of its energy.
    """

    network: Network
    gap: float
    observables: dict[str, Figure]

    def own_figure(self, name: str) -> Figure | None:
        """A formula for this kind of state, which takes the place of the figure's general one."""
        return None

    def spectrum(self) -> StateSpectrum:
        raise Unavailable(ONLY_MOMENTS)

    def energy_spread(self, centre: float) -> Figure:
        """⟨(H − centre)²⟩ for the battery's Hamiltonian H."""
        raise Unavailable(ONLY_MOMENTS)

    def top_levels(self, states: float) -> tuple[float | Array, Levels]:
        """The width of the battery's levels, and enough for so many states, down from the top."""
        raise Unavailable(ONLY_MOMENTS)

    def reduced_states(self, kind: ViewKind) -> Callable[[], Sequence[ReducedState]] | None:
        """A function that makes the cells' states or that on the Dicke ladder, if they exist."""
        return None


@dataclass(frozen=True)
class StateByState:
    """A figure whose formula takes one state at a time."""

    value_and_costate: Callable[[Array], tuple[float, Array]]

    def values(self, states: Array) -> Array:
        return np.array([self.value_and_costate(state)[0] for state in states])


@dataclass(frozen=True)
class WithoutGradient:
    values: Callable[[Array], Array]

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        raise Unavailable("its gradient is not known")


@dataclass(frozen=True)
class SpectralFigure:
    """A function of the eigenvalues of the battery's state ρ.

    By the Hellmann–Feynman theorem, its gradient by ρ is diagonal in the eigenbasis of ρ.
    """

    spectrum: StateSpectrum
    function: OfWeights

    def values(self, states: Array) -> Array:
        return self.function(self.spectrum.weights(states))[0]

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        return self.spectrum.pulled_back(state, self.function)
