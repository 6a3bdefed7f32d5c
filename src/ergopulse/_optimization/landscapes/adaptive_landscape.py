"""Landscapes whose cutoffs suit the points that a search finds on them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ergopulse._optimization.design.expansion import Expansion
from ergopulse._optimization.landscapes.landscape import Landscape
from ergopulse._optimization.landscapes.members import System
from ergopulse._optimization.spaces.point import Point
from ergopulse._optimization.spaces.search_space import SearchSpace
from ergopulse._pulses.pulse import Pulse, averaged
from ergopulse._representations.common.cutoffs import Cutoffs
from ergopulse._representations.factory import kind_of
from ergopulse._runtime.arrays import Array
from ergopulse._setup.setup import Setup
from ergopulse._simulation import effort
from ergopulse._simulation.convergence.convergence import converge
from ergopulse._simulation.convergence.targets import SearchTarget
from ergopulse._simulation.cost_model import iteration_seconds
from ergopulse._simulation.simulator import Simulator, TruncatedModel

# Polishing needs the goal to about this, and screening only has to rank the optima.
FINE = SearchTarget(tolerance=1e-5, seconds=effort.FOR_POLISHING, fallback=5e-4)
ROUGH = SearchTarget(tolerance=3e-3, seconds=effort.FOR_SCREENING, fallback=3e-2)
# For a smaller state, a second term for each control costs more than the shorter series save.
_ROTATED_FROM = 300
_ROUGH_ACCURACY = 1e-3
# The modelled seconds to make a problem at one point, and to build its figures anew.
_PROBLEM_SECONDS, _READOUT_SECONDS = 1.5e-3, 3e-3


class AdaptiveLandscape:
    """`truncated` has the cutoffs of each member of the ensemble, which are never lowered.

    `pulse` is the last one that they were fitted to, on this landscape's grid.
    """

    pulse: Pulse

    def __init__(
        self,
        simulator: Simulator,
        space: SearchSpace,
        target: SearchTarget,
        *,
        is_rough: bool = False,
    ) -> None:
        self._simulator, self.space, self._is_rough = simulator, space, is_rough
        setup, family = space.setup, space.family
        self._expansions = [] if family is None else Expansion.of_each_member(family)
        scales_jumps = any(expansion.scales_jumps for expansion in self._expansions)
        if scales_jumps and kind_of(setup.dynamics).is_linear:
            target = replace(target, stored=True)
        if target.stored or setup.aim.has_running_terms:  # neither has a gradient at low rank
            target = replace(target, seconds=np.inf)
        self._target = replace(target, figure=setup.figure, hold=setup.after_hold)
        self.truncated: list[TruncatedModel] = []
        self._landscape: Landscape | None = None

    def fit(self, point: Point) -> bool:
        """Raise the cutoffs as a point on any grid needs, and say whether any was raised."""
        grid = self.space
        if len(point.values) < grid.steps and grid.is_free.all():  # fewer steps are quicker
            grid = replace(grid, steps=len(point.values))
        design = grid.design(grid.adopt(point), with_slopes=False)
        return self.fit_to_pulse(self.space.members_at(point), grid.pulse(design).values)

    def fit_to_pulse(self, members: Sequence[Setup], values: Array) -> bool:
        """The same for a whole pulse on equal steps, and the members of one device."""
        steps, setup = self.space.steps, members[0]
        grid = partial(self.space.whole.timeline.edges, setup.ends)
        pulse = setup.pulse(grid(len(values)), values)
        self.pulse, edges = pulse, grid(steps)
        if len(values) != steps:
            self.pulse = setup.pulse(edges, averaged(pulse.edges, values, edges))
            pulse = self.pulse if steps < len(values) else pulse
        before = self.truncated
        lowest: Sequence[TruncatedModel | None] = before or [None] * len(members)
        self.truncated = [
            converge(self._simulator, member, pulse, self._target, least).truncated
            for member, least in zip(members, lowest, strict=True)
        ]
        if has_grown := list(map(_space_of, before)) != list(map(_space_of, self.truncated)):
            self._landscape = None
        return has_grown

    def tighten(self, tolerance: float, point: Point) -> None:
        """From now on the cutoffs meet this tolerance, however slow that makes the landscape."""
        self._target = replace(self._target, tolerance=tolerance, fallback=tolerance)
        self.fit(point)

    def regrid(self, steps: int) -> None:
        self.space, self._landscape = replace(self.space, steps=steps), None

    @property
    def is_cut_off(self) -> bool:
        """Whether another point might need other cutoffs."""
        return self.limits_the_energy or any(model.is_compressed for model in self.truncated)

    @property
    def limits_the_energy(self) -> bool:
        """Whether a cutoff may change how much a pulse can store, which the rank does not."""
        return any(m.uncompressed().cutoffs.of_the_space() != Cutoffs() for m in self.truncated)

    @property
    def landscape(self) -> Landscape:
        if self._landscape is None:
            is_rough = self._is_rough or self._is_rough_enough()
            # Coarse runs go side by side, and sharing one among threads would change its round-off.
            threads = 1 if is_rough else self._simulator.threads
            self._landscape = Landscape(
                self.space,
                self._systems(is_rough),
                is_rough=is_rough,
                threads=threads,
                iteration_seconds=self._iteration_seconds(),
            )
        return self._landscape

    def _is_rough_enough(self) -> bool:
        """Whether the user's accuracy and a low rank leave a rough landscape as good as any.

        A value to be reached, or a formula to be followed, needs the exact one.
        """
        setup, is_low_rank = self.space.setup, all(model.is_compressed for model in self.truncated)
        is_lenient = setup.accuracy >= _ROUGH_ACCURACY and setup.wanted is None
        return is_low_rank and is_lenient and not setup.smooth_formulas

    def _systems(self, is_rough: bool) -> list[System]:
        models, setup = self.truncated, self.space.setup
        if self._expansions:
            models = [
                model.for_setup(replace(setup, network=expansion.network))
                for model, expansion in zip(models, self._expansions, strict=True)
            ]
        elif is_rough and setup.goal is None and models[0].size().coordinates >= _ROTATED_FROM:
            turned = [model._replace(setup=model.setup.without_free_rotation()) for model in models]
            # The members of an ensemble share one schedule, and so one frame.
            models = turned if len({model.setup.carrier for model in turned}) == 1 else models
        expansions: Sequence[Expansion | None] = self._expansions or [None] * len(models)
        return [
            System(
                self._simulator.representation(model, stored=self._target.stored), model, expansion
            )
            for model, expansion in zip(models, expansions, strict=True)
        ]

    def _iteration_seconds(self) -> float:
        seconds, family = iteration_seconds(self.truncated, self.pulse), self.space.family
        if family is None:
            return seconds
        for count, each in (
            (int(family.curved.sum()), _PROBLEM_SECONDS),
            (len(family.readout_coordinates), _READOUT_SECONDS),
        ):
            if count:
                seconds += (1 + 2 * count) * each * len(self.truncated)
        return seconds


def _space_of(truncated: TruncatedModel) -> object:
    return truncated.kind.name, truncated.cutoffs.of_the_space()
