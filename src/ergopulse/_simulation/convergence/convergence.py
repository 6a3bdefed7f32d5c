"""Finding cutoffs that are fine enough for a pulse, by replaying it with finer ones.

One rule judges every cutoff. A finer setting must move no reported figure or curve, at any time,
by more than the tolerance, and the probability at the edge of its space must stay below that too.
Damping can make two spaces that are both too small end in the same state, which is why the edge is
watched at all times.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from ergopulse._pulses.pulse import Pulse
from ergopulse._representations.common.bath_fits import fit_error
from ergopulse._representations.common.cutoffs import Cutoff, Cutoffs
from ergopulse._representations.memory.cutoffs import ROUGH, stand_in
from ergopulse._runtime.errors import RunError
from ergopulse._setup.bath_transitions import driven_spread
from ergopulse._setup.setup import Setup
from ergopulse._simulation import effort
from ergopulse._simulation.convergence.comparison import Comparison, FullReading
from ergopulse._simulation.convergence.distant_levels import DistantLevels
from ergopulse._simulation.convergence.fallback import fallback, unrolled_if_cheaper
from ergopulse._simulation.convergence.reach import Reach
from ergopulse._simulation.convergence.room import with_room
from ergopulse._simulation.convergence.targets import CONVERGED, SIGNIFICANT, Target
from ergopulse._simulation.cost_model import replay_seconds
from ergopulse._simulation.simulator import (
    REPLAY_ERROR,
    Evolution,
    Simulator,
    TruncatedModel,
    Unbounded,
)

# An error is taken to be at most this many times what the finer settings suggest.
SAFETY = 3.0
# A cutoff moves the figures by at most about this many times its `known_error`, and that is seldom
# overstated by more than the second.
_DOUBT, _PESSIMISM = 4.0, 5.0
_MOST_INSTABILITIES = 4
# Figures that a cutoff still moves by this much are not reported at all.
_MEANINGLESS = 0.02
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
    changes: dict[Cutoff, float | None] = field(default_factory=dict)
    error: float | None = 0.0
    exhausted: frozenset[Cutoff] = frozenset()
    unchecked: frozenset[str] = frozenset()
    doubt: str | None = None
    slowest_rate: float = math.inf

    def change(self, is_counted: Callable[[Cutoff], bool]) -> float | None:
        """The largest change under the cutoffs that count, or None if one could not be tested."""
        changes = [change for cutoff, change in self.changes.items() if is_counted(cutoff)]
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
    start = fallback(simulator, setup, pulse, target.hold) or (lowest and lowest.for_setup(setup))
    if not start:
        start = TruncatedModel.first(setup)
        if target.figure == "fidelity" and setup.target is None:
            # No pulse reaches a full battery within a cutoff on its excitations.
            start = start.at(replace(start.cutoffs, excitations=(None, None)))
    if target.figure is None:
        start = unrolled_if_cheaper(start, pulse)
    if setup.network.exact_baths:
        spread = driven_spread(setup, pulse, hold=target.hold or setup.repeat > 1)
        start = start.at(replace(start.cutoffs, spread=max(spread, start.cutoffs.spread)))
    try:
        return _Convergence(Evolution(simulator, start, pulse), target, read).run()
    except Unbounded:
        for cutoff in start.kind.cutoffs(start.setup):
            if cutoff.instability:
                raise RunError(cutoff.instability) from None
        raise


class _Convergence:
    def __init__(self, first: Evolution, target: Target, read: FullReading | None) -> None:
        start, self._pulse, self._target = first.model, first.pulse, target
        self._setup, self._current = start.setup, start
        self._loose_tolerance = target.loose_tolerance(start.setup)
        self._is_search = target.figure is not None
        self._reads_in_detail = target.in_detail and read is not None
        # Only the error of the run's own pulse is reported, so only it is worth further replays.
        self._is_main_pulse = not self._is_search and target.slack == 1 and read is not None
        self._changes: dict[Cutoff, float | None] = {}
        self._errors: dict[Cutoff, float | None] = {}
        self._comparison = Comparison(first, target, read)
        self._last = self._comparison.last
        self._reach = Reach(first, target, self._last)
        self._exhausted: set[Cutoff] = set()
        self._deferred: set[Cutoff] = set()
        self._rough: dict[Cutoff, Cutoffs] = {}
        self._instabilities = 0
        self._distant = DistantLevels(first.pulse, self._comparison, self._reach.is_in_reach)

    def run(self) -> Converged:
        self._current = self._reach.cheapest(self._current)
        for cutoff in self._reach.in_use(self._current):
            self._skip_poor_values(cutoff)
        self._current, has_room = with_room(self._current, self._reach, self._comparison)
        in_use = self._reach.in_use(self._current)
        are_quick = not (
            has_room or self._current.is_compressed or all(c.is_of_the_baths for c in in_use)
        )
        if self._reads_in_detail and len(in_use) > 1 and are_quick:
            # Each raise has the other cutoffs tested again, so quick readings find the way first.
            with self._comparison.quick_only():
                self._test_all()
        self._test_all()
        is_reported_limit = math.isinf(self._setup.repeat) and not self._is_search
        if is_reported_limit and not self._distant.heats(self._current):
            self._reach.most_seconds = effort.most_seconds(self._current, may_heat=False)
            if any(c is None or c > self._loose_tolerance for c in self._changes.values()):
                self._test_all()
        while wider := self._distant.needed(self._current, self._loose_tolerance):
            self._current = wider
            self._test_all()
        changes = {cutoff: self._changes[cutoff] for cutoff in self._reach.in_use(self._current)}
        for cutoff, change in changes.items():
            if not self._is_search and (change is None or change > _MEANINGLESS):
                is_last, heats = cutoff in self._exhausted, self._distant.heated.get(cutoff.part, 0)
                if refusal := cutoff.refusal(self._current.cutoffs, change, is_last, heats):
                    raise RunError(refusal)
        known = [error for cutoff in changes if (error := self._errors[cutoff]) is not None]
        return Converged(
            self._current,
            self._comparison.samples(self._current),
            changes,
            sum(known) + SAFETY * self._distant.error if len(known) == len(changes) else None,
            frozenset(self._exhausted),
            frozenset(self._comparison.unchecked),
            self._distant.doubt,
            self._distant.slowest_rate,
        )

    def _skip_poor_values(self, cutoff: Cutoff) -> None:
        """A value whose known error is far beyond the tolerance needs no replay to be rejected."""
        network, far = self._setup.network, _PESSIMISM * self._loose_tolerance
        while (error := cutoff.known_error(self._current.cutoffs)) is not None:
            # The power, which is judged against its own peak, needs a small relative error too.
            relative = fit_error(network, self._current.cutoffs) if self._reads_in_detail else 0.0
            if error <= far and relative <= far / 5:
                return
            finer = self._reach.finer(self._current, [cutoff])
            if finer == self._current or not self._reach.is_in_reach(finer):
                return
            if error <= far and replay_seconds(finer, self._pulse) > effort.SMALL_REPLAY:
                return
            self._current = finer

    def _test_all(self) -> None:
        self._changes, turn = {}, 0
        while untested := [c for c in self._reach.in_use(self._current) if c not in self._changes]:
            if not self._instabilities:
                untested = [c for c in untested if c.tested_after not in {*map(type, untested)}]
            untested = [c for c in untested if c not in self._deferred] or untested
            # Raising one cutoff can populate the edge of another, so they are tested in rotation.
            # At low rank the cheapest test comes first.
            if self._test(untested[0 if self._current.is_compressed else turn % len(untested)]):
                turn += 1

    def _test(self, cutoff: Cutoff) -> bool:
        """Return whether the cutoffs were changed. If not, this one is recorded or deferred.

        A finer setting that is too slow turns to low rank, and one that is out of reach ends the
        test. Otherwise the two are compared, and the finer is kept if they differ too much.
        """
        if (small := self._comparison.change_if_small(self._current, cutoff)) is not None:
            return self._record([cutoff], small, small)
        current, finer = self._current, self._reach.finer(self._current, [cutoff])
        last = self._last.get(cutoff, math.inf)
        is_slow = self._reach.is_slow(finer) or self._will_be_slow(finer, cutoff, last)
        if is_slow and not current.is_compressed and not cutoff.is_fixed:
            if last <= self._loose_tolerance:
                return self._record([cutoff], last, last)
            if self._reach.pays_to_compress(finer):
                self._current = self._reach.compressed(current)
                return True
        # The test may take place at rougher cutoffs of the baths than those that are kept.
        coarse = current.at(stand_in(cutoff, current.cutoffs, finer.cutoffs, self._rough))
        if finer == current or not self._reach.is_in_reach(self._reach.finer(coarse, [cutoff])):
            if finer == current:
                self._exhausted.add(cutoff)
            if cutoff.known_error(coarse.cutoffs) is not None:  # it may be all but exact
                last = min(last, _DOUBT * self._comparison.edge_weight(coarse, [cutoff]))
                self._last[cutoff] = last
            # If the last raise changed little, that change is the error. Otherwise it is unknown.
            left = last if last <= SIGNIFICANT else None
            return self._record([cutoff], self._last.get(cutoff), left)
        is_loose = is_slow or current.is_compressed
        tolerance = self._loose_tolerance if is_loose else self._target.tolerance
        tested = self._with_those_reached(cutoff, tolerance)
        if not self._reach.is_in_reach(finer := self._reach.finer(current, tested)):
            tested, finer = [cutoff], self._reach.finer(current, [cutoff])
        try:
            change = self._comparison.change(
                coarse, self._reach.finer(coarse, tested), tested, tolerance
            )
        except Unbounded:  # a hierarchy that is too shallow, or has too poor a fit, may blow up
            if cutoff.may_diverge:
                self._comparison.any_reading(coarse)  # it raises if these cutoffs are at fault too
                return self._record(tested, None, None)
            self._instabilities += 1
            may_help = cutoff.is_of_the_baths and self._reach.is_in_reach(finer)
            if not may_help or self._instabilities > _MOST_INSTABILITIES:
                raise
            change = math.inf
        if change > tolerance and self._waits_for_the_splitting(cutoff, change):
            self._deferred.add(cutoff)
            return False
        if change <= ROUGH:
            self._rough.setdefault(cutoff, current.cutoffs)
        if cutoff.fall and tolerance < change <= 5 * tolerance:
            self._current, left = finer, change / (cutoff.fall - 1)
            return self._record(tested, left, left)
        if cutoff.steepest_fall and not self._is_search and change > CONVERGED:
            self._last[cutoff], change = change, max(change, last / cutoff.steepest_fall)
            if change > tolerance:
                self._current = finer
                return True
        if change <= tolerance:
            return self._record(tested, change, _all_changes(change, last))
        has_stalled = last / 2 < change < _ROUND_OFF
        is_round_off = has_stalled or change < self._comparison.round_off_of_the_limit(current)
        if is_round_off and self._comparison.edge_weight(current, tested) < REPLAY_ERROR:
            return self._record(tested, change, change)
        if cutoff.is_fixed:
            return self._record(tested, change, self._error_if_fixed(finer, tested, change))
        self._last |= dict.fromkeys(tested, change)
        if not self._reach.is_in_reach(finer):
            return self._record(tested, change, _all_changes(change, last))
        if (left := self._comparison.change_left(current, finer, tested)) <= self._target.tolerance:
            self._current = finer
            self._changes.clear()
            return self._record(tested, left, left)
        self._current = self._reach.cheapest(finer)
        if not self._current.is_compressed and not cutoff.is_of_the_grid:
            self._changes.clear()  # more room here may fill the rest
        return True

    def _waits_for_the_splitting(self, cutoff: Cutoff, change: float) -> bool:
        """More levels decay faster, and so shorten the dissipative steps of low rank. That moves
        the figures however empty the edge is, until the splitting has converged."""
        if not (self._current.is_compressed and cutoff.edge) or cutoff in self._deferred:
            return False
        return change > math.sqrt(self._comparison.edge_weight(self._current, [cutoff]))

    def _with_those_reached(self, cutoff: Cutoff, tolerance: float) -> list[Cutoff]:
        """The cutoff and every other whose edge the state reaches, to be raised together.

        Photons that come in pairs fill no new level of one mode while the other has no room.
        """
        current, weight = self._current, self._comparison.edge_weight
        others = [
            c for c in self._reach.in_use(self._current) if c != cutoff and c.edge and cutoff.edge
        ]
        others = [c for c in others if cutoff.is_fixed or not c.is_fixed]
        others = [c for c in others if self._reach.finer(current, [c]) != current]
        if not others or weight(current, [cutoff]) <= tolerance:
            return [cutoff]
        return [cutoff, *(other for other in others if weight(current, [other]) > tolerance)]

    def _record(self, tested: list[Cutoff], change: float | None, left: float | None) -> bool:
        """The error of cutoffs that were raised together goes to the first."""
        first, *others = tested
        size = self._comparison.sizes.get(first, 1.0) * self._setup.network.gap
        self._changes[first] = change
        self._errors[first] = None if left is None else SAFETY * left * size
        for other in others:
            if other.is_fixed == first.is_fixed and other not in self._changes:
                self._changes[other], self._errors[other] = change, 0.0
        return False

    def _error_if_fixed(
        self, finer: TruncatedModel, tested: list[Cutoff], change: float
    ) -> float | None:
        """How far a cutoff of the user's is from none, or None if that is out of reach."""
        between, small = self._comparison.change, 0.1 * change
        for _ in range(20 if self._is_main_pulse and not tested[0].may_diverge else 0):
            previous, finer = finer, self._reach.finer(finer, tested)
            if finer == previous:
                return between(self._current, finer, tested)
            if replay_seconds(finer, self._pulse) > effort.PAST_A_FIXED_CUTOFF:
                break
            if (step := between(previous, finer, tested, small)) <= small:
                return between(self._current, finer, tested) + step
        return change if change <= SIGNIFICANT else None

    def _will_be_slow(self, finer: TruncatedModel, cutoff: Cutoff, last: float) -> bool:
        """Whether this step cannot be the last, and the next one is slow."""
        if not cutoff.grows_steeply or finer.is_compressed or last <= SIGNIFICANT:
            return False
        if self._target.tolerance > CONVERGED or not self._reach.is_slow(
            self._reach.finer(finer, [cutoff])
        ):
            return False
        return self._comparison.any_reading(self._current).curves["energy"].max() > 0.1


def _all_changes(change: float, last: float) -> float:
    """The changes shrink by a steady factor, and what is left is the sum of that series."""
    return change / (1 - min(change / last, 0.9))
