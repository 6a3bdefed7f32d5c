"""The unknowns of a search, and what they stand for."""

from typing import NamedTuple

import numpy as np

from ergopulse._optimization.design.family import Device
from ergopulse._runtime.arrays import Array

NO_PARAMETERS: Array = np.zeros(0)


class Point(NamedTuple):
    """`values` has a row for each step and a column for each control with free steps.

    `parameters` has the coordinates of the free parameters, and then those of any sinusoids.
    """

    values: Array
    parameters: Array = NO_PARAMETERS


class Design(NamedTuple):
    """A point made explicit: its device, and the `values` of all controls without their floor.

    `waveform_slopes` has the derivatives of the columns that are not free, by parameter, step and
    column.
    """

    point: Point
    device: Device
    values: Array
    waveform_slopes: Array | None = None


class Gradient(NamedTuple):
    """The derivatives by a design's `values`, and by the coordinates of its `device`."""

    values: Array
    device: Array

    def plus(self, weight: float, other: "Gradient") -> "Gradient":
        return Gradient(self.values + weight * other.values, self.device + weight * other.device)
