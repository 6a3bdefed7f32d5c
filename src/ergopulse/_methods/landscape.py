"""The goal as a function of the pulse, on one grid."""

from dataclasses import replace
from functools import cached_property

from ergopulse._arrays import Array
from ergopulse._goals.objective import Objective
from ergopulse._journal import fingerprint
from ergopulse._methods.space import PulseSpace
from ergopulse._propagation.propagator import Propagator

# Below this an ergotropy is zero but for round-off, and its gradient says nothing.
FLAT = 1e-10
# The relative slope below which a point that no longer improves counts as an optimum.
LEVEL = 0.02
# The bound on a sweep's error while optimising. Reported figures come from a finer replay.
_FINE_ERROR = 1e-9
# A coarse grid only ranks candidates, and its own error is far larger than this.
_COARSE_ERROR = 1e-5


class Landscape:
    def __init__(self, objective: Objective, space: PulseSpace, error: float = _FINE_ERROR) -> None:
        self.objective, self.space = objective, space
        self.propagator = Propagator(objective.system, space.edges, error)

    @cached_property
    def name(self) -> str:
        """Tells apart the landscapes of one run, which differ in grid, duration or cutoff."""
        return fingerprint(self.space.duration, self.space.steps, self.objective.system.size)

    def value(self, values: Array) -> float:
        return self.objective.goal(self.propagator.final_state(values))[0]

    def value_and_gradient(self, values: Array) -> tuple[float, Array]:
        return self.propagator.value_and_gradient(values, self.objective.goal)

    def coarsened(self, steps: int) -> "Landscape":
        """The same landscape on fewer steps, if that saves enough to be worth a second grid."""
        if 2 * steps > self.space.steps:
            return self
        return Landscape(self.objective, replace(self.space, steps=steps), _COARSE_ERROR)

    def lead_in(self) -> "Landscape | None":
        if self.objective.lead_in is None:
            return None
        return Landscape(Objective(self.objective.system, self.objective.lead_in), self.space)
