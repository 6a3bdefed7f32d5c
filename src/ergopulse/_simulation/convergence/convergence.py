"""Finding cutoffs that are fine enough for a pulse, by replaying it with finer ones.

One rule judges every cutoff. A finer setting must move no reported figure or curve, at any time,
by more than the tolerance, and the probability at the edge of its space must stay below that too.
Damping can make two spaces that are both too small end in the same state, which is why the edge is
watched at all times.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ergopulse._pulses.pulse import Pulse
from ergopulse._representations.common.bath_fits import effect_of_the_fits
from ergopulse._representations.common.cutoffs import Cutoffs
from ergopulse._runtime import limits
from ergopulse._setup.bath_transitions import driven_spread
from ergopulse._setup.setup import Setup
from ergopulse._simulation.convergence.bath_cutoffs import (
    OF_THE_BATHS,
    ROUGH,
    cheap_prices,
    fit_error,
    rough_cutoffs,
)
from ergopulse._simulation.convergence.comparison import Comparison, FullReading
from ergopulse._simulation.convergence.cutoff_steps import (
    FIRST_RANK,
    CutoffKey,
    cutoff_keys,
    first_cutoffs,
    raised,
)
from ergopulse._simulation.convergence.distant_levels import DistantLevels
from ergopulse._simulation.convergence.moment_fallback import needs_moments
from ergopulse._simulation.convergence.refusals import refuse_if_meaningless, unstable_hierarchy
from ergopulse._simulation.convergence.targets import (
    CONVERGED,
    SIGNIFICANT,
    ReportTarget,
    SearchTarget,
    Target,
    lenience,
)
from ergopulse._simulation.cost_model import (
    precession_rate,
    propagation_seconds,
    replay_seconds,
    step_count,
)
from ergopulse._simulation.simulator import REPLAY_ERROR, Simulator, TruncatedModel, Unbounded

# An error is taken to be at most this many times what the finer settings suggest.
SAFETY = 3.0
# A fit's error moves the figures by at most about this many times its `effect`.
_DOUBT_OF_A_FIT = 4.0
# The effect of a fit's error is seldom overstated by more than this.
_PESSIMISM_OF_A_FIT = 5.0
# Doubling the rank is trusted to cut the change by no more than this.
_STEEPEST_FALL = 30.0
# No cutoff is raised into a replay that takes longer than this, unless the user asks for accuracy.
_MOST_SECONDS = 1800.0
# The equations of a bath grow so fast that their last digits are rarely worth their time.
_EXACT_SECONDS_ON_A_BATH, _MOST_SECONDS_ON_A_BATH = 0.004, 30.0
_EXACT_SECONDS_OF_MOMENTS = 0.05
# Below this, a replay takes about as long whatever its cutoffs.
_SECONDS_OF_A_SMALL_REPLAY = 0.02
_MOST_INSTABILITIES = 4
# Where an oscillator heats without end, no levels are enough, so this is soon given up.
_MOST_SECONDS_OF_A_LIMIT, _MOST_SECONDS_IF_NOTHING_HEATS = 3.0, 30.0
_MOST_SECONDS_PAST_A_FIXED_CUTOFF = 0.2
# A change this small that has stopped shrinking, with nothing at the edge, is round-off.
_ROUND_OFF = 1e-7


@dataclass(frozen=True)
class Converged:
    """For each cutoff, `changes` has how far a finer setting moved the figures, or None if none
    could be tried. A change is absolute for a figure below 1, and relative above. `error` estimates
    the error of all figures, if it is known.

    The `exhausted` cutoffs could go no further. The `unchecked` figures were out of reach at a
    finer setting. The figures were judged with at most so many `samples` in time. `doubt` says why
    a limit may lie beyond the cutoffs, and `slowest_rate` is the least that was seen there.
    """

    truncated: TruncatedModel
    samples: int
    changes: dict[CutoffKey, float | None] = field(default_factory=dict)
    error: float | None = 0.0
    exhausted: frozenset[CutoffKey] = frozenset()
    unchecked: frozenset[str] = frozenset()
    doubt: str | None = None
    slowest_rate: float = math.inf

    def change(self, *kinds: str) -> float | None:
        """The largest under the cutoffs of these kinds, or None if one could not be tested."""
        changes = [change for key, change in self.changes.items() if key.kind in kinds]
        known = [change for change in changes if change is not None]
        return max(known, default=0.0) if len(known) == len(changes) else None


def converge(
    simulator: Simulator,
    setup: Setup,
    pulse: Pulse,
    target: Target,
    lowest: TruncatedModel | None = None,
    read: FullReading | None = None,
) -> Converged:
    """Raise the cutoffs that the user left open, from `lowest`, until more change nothing.

    Without `read`, the figures that count are the final ones, and the energy over time.
    """
    if needs_moments(simulator, setup, pulse, target):
        start = TruncatedModel(replace(setup, representation="moments"), Cutoffs())
    elif lowest is not None:
        start = TruncatedModel(
            replace(setup, representation=lowest.setup.representation), lowest.cutoffs
        )
    else:
        # No pulse reaches a full battery within a cutoff on its excitations.
        fills = isinstance(target, SearchTarget) and target.figure == "fidelity"
        cutoffs = first_cutoffs(setup, all_excitations=fills and setup.target is None)
        start = TruncatedModel(setup, cutoffs)
    if setup.network.exact_baths:
        spread = max(
            driven_spread(setup, pulse, hold=target.hold or setup.repeat > 1), start.cutoffs.spread
        )
        start = start._replace(cutoffs=replace(start.cutoffs, spread=spread))
    try:
        return _Convergence(simulator, start, pulse, target, read).run()
    except Unbounded:
        if not start.cutoffs.depth:
            raise
        raise unstable_hierarchy() from None


class _Convergence:
    def __init__(
        self,
        simulator: Simulator,
        start: TruncatedModel,
        pulse: Pulse,
        target: Target,
        read: FullReading | None,
    ) -> None:
        self._pulse, self._target = pulse, target
        self._setup, self._current = start.setup, start
        self._loose_tolerance = target.loose_tolerance(start.setup)
        self._seconds = target.affordable_seconds(start.setup)
        self._most_seconds = _MOST_SECONDS
        if start.setup.network.baths and start.size().form != "moments":
            self._seconds = min(self._seconds, _EXACT_SECONDS_ON_A_BATH / lenience(start.setup))
            self._most_seconds = _MOST_SECONDS_ON_A_BATH
        elif start.setup.network.exact_baths:
            self._seconds = min(self._seconds, _EXACT_SECONDS_OF_MOMENTS / lenience(start.setup))
        if math.isinf(start.setup.repeat):
            self._most_seconds = _MOST_SECONDS_OF_A_LIMIT
            self._seconds = min(self._seconds, _MOST_SECONDS_OF_A_LIMIT)
        self._ignores_time_limit = target.insists(start.setup)
        self._reads_in_detail = isinstance(target, ReportTarget) and target.in_detail and bool(read)
        self._is_search = isinstance(target, SearchTarget)
        self._is_stored = isinstance(target, SearchTarget) and target.stored
        # Only the error of the run's own pulse is reported, so only it is worth further replays.
        self._is_main_pulse = isinstance(target, ReportTarget) and target.slack == 1 and bool(read)
        self._changes: dict[CutoffKey, float | None] = {}
        self._errors: dict[CutoffKey, float | None] = {}
        self._comparison = Comparison(simulator, start.setup, pulse, target, read)
        self._last = self._comparison.last
        self._exhausted: set[CutoffKey] = set()
        self._rough_depth, self._instabilities = math.inf, 0
        self._distant = DistantLevels(simulator, pulse, self._comparison, self._is_in_reach)

    def run(self) -> Converged:
        self._current = self._cheapest(self._current)
        self._skip_poor_fits()
        keys = self._keys()
        is_of_the_baths = all(key.kind in OF_THE_BATHS for key in keys)
        if (
            self._reads_in_detail
            and len(keys) > 1
            and not (self._current.cutoffs.rank or is_of_the_baths)
        ):
            # Each raise has the other cutoffs tested again, so quick readings find the way first.
            with self._comparison.quick_only():
                self._test_all()
            self._changes.clear()
        self._test_all()
        is_reported_limit = math.isinf(self._setup.repeat) and not self._is_search
        if is_reported_limit and not self._distant.heats(self._current):
            self._most_seconds, changes = _MOST_SECONDS_IF_NOTHING_HEATS, self._changes
            if any(change is None or change > self._loose_tolerance for change in changes.values()):
                self._changes.clear()
                self._test_all()
        while wider := self._distant.needed(self._current, self._loose_tolerance):
            self._current = wider
            self._changes.clear()
            self._test_all()
        if not self._is_search:
            changes = {key: self._changes[key] for key in self._keys()}
            refuse_if_meaningless(self._current, changes, self._exhausted, self._distant.heated)
        errors = [self._errors[key] for key in self._keys()]
        known = [error for error in errors if error is not None]
        return Converged(
            self._current,
            self._comparison.samples(self._current),
            {key: self._changes[key] for key in self._keys()},
            sum(known) + SAFETY * self._distant.error if len(known) == len(errors) else None,
            frozenset(self._exhausted),
            frozenset(self._comparison.unchecked),
            self._distant.doubt,
            self._distant.slowest_rate,
        )

    def _skip_poor_fits(self) -> None:
        """A fit whose own error is far beyond the tolerance needs no replay to be rejected."""
        key, network = CutoffKey("exponentials"), self._setup.network
        while key in self._keys():
            cutoffs, far = self._current.cutoffs, _PESSIMISM_OF_A_FIT * self._loose_tolerance
            is_poor = effect_of_the_fits(network, cutoffs) > far
            # The power, which is judged against its own peak, needs a small relative error too.
            is_doubtful = self._reads_in_detail and fit_error(network, cutoffs) > far / 5
            if not (is_poor or is_doubtful):
                return
            finer = self._finer(self._current, [key])
            if finer == self._current or not self._is_in_reach(finer):
                return
            if not is_poor and replay_seconds(finer, self._pulse) > _SECONDS_OF_A_SMALL_REPLAY:
                return
            self._current = finer

    def _test_all(self) -> None:
        turn = 0
        while untested := [k for k in self._keys() if k not in self._changes]:
            depth = CutoffKey("depth")
            if depth in untested and not self._instabilities:
                # A fit is tested at a depth that is roughly right, so that comes first.
                untested = [key for key in untested if key.kind != "exponentials"]
            # Raising one cutoff can populate the edge of another, so they are tested in rotation.
            # At low rank the cheapest test comes first.
            turn += self._test(untested[0 if self._current.cutoffs.rank else turn % len(untested)])

    def _keys(self) -> list[CutoffKey]:
        return cutoff_keys(self._setup, self._current.cutoffs)

    def _test(self, key: CutoffKey) -> bool:
        """Return True if the cutoffs were changed, and False if this one's error was recorded.

        A finer setting that is too slow turns to low rank, and one that is out of reach ends the
        test. Otherwise the two are compared, and the finer is kept if they differ too much.
        """
        current, finer = self._current, self._finer(self._current, [key])
        last = self._last.get(key, math.inf)
        is_slow = self._is_slow(finer) or self._will_be_slow(finer, key, last)
        if is_slow and not current.cutoffs.rank and not key.is_fixed:
            if last <= self._loose_tolerance:
                return self._record([key], last, last)
            if (low := self._at_low_rank(finer)) is not None:
                cutoffs = replace(current.cutoffs, rank=low.rank, splitting=low.splitting)
                self._current = current._replace(cutoffs=cutoffs)
                return True
        # The test may take place at rougher cutoffs of the baths than those that are kept.
        tested = self._stand_in(key, finer)
        if finer == current or not self._is_in_reach(self._finer(tested, [key])):
            self._exhausted |= {key} if finer == current else set()
            if key.kind == "exponentials":  # a fit that cannot be bettered may be all but exact
                last = min(last, _DOUBT_OF_A_FIT * self._comparison.edge_weight(tested, [key]))
                self._last[key] = last
            # If the last raise changed little, that change is the error. Otherwise it is unknown.
            return self._record([key], self._last.get(key), last if last <= SIGNIFICANT else None)
        tolerance = (
            self._loose_tolerance if is_slow or current.cutoffs.rank else self._target.tolerance
        )
        keys = self._with_those_reached(key, tolerance)
        if not self._is_in_reach(finer := self._finer(current, keys)):
            keys, finer = [key], self._finer(current, [key])
        try:
            change = self._comparison.change(tested, self._finer(tested, keys), keys, tolerance)
        except Unbounded:  # a hierarchy that is too shallow, or has too poor a fit, may blow up
            self._instabilities += 1
            may_help = key.kind in OF_THE_BATHS and self._is_in_reach(finer)
            if not may_help or self._instabilities > _MOST_INSTABILITIES:
                raise
            change = math.inf
        if key.kind == "depth" and change <= ROUGH:
            self._rough_depth = min(self._rough_depth, current.cutoffs.depth)
        if key.kind == "splitting" and tolerance < change <= 5 * tolerance:
            self._current = finer  # of second order, so a third of the change is left
            return self._record(keys, change / 3, change / 3)
        if key.kind == "rank" and not self._is_search and change > CONVERGED:
            # The error is not monotonic in the rank, and two ranks may agree by chance.
            self._last[key], change = change, max(change, last / _STEEPEST_FALL)
            if change > tolerance:
                self._current = finer
                return True
        if change <= tolerance:
            # The changes shrink by a steady factor, and what is left is the sum of that series.
            return self._record(keys, change, change / (1 - min(change / last, 0.9)))
        is_round_off = last / 2 < change < _ROUND_OFF or (
            change < self._comparison.round_off_of_the_limit(current)
        )
        if is_round_off and self._comparison.edge_weight(current, keys) < REPLAY_ERROR:
            return self._record(keys, change, change)
        if key.is_fixed:
            return self._record(keys, change, self._error_of_fixed_cutoff(finer, keys, change))
        self._last |= dict.fromkeys(keys, change)
        if not self._is_in_reach(finer):
            return self._record(keys, change, change / (1 - min(change / last, 0.9)))
        self._current = self._cheapest(finer)
        if not self._current.cutoffs.rank and key.kind != "halvings":
            self._changes.clear()  # more room here may fill the rest
        return True

    def _stand_in(self, key: CutoffKey, finer: TruncatedModel) -> TruncatedModel:
        """The model on which to test a cutoff: the current one, or one with a smaller hierarchy."""
        current = self._current
        if not current.cutoffs.depth:
            return current
        network = self._setup.network
        if cheap_prices(network, current.cutoffs) != cheap_prices(network, finer.cutoffs):
            return current
        cutoffs = rough_cutoffs(network, current.cutoffs, key.kind, self._rough_depth)
        return current._replace(cutoffs=cutoffs)

    def _with_those_reached(self, key: CutoffKey, tolerance: float) -> list[CutoffKey]:
        """The cutoff and every other whose edge the state reaches, to be raised together.

        Photons that come in pairs fill no new level of one mode while the other has no room.
        """
        current, spatial = self._current, ("levels", "excitations")
        others = [
            other
            for other in self._keys()
            if other != key
            and {key.kind, other.kind} <= {*spatial}
            and other.is_fixed <= key.is_fixed
            and self._finer(current, [other]) != current
        ]
        if not others or self._comparison.edge_weight(current, [key]) <= tolerance:
            return [key]
        return [key, *(k for k in others if self._comparison.edge_weight(current, [k]) > tolerance)]

    def _record(self, keys: list[CutoffKey], change: float | None, left: float | None) -> bool:
        """The error of cutoffs that were raised together goes to the first."""
        first, *others = keys
        self._changes[first], self._errors[first] = change, None
        if left is not None:
            size = self._comparison.sizes.get(first, 1.0) * self._setup.network.gap
            self._errors[first] = SAFETY * left * size
        for other in others:
            if other.is_fixed == first.is_fixed and other not in self._changes:
                self._changes[other], self._errors[other] = change, 0.0
        return False

    def _error_of_fixed_cutoff(
        self, finer: TruncatedModel, keys: list[CutoffKey], change: float
    ) -> float | None:
        """How far a cutoff of the user's is from none, or None if that is out of reach."""
        for _ in range(20 * self._is_main_pulse):
            previous, finer = finer, self._finer(finer, keys)
            if finer == previous:
                return self._comparison.change(self._current, finer, keys)
            if replay_seconds(finer, self._pulse) > _MOST_SECONDS_PAST_A_FIXED_CUTOFF:
                break
            if (
                step := self._comparison.change(previous, finer, keys, 0.1 * change)
            ) <= 0.1 * change:
                return self._comparison.change(self._current, finer, keys) + step
        return change if change <= SIGNIFICANT else None

    def _finer(self, truncated: TruncatedModel, keys: list[CutoffKey]) -> TruncatedModel:
        finer, kind = truncated, keys[0].kind
        for key in keys:
            if key in cutoff_keys(self._setup, finer.cutoffs):
                finer = finer._replace(cutoffs=raised(self._setup, finer.cutoffs, key))
        widths = np.diff(self._pulse.edges)
        if kind == "splitting" and widths.min() < 0.75 * widths.max():
            # The splitting cuts only the longest steps, and the error may lie in the short ones.
            finer = finer._replace(
                cutoffs=raised(self._setup, finer.cutoffs, CutoffKey("halvings"))
            )
        if kind == "halvings" and step_count(finer, self._pulse) > limits.STEPS:
            return truncated
        if kind == "rank":
            exact = truncated._replace(cutoffs=replace(truncated.cutoffs, rank=None, splitting=0.0))
            if propagation_seconds(exact, self._pulse) < propagation_seconds(finer, self._pulse):
                return exact
        return finer

    def _is_in_reach(self, truncated: TruncatedModel) -> bool:
        return replay_seconds(truncated, self._pulse) < (
            math.inf if self._ignores_time_limit else self._most_seconds
        )

    def _is_slow(self, truncated: TruncatedModel) -> bool:
        seconds = propagation_seconds(truncated, self._pulse, stored=self._is_stored)
        return not self._ignores_time_limit and seconds > self._seconds

    def _will_be_slow(self, finer: TruncatedModel, key: CutoffKey, last: float) -> bool:
        """Whether this step cannot be the last, and the next one is slow."""
        if key.kind != "excitations" or finer.cutoffs.rank or last <= SIGNIFICANT:
            return False
        is_far = self._target.tolerance <= CONVERGED and self._is_slow(self._finer(finer, [key]))
        return is_far and self._comparison.any_reading(self._current).curves["energy"].max() > 0.1

    def _cheapest(self, truncated: TruncatedModel) -> TruncatedModel:
        if truncated.cutoffs.rank or not self._is_slow(truncated):
            return truncated
        return truncated._replace(cutoffs=self._at_low_rank(truncated) or truncated.cutoffs)

    def _at_low_rank(self, truncated: TruncatedModel) -> Cutoffs | None:
        """The cutoffs at low rank, if a typical rank would be cheaper than none."""
        if self._is_stored or CutoffKey("rank") in self._last:
            return None
        widest = float(np.diff(self._pulse.edges).max())
        if self._setup.shapes or self._setup.is_filtered or self._setup.smooth_formulas:
            widest = min(widest, self._pulse.duration / self._setup.steps)
        # Over much more than a radian, two wrong splittings might agree by chance.
        radian = 1 / max(precession_rate(self._setup), 1e-300)
        splitting = min(widest, self._pulse.duration / 100, radian) * (1 + 1e-9)
        low = replace(truncated.cutoffs, rank=FIRST_RANK, splitting=splitting)
        typical = truncated._replace(
            cutoffs=replace(low, rank=4 if self._loose_tolerance > 1e-3 else 16)
        )
        if typical.size().form != "low rank":
            return None
        pays = (
            propagation_seconds(typical, self._pulse)
            < propagation_seconds(truncated, self._pulse) / 2
        )
        return low if pays else None
