"""Integrals over a course, by Gauss's rule on segments that are short against its motion."""

import numpy as np

from ergopulse._pulses.pulse import midpoints, subdivided
from ergopulse._runtime.arrays import Array
from ergopulse._simulation.course import Course
from ergopulse._simulation.pieces import gauss_rule, own_rates, values_at

_RADIANS_A_SEGMENT = 8.0
# Beyond so many segments the motion is stiff or very long, and the course's intervals serve.
_MOST_SEGMENTS = 5000
# Those get the four nodes that would be exact for this phase.
_PHASE = 0.4


class Quadrature:
    """The `nodes` and `weights` on the segments between `edges`, by segment and node.

    Each segment lies within one piece of the course, and one stage. If it `is_resolved`, the rule
    is exact to round-off for any figure that is smooth in the state.
    """

    def __init__(self, course: Course, edges: Array | None = None) -> None:
        self._course, pieces = course, course.pieces
        rates = course.representation.norms[0] + course.rates + own_rates(pieces)
        self.is_resolved = rates @ np.diff(pieces.edges) <= _MOST_SEGMENTS * _RADIANS_A_SEGMENT
        if edges is None and self.is_resolved:
            own = rates[course.places(midpoints(course.breaks))]
            edges = subdivided(course.breaks, _RADIANS_A_SEGMENT / np.maximum(own, 1e-300))[0]
        self.edges = np.union1d(pieces.edges, course.intervals) if edges is None else edges
        self._places = course.places(midpoints(self.edges))
        phase = float((rates[self._places] * np.diff(self.edges)).max())
        self.nodes, self.weights = gauss_rule(self.edges, phase if self.is_resolved else _PHASE)

    def columns(self, *, slopes: bool = False) -> Array:
        """The schedule's columns or their slopes, by segment, node and column."""
        return values_at(self._course.pieces, self._places[:, None], self.nodes, slopes=slopes)
