"""What has to be watched where a rate goes below zero: positivity, and the growth of errors."""

import math
from typing import NamedTuple

import numpy as np

from ergopulse._pulses.pulse import midpoints
from ergopulse._runtime.arrays import Array, Columns
from ergopulse._runtime.errors import RunError
from ergopulse._runtime.messages import time_suffix
from ergopulse._simulation.course import Course, Sampler

_LARGEST_EXPONENT = 100.0


class Positivity(NamedTuple):
    """The state's greatest `negative_weight` and `when` it is, and the propagation's `error` as the
    negative rates may have magnified it."""

    negative_weight: float
    when: str
    error: float

    def require(self, truncation_error: float) -> None:
        if self.negative_weight > 100 * self.error + 10 * truncation_error:
            raise RunError(
                f"the state stops being positive, by {self.negative_weight:.2g} at t = {self.when}"
                "; a negative rate can only undo what went before"
            )


class PositivityWatch:
    """Once its `sampler` is filled, `worst` is that of the course."""

    def __init__(self, course: Course) -> None:
        self._course, self.sampler = course, Sampler(course.intervals, self._read)
        self.worst = Positivity(0.0, "", course.error * _magnification(course))

    def _read(self, states: Array, points: Array, places: Array) -> Columns:
        course = self._course
        weights = course.representation.negative_weight(states)
        if weights.max(initial=0.0) > self.worst.negative_weight:
            time, setup = course.intervals[places[weights.argmax()]], course.evolution.model.setup
            when = f"{time:.6g}{time_suffix(setup.has_units)}"
            self.worst = Positivity(float(weights.max()), when, self.worst.error)
        # With no cutoff to blame, stop before any figure is read from what is no state.
        if not course.representation.edge_weights:
            self.worst.require(0.0)
        return {}


def _magnification(course: Course) -> float:
    """What a jump damps, it may bring back, and it does so with every error made between."""
    setup, edges = course.evolution.model.setup, course.intervals
    shapes = course.columns(edges[:-1], edges[1:], midpoints(edges)[:, None])[:, 0]
    growth = np.zeros(len(edges))
    for column, shape in enumerate(shapes.T, 1):
        if setup.dynamics.term_of(column) in setup.network.signed_terms:
            sums = np.cumsum(np.append(0, -shape * np.diff(edges)))
            growth += course.representation.norms[column] * (sums - np.minimum.accumulate(sums))
    return math.exp(min(growth.max(), _LARGEST_EXPONENT))
