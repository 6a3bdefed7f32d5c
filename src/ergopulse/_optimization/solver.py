"""From a setup to a pulse and a device, by the method chosen."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ergopulse._optimization.design.family import Family
from ergopulse._optimization.landscapes.adaptive_landscape import FINE, ROUGH, AdaptiveLandscape
from ergopulse._optimization.landscapes.landscape import Landscape
from ergopulse._optimization.methods.exact import LinearResponse
from ergopulse._optimization.methods.krotov import Krotov, krotov, two_stage
from ergopulse._optimization.multistart.least_cost import least_cost
from ergopulse._optimization.multistart.local_runs import LocalRunner
from ergopulse._optimization.multistart.search import Evidence, Search, coarse_space
from ergopulse._optimization.planning.plan import Plan
from ergopulse._optimization.progress.events import GoalSet, WorkDone
from ergopulse._optimization.progress.local_run import LocalRun
from ergopulse._optimization.progress.search_log import SearchLog
from ergopulse._optimization.progress.work_ahead import after_screening
from ergopulse._optimization.solution import Solution, point_of, solution_of
from ergopulse._optimization.spaces.guess import guess_values, protocol_values, unresolved_guesses
from ergopulse._optimization.spaces.limits import admitted
from ergopulse._optimization.spaces.point import Point
from ergopulse._optimization.spaces.scales import scales_of
from ergopulse._optimization.spaces.search_space import SearchSpace
from ergopulse._problem.schema.tables import Method
from ergopulse._runtime.errors import InputError, RunError
from ergopulse._setup.frequencies import bare_frequency
from ergopulse._setup.setup import Setup
from ergopulse._setup.signals import with_stepped_shapes
from ergopulse._simulation.baseline import baseline
from ergopulse._simulation.simulator import Simulator

DEFAULT_ITERATIONS = 1000
# Krotov's steps are short, so each may gain little while much is still to come.
_KROTOVS_TOLERANCE = 1e-13
_CUTOFF_ROUNDS = 4
# Cutoffs are first fitted to the first of so many points that has a value.
_TRIALS = 8
_CUTOFFS_REACHED = (
    "The optimiser kept reaching the cutoffs. The figures are checked with finer ones, but the "
    "pulse may not be the best; a budget or max_amplitude helps."
)


def iterations_of(method: Method) -> int:
    return DEFAULT_ITERATIONS if method.iterations is None else method.iterations


def initial_lambda(method: Method, setup: Setup) -> float:
    """1 in the paper's problems, and the same step in other units. In lab units, μ²τ/4."""
    strongest = max(abs(channel.strength) for channel in setup.channels)
    rate = strongest**2 * setup.duration / 4 if setup.has_units else bare_frequency(setup)
    return method.lambda_ or rate * (1 if setup.figure == "fidelity" else setup.network.gap)


def space_of(setup: Setup, family: Family | None) -> SearchSpace:
    """The unknowns of a problem, on steps that suit its whole family."""
    if not (setup.channels or setup.shapes or setup.aim.has_running_terms):
        return SearchSpace(setup, len(setup.ends) - 1, family)
    return SearchSpace(setup, max(setup.steps, family.steps if family else 0), family)


