"""What a search maximises: the goal's formula times its sign, with its co-state.

    J = (1/M) Σ_m F(x_m(τ))

is the mean of the goal F over the M members of an ensemble. The co-state ∂F/∂x at the final time τ
is where the backward propagation of a gradient starts.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ergopulse._expressions.derivatives import value_and_slope
from ergopulse._goals.readings import Course, Readings
from ergopulse._representations.common.representation import Representation
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError
from ergopulse._setup.goal_formula import QUANTUM
from ergopulse._setup.setup import Setup

# The error of a reading, in the battery's gap. It counts where it moves the goal by this share.
_READING_ERROR, _NOTICEABLE = 1e-13, 1e-9


class NoValue(InputError):
    """The goal is not finite at a point, or no pulse there keeps the limits."""


class Appraisal(NamedTuple):
    """`size` is Σ |r ∂F/∂r| over the readings r and the cost, which for one figure is its modulus.

    `slopes` are the derivatives by each reading, and by each variable.
    """

    value: float
    size: float
    costate: Array
    slopes: Mapping[str, Any]


class Objective:
    """The goal on one representation, whose terms of the numbers `working` do work.

    `variables` are the names in the formula that vary besides the readings, with their lengths.
    """

    def __init__(
        self,
        representation: Representation,
        setup: Setup,
        working: Sequence[int] = (),
        variables: Mapping[str, int] | None = None,
    ) -> None:
        self.readings = Readings(representation, setup.aim, working)
        self._goal, self._sign, self._gap = setup.aim, setup.sign, representation.gap
        self._constants = {**dict(self._goal.constants), QUANTUM: setup.network.quantum}
        self.figure = self.readings.finals.get(self._goal.tree.text)
        lengths = dict.fromkeys(self._goal.readings, 1) | dict(variables or {})
        seeds = np.split(np.eye(sum(lengths.values())), np.cumsum(list(lengths.values()))[:-1], 1)
        self._seeds = dict(zip(lengths, seeds, strict=True))

    def values(self, finals: Array) -> Array:
        """For a goal that is one `figure`, its value for each row of final states."""
        assert self.figure is not None
        return self._sign * self.figure.values(finals)

    def appraise(
        self, final: Array, course: Course | None = None, names: Mapping[str, Any] | None = None
    ) -> Appraisal:
        """`names` has the values of the variables."""
        if self.figure is not None:
            value, costate = self.figure.value_and_costate(final)
            return Appraisal(self._sign * value, abs(value), self._sign * costate, {})
        readings, costates = self.readings.of(final, course)
        names = {**self._constants, **(names or {}), **readings}
        value, slopes = self._formula(names)
        error = _READING_ERROR * self._gap
        terms = [name for name in (*readings, "cost") if name in slopes]
        size = sum(abs(slopes[n][0] * names[n]) for n in terms if abs(names[n]) > 1000 * error)
        if error * sum(abs(slopes[name][0]) for name in readings) > _NOTICEABLE * size:
            # Round-off must not win a ratio, so each reading errs against the goal.
            names |= {name: names[name] - error * np.sign(slopes[name][0]) for name in readings}
            value, slopes = self._formula(names)
        costate = sum((slopes[name][0] * costates[name] for name in costates), np.zeros(len(final)))
        return Appraisal(value, float(size), costate, slopes)

    def _formula(self, names: Mapping[str, Any]) -> tuple[float, dict[str, Array]]:
        value, slope = value_and_slope(self._goal.tree, names, self._seeds)
        assert slope is not None, "a goal has a reading"
        if not (np.isfinite(value) and np.isfinite(slope).all()):
            raise NoValue(f"goal: {self._goal.text} is not finite for some pulses")
        slope = self._sign * slope[:, 0].real
        return self._sign * float(value.real), {k: slope @ seed for k, seed in self._seeds.items()}


class SideBySide:
    """The mean of objectives whose states of these `sizes` are parts of one vector."""

    def __init__(self, objectives: Sequence[Objective], sizes: Sequence[int]) -> None:
        self._objectives, self._cuts = objectives, np.cumsum(sizes)[:-1]

    def values(self, finals: Array) -> Array:
        parts = zip(self._objectives, np.split(finals, self._cuts, axis=1), strict=True)
        return np.mean([objective.values(states) for objective, states in parts], axis=0)

    def appraise(
        self, final: Array, course: Course | None = None, names: Mapping[str, Any] | None = None
    ) -> Appraisal:
        parts = zip(self._objectives, np.split(final, self._cuts), strict=True)
        appraisals = [objective.appraise(state, None, names) for objective, state in parts]
        values, sizes, costates, slopes = zip(*appraisals, strict=True)
        count = len(appraisals)
        means = {name: sum(slope[name] for slope in slopes) / count for name in slopes[0]}
        costate = np.concatenate(costates) / count
        return Appraisal(float(np.mean(values)), sum(sizes) / count, costate, means)
