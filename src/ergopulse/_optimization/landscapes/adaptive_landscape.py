"""Landscapes whose cutoffs suit the pulses that a search finds on them."""

from collections.abc import Sequence
from dataclasses import replace

from ergopulse._goals.objective import build_objective
from ergopulse._optimization.constraints.pulse_space import PulseSpace
from ergopulse._optimization.landscapes.landscape import Landscape
from ergopulse._pulses.pulse import Pulse, averaged
from ergopulse._runtime.arrays import Array
from ergopulse._setup.setup import Setup
from ergopulse._simulation.convergence.convergence import converge
from ergopulse._simulation.convergence.targets import SearchTarget
from ergopulse._simulation.cost_model import iteration_seconds
from ergopulse._simulation.simulator import Simulator, TruncatedModel

# Polishing needs the goal to about this, and screening only has to rank the optima.
FINE = SearchTarget(tolerance=1e-5, seconds=0.03, fallback=5e-4)
ROUGH = SearchTarget(tolerance=3e-3, seconds=1e-3, fallback=3e-2)
# For a smaller state, a second term for each control costs more than the shorter series save.
_ROTATED_FROM = 300
_ROUGH_ACCURACY = 1e-3


class GrowingCutoffs:
    """The cutoffs of each member of an ensemble, which are never lowered."""

    def __init__(self, simulator: Simulator, target: SearchTarget) -> None:
        self._simulator, self._target = simulator, target
        self.truncated: list[TruncatedModel] = []

    def grow(self, ensemble: Sequence[Setup], pulse: Pulse) -> bool:
        """Raise them as this pulse needs, and say whether any was raised."""
        before = self.truncated
        lowest: Sequence[TruncatedModel | None] = before or [None] * len(ensemble)
        self.truncated = [
            converge(self._simulator, member, pulse, self._target, least).truncated
            for member, least in zip(ensemble, lowest, strict=True)
        ]
        return list(map(_space_of, before)) != list(map(_space_of, self.truncated))

    @property
    def is_cut_off(self) -> bool:
        """Whether another pulse might need other cutoffs."""
        cutoffs = [truncated.cutoffs for truncated in self.truncated]
        return self.limits_the_energy or any(c.rank for c in cutoffs)

    @property
    def limits_the_energy(self) -> bool:
        """Whether a cutoff may change how much a pulse can store, which the rank does not."""
        cutoffs = [truncated.cutoffs for truncated in self.truncated]
        return any(c.levels or c.exponentials or c.excitations != (None, None) for c in cutoffs)


class AdaptiveLandscape(GrowingCutoffs):
    """The landscape of one figure over an ensemble, on so many `steps` or else the setup's."""

    def __init__(
        self,
        simulator: Simulator,
        ensemble: Sequence[Setup],
        figure: str,
        target: SearchTarget,
        steps: int | None = None,
    ) -> None:
        self._ensemble, self._figure, self._steps = ensemble, figure, steps
        self._setup = setup = ensemble[0]
        super().__init__(simulator, replace(target, figure=figure, hold=setup.after_hold))
        self.space = PulseSpace(setup.duration, steps or setup.steps, setup.ramp, setup.channels)
        self.pulse = setup.pulse(self.space.edges, self.space.rest)
        self._landscape: Landscape | None = None

    def fit(self, values: Array) -> bool:
        """Raise the cutoffs as this pulse needs, and say whether any was raised."""
        own = replace(self.space, steps=len(values))
        whole = own.with_floor(values)
        if len(values) > self.space.steps:
            whole = averaged(own.edges, whole, self.space.edges)
        pulse = self._setup.pulse(
            own.edges if len(whole) == len(values) else self.space.edges, whole
        )
        # The work ahead is that of this landscape's grid, whichever the values came from.
        adopted = self.space.with_floor(self.space.adopt(values))
        self.pulse = self._setup.pulse(self.space.edges, adopted)
        if has_grown := self.grow(self._ensemble, pulse):
            self._landscape = None
        return has_grown

    def tighten(self, tolerance: float, values: Array) -> None:
        """From now on the cutoffs meet this tolerance, however slow that makes the landscape."""
        self._target = replace(self._target, tolerance=tolerance, fallback=tolerance)
        self.fit(values)

    @property
    def landscape(self) -> Landscape:
        if self._landscape is None:
            self._landscape = self._build()
            self._landscape.iteration_seconds = iteration_seconds(self.truncated, self.pulse)
        return self._landscape

    def _rough_steps(self) -> int | None:
        """All steps, if the user's accuracy and a low rank leave a rough landscape as good as any.

        A value to be reached, or a formula to be followed, needs the exact one.
        """
        setup, is_low_rank = self._setup, all(model.cutoffs.rank for model in self.truncated)
        is_lenient = setup.accuracy >= _ROUGH_ACCURACY and setup.wanted is None
        return setup.steps if is_low_rank and is_lenient and not setup.smooth_formulas else None

    def _build(self) -> Landscape:
        models, steps = self.truncated, self._steps or self._rough_steps()
        if steps and models[0].size().coordinates >= _ROTATED_FROM:
            turned = [model._replace(setup=model.setup.without_free_rotation()) for model in models]
            # The members of an ensemble share one schedule, and so one frame.
            models = turned if len({m.setup.carrier for m in turned}) == 1 else models
        setup = replace(
            self._setup, channels=models[0].setup.channels, carrier=models[0].setup.carrier
        )
        spaces = [self._simulator.space(model, stored=self._target.stored) for model in models]
        objective = build_objective(spaces, self._figure, setup)
        # Coarse runs go side by side, and sharing one among threads would change its round-off.
        threads = 1 if steps else self._simulator.threads
        landscape = Landscape(objective, setup, steps, threads)
        if self._setup.sign > 0:
            return landscape
        # Far enough above whatever a sensible pulse leaves, so that heights are positive.
        start = max(float(m.goal.values(m.start[None])[0]) for m in objective.members)
        ceiling = max(start, landscape.value(self.space.rest)) + objective.scale
        return Landscape(objective.lowering(ceiling), setup, steps, threads)


def _space_of(truncated: TruncatedModel) -> object:
    return truncated.setup.representation, truncated.cutoffs.of_the_space()
