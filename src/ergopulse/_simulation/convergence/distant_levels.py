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
from itertools import islice
from typing import NamedTuple

import numpy as np
import scipy

from ergopulse._pulses.pulse import Pulse
from ergopulse._representations.hilbert.liouvillian import StoredDensity
from ergopulse._setup.setup import Setup
from ergopulse._simulation.convergence.comparison import Comparison
from ergopulse._simulation.convergence.cutoff_steps import CutoffKey, cutoff_keys, raised
from ergopulse._simulation.convergence.targets import SIGNIFICANT
from ergopulse._simulation.cost_model import replay_seconds
from ergopulse._simulation.passes import OnePass, Passes, passes_of
from ergopulse._simulation.simulator import Simulator, TruncatedModel

# The drift is read up to so many times the levels, or as far as one pass takes so many seconds.
_HORIZON, _SECONDS = 16, 0.1
# A limit is sought among those levels, on the mere chance of a second peak, for no longer.
_SECONDS_ON_A_CHANCE = 1.0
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
    """Holds converged levels against those that the drift calls for.

    `doubt` says why the limit may lie beyond all that could be tried. The `heated` parts gain at
    every level that was looked at, up to the one given. `error` is how far wider cutoffs moved
    the figures, where that was too little to take them, and `slowest_rate` is the least that they
    showed.
    """

    def __init__(
        self,
        simulator: Simulator,
        pulse: Pulse,
        comparison: Comparison,
        is_in_reach: Callable[[TruncatedModel], bool],
    ) -> None:
        self._simulator, self._pulse = simulator, pulse
        self._comparison, self._is_in_reach = comparison, is_in_reach
        self.doubt: str | None = None
        self.heated: dict[str, int] = {}
        self._outlooks: dict[tuple[TruncatedModel, CutoffKey], Outlook] = {}
        self._with_two_peaks: set[CutoffKey] = set()
        self.error, self.slowest_rate = 0.0, math.inf

    def heats(self, current: TruncatedModel) -> bool:
        keys = (key for key in cutoff_keys(*current) if key.kind == "levels")
        return any(self._outlook(current, key).heats for key in keys)

    def needed(self, current: TruncatedModel, tolerance: float) -> TruncatedModel | None:
        """Wider cutoffs at which the limit is another, if there are such."""
        self.doubt, self.heated, self.error, self.slowest_rate = None, {}, 0.0, math.inf
        if math.isfinite(current.setup.repeat):
            return None
        for key in (key for key in cutoff_keys(*current) if key.kind == "levels"):
            nearby = filter(self._is_in_reach, (current, *islice(wider(current, key), 1)))
            if any(self._is_trapped(truncated, key) for truncated in nearby):
                continue
            ahead = self._outlook(current, key)
            if ahead.heats:
                self.heated[key.which] = ahead.gains
            resonance = _resonance(current.setup, key.which, ahead.may_gain)
            wanted = max(ahead.gains, min(_PAST_A_RESONANCE * resonance, ahead.may_gain))
            if key in self._with_two_peaks and not resonance:
                wanted = ahead.may_gain
            far = self._as_far_as(current, key, wanted, ahead.may_gain)
            if far != current:
                passes = self._limit(far, with_rate=True)
                self.doubt = self.doubt or passes.doubt
                self.slowest_rate = min(self.slowest_rate, passes.slowest_rate or math.inf)
            with self._comparison.quick_only():
                change = 0.0 if far == current else self._comparison.change(current, far, [key])
            self.error += change * self._comparison.sizes.get(key, 1.0) * current.setup.network.gap
            round_off = self._comparison.round_off_of_the_limit(current)
            if change > max(tolerance, round_off) and not key.is_fixed:
                if ahead.gains < levels_of(current, key):  # the mean drift did not foresee it
                    self._with_two_peaks.add(key)
                return far
            is_short = ahead.heats or wanted >= levels_of(far, key)
            is_other = wanted >= levels_of(current, key) and change > SIGNIFICANT
            if is_short or is_other:
                advice = (
                    "Raise `levels`" if key.is_fixed else "method.accuracy = 1e-8 looks further"
                )
                self.doubt = (
                    f"the figures are those of a state within {levels_of(current, key)} levels of "
                    f"{key.which}, but another may gather near level "
                    f"{ahead.gains or resonance or ahead.may_gain} or above, and outweigh it. "
                    f"{advice}"
                )
        return None

    def _outlook(self, current: TruncatedModel, key: CutoffKey) -> Outlook:
        if (current, key) not in self._outlooks:
            self._outlooks[current, key] = outlook(self._simulator, current, self._pulse, key)
        return self._outlooks[current, key]

    def _as_far_as(
        self, current: TruncatedModel, key: CutoffKey, wanted: int, may_gain: int
    ) -> TruncatedModel:
        """The first cutoffs that hold these levels, or the last that can be afforded."""
        far, solves = current, self._limit(current).slow_modes
        for candidate in wider(current, key):
            levels = levels_of(far, key)
            is_quick = solves * replay_seconds(candidate, self._pulse) < _SECONDS_ON_A_CHANCE
            is_called_for = levels <= wanted or (levels <= may_gain and is_quick)
            if not (is_called_for and self._is_in_reach(candidate)):
                break
            far = candidate
        return far

    def _limit(self, truncated: TruncatedModel, *, with_rate: bool = False) -> Passes:
        found = passes_of(
            self._simulator, truncated, self._pulse, is_rough=True, with_rate=with_rate
        )
        assert found is not None
        return found

    def _is_trapped(self, truncated: TruncatedModel, key: CutoffKey) -> bool:
        """Whether nothing climbs past some level: then what is above it has a limit of its own."""
        passes = self._limit(truncated)
        assert passes.fixed_points is not None
        edge = self._simulator.space(truncated).edge_weights.get(key[:2])
        if edge is None:
            return False
        weights = abs(edge.values(passes.fixed_points)) / abs(passes.fixed_points).max(axis=1)
        return bool(weights.max() > SIGNIFICANT > edge.values(passes.start[None])[0])


