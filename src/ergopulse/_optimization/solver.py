"""From a setup to a pulse, by the method chosen."""

from dataclasses import dataclass, replace

import numpy as np

from ergopulse._optimization.constraints.pulse_space import PulseSpace
from ergopulse._optimization.landscapes.adaptive_landscape import FINE, ROUGH, AdaptiveLandscape
from ergopulse._optimization.landscapes.landscape import Landscape
from ergopulse._optimization.landscapes.scales import Scales, scales_of
from ergopulse._optimization.methods.exact import LinearResponse
from ergopulse._optimization.methods.krotov import Krotov, krotov, two_stage
from ergopulse._optimization.multistart.flat_top import is_flat_top
from ergopulse._optimization.multistart.guess import (
    guess_values,
    protocol_values,
    unresolved_guesses,
)
from ergopulse._optimization.multistart.least_cost import least_cost
from ergopulse._optimization.multistart.local_runs import LocalRunner
from ergopulse._optimization.multistart.search import Evidence, Search, coarse_steps
from ergopulse._optimization.multistart.starts import start_pulse
from ergopulse._optimization.planning.plan import Plan
from ergopulse._optimization.progress.events import GoalSet, WorkDone
from ergopulse._optimization.progress.local_run import LocalRun
from ergopulse._optimization.progress.search_log import SearchLog
from ergopulse._optimization.progress.work_ahead import after_screening
from ergopulse._problem.schema.tables import Method
from ergopulse._problem.translation.setup_builder import columns_of
from ergopulse._pulses.pulse import Pulse
from ergopulse._runtime.arrays import Array
from ergopulse._setup.frequencies import bare_frequency
from ergopulse._setup.setup import Setup
from ergopulse._setup.signals import with_stepped_shapes
from ergopulse._simulation.baseline import baseline
from ergopulse._simulation.simulator import Simulator

DEFAULT_ITERATIONS = 1000
# Krotov's steps are short, so each may gain little while much is still to come.
_KROTOVS_TOLERANCE = 1e-13
_CUTOFF_ROUNDS = 4
CUTOFFS_REACHED = (
    "The optimiser kept reaching the cutoffs. The figures are checked with finer ones, but the "
    "pulse may not be the best; a budget or max_amplitude helps."
)


@dataclass(frozen=True)
class Solution:
    """`value` is the goal's figure, `at_start` what it was before the pulse, and `runner_up` what
    it is on the next best optimum."""

    setup: Setup
    local_run: LocalRun
    value: float
    at_start: float
    evidence: Evidence
    runner_up: float | None

    @property
    def pulse(self) -> Pulse:
        return pulse_of(self.setup, self.local_run.values)

    @property
    def merit(self) -> float:
        """Higher is better, also where the goal is the least of a figure."""
        return self.setup.sign * self.value


def pulse_of(setup: Setup, values: Array) -> Pulse:
    """The whole pulse for a local run's values."""
    space = PulseSpace(setup.duration, len(values), setup.ramp, setup.channels)
    if space.floor is not None:  # the sum must not leave the range by round-off
        limits = np.array([(c.low, c.high) for c in setup.channels for _ in c.columns]).T
        values = np.clip(space.with_floor(values), *limits)
    return setup.pulse(space.edges, values)


def iterations_of(method: Method) -> int:
    return DEFAULT_ITERATIONS if method.iterations is None else method.iterations


def initial_lambda(method: Method, setup: Setup) -> float:
    """1 in the paper's problems, and the same step in other units. In lab units, μ²τ/4."""
    strongest = max(abs(channel.strength) for channel in setup.channels)
    rate = strongest**2 * setup.duration / 4 if setup.has_units else bare_frequency(setup)
    return method.lambda_ or rate * (1 if setup.figure == "fidelity" else setup.network.gap)


