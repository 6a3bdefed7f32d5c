"""The means over the pulse that a goal formula reads."""

import numpy as np

from ergopulse._analysis.curves.details import Details
from ergopulse._analysis.curves.integrals import Quadrature
from ergopulse._runtime.arrays import Array, Columns
from ergopulse._setup.goal_formula import MEAN
from ergopulse._simulation.course import Course, Sampler


class RunningMeans:
    """The means at each point of a course, once the `sampler` is filled."""

    def __init__(self, course: Course, details: Details) -> None:
        readings = course.evolution.model.setup.aim.readings
        self._names, self._details = [name for name in readings if name.startswith(MEAN)], details
        nodes, self._weights = np.zeros((2, 0))
        if self._names:
            rule = Quadrature(course)
            nodes, self._weights = rule.nodes.ravel(), rule.weights.ravel() / course.intervals[-1]
        self.sampler = Sampler(nodes, self._read)

    def _read(self, states: Array, points: Array, _: Array) -> Columns:
        observables = self._details.battery(points).representation.observables
        return {name: observables[name.removeprefix(MEAN)].values(states) for name in self._names}

    def values(self) -> Columns:
        """The means, by the names of the goal's readings."""
        return {name: values @ self._weights for name, values in self.sampler.values.items()}
