"""What may happen to a state vector between two steps: linear maps, and a normalisation."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ergopulse._runtime.arrays import Array, Sparse
from ergopulse._runtime.errors import InputError

# Below this the trace is about to underflow.
_LEAST_TRACE = 1e-280


class NoProbability(InputError):
    """Post-selection keeps no run."""


class StateMap(Protocol):
    """A linear map of rows of state vectors."""

    def __call__(self, states: Array) -> Array: ...

    def transposed(self, costates: Array) -> Array: ...


class MatrixMap(NamedTuple):
    matrix: Sparse | Array

    def __call__(self, states: Array) -> Array:
        return (self.matrix @ states.T).T

    def transposed(self, costates: Array) -> Array:
        return (self.matrix.T @ costates.T).T


class InTurn(NamedTuple):
    maps: Sequence[StateMap]

    def __call__(self, states: Array) -> Array:
        for one in self.maps:
            states = one(states)
        return states

    def transposed(self, costates: Array) -> Array:
        for one in reversed(self.maps):
            costates = one.transposed(costates)
        return costates


class Normalization(NamedTuple):
    """Post-selection lowers the `trace`, which is given as a co-state. This moves it to the last
    coordinate, which so holds the probability of the runs that are kept."""

    trace: Array

    def __call__(self, states: Array, key: str, least: float = _LEAST_TRACE) -> Array:
        """A trace below the `least` is an error of the `key`."""
        traces = states @ self.trace
        if not traces.min() > least:
            raise NoProbability(
                f"{key}: the runs that it keeps have no probability, or too little to tell from "
                "round-off"
            )
        scaled = states / traces[:, None]
        scaled[:, -1] = states[:, -1] * traces
        return scaled

    def pulled_back(self, state: Array, costate: Array) -> Array:
        """The co-state of a state, from that of its normalised form."""
        trace = state @ self.trace
        by_trace = costate[-1] * state[-1] - (costate[:-1] @ state[:-1]) / trace / trace
        return np.append(costate[:-1] / trace, costate[-1] * trace) + by_trace * self.trace