@dataclass(frozen=True)
class Solver:
    """The free parameters are those of the plan's family."""

    plan: Plan
    search_log: SearchLog
    simulator: Simulator

    def solve(
        self, setup: Setup, first: Solution | None = None, starts: int | None = None
    ) -> Solution:
        """Optimise, and do it again with finer cutoffs if the optimum leant on them.

        The solution of a like problem may be the `first` start, stretched to this duration.
        """
        plan, method = self.plan, self.plan.problem.method
        self.search_log.emit(GoalSet(plan.factor, plan.offset, _wanted(plan.setup), plan.repeats))
        space, target = space_of(setup, plan.family), FINE
        if plan.method == "krotov":  # it updates one step of the pulse for each that it propagates
            space, target = space_of(with_stepped_shapes(setup), None), replace(FINE, stored=True)
        fine = coarse = AdaptiveLandscape(self.simulator, space, target)
        given = self._given(space) if first is None else [point_of(first, space)]
        starts = starts or method.starts
        if not (space.is_free.any() or space.family):
            starts = 1
        runner, seed = LocalRunner(self.search_log, self.simulator.threads), method.seed
        iterations = iterations_of(method)
        search = Search(fine, coarse, given, starts, seed, iterations, method.tolerance, runner)
        if plan.method == "grape" and iterations and (starts != 1 or setup.wanted is not None):
            coarse, trial = self._coarse_landscape(search)
            fine.fit(trial)
        else:
            self._fit_to_a_trial(fine, given)
        evidence = None
        for _ in range(_CUTOFF_ROUNDS):
            seconds = coarse.landscape.iteration_seconds, fine.landscape.iteration_seconds
            for work in after_screening(*seconds, iterations, fine.truncated[0], fine.pulse):
                self.search_log.emit(work)
            local_run, latest = self._run(replace(search, coarse=coarse))
            landscape, evidence = fine.landscape, evidence or latest
            if not (fine.fit(local_run.point) | _follow_the_shapes_grid(fine, local_run.point)):
                break
            if plan.method == "grape":  # Krotov's iterates must stay those of its guess
                search = replace(search, given=[local_run.point], starts=1)
        else:
            plan.messages.warnings.append(_CUTOFFS_REACHED)
        assert evidence is not None
        solution = solution_of(plan.problem, replace(landscape.space, nominal=setup), local_run)
        at_start = 0.0
        if setup.goal is None:
            starts_of = ((m.objective, m.representation.start[None]) for m in landscape.members)
            at_start = float(np.mean([objective.values(x)[0] for objective, x in starts_of]))
        history = self.search_log.history.columns()
        return replace(solution, at_start=at_start, evidence=evidence, history=history)

    def solve_from(self, setup: Setup, near: Solution) -> Solution:
        """One local run from the solution of a like problem."""
        return self.solve(setup, near, starts=1)

    def _given(self, space: SearchSpace) -> list[Point]:
        """The user's guess and protocol, with the nominal parameters."""
        setup, pulses, plan = space.nominal, [], self.plan
        if not space.is_free.any():
            return [Point(space.free.rest, space.nominal_shares)]
        grid = space.whole.stretched(np.diff(setup.ends))
        is_searched = plan.problem.method.iterations != 0
        has_guess = any(channel.guess is not None for channel in setup.channels)
        if plan.method == "krotov" or has_guess or space.is_shaped.any():
            pulses.append(guess := guess_values(setup, grid, scales_of(setup)))
            if is_searched:  # else the report says how far off it is
                plan.messages.warnings += unresolved_guesses(setup)
            if is_searched and not grid.is_ramped(guess):
                plan.messages.notes.append(
                    "The guess ignores the ramp, so it was multiplied by it."
                )
                pulses = [grid.with_floor(guess) * grid.shape]
        if is_searched and (protocol := protocol_values(setup, grid)) is not None:
            pulses.append(protocol)
        return [Point(values[:, space.is_free], space.nominal_shares) for values in pulses]

    def _fit_to_a_trial(self, adaptive: AdaptiveLandscape, given: list[Point]) -> Point:
        """Fit the cutoffs to the first of the given and some random points for which that works."""
        space, failures = adaptive.space, []
        budget = space.nominal.budget
        drawn = (space.drawn(budget, number, 0) for number in range(_TRIALS if space.family else 1))
        for point in (*given[:1], *drawn) if space.family else given[:1] or drawn:
            with suppress(RunError, InputError):  # the search says if no shape keeps the limits
                point = admitted(space, space.adopt(point), budget)
            try:
                adaptive.fit(point)
                return point
            except (RunError, InputError) as error:
                failures.append(error)
        raise failures[0]

    def _coarse_landscape(self, search: Search) -> tuple[AdaptiveLandscape, Point]:
        """The landscape to screen on, and a point as demanding as the best is likely to be.

        A plain pulse may store far less than the best, so cutoffs that suit it would hide that.
        """
        space, setup = search.fine.space, search.fine.space.nominal
        typical = setup.budget or (None if setup.wanted is None else _first_try(space))

        def rough() -> AdaptiveLandscape:
            steps = coarse_space(space, typical)
            return AdaptiveLandscape(self.simulator, steps, ROUGH, is_rough=True)

        coarse = rough()
        trial = self._fit_to_a_trial(coarse, list(search.given))
        while coarse.is_cut_off:
            pilot = replace(search, coarse=coarse).pilot(typical)
            if pilot.failure or not coarse.fit(trial := pilot.point):
                break
        # A plain pulse drives a transmon up to levels that good ones avoid, at a great price.
        if any(group.site.leaks for group in setup.network.groups):
            coarse = rough()
            coarse.fit(trial)
        return coarse, trial

    def _run(self, search: Search) -> tuple[LocalRun, Evidence]:
        setup = search.fine.space.nominal
        wanted = _wanted(setup)
        if self.plan.method != "grape":
            return self._single_run(search.fine.landscape, search, wanted), Evidence()
        if wanted is not None and search.iterations and setup.channels:
            return least_cost(search, wanted, _first_try(search.fine.space), setup.budget)
        return search.best(setup.budget)

    def _single_run(self, landscape: Landscape, search: Search, wanted: float | None) -> LocalRun:
        method, setup = self.plan.problem.method, landscape.setup
        self.search_log.emit(WorkDone("polishing"))
        if self.plan.method == "exact":
            return LinearResponse(landscape).optimum(setup.budget, wanted)
        step, penalty = initial_lambda(method, setup), method.penalty or 0.0
        tolerance = _KROTOVS_TOLERANCE if method.tolerance is None else method.tolerance
        settings = Krotov(step, search.iterations, tolerance, penalty, setup.budget, wanted)
        guess = search.given[0].values
        if method.scout_lambda is None:
            return krotov(landscape, guess, settings, self.search_log)
        return two_stage(landscape, guess, settings, method.scout_lambda, self.search_log)


def _wanted(setup: Setup) -> float | None:
    """The value to reach, with the sign that a search gives the goal."""
    return None if setup.wanted is None else setup.sign * setup.wanted


def _first_try(space: SearchSpace) -> float:
    """The cost at which a search for the least cost begins."""
    plain = baseline(space.nominal).cost
    if plain > space.whole.cost(space.whole.rest):
        return plain
    return space.cost(space.design(space.drawn(None, 0, 0), with_slopes=False))


def _follow_the_shapes_grid(fine: AdaptiveLandscape, point: Point) -> bool:
    """Take the steps on which a replay of this device samples the shapes, if they are others."""
    steps = fine.space.members_at(point)[0].steps
    if is_other := fine.space.is_shaped.any() and steps != fine.space.steps:
        fine.regrid(steps)
    return bool(is_other)
