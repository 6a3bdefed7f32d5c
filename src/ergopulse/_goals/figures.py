"""The figures that a representation defines, by their names in the summary."""

from typing import Protocol

from ergopulse._arrays import Array
from ergopulse._goals.matrices import MatrixErgotropy, matrix_statistics
from ergopulse._goals.moments import (
    GaussianErgotropy,
    GaussianFidelity,
    gaussian_statistics,
    is_lower_bound,
)
from ergopulse._representations.choosing import Representation
from ergopulse._representations.gaussian import Gaussian


class Figure(Protocol):
    def values(self, states: Array) -> Array:
        """The figure for each row of states."""

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        """The figure and its gradient by the state vector."""


def figures_of(representation: Representation) -> dict[str, Figure]:
    """Figures that coincide, such as the three ergotropies of one cell, are one object."""
    state, observables = representation.state, representation.observables
    figures: dict[str, Figure] = {
        name: observables[name] for name in ("energy", "fidelity") if name in observables
    }
    shared: dict[int, Figure] = {}
    if isinstance(state, Gaussian):
        if state.target is not None:
            figures["fidelity"] = GaussianFidelity(state, state.target)
        for name, modes in state.views.items():
            figures[name] = shared.setdefault(id(modes), GaussianErgotropy(state, modes))
    else:
        for name, views in state.operators.views.items():
            figures[name] = shared.setdefault(id(views), MatrixErgotropy(state, views))
    return figures


def statistics(representation: Representation, vector: Array) -> dict[str, float | bool | None]:
    """What is reported of the final state alone."""
    state = representation.state
    if isinstance(state, Gaussian):
        bounded = is_lower_bound(state, vector)
        return {**gaussian_statistics(state, vector), "ergotropy_is_lower_bound": bounded}
    return {**matrix_statistics(state, vector), "ergotropy_is_lower_bound": False}
