"""The coordinates in which a quasi-Newton ascent moves, which keep a budget by themselves."""

import math

import numpy as np

from ergopulse._optimization.spaces.point import Point
from ergopulse._optimization.spaces.search_space import SearchSpace
from ergopulse._runtime.arrays import Array


class Coordinates:
    """A position has the free steps' y, and then the parameters.

    The pulses within a budget are z = R y sin‖y‖ / ‖y‖. The budget's edge is then a smooth maximum
    along y, at ‖y‖ = π/2, and needs no constraint. R is the radius in z at which a pulse shaped
    like the given one costs the budget. Each parameter is scaled by the one of the `angles` through
    which it turns the state, so that all unknowns move at a like pace.
    """

    def __init__(
        self, space: SearchSpace, point: Point, budget: float | None, angles: Array
    ) -> None:
        self._steps, self._box, self._budget = space.free, space.box, budget
        position = space.free.encode(point.values)
        length, self._count = float(np.linalg.norm(position)), len(position)
        if budget is None or not length:
            self._radius = length or float(np.sqrt(budget or space.free.duration))
            self._unit = 1.0
        else:
            self._radius = length * np.sqrt(budget / space.free.cost(point.values))
            # Not quite on the edge, where the radial gradient is zero even if less were better.
            self._unit = min(np.arcsin(min(length / self._radius, 1)), 1.56)
        rate = max((channel.rate for channel in space.free.channels), default=0.0)
        angle_of_the_steps = (
            rate * self._radius * self._unit * math.sqrt(space.free.widths @ space.free.acts.any(1))
        )
        self._scales = angles / max(angle_of_the_steps, 1.0)
        # In units of the start's own length, since L-BFGS takes a first step of length one.
        self.start = np.append(position / (length or 1.0), point.parameters * self._scales)

    def bounds(self, *, is_box: bool) -> Array | None:
        """A row of least and one of greatest coordinates. A box has no budget to keep."""
        steps = self._steps.coordinate_bounds() / self._radius if is_box else self._steps.signs()
        bounds = np.hstack([steps, self._box * self._scales])
        return bounds if np.isfinite(bounds).any() else None

    def point(self, position: Array) -> Point:
        steps, parameters = self._unit * position[: self._count], position[self._count :]
        length = math.sqrt(steps @ steps)
        squash = math.sin(length) / length if self._budget is not None and length else 1.0
        if squash < 0 and self._steps.rates.any():  # a trial step far too long must not turn a rate
            squash = 0.0
        if len(parameters):
            parameters = (parameters / self._scales).clip(*self._box)
        return Point(self._steps.decode(self._radius * squash * steps), parameters)

    def pull_back(self, position: Array, gradient: Point) -> Array:
        steps = self._unit * position[: self._count]
        ascent = self._unit * self._radius * self._steps.pull_back(gradient.values)
        if self._budget is not None and (length := math.sqrt(steps @ steps)):
            squash = math.sin(length) / length
            radial = (math.cos(length) - squash) * (ascent @ steps) / length**2
            ascent = squash * ascent + radial * steps
        if not len(self._scales):
            return ascent
        return np.append(ascent, np.nan_to_num(gradient.parameters) / self._scales)

    def is_at_budget(self, values: Array) -> bool:
        return (
            self._budget is not None and self._steps.weighted_cost(values) > 0.999 * self._radius**2
        )

    def fits(self, values: Array) -> bool:
        """Whether the radius still suits the pulse, whose share in the ramps has changed."""
        if self._budget is None:
            return True
        spent = self._steps.cost(values) / self._budget
        return abs(spent - 1) < 1e-3 if self.is_at_budget(values) else spent <= 1
