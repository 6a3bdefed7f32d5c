"""A design's landscape, whose cutoffs suit every design that it has been shown."""

from dataclasses import replace

import numpy as np

from ergopulse._optimization.design.design_landscape import DesignLandscape
from ergopulse._optimization.design.design_space import DesignSpace
from ergopulse._optimization.design.expansion import Expansion
from ergopulse._optimization.landscapes.adaptive_landscape import FINE, ROUGH, GrowingCutoffs
from ergopulse._runtime.arrays import Array
from ergopulse._simulation.cost_model import iteration_seconds
from ergopulse._simulation.simulator import Simulator

# The modelled seconds to make a problem at one point, and to build its figures anew.
_PROBLEM_SECONDS, _READOUT_SECONDS = 1.5e-3, 3e-3


class AdaptiveDesign(GrowingCutoffs):
    def __init__(self, simulator: Simulator, space: DesignSpace, *, is_rough: bool) -> None:
        family, setup = space.family, space.setup
        self.space, self.offset, self._is_rough = space, 0.0, is_rough
        self._expansions = [Expansion(family, m) for m in range(len(family.members))]
        stored = any(own.scales_jumps for own in self._expansions)
        target = replace(ROUGH if is_rough else FINE, stored=stored)
        if stored or setup.aim.has_running_terms:  # neither has a gradient at low rank
            target = replace(target, seconds=np.inf)
        super().__init__(simulator, replace(target, figure=setup.figure, hold=setup.after_hold))
        self._landscape: DesignLandscape | None = None

    def fit(self, point: Array) -> bool:
        """Raise the cutoffs as this design needs, and say whether any was raised."""
        space = self.space
        design = space.design(space.adopt(point), with_slopes=False)
        members = space.family.members_at(design.shares[: len(space.family.free)])
        pulse = space.pulse(design)
        self.pulse = space.setup.pulse(
            np.linspace(0, members[0].duration, space.steps + 1), pulse.values
        )
        if has_grown := self.grow(members, self.pulse):
            self._landscape = None
        return has_grown

    @property
    def landscape(self) -> DesignLandscape:
        if self._landscape is None:
            self._landscape = own = DesignLandscape(
                self._simulator,
                self.space,
                self._expansions,
                self.truncated,
                is_rough=self._is_rough,
            )
            curved = int(self.space.family.curved.sum())
            python = (
                curved and 1 + 2 * curved
            ) * _PROBLEM_SECONDS + own.readouts * _READOUT_SECONDS
            own.iteration_seconds = iteration_seconds(self.truncated, self.pulse)
            own.iteration_seconds += python * len(self.truncated)
        self._landscape.offset = self.offset
        return self._landscape
