"""The global optimum for a linear drive on oscillators.

The final means are r₀ + Kz for pulse coordinates z, nothing else depends on the pulse, and the
goal rises with a quadratic form of the means. Every optimum is therefore the ramp times a
combination of the response functions that the form sees. Among those few, the best within a cost
solves a trust-region problem; from the vacuum it is the Gramian's top eigenvector.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy  # loads `optimize` on first use, which is slow and which most runs do without

from ergopulse._optimization.landscapes.landscape import MARGIN, Landscape
from ergopulse._optimization.progress.local_run import LocalRun
from ergopulse._optimization.spaces.pulse_space import PulseSpace
from ergopulse._propagation.liouvillian.propagator import Propagator
from ergopulse._runtime.arrays import Array

# Directions that the drive moves this much less than the best are out of its reach.
_UNREACHED = 1e-7


class LinearResponse:
    """How the goal depends on the pulse, in closed form."""

    def __init__(self, landscape: Landscape) -> None:
        (member,), schedule, setup = landscape.members, landscape.schedule, landscape.setup
        quadratic = member.representation.quadratic_goal(setup.figure, len(setup.columns))
        system, space = member.representation.system, landscape.space.whole
        assert quadratic is not None and system is not None
        self._objective, self._space = member.objective, space
        count = len(quadratic.centre)
        self._means = slice(1, 1 + count)
        idle = schedule.coefficients(np.zeros(space.rest.shape))
        self._undriven = member.propagator.final_state(idle)
        self._form = setup.sign * quadratic.form(self._undriven)
        self._offset = self._undriven[self._means] - quadratic.centre

        # Each final mean is linear in the pulse, so its gradient is its whole response.
        means_only = system.with_controls(schedule.columns).restricted(np.arange(1 + count))
        propagator = Propagator(means_only, schedule.edges)
        self._response = np.zeros((count, *space.rest.shape))
        for mean in np.flatnonzero(self._form.any(0)):
            costate = np.eye(1 + count)[1 + mean]
            slope = propagator.value_and_gradient(idle, lambda _, last=costate: (0.0, last))[1]  # type: ignore[misc]
            self._response[mean] = schedule.pull_back(slope)

    def value(self, values: Array) -> float:
        state = self._undriven.copy()
        state[self._means] += np.tensordot(self._response, values)
        return self._objective.appraise(state).value

    def optimum(self, budget: float | None, wanted: float | None) -> LocalRun:
        """The best pulse for the budget or, given `wanted`, the cheapest that reaches it."""
        family = self._family(self._space)
        values = family.at_cost(budget)
        status = "optimal"
        if wanted is not None:
            cheapest = family.reaching(wanted + MARGIN * abs(wanted))
            if cheapest is not None and self._space.cost(cheapest) <= (budget or np.inf):
                values = cheapest
            elif self.value(values) < wanted:
                status = "unreachable"
        row = (self.value(values), self._space.cost(values), np.nan)
        return LocalRun(self._space.duration, values, [row], 1, status)

    def bound(self, values: Array) -> tuple[float, float]:
        """The best value at this pulse's cost, and the least cost of its value.

        That is what no pulse on this grid can beat, even with no ramp or other limit.
        """
        channels = tuple(
            replace(c, bandwidth=None, low=-np.inf, high=np.inf) for c in self._space.channels
        )
        free = replace(self._space, ramp=0.0, channels=channels)
        family, values = self._family(free), self._space.with_floor(values)
        best, cheapest = family.at_cost(free.cost(values)), family.reaching(self.value(values))
        return self.value(best), free.cost(best if cheapest is None else cheapest)

    def _family(self, space: PulseSpace) -> "_Optima":
        matrix = np.array([space.pull_back(row) for row in self._response])
        return _Optima(space, matrix, self._form, self._offset, self.value)


class _Optima:
    """The best pulse at every radius, which is the square root of its cost."""

    def __init__(
        self,
        space: PulseSpace,
        matrix: Array,
        form: Array,
        offset: Array,
        value: Callable[[Array], float],
    ) -> None:
        self._space, self._value = space, value
        weights, axes = np.linalg.eigh(form)
        seen = axes[:, np.abs(weights) > 1e-12 * np.abs(weights).max()]
        _, gains, right = np.linalg.svd(seen.T @ matrix, full_matrices=False)
        span = right[gains >= _UNREACHED * gains[0]]
        pulses = np.array([(space.decode(z) * np.sqrt(space.weights)).ravel() for z in span])
        unit_cost = np.linalg.solve(np.linalg.cholesky(pulses @ pulses.T), span)
        moves = matrix @ unit_cost.T
        self._curvatures, axes = np.linalg.eigh(moves.T @ form @ moves)
        self._slopes = axes.T @ moves.T @ form @ offset
        self._directions = axes.T @ unit_cost
        # A fidelity has a peak, and so has a goal that the drive cannot move.
        self._is_peaked = self._curvatures[-1] <= 1e-20 * np.abs(matrix).max() ** 2

    def at_radius(self, radius: float) -> Array:
        """y_i = slope_i / (ν − curvature_i), with ν above all curvatures and ‖y‖ = radius."""
        gaps = max(self._curvatures[-1], 0) - self._curvatures
        position = np.zeros(len(gaps))
        if radius > 0 and (pull := float(np.linalg.norm(self._slopes))):
            highest = 2 * pull / radius
            least = max(1e-15 * max(np.abs(self._curvatures).max(), highest), 1e-300)
            shift = least
            if np.linalg.norm(self._slopes / (least + gaps)) > radius:

                def surplus(log_shift: float) -> float:
                    return float(np.linalg.norm(self._slopes / (np.exp(log_shift) + gaps)) - radius)

                shift = np.exp(
                    scipy.optimize.brentq(surplus, np.log(least), np.log(highest), xtol=1e-14)
                )
            position = self._slopes / (shift + gaps)
        if not self._is_peaked:  # what is left of the radius goes to the top eigenvector
            rest = max(radius**2 - float(position[:-1] @ position[:-1]), 0.0)
            position[-1] = np.copysign(np.sqrt(rest), position[-1])
        return self._space.decode(position @ self._directions)

    def at_cost(self, budget: float | None) -> Array:
        """The best pulse. With no budget it is the peak of a fidelity, or none if there is none."""
        if budget is None:
            return self.at_radius(np.inf if self._is_peaked else 0.0)
        return self._space.admit(self.at_radius(np.sqrt(budget)), budget)

    def reaching(self, wanted: float) -> Array | None:
        def shortfall(radius: float) -> float:
            return wanted - self._value(self.at_radius(radius))

        if shortfall(0.0) <= 0:
            return self.at_radius(0.0)
        if self._is_peaked:
            outer = np.sqrt(self._space.cost(self.at_radius(np.inf)))
            if shortfall(outer) > 0:
                return None
        else:
            outer = np.sqrt(shortfall(0.0) / self._curvatures[-1])
            while shortfall(outer) > 0:
                outer *= 2
        return self.at_radius(scipy.optimize.brentq(shortfall, 0.0, outer, xtol=1e-14 * outer))