def levels_of(truncated: TruncatedModel, key: CutoffKey) -> int:
    return dict(truncated.cutoffs.levels)[key.which]


def wider(truncated: TruncatedModel, key: CutoffKey) -> Iterator[TruncatedModel]:
    """Ever more levels of one part, with the room in excitations that they need."""
    setup, cutoffs = truncated
    while key in (keys := cutoff_keys(setup, cutoffs)) and raised(setup, cutoffs, key) != cutoffs:
        for one in (key, *(other for other in keys if other.kind == "excitations")):
            cutoffs = raised(setup, cutoffs, one)
        yield TruncatedModel(setup, cutoffs)


def outlook(
    simulator: Simulator, truncated: TruncatedModel, pulse: Pulse, key: CutoffKey
) -> Outlook:
    widest = truncated
    for candidate in wider(truncated, key):
        is_far = levels_of(candidate, key) > _HORIZON * levels_of(truncated, key)
        if is_far or replay_seconds(candidate, pulse, passes=1) > _SECONDS:
            break
        widest = candidate
    space = simulator.space(widest)
    assert isinstance(space, StoredDensity)
    step = OnePass(space, widest, pulse).step
    number = space.observables["excitations"].value_and_costate(space.start)[1]
    generator = step.constant_generator()
    drift = step.transposed(number) - number if generator is None else number @ generator
    means, bounds = space.by_level(drift @ step.between, key.which)
    noise = step.round_off * float(number.max())
    gains, may_gain = (int(np.flatnonzero(one > noise).max(initial=0)) for one in (means, bounds))
    trusted = means[: int(_TRUSTED * levels_of(widest, key)) + 1]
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
