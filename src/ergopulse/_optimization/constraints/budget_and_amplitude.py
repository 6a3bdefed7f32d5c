"""How a free quasi-Newton search keeps a budget and an amplitude limit."""

import math

import numpy as np

from ergopulse._optimization.constraints.pulse_space import PulseSpace
from ergopulse._runtime.arrays import Array


class BudgetCoordinates:
    """Free coordinates y for the pulses within a budget: z = R y sin‖y‖ / ‖y‖.

    The budget's edge is then a smooth maximum along y, at ‖y‖ = π/2, and needs no constraint.
    R is the radius in z at which a pulse shaped like the given one costs the budget.
    """

    def __init__(self, space: PulseSpace, values: Array, budget: float | None) -> None:
        self._space, self._budget = space, budget
        position = space.encode(values)
        length = float(np.linalg.norm(position))
        if budget is None or not length:
            self._radius = length or float(np.sqrt(budget or space.duration))
            self._unit = 1.0
        else:
            self._radius = length * np.sqrt(budget / space.cost(values))
            # Not quite on the edge, where the radial gradient is zero even if less were better.
            self._unit = min(np.arcsin(min(length / self._radius, 1)), 1.56)
        # In units of the start's own length, since L-BFGS takes a first step of length one.
        self.start = position / (length or 1.0)

    def bounds(self) -> Array:
        """The limits of a box, which has no budget to keep."""
        return np.ascontiguousarray(self._space.coordinate_bounds().T) / self._radius

    def values(self, position: Array) -> Array:
        position = self._unit * position
        length = math.sqrt(position @ position)
        squash = math.sin(length) / length if self._budget is not None and length else 1.0
        if squash < 0 and self._space.rates.any():  # a trial step far too long must not turn a rate
            squash = 0.0
        return self._space.decode(self._radius * squash * position)

    def pull_back(self, position: Array, gradient: Array) -> Array:
        position = self._unit * position
        ascent = self._unit * self._radius * self._space.pull_back(gradient)
        length = math.sqrt(position @ position)
        if self._budget is None or not length:
            return ascent
        squash = math.sin(length) / length
        return (
            squash * ascent
            + (math.cos(length) - squash) * (ascent @ position) / length**2 * position
        )

    def is_at_budget(self, values: Array) -> bool:
        return (
            self._budget is not None and self._space.weighted_cost(values) > 0.999 * self._radius**2
        )

    def fits(self, values: Array) -> bool:
        """Whether the radius still suits the pulse, whose share in the ramps has changed."""
        if self._budget is None:
            return True
        spent = self._space.cost(values) / self._budget
        return abs(spent - 1) < 1e-3 if self.is_at_budget(values) else spent <= 1


class AmplitudePenalty:
    """An augmented Lagrangian for |ε − centre| ≤ ceiling. Multipliers are in the goal's units."""

    def __init__(self, space: PulseSpace) -> None:
        self._space = space
        self._limited = np.isfinite(space.ceilings[0])
        ceilings = space.ceilings[:, self._limited]
        # A free step in the ramp moves by √S, so measuring its excess by S would make it stiff.
        softened = ceilings / np.sqrt(space.shape)[:, None]
        self._ceilings = ceilings
        self._units = np.where(space.banded[self._limited], ceilings, softened)
        self._multipliers = np.zeros(ceilings.shape)
        self._stiffness = 10.0
        self._scale = 1.0
        self._violation = np.inf

    def penalty(self, values: Array, scale: float) -> tuple[float, Array]:
        self._scale = scale
        moduli, force = self._forces(values)
        gradient = np.zeros(values.shape)
        outward = (values - self._space.centres)[:, self._limited] / np.maximum(moduli, 1e-300)
        gradient[:, self._limited] = force * outward / self._units / len(values)
        # Both columns of an I/Q pair carry the same excess, and it counts once.
        shares = np.where(self._space.partners == np.arange(values.shape[1]), 1.0, 0.5)
        energy = (force**2 - self._multipliers**2).mean(0) @ shares[self._limited]
        return float(energy) / (2 * self._stiffness * scale), gradient

    def tighten(self, values: Array, scale: float) -> float:
        """Update the multipliers. Returns the relative gain still held back by penalties on limits
        that are not reached."""
        moduli, self._multipliers = self._forces(values)
        excess = (moduli - self._ceilings) / self._units
        if (violation := max(excess.max(), 0.0)) > self._violation / 4:
            self._stiffness = min(4 * self._stiffness, 1e6)
        self._violation = violation
        return float((self._multipliers * np.maximum(-excess, 0)).mean()) / scale

    def _forces(self, values: Array) -> tuple[Array, Array]:
        moduli = self._space.moduli(values - self._space.centres)[:, self._limited]
        excess = (moduli - self._ceilings) / self._units
        return moduli, np.maximum(self._multipliers + self._stiffness * self._scale * excess, 0)
