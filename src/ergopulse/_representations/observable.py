"""An expectation value as a function of the real state vector."""

from dataclasses import dataclass

import numpy as np

from ergopulse._arrays import Array, Sparse


@dataclass(frozen=True)
class Observable:
    """⟨O⟩ = linear · x + x · quadratic · x, with a symmetric quadratic part.

    It is linear in a density matrix, quadratic in a ket, and both in Gaussian moments.
    """

    linear: Array
    quadratic: Sparse | None = None

    def values(self, states: Array) -> Array:
        values = states @ self.linear
        if self.quadratic is not None:
            values += np.einsum("ti,it->t", states, self.quadratic @ states.T)
        return values

    def rates(self, states: Array, velocities: Array) -> Array:
        """d⟨O⟩/dt, given ẋ."""
        rates = velocities @ self.linear
        if self.quadratic is not None:
            rates += 2 * np.einsum("ti,it->t", velocities, self.quadratic @ states.T)
        return rates

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        if self.quadratic is None:
            return float(self.linear @ state), self.linear
        image = self.quadratic @ state
        return float((self.linear + image) @ state), self.linear + 2 * image
