"""From a setup to a pulse, by the method chosen."""

from dataclasses import dataclass, replace

import numpy as np

from ergopulse._optimization.constraints.pulse_space import PulseSpace
from ergopulse._optimization.guess import guess_values, protocol_values, unresolved_guesses
from ergopulse._optimization.landscapes.adaptive_landscape import FINE, ROUGH, AdaptiveLandscape
from ergopulse._optimization.landscapes.landscape import Landscape
from ergopulse._optimization.landscapes.scales import Scales, scales_of
from ergopulse._optimization.methods.exact import LinearResponse
from ergopulse._optimization.methods.krotov import Krotov, krotov, two_stage
from ergopulse._optimization.multistart.least_cost import least_cost
from ergopulse._optimization.multistart.multistart import (
    MANY_STARTS,
    Search,
    coarse_steps,
    default_starts,
)
from ergopulse._optimization.multistart.starts import start_pulses
from ergopulse._optimization.planning.plan import Plan
from ergopulse._optimization.progress.history import Evidence
from ergopulse._optimization.progress.search_log import LocalRun, SearchLog
from ergopulse._optimization.workload import (
    FINE_TO_ROUGH,
    repeats,
    report_work,
    search_work,
)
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
_DEFAULT_TOLERANCES = {"krotov": 1e-13, "grape": 1e-8, "exact": 0.0}
# Where an iteration takes this long, or the rank is cut, the last digits are not worth the wait.
_SLOW_SECONDS, _SLOW_TOLERANCE = 0.2, 3e-6
_CUTOFF_ROUNDS = 4
_PILOT_STARTS = 6
# Optima that cutoffs distorted by more than this may have been ranked wrongly.
_DISTORTED = 0.02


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
        method, name = self.plan.problem.method, self.plan.method
        ensemble = setup.members()
        target = FINE
        if name == "krotov":  # it updates one step of the pulse for each step that it propagates
            ensemble = list(map(with_stepped_shapes, ensemble))
            target = replace(FINE, seconds=np.inf, stored=True)
        fine, scales = (
            AdaptiveLandscape(self.simulator, ensemble, setup.figure, target),
            scales_of(setup),
        )
        guess = self._guess(setup, fine.space, scales)
        trial = start_pulses(fine.space, scales, setup.budget, 1, 0)[0] if guess is None else guess
        trial = fine.space.admit(trial, setup.budget)
        starts, rough = starts or method.starts, fine
        self.search_log.aim(setup.sign, self.plan.setup.wanted)
        self.search_log.forecast.recur = repeats(self.plan) != (1, 1)
        if name == "grape" and method.iterations != 0 and (starts != 1 or setup.wanted):
            rough, trial = self._after_pilot_search(setup, ensemble, scales, trial)
        fine.fit(trial)
        for _ in range(_CUTOFF_ROUNDS):
            self._expect(rough, fine)
            if name == "grape":
                local_run = self._search(setup, fine, rough, scales, guess, starts)
            else:
                local_run = self._single_run(setup, fine.landscape, guess)
            objective = fine.landscape.objective
            if not fine.fit(local_run.values):
                break
            if name == "grape":  # Krotov's iterates must stay those of its guess
                guess, starts = local_run.values, 1
                rough.fit(local_run.values)
        else:
            self.plan.messages.warnings.append(
                "The optimiser kept reaching the cutoffs. The figures are checked with finer "
                "ones, but the pulse may not be the best; a budget or max_amplitude helps."
            )
        at_start = np.mean([m.goal.values(m.start[None])[0] for m in objective.members])
        value, before = map(objective.flipped, (local_run.value, float(at_start)))
        evidence = self.search_log.history.evidence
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

    def _expect(self, rough: AdaptiveLandscape, fine: AdaptiveLandscape | None) -> None:
        """The two are the same for a single local run."""
        forecast, known = self.search_log.forecast, fine or rough
        starts = self.plan.problem.method.starts or default_starts(rough.landscape.objective.size)
        coarse = rough.landscape.iteration_seconds
        exact = fine.landscape.iteration_seconds if fine else FINE_TO_ROUGH * coarse
        if fine and fine.landscape.is_at_low_rank:  # a better pulse tends to need more rank
            exact *= 3
        work = search_work(self.plan, starts, self._stopping()[0], coarse, exact)
        work["report"] = report_work(known.truncated[0], known.pulse, 3)
        for task, seconds in work.items():
            if rough is not fine or "rough" not in seconds or not forecast.work_of(task):
                forecast.expect(task, seconds)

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

    def _after_pilot_search(
        self, setup: Setup, ensemble: list[Setup], scales: Scales, trial: Array
    ) -> tuple[AdaptiveLandscape, Array]:
        """The landscape to screen on, and a pulse as demanding as the best is likely to be.

        A plain pulse may store far less than the best, so cutoffs that suit it would hide that.
        """
        typical = setup.budget or (self._first_try(setup, scales) if setup.wanted else None)
        steps = coarse_steps(setup, scales, typical)
        rough = AdaptiveLandscape(
            self.simulator, ensemble, setup.figure, ROUGH, steps or setup.steps
        )
        rough.fit(trial)
        while rough.is_cut_off:
            self._expect(rough, None)
            search = self._searcher(rough.landscape, rough.landscape, scales, [], _PILOT_STARTS)
            trial = search.pilot(typical).values
            if not rough.fit(trial):
                break
        if any(group.site.leaks for group in setup.network.groups):
            # A plain pulse drives a transmon up to levels that good ones avoid, at a great price.
            rough = AdaptiveLandscape(
                self.simulator, ensemble, setup.figure, ROUGH, steps or setup.steps
            )
            rough.fit(trial)
        return rough, trial

    def _first_try(self, setup: Setup, scales: Scales) -> float:
        space = PulseSpace(setup.duration, setup.steps, setup.ramp, setup.channels)
        plain = baseline(setup).cost
        if plain > space.cost(space.rest):
            return plain
        return space.cost(start_pulses(space, scales, None, 1, 0)[0])

    def _stopping(self) -> tuple[int, float]:
        method = self.plan.problem.method
        return (
            DEFAULT_ITERATIONS if method.iterations is None else method.iterations,
            _DEFAULT_TOLERANCES[self.plan.method] if method.tolerance is None else method.tolerance,
        )

    def _searcher(
        self, fine: Landscape, coarse: Landscape, scales: Scales, own: list[Array], starts: int
    ) -> Search:
        seed, threads = self.plan.problem.method.seed, self.simulator.threads
        iterations, tolerance = self._stopping()
        is_slow = fine.iteration_seconds > _SLOW_SECONDS or fine.is_at_low_rank
        if self.plan.problem.method.tolerance is None and is_slow:
            tolerance = _SLOW_TOLERANCE
        may_double = self.plan.problem.method.starts is None and 1 < starts < MANY_STARTS
        settings = starts, seed, iterations, tolerance, threads
        return Search(fine, coarse, scales, own, *settings, self.search_log, may_double)

    def _search(
        self,
        setup: Setup,
        fine: AdaptiveLandscape,
        rough: AdaptiveLandscape,
        scales: Scales,
        guess: Array | None,
        starts: int | None,
    ) -> LocalRun:
        own = [] if guess is None else [guess]
        if self._stopping()[0] and (protocol := protocol_values(setup, fine.space)) is not None:
            own.append(protocol)
        starts = starts or default_starts(rough.landscape.objective.size)
        search = self._searcher(fine.landscape, rough.landscape, scales, own, starts)
        if setup.wanted is not None and search.iterations:
            wanted = fine.landscape.objective.flipped(setup.wanted)
            return least_cost(search, wanted, self._first_try(setup, scales), setup.budget)
        if starts == 1 or not search.iterations:
            return search.optimize_once(setup.budget)
        screening, room = search.screening(setup.budget), rough.room
        best = screening.best
        has_grown = rough.fit(best.values) and rough.room != room
        if (
            has_grown
            and abs(rough.landscape.value(best.values) - best.value) > _DISTORTED * best.value
        ):
            screening = replace(search, coarse=rough.landscape).revisit(screening, setup.budget)
        if fine.fit(fine.space.adopt(screening.best.values)):
            self._expect(rough, fine)
        search = self._searcher(fine.landscape, rough.landscape, scales, own, starts)
        return search.finish(screening, setup.budget)

    def _single_run(self, setup: Setup, landscape: Landscape, guess: Array | None) -> LocalRun:
        method = self.plan.problem.method
        self.search_log.forecast.turn_to("polishing")
        wanted = None if setup.wanted is None else landscape.objective.flipped(setup.wanted)
        if self.plan.method == "exact":
            return LinearResponse(landscape).optimum(setup.budget, wanted)
        assert guess is not None
        step, penalty = initial_lambda(method, setup), method.penalty or 0.0
        settings = Krotov(step, *self._stopping(), penalty, setup.budget, wanted)
        if method.scout_lambda is None:
            return krotov(landscape, guess, settings, self.search_log)
        return two_stage(landscape, guess, settings, method.scout_lambda, self.search_log)
