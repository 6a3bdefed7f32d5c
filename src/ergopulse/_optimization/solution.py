"""What a search ends in: a device with its pulse."""

from dataclasses import dataclass, field

import numpy as np

from ergopulse._optimization.design.family import Family
from ergopulse._optimization.multistart.search import Evidence
from ergopulse._optimization.progress.local_run import LocalRun
from ergopulse._optimization.spaces.point import NO_PARAMETERS, Point
from ergopulse._optimization.spaces.search_space import SearchSpace
from ergopulse._problem.parameters.free import FreeParameters
from ergopulse._problem.problem import Problem, resolve
from ergopulse._pulses.pulse import Pulse, averaged
from ergopulse._runtime.arrays import Array, Columns
from ergopulse._runtime.errors import InputError
from ergopulse._setup.setup import Setup


@dataclass(frozen=True)
class Solution:
    """The `problem` and the `setup` have the chosen values of the free parameters.

    Values are those that a search maximises. For a goal that is one figure, `at_start` is its
    value before the pulse. `history` has all local runs of the search, and `nominal` is the best
    that the nominal device can do.
    """

    problem: Problem
    setup: Setup
    pulse: Pulse
    local_run: LocalRun
    at_start: float = 0.0
    evidence: Evidence = field(default_factory=Evidence)
    history: Columns = field(default_factory=dict)
    nominal: "Solution | None" = None

    @property
    def value(self) -> float:
        return self.local_run.value


def solution_of(problem: Problem, space: SearchSpace, run: LocalRun) -> Solution:
    """The solution at a local run's point, which keeps the limits."""
    setup, design = space.nominal, space.design(run.point, with_slopes=False)
    if (family := space.family) is not None:
        try:
            problem = family.problem_at(design.device.shares)
        except InputError:  # a key may exclude the very end of a range, as a strength does zero
            problem = family.problem_at(family.inside(design.device.shares))
        setup = resolve(problem).with_goal_of(setup)
    edges = space.whole.timeline.edges(setup.ends, space.steps)
    return Solution(problem, setup, setup.pulse(edges, space.pulse(design).values), run)


def shares_of(problem: Problem, family: Family) -> Array:
    """The coordinates in a family of the values that a problem gives its parameters."""
    return FreeParameters(problem.parameters, [free.name for free in family.free.each]).nominal


def point_of(solution: Solution, space: SearchSpace) -> Point:
    """Another search's solution as a point in this space."""
    pulse, values, grid = solution.pulse, solution.pulse.values, space.whole
    parameters = (
        NO_PARAMETERS if space.family is None else shares_of(solution.problem, space.family)
    )
    if values.size:
        edges = np.interp(pulse.edges, solution.setup.ends, grid.timeline.ends(grid.duration))
        values = averaged(edges, values, grid.edges) * grid.acts
    values = values if values.size else grid.rest
    values = values if grid.floor is None else values - grid.floor
    return Point(values[:, space.is_free], parameters)
