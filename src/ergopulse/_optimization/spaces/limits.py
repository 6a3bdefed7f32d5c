"""The limits on amplitude and cost that a search's coordinates do not keep by themselves.

They are written as h ≤ 0, for an array h of relative excesses. An ascent keeps them by an augmented
Lagrangian: for the goal F it maximises

    F − Σ_i w_i (max(0, μ_i + ρ h_i)² − μ_i²) / 2ρ,

and between rounds sets μ to max(0, μ + ρh) (Nocedal and Wright, Numerical Optimization, 2nd ed.,
section 17.4).
"""

from dataclasses import replace

import numpy as np

from ergopulse._goals.objective import NoValue
from ergopulse._optimization.spaces.point import Design, Gradient, Point
from ergopulse._optimization.spaces.search_space import SearchSpace
from ergopulse._runtime.arrays import Array

# A shaped pulse is brought this far inside a limit that it has passed.
_MARGIN = 1e-12
_RESTORING_STEPS, _SLIGHT = 60, 1e-3
_FIRST_STIFFNESS, _MOST_STIFFNESS = 10.0, 1e6
_WEIGHT_OF_THE_COST = 0.3


class Limits:
    """The excess of the cost over a `budget`, if there is one, and then those of the amplitudes in
    the `columns`. `weights` are the w above."""

    def __init__(self, space: SearchSpace, budget: float | None, columns: Array) -> None:
        self._space, self._budget, grid = space, budget, space.whole
        self._columns = columns = columns & grid.is_limited
        unramped = replace(grid, ramp=0.0) if space.is_shaped.any() else grid
        self._centres = np.where(space.is_shaped, unramped.centres, grid.centres)
        ceilings = np.where(space.is_shaped, unramped.ceilings, grid.ceilings)
        # A free step in the ramp moves by √S, so measuring its excess by S would make it stiff.
        softened = ceilings / np.sqrt(np.where(grid.acts, grid.shape, 1))
        units = np.where(grid.banded | space.is_shaped, ceilings, softened)
        self._units = np.where(grid.acts, units, 1)[:, columns]
        self._ceilings = ceilings[:, columns]
        # Both columns of an I/Q pair carry the same excess, and it counts once.
        shares = np.where(grid.is_paired, 0.5, 1.0)[columns] / grid.steps
        self._first = 0 if budget is None else 1
        self.weights = np.append([_WEIGHT_OF_THE_COST] * self._first, np.tile(shares, grid.steps))

    def excesses(self, design: Design) -> Array:
        moduli = self._space.whole.moduli(design.values - self._centres)[:, self._columns]
        of_the_cost = [] if self._budget is None else [self._space.cost(design) / self._budget - 1]
        return np.append(of_the_cost, (moduli - self._ceilings) / self._units)

    def gradient(self, design: Design, forces: Array) -> Gradient:
        """The gradient of Σ force · excess."""
        grid, away = self._space.whole, design.values - self._centres
        pushes = np.zeros(away.shape)
        pushes[:, self._columns] = forces[self._first :].reshape(self._units.shape) / self._units
        pushes += pushes[:, grid.partners] * grid.is_paired
        by_values = pushes * away / np.maximum(grid.moduli(away), 1e-300)
        gradient = Gradient(by_values, np.zeros(len(design.device.shares)))
        if self._budget is None:
            return gradient
        return gradient.plus(forces[0] / self._budget, self._space.cost_gradient(design))


class Penalty:
    """The augmented Lagrangian's term. The `multipliers` are in the goal's units, and `scale` is
    always the size of the goal."""

    def __init__(self, limits: Limits) -> None:
        self.limits, self.multipliers = limits, np.zeros(len(limits.weights))
        self._stiffness, self._scale, self._violation = _FIRST_STIFFNESS, 1.0, np.inf

    def value_and_gradient(self, design: Design, scale: float) -> tuple[float, Gradient]:
        self._scale, weights = scale, self.limits.weights
        forces = self._forces(self.limits.excesses(design))
        energy = float(weights @ (forces**2 - self.multipliers**2))
        return energy / (2 * self._stiffness * scale), self.limits.gradient(
            design, weights * forces
        )

    def tighten(self, design: Design) -> float:
        """Update the multipliers. Returns the gain still held back by limits that are not met."""
        excesses = self.limits.excesses(design)
        self.multipliers = self._forces(excesses)
        if (violation := max(excesses.max(), 0.0)) > self._violation / 4:
            self._stiffness = min(4 * self._stiffness, _MOST_STIFFNESS)
        self._violation = violation
        return float(self.limits.weights @ (self.multipliers * np.maximum(-excesses, 0)))

    def _forces(self, excesses: Array) -> Array:
        return np.maximum(self.multipliers + self._stiffness * self._scale * excesses, 0)


def admitted(space: SearchSpace, point: Point, budget: float | None) -> Point:
    """A point nearby that keeps all limits, for one that is within the bandwidth.

    The parameters take Gauss–Newton steps on the worst excess that is left with the free steps at
    rest. The free steps then shrink until they fit too.
    """
    parameters, grid = point.parameters.clip(*space.box), space.free
    if space.has_shared_cost:
        limits = Limits(space, budget, space.is_shaped)
        design = _within(space, limits, Point(grid.rest, parameters))
        parameters, grid = design.point.parameters, grid.stretched(design.device.lengths)
        if budget is not None:
            budget += grid.cost(grid.rest) - space.cost(design)
    return Point(grid.admit(point.values, budget), parameters)


def _within(space: SearchSpace, limits: Limits, point: Point) -> Design:
    for _ in range(_RESTORING_STEPS):
        design = space.design(point)
        excesses = limits.excesses(design)
        if (worst := excesses.max(initial=0)) <= 0:
            return design
        is_worst = np.arange(len(excesses)) == excesses.argmax()
        way = -space.pull_back(design, limits.gradient(design, 1.0 * is_worst)).parameters
        is_above, is_below = point.parameters > space.box[0], point.parameters < space.box[1]
        way *= np.where(way > 0, is_below, is_above)
        if worst < _SLIGHT and way[is_above & is_below].any():  # an optimum on a bound stays there
            way *= is_above & is_below
        if not (slope := way @ way) > 0:
            break
        moved = point.parameters + (worst + _MARGIN) / slope * way
        point = point._replace(parameters=moved.clip(*space.box))
    raise NoValue("the shapes break the limits on cost or amplitude")
