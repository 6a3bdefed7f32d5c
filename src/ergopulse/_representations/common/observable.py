"""Expectation values as functions of the real state vector."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ergopulse._figures.capabilities import Figure as Figure
from ergopulse._runtime.arrays import Array, Sparse


@dataclass(frozen=True)
class Observable:
    """An expectation value ⟨O⟩ = linear · x + x · quadratic · x, with `quadratic` symmetric.

    For a density matrix it is linear in the state vector x. For Gaussian moments it has both parts.
    """

    linear: Array
    quadratic: Sparse | None = None

    @cached_property
    def reach(self) -> int:
        """The coordinates up to the last that counts. Most figures read only the first few."""
        return int(self.linear.nonzero()[0].max(initial=0)) + 1

    def values(self, states: Array) -> Array:
        values = states[:, : self.reach] @ self.linear[: self.reach]
        if self.quadratic is not None:
            values += np.einsum("ti,it->t", states, self.quadratic @ states.T)
        return values

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        if self.quadratic is None:
            return float(self.linear @ state), self.linear
        image = self.quadratic @ state
        return float((self.linear + image) @ state), self.linear + 2 * image

    def change(self, generator: Sparse) -> "Observable":
        """d⟨O⟩/dt under ẋ = generator · x."""
        half = None if self.quadratic is None else self.quadratic @ generator
        return Observable(generator.T @ self.linear, None if half is None else half + half.T)


@dataclass(frozen=True)
class ChangeOfARatio:
    """The rate of change of ⟨O⟩ / tr ρ at the trace 1, from those of ⟨O⟩ and of the trace."""

    mean: Observable
    change: Observable
    of_the_trace: Observable

    def values(self, states: Array) -> Array:
        return self.change.values(states) - self.mean.values(states) * self.of_the_trace.values(
            states
        )

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        mean, loss = self.mean.linear @ state, self.of_the_trace.linear @ state
        costate = self.change.linear - loss * self.mean.linear - mean * self.of_the_trace.linear
        return float(self.values(state[None])[0]), costate


def table_of(figures: Sequence[Figure], states: Array) -> Array:
    """The figures' values, by row of states and figure."""
    linear = [f for f in figures if isinstance(f, Observable) and f.quadratic is None]
    if linear and len(linear) == len(figures):
        reach = max(figure.reach for figure in linear)
        return states[:, :reach] @ np.array([figure.linear[:reach] for figure in linear]).T
    return np.array([figure.values(states) for figure in figures]).reshape(-1, len(states)).T