@dataclass(frozen=True)
class Solver:
    plan: Plan
    search_log: SearchLog
    simulator: Simulator

    def solve(self, setup: Setup, starts: int | None = None) -> Solution:
        """Optimise, and do it again with finer cutoffs if the optimum leant on them."""
        method, name, scales = self.plan.problem.method, self.plan.method, scales_of(setup)
        self.search_log.emit(GoalSet(setup.sign, self.plan.setup.wanted, self.plan.repeats))
        fine = coarse = self._fine_landscape(setup)
        guess = self._guess(setup, fine.space, scales)
        trial = start_pulse(fine.space, scales, setup.budget, 0, 0) if guess is None else guess
        trial, starts = fine.space.admit(trial, setup.budget), starts or method.starts
        if name == "grape" and method.iterations != 0 and (starts != 1 or setup.wanted):
            coarse, trial = self._coarse_landscape(setup, scales, trial)
        fine.fit(trial)
        evidence = None
        for _ in range(_CUTOFF_ROUNDS):
            self._announce(coarse, fine)
            if name == "grape":
                local_run, found = self._search(setup, fine, coarse, scales, guess, starts)
            else:
                local_run, found = self._single_run(setup, fine.landscape, guess), Evidence()
            objective, evidence = fine.landscape.objective, evidence or found
            if not fine.fit(local_run.values):
                break
            if name == "grape":  # Krotov's iterates must stay those of its guess
                guess, starts = local_run.values, 1
        else:
            self.plan.messages.warnings.append(CUTOFFS_REACHED)
        at_start = np.mean([m.goal.values(m.start[None])[0] for m in objective.members])
        value, before = map(objective.flipped, (local_run.value, float(at_start)))
        assert evidence is not None
        second = (
            None if evidence.share is None else objective.flipped(evidence.share * local_run.value)
        )
        return Solution(setup, local_run, value, before, evidence, second)

    def solve_from(self, setup: Setup, near: Pulse) -> Solution:
        """One local run from the pulse of a like problem, stretched to this duration."""
        channels = tuple(
            replace(channel, guess=columns_of(near, channel.columns, near.duration))
            for channel in setup.channels
        )
        return replace(self.solve(replace(setup, channels=channels), starts=1), setup=setup)

    def _fine_landscape(self, setup: Setup) -> AdaptiveLandscape:
        if self.plan.method != "krotov":
            return AdaptiveLandscape(self.simulator, setup.members(), setup.figure, FINE)
        # Krotov's method updates one step of the pulse for each step that it propagates.
        members = list(map(with_stepped_shapes, setup.members()))
        target = replace(FINE, seconds=np.inf, stored=True)
        return AdaptiveLandscape(self.simulator, members, setup.figure, target)

    def _announce(self, coarse: AdaptiveLandscape, fine: AdaptiveLandscape) -> None:
        seconds = coarse.landscape.iteration_seconds, fine.landscape.iteration_seconds
        for work in after_screening(*seconds, self._iterations, fine.truncated[0], fine.pulse):
            self.search_log.emit(work)

    def _guess(self, setup: Setup, space: PulseSpace, scales: Scales) -> Array | None:
        if self.plan.method != "krotov" and all(c.guess is None for c in setup.channels):
            return None
        guess = guess_values(setup, space, scales)
        if self.plan.problem.method.iterations != 0:  # else the report says how far off it is
            self.plan.messages.warnings += unresolved_guesses(setup)
        if self.plan.problem.method.iterations == 0 or space.is_ramped(guess):
            return guess
        self.plan.messages.notes.append("The guess ignores the ramp, so it was multiplied by it.")
        return space.with_floor(guess) * space.shape[:, None]

    def _coarse_landscape(
        self, setup: Setup, scales: Scales, trial: Array
    ) -> tuple[AdaptiveLandscape, Array]:
        """The landscape to screen on, and a pulse as demanding as the best is likely to be.

        A plain pulse may store far less than the best, so cutoffs that suit it would hide that.
        """
        typical = setup.budget or (self._first_try(setup, scales) if setup.wanted else None)
        steps = coarse_steps(setup, scales, typical)

        def fitted(values: Array) -> AdaptiveLandscape:
            found = AdaptiveLandscape(self.simulator, setup.members(), setup.figure, ROUGH, steps)
            found.fit(values)
            return found

        coarse = fitted(trial)
        while coarse.is_cut_off:
            trial = self._searcher(coarse, coarse, scales, [], None).pilot(typical).values
            if not coarse.fit(trial):
                break
        # A plain pulse drives a transmon up to levels that good ones avoid, at a great price.
        leaks = any(group.site.leaks for group in setup.network.groups)
        return fitted(trial) if leaks else coarse, trial

    def _first_try(self, setup: Setup, scales: Scales) -> float:
        space = PulseSpace(setup.duration, setup.steps, setup.ramp, setup.channels)
        plain = baseline(setup).cost
        if plain > space.cost(space.rest):
            return plain
        return space.cost(start_pulse(space, scales, None, 0, 0))

    @property
    def _iterations(self) -> int:
        return iterations_of(self.plan.problem.method)

    def _searcher(
        self,
        fine: AdaptiveLandscape,
        coarse: AdaptiveLandscape,
        scales: Scales,
        own: list[Array],
        starts: int | None,
    ) -> Search:
        method, runner = (
            self.plan.problem.method,
            LocalRunner(self.search_log, self.simulator.threads),
        )
        return Search(
            fine,
            coarse,
            scales,
            own,
            starts,
            method.seed,
            self._iterations,
            method.tolerance,
            runner,
        )

    def _search(
        self,
        setup: Setup,
        fine: AdaptiveLandscape,
        coarse: AdaptiveLandscape,
        scales: Scales,
        guess: Array | None,
        starts: int | None,
    ) -> tuple[LocalRun, Evidence]:
        own = [] if guess is None else [guess]
        if self._iterations and (protocol := protocol_values(setup, fine.space)) is not None:
            own.append(protocol)
        search = self._searcher(fine, coarse, scales, own, starts)
        if setup.wanted is not None and search.iterations:
            wanted = fine.landscape.objective.flipped(setup.wanted)
            return least_cost(search, wanted, self._first_try(setup, scales), setup.budget)
        if starts == 1 or not search.iterations:
            return search.from_one_start(setup.budget), Evidence()
        screening = search.screen(setup.budget)
        if starts is None and is_flat_top(screening):
            search, screening = search.on_flat_top(screening, setup.budget)
        if fine.fit(fine.space.adopt(screening.best.values)):
            self._announce(coarse, fine)
        return search.finish(screening, setup.budget)

    def _single_run(self, setup: Setup, landscape: Landscape, guess: Array | None) -> LocalRun:
        method = self.plan.problem.method
        self.search_log.emit(WorkDone("polishing"))
        wanted = None if setup.wanted is None else landscape.objective.flipped(setup.wanted)
        if self.plan.method == "exact":
            return LinearResponse(landscape).optimum(setup.budget, wanted)
        assert self.plan.method == "krotov" and guess is not None
        step, penalty = initial_lambda(method, setup), method.penalty or 0.0
        tolerance = _KROTOVS_TOLERANCE if method.tolerance is None else method.tolerance
        settings = Krotov(step, self._iterations, tolerance, penalty, setup.budget, wanted)
        if method.scout_lambda is None:
            return krotov(landscape, guess, settings, self.search_log)
        return two_stage(landscape, guess, settings, method.scout_lambda, self.search_log)
