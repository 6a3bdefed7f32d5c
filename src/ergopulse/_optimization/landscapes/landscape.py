"""The control landscape: the goal F as a function of the pulse ε, with its gradient.

F(ε) is a figure of the final state of ẋ = (A₀ + Σ ε_k A_k) x, averaged over an ensemble if there is
one. Methods see nothing else of the problem.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ergopulse._goals.objective import Member, Objective
from ergopulse._optimization.constraints.pulse_space import PulseSpace
from ergopulse._optimization.progress.local_run import fingerprint
from ergopulse._propagation.liouvillian.propagator import Propagator
from ergopulse._propagation.low_rank.low_rank_propagator import LowRankPropagator
from ergopulse._propagation.precision import precision_for
from ergopulse._propagation.repetition.repeated_propagator import RepeatedPropagator
from ergopulse._representations.common.representation import AnyPropagator
from ergopulse._representations.reductions.reduction import reduction_of
from ergopulse._runtime.arrays import Array
from ergopulse._setup.schedule import Schedule
from ergopulse._setup.setup import Setup

# The relative slope below which a point that no longer improves counts as an optimum.
LEVEL = 0.02
# A method aims this far above a value, so that a replay with other round-off still reaches it.
MARGIN = 1e-9
# The bound on a propagation's error while optimising. Reported figures come from a finer replay.
_FINE_ERROR = 1e-9
# A coarse grid only ranks candidates, and its own error is far larger than these, which go by the
# size of the state. In a large space the bound is that of the highest states, which are all but
# empty. The looser two allow single precision, which the moments of oscillators are too uneven for.
_COARSE_ERRORS = ((32, 1e-5), (200, 1e-4), (np.inf, 3e-3))
# Where an iteration takes longer, a search is sparing with them.
COSTLY_SECONDS = 0.025


class Landscape:
    """On fewer `steps` than the setup's, it is `rough`: good only for ranking pulses.

    One propagation of a large state may use several `threads`.
    """

    def __init__(
        self, objective: Objective, setup: Setup, steps: int | None = None, threads: int = 1
    ) -> None:
        self.objective, self.setup, self._threads = objective, setup, threads
        self.is_rough = steps is not None
        self.space = PulseSpace(setup.duration, steps or setup.steps, setup.ramp, setup.channels)
        self.schedule = Schedule(
            setup, self.space.edges, hold=setup.plays_the_hold, coarse=self.is_rough
        )
        size = 0 if reduction_of(setup.dynamics).is_moments else objective.size
        coarse_error = next(error for below, error in _COARSE_ERRORS if size < below)
        error = coarse_error if self.is_rough else _FINE_ERROR
        self.propagators = [self._propagator(member, error) for member in objective.members]
        # That of a value, relative to it.
        self.noise = float(np.finfo(precision_for(error)).eps) if setup.repeat == 1 else error / 100
        self.iteration_seconds = 0.0  # by the model of whoever knows the cutoffs
        # Below this an ergotropy is zero but for round-off, and its gradient says nothing.
        self.flat = 1e-10 * objective.scale

    def _propagator(self, member: Member, error: float) -> AnyPropagator | RepeatedPropagator:
        edges, columns = self.schedule.edges, self.schedule.columns
        if member.repetition is None or member.system is None:
            return member.propagator(edges, columns, error, threads=self._threads)
        system = member.system.with_controls(columns)
        return RepeatedPropagator(
            system, edges, self.schedule.judged_rows, error, member.repetition
        )

    @cached_property
    def name(self) -> str:
        """Tells apart the landscapes of one run, which differ in grid, duration or cutoff."""
        return fingerprint(self.space.duration, self.space.steps, self.objective.size)

    def flipped(self, value: float) -> float:
        """The goal's figure, from the landscape's value."""
        return self.objective.flipped(value)

    def played(self, values: Array) -> Array:
        return self.schedule.coefficients(self.space.with_floor(values))

    def value(self, values: Array) -> float:
        played, pairs = (
            self.played(values),
            zip(self.objective.members, self.propagators, strict=True),
        )
        found = [member.goal.value_and_costate(own.final_state(played))[0] for member, own in pairs]
        return sum(found) / len(found)

    def values(self, pulses: Array) -> Array:
        """As `value` for several pulses, with less overhead for each."""
        played, total = np.array([self.played(values) for values in pulses]), np.zeros(len(pulses))
        for member, own in zip(self.objective.members, self.propagators, strict=True):
            total += member.goal.values(_final_states(own, played))
        return total / len(self.propagators)

    def value_and_gradient(self, values: Array) -> tuple[float, Array]:
        played, pairs = (
            self.played(values),
            zip(self.objective.members, self.propagators, strict=True),
        )
        found = [own.value_and_gradient(played, m.goal.value_and_costate) for m, own in pairs]
        value, gradient = found[0] if len(found) == 1 else map(_mean, zip(*found, strict=True))
        return float(value), self.schedule.pull_back(np.asarray(gradient))

    @property
    def is_at_low_rank(self) -> bool:
        return any(isinstance(own, LowRankPropagator) and own.rank > 1 for own in self.propagators)

    @property
    def is_costly(self) -> bool:
        return self.iteration_seconds > COSTLY_SECONDS

    def coarsened(self, steps: int) -> "Landscape":
        coarse = Landscape(self.objective, self.setup, steps, self._threads)
        coarse.iteration_seconds = self.iteration_seconds * steps / self.space.steps
        return coarse

    def surrogate(self) -> "Landscape | None":
        members = tuple(
            replace(member, goal=member.surrogate, surrogate=None)
            for member in self.objective.members
            if member.surrogate is not None
        )
        if not members:
            return None
        steps = self.space.steps if self.is_rough else None
        return Landscape(Objective(members, self.objective.scale), self.setup, steps, self._threads)


def _final_states(propagator: AnyPropagator | RepeatedPropagator, pulses: Array) -> Array:
    if isinstance(propagator, Propagator):
        return propagator.final_states(pulses)
    return np.array([propagator.final_state(pulse) for pulse in pulses])


def _mean(values: Sequence[Array]) -> Array:
    return np.mean(values, axis=0)
