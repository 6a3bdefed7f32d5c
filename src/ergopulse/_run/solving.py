"""From a setup to a pulse, by the method chosen."""

import math
from dataclasses import dataclass

import numpy as np

from ergopulse._arrays import Array
from ergopulse._goals.objective import build_objective
from ergopulse._journal import Climb, Journal
from ergopulse._methods.exact import LinearResponse
from ergopulse._methods.krotov import Krotov, krotov, two_stage
from ergopulse._methods.landscape import Landscape
from ergopulse._methods.least_cost import least_cost
from ergopulse._methods.search import Search, coarse_steps, default_starts
from ergopulse._methods.space import PulseSpace
from ergopulse._methods.starts import Scales, start_pulses, wave
from ergopulse._problem import frequencies
from ergopulse._problem.problem import Problem, members
from ergopulse._problem.setup import Device, Setup
from ergopulse._problem.tables import Method
from ergopulse._pulse import Pulse, averaged
from ergopulse._representations.choosing import represent
from ergopulse._run.baseline import baseline_cost
from ergopulse._run.remarks import Remarks
from ergopulse._run.truncation import SIGNIFICANT, settle

_DEFAULT_ITERATIONS = 1000
# Krotov's steps are short, so each may gain little while much is still to come.
_DEFAULT_TOLERANCES = {"krotov": 1e-13, "grape": 1e-8}
_CUTOFF_ROUNDS = 4


@dataclass(frozen=True)
class Solution:
    setup: Setup
    landscape: Landscape
    climb: Climb

    @property
    def pulse(self) -> Pulse:
        return Pulse(self.setup.edges, self.climb.values, self.setup.columns)


def scales_of(setup: Setup) -> Scales:
    spread = frequencies.exchange_rate(setup)
    amplitudes = []
    for channel in setup.channels:
        # By default a pulse of area π; a coupling at its nominal value, a detuning of its order.
        rate = math.pi / setup.duration
        if isinstance(setup.physics, Device):
            rate = {"coupling": 1.0, "detuning": 0.3 * spread + rate}.get(channel.name, rate)
        else:
            rate /= abs(setup.physics.controls[channel.name]).max() or 1.0
        amplitudes.append(rate / channel.strength)
    lines = tuple(frequencies.resonances(setup, channel) for channel in setup.channels)
    return Scales(lines, tuple(amplitudes), spread, frequencies.fastest_frequency(setup))


def initial_lambda(method: Method, setup: Setup) -> float:
    """1, as suits the paper's problems. With units, the same step relative to μ²τ."""
    strongest = max(abs(channel.strength) for channel in setup.channels)
    return method.lambda_ or (strongest**2 * setup.duration / 4 if setup.has_units else 1.0)


@dataclass(frozen=True)
class Solver:
    problem: Problem
    name: str
    journal: Journal
    threads: int
    remarks: Remarks

    def solve(self, setup: Setup) -> Solution:
        """Optimise, and do it again with more levels if the optimum leant on a cutoff."""
        space = PulseSpace(setup.duration, setup.steps, setup.ramp, setup.channels)
        scales = scales_of(setup)
        guess = _guess(setup, space, scales, always=self.name == "krotov")
        if guess is not None and self.problem.method.iterations != 0 and not space.is_ramped(guess):
            self.remarks.notes.append("The guess ignores the ramp, so it was multiplied by it.")
            guess = guess * space.shape[:, None]
        ensemble = [member for _, member in members(self.problem, setup)]
        trial = start_pulses(space, scales, setup.budget, 1, 0)[0] if guess is None else guess
        pulse = Pulse(space.edges, space.admit(trial, setup.budget), setup.columns)
        sized = [settle(member, pulse, SIGNIFICANT / 10).setup for member in ensemble]
        method = self.problem.method
        for _ in range(_CUTOFF_ROUNDS):
            spaces = [represent(m, prefer_density=self.name == "krotov") for m in sized]
            landscape = Landscape(build_objective(spaces, setup.figure, setup.duration), space)
            solution = Solution(
                setup, landscape, self._climb(setup, landscape, scales, guess, method)
            )
            needed = [
                settle(member, solution.pulse, SIGNIFICANT / 10, lowest).setup
                for member, lowest in zip(ensemble, sized, strict=True)
            ]
            if needed == sized:
                break
            sized = needed
            if self.name != "krotov":  # Krotov's iterates must stay those of its guess
                guess, method = solution.climb.values, method.model_copy(update={"starts": 1})
        else:
            self.remarks.warnings.append(
                "The optimiser kept reaching the Fock cutoff. The figures are checked with more "
                "levels, but the pulse may not be the best; a budget or max_amplitude helps."
            )
        return solution

    def _climb(
        self,
        setup: Setup,
        landscape: Landscape,
        scales: Scales,
        guess: Array | None,
        method: Method,
    ) -> Climb:
        iterations = _DEFAULT_ITERATIONS if method.iterations is None else method.iterations
        if self.name == "exact":
            return LinearResponse(landscape).optimum(setup.budget, setup.at_least)
        tolerance = _DEFAULT_TOLERANCES[self.name] if method.tolerance is None else method.tolerance
        if self.name == "krotov":
            assert guess is not None
            settings = Krotov(
                initial_lambda(method, setup),
                iterations,
                tolerance,
                method.penalty or 0.0,
                setup.budget,
                setup.at_least,
            )
            if method.scout_lambda is None:
                return krotov(landscape, guess, settings, self.journal)
            return two_stage(landscape, guess, settings, method.scout_lambda, self.journal)
        first_try = baseline_cost(setup) or landscape.space.cost(
            start_pulses(landscape.space, scales, None, 1, 0)[0]
        )
        typical = setup.budget or (first_try if setup.at_least else None)
        search = Search(
            fine=landscape,
            coarse=landscape.coarsened(coarse_steps(landscape, scales, typical)),
            scales=scales,
            guess=guess,
            starts=method.starts or default_starts(landscape),
            seed=method.seed,
            iterations=iterations,
            tolerance=tolerance,
            threads=self.threads,
            journal=self.journal,
        )
        if setup.at_least is None or not iterations:
            return search.maximise(setup.budget)
        return least_cost(search, setup.at_least, first_try, setup.budget)


def _guess(setup: Setup, space: PulseSpace, scales: Scales, *, always: bool) -> Array | None:
    """The user's guess on the grid. A control without one gets a plain resonant pulse."""
    if not always and all(channel.guess is None for channel in setup.channels):
        return None
    values, first = np.zeros((space.steps, len(setup.columns))), 0
    for number, channel in enumerate(setup.channels):
        guess = channel.guess
        assert not isinstance(guess, str), "pulse files are read before a run starts"
        if isinstance(guess, Pulse):
            stretched = guess.edges * (setup.duration / guess.duration)
            columns = slice(first, first + len(channel.columns))
            values[:, columns] = averaged(stretched, guess.values, space.edges)
        elif guess is None:
            values += wave(space, number, scales.amplitudes[number], scales.resonances[number][0])
        else:
            values += wave(space, number, guess, 0.0)
        first += len(channel.columns)
    return values
