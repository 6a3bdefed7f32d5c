"""Levels far above a cutoff at which population could gather in the long run.

Two cutoffs agree, with nothing at their edge, if both lie in the valley between two peaks. The
drift of the number of excitations N in one pass, Λᵀ N − N, tells whether there can be a second
peak: population stays only up to the level at which that drift turns negative for good (Foster,
Ann. Math. Stat. 24, 355 (1953)). One propagation gives it for all levels, with no limit to find.

Under a coherent drive only superpositions gain, and the bound on that is loose. A second peak then
lies just above the level at which the nonlinearity brings the drive into resonance.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy

from ergopulse._pulses.pulse import Pulse
from ergopulse._representations.common.cutoffs import Cutoff
from ergopulse._setup.setup import Setup
from ergopulse._simulation import effort
from ergopulse._simulation.convergence.comparison import Comparison
from ergopulse._simulation.convergence.targets import SIGNIFICANT
from ergopulse._simulation.cost_model import replay_seconds
from ergopulse._simulation.passes import OnePass, Passes, passes_of
from ergopulse._simulation.simulator import Evolution, TruncatedModel

# The drift is read up to so many times the levels.
_HORIZON = 16
# A peak above a resonance has its true weight only with about so many times as many levels.
_PAST_A_RESONANCE = 3
# The last levels that were looked at do not count, as the cutoff itself holds them back.
_TRUSTED = 0.75


class Outlook(NamedTuple):
    """The highest level at which a state `gains` excitations on average, and the highest at which
    some superposition `may_gain`. Each is 0 for none. A part `heats` if its gain shows no end."""

    gains: int
    may_gain: int
    heats: bool


class DistantLevels:
    """A check of converged levels against those that the drift calls for.

    `doubt` says why the limit may lie beyond all that could be tried. The `heated` parts gain at
    every level that was looked at, up to the one given. `error` is how far wider cutoffs moved
    the figures, where that was too little to take them, and `slowest_rate` is the least that they
    showed.
    """

    def __init__(
        self, pulse: Pulse, comparison: Comparison, is_in_reach: Callable[[TruncatedModel], bool]
    ) -> None:
        self._pulse, self._comparison, self._is_in_reach = pulse, comparison, is_in_reach
        self.doubt: str | None = None
        self.heated: dict[str, int] = {}
        self._outlook = cache(lambda model, cutoff: outlook(comparison.evolution(model), cutoff))
        self._with_two_peaks: set[Cutoff] = set()
        self.error, self.slowest_rate = 0.0, math.inf

    def heats(self, current: TruncatedModel) -> bool:
        return any(self._outlook(current, c).heats for c in current.in_use() if c.part)

    def needed(self, current: TruncatedModel, tolerance: float) -> TruncatedModel | None:
        """Wider cutoffs at which the limit is another, if there are such."""
        self.doubt, self.heated, self.error, self.slowest_rate = None, {}, 0.0, math.inf
        if math.isfinite(current.setup.repeat):
            return None
        for cutoff in (cutoff for cutoff in current.in_use() if cutoff.part):
            nearby = filter(self._is_in_reach, (current, *islice(wider(current, cutoff), 1)))
            if any(self._is_trapped(model, cutoff) for model in nearby):
                continue
            ahead, levels = self._outlook(current, cutoff), cutoff.value(current.cutoffs)
            if ahead.heats:
                self.heated[cutoff.part] = ahead.gains
            resonance = _resonance(current.setup, cutoff.part, ahead.may_gain)
            wanted = max(ahead.gains, min(_PAST_A_RESONANCE * resonance, ahead.may_gain))
            if cutoff in self._with_two_peaks and not resonance:
                wanted = ahead.may_gain
            far = self._as_far_as(current, cutoff, wanted, ahead.may_gain)
            if far != current:
                passes = self._limit(far, with_rate=True)
                self.doubt = self.doubt or passes.doubt
                self.slowest_rate = min(self.slowest_rate, passes.slowest_rate or math.inf)
            with self._comparison.quick_only():
                change = 0.0 if far == current else self._comparison.change(current, far, [cutoff])
            size = self._comparison.sizes.get(cutoff, 1.0)
            self.error += change * size * current.setup.network.gap
            round_off = self._comparison.round_off_of_the_limit(current)
            if change > max(tolerance, round_off) and not cutoff.is_fixed:
                if ahead.gains < levels:  # the mean drift did not foresee it
                    self._with_two_peaks.add(cutoff)
                return far
            is_short = ahead.heats or wanted >= cutoff.value(far.cutoffs)
            if is_short or (wanted >= levels and change > SIGNIFICANT):
                near = ahead.gains or resonance or ahead.may_gain
                advice = "method.accuracy = 1e-8 looks further"
                self.doubt = (
                    f"the figures are those of a state within {levels} levels of {cutoff.part}, "
                    f"but another may gather near level {near} or above, and outweigh it. "
                    f"{'Raise `levels`' if cutoff.is_fixed else advice}"
                )
        return None

    def _as_far_as(
        self, current: TruncatedModel, cutoff: Cutoff, wanted: int, may_gain: int
    ) -> TruncatedModel:
        """The first cutoffs that hold these levels, or the last that can be afforded."""
        far, solves = current, self._limit(current).slow_modes
        for candidate in wider(current, cutoff):
            levels = cutoff.value(far.cutoffs)
            is_quick = solves * replay_seconds(candidate, self._pulse) < effort.ON_A_CHANCE
            is_called_for = levels <= wanted or (levels <= may_gain and is_quick)
            if not (is_called_for and self._is_in_reach(candidate)):
                break
            far = candidate
        return far

    def _limit(self, model: TruncatedModel, *, with_rate: bool = False) -> Passes:
        passes = passes_of(self._comparison.evolution(model), is_rough=True, with_rate=with_rate)
        assert passes is not None
        return passes

    def _is_trapped(self, model: TruncatedModel, cutoff: Cutoff) -> bool:
        """Whether nothing climbs past some level: then what is above it has a limit of its own."""
        passes = self._limit(model)
        assert passes.fixed_points is not None
        edge = self._comparison.evolution(model).representation.edge_weights.get(cutoff.edge)
        if edge is None:
            return False
        weights = abs(edge.values(passes.fixed_points)) / abs(passes.fixed_points).max(axis=1)
        return bool(weights.max() > SIGNIFICANT > edge.values(passes.start[None])[0])


def wider(model: TruncatedModel, cutoff: Cutoff) -> Iterator[TruncatedModel]:
    """Ever more levels of one part, with the room in excitations that they need."""
    while cutoff in (in_use := model.in_use()) and cutoff.raised(model.cutoffs) != model.cutoffs:
        for one in (cutoff, *(other for other in in_use if other.edge and not other.part)):
            model = model.at(one.raised(model.cutoffs))
        yield model


def outlook(evolution: Evolution, cutoff: Cutoff) -> Outlook:
    simulator, model, pulse, _ = evolution
    widest = model
    for candidate in wider(model, cutoff):
        is_far = cutoff.value(candidate.cutoffs) > _HORIZON * cutoff.value(model.cutoffs)
        if is_far or replay_seconds(candidate, pulse, passes=1) > effort.FOR_A_DRIFT:
            break
        widest = candidate
    representation = simulator.representation(widest).repeatable()
    step = OnePass(Evolution(simulator, widest, pulse)).step
    _, number = representation.observables["excitations"].value_and_costate(representation.start)
    generator = step.constant_generator()
    drift = step.transposed(number) - number if generator is None else number @ generator
    means, bounds = representation.by_level(drift @ step.between, cutoff.part)
    noise = step.round_off * float(number.max())
    gains, may_gain = (int(np.flatnonzero(one > noise).max(initial=0)) for one in (means, bounds))
    trusted = means[: int(_TRUSTED * cutoff.value(widest.cutoffs)) + 1]
    if gains < len(trusted) - 1:
        return Outlook(gains, may_gain, heats=False)
    falls = -np.diff(trusted)
    if falls.min() <= noise:
        return Outlook(gains, may_gain, heats=True)
    end = len(trusted) + int(trusted[-1] / falls[-1])  # as that of a damped, hot mode
    return Outlook(end, max(may_gain, end), heats=False)


def _resonance(setup: Setup, part: str, highest: int) -> int:
    """The last level, up to the `highest`, at which a part's spacing in the frame changes sign."""
    network, levels, last = setup.network, np.arange(highest + 2), 0
    drift = setup.dynamics.hamiltonians(network)[0]
    for k in (k for k, group in enumerate(network.groups) if group.part == part):
        energies = np.zeros(len(levels))
        for string, strength in drift.strings.items():
            if len(string) == 1 and string[0][0] == k and not (operator := string[0][1]).charge:
                power = 0 if operator.is_level else operator.up
                energies += strength.real * scipy.special.perm(levels, power)
        signs = np.sign(np.diff(energies))
        last = max(last, int(np.flatnonzero(signs[1:] != signs[:-1]).max(initial=-1)) + 1)
    return last
