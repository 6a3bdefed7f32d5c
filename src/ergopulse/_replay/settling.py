"""Finding cutoffs that are fine enough for a pulse, by replaying it with finer ones.

One rule judges every cutoff. A finer setting must move no reported figure or curve, at any time,
by more than the tolerance, and no more than that probability may ever reach its own edge. The
second part is evidence that losses cannot erase: two runs that both overflowed fail it, even if
they end alike.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ergopulse import _limits
from ergopulse._network.setup import Setup
from ergopulse._pulse import Pulse, subdivided
from ergopulse._replay.distance import Distance, distance
from ergopulse._replay.effort import replay_seconds, step_count, sweep_seconds, turning_rate
from ergopulse._replay.knobs import FIRST_RANK, Knob, first_cutoffs, knobs_of, raised
from ergopulse._replay.player import REPLAY_ERROR, Player, Sized
from ergopulse._replay.trajectory import Reading, most_samples, quick_reading
from ergopulse._representations.arrangement import arrangement, moments_close
from ergopulse._representations.cutoffs import Cutoffs

CONVERGED = 1e-9
# A cutoff that moves a figure by more than this draws a warning, or a new optimisation.
SIGNIFICANT = 1e-4
# An error is taken to be at most this many times what the finer settings suggest.
_SAFETY = 3.0
_USUAL_ACCURACY, _ALWAYS_AFFORDABLE = 1e-5, 0.5
# Doubling the rank is trusted to cut the change by no more than this.
_STEEPEST_FALL = 30.0
# No cutoff is raised into a replay that takes longer than this, unless the user asks for accuracy.
_MOST_SECONDS = 1800.0
_MOST_SECONDS_BEYOND_THE_USERS = 0.2
_MOST_SECONDS_IN_FOCK_SPACE = 60.0
# Below this time for a sweep, reading all figures costs more than the sweep does.
_QUICK_SECONDS = 0.05
# A cutoff whose last change or edge weight is so many tolerances is unlikely to pass its test.
_FAR = 100
# A change this small that has stopped shrinking, with nothing at the edge, is round-off.
_ROUND_OFF = 1e-7

# All that will be reported of a pulse, at these cutoffs and with at most so many samples.
FullReading = Callable[[Sized, int], Reading]


@dataclass(frozen=True)
class Demand:
    """Settle to `tolerance` while a sweep takes at most `seconds`. Beyond that, settle only to
    `fallback`, at low rank where that is cheaper. `only` names the figures that count.

    A cutoff of the user's is followed further only if the demand `bounds_error`. With no
    `fallback`, it follows from the setup's accuracy, times the `slack`.
    """

    tolerance: float = CONVERGED
    seconds: float = 20.0
    fallback: float | None = None
    only: tuple[str, ...] | None = None
    hold: bool = False
    whole_ladder: bool = False
    stored: bool = False
    bounds_error: bool = False
    slack: float = 1.0

    @property
    def error(self) -> float:
        """The bound on the propagator's error in a quick reading."""
        return max(REPLAY_ERROR, 1e-4 * self.tolerance)


@dataclass(frozen=True)
class Settled:
    """For each knob, `changes` has how far a finer setting moved the figures, relative above one
    quantum, or None if none could be tried. `error` estimates that of all figures, if it is known.

    The `exhausted` knobs could go no further. The `unchecked` figures were out of reach at a finer
    setting. The figures were judged with at most so many `samples` in time.
    """

    sized: Sized
    samples: int
    changes: dict[Knob, float | None] = field(default_factory=dict)
    error: float | None = 0.0
    exhausted: frozenset[Knob] = frozenset()
    unchecked: frozenset[str] = frozenset()

    def change(self, *kinds: str) -> float | None:
        """The largest under the knobs of these kinds, or None if one could not be tested."""
        changes = [change for knob, change in self.changes.items() if knob.kind in kinds]
        known = [change for change in changes if change is not None]
        return max(known, default=0.0) if len(known) == len(changes) else None


def settle(
    player: Player,
    setup: Setup,
    pulse: Pulse,
    demand: Demand,
    lowest: Sized | None = None,
    read: FullReading | None = None,
) -> Settled:
    """Raise the cutoffs that the user left open, from `lowest`, until more change nothing.

    Without `read`, the figures that count are those of a quick reading.
    """
    if _needs_moments(player, setup, pulse, demand):
        start = Sized(replace(setup, representation="moments"), Cutoffs())
    elif lowest is not None:
        start = Sized(replace(setup, representation=lowest.setup.representation), lowest.cutoffs)
    else:
        start = Sized(setup, first_cutoffs(setup, whole_ladder=demand.whole_ladder))
    return _Settling(player, start, pulse, demand, read).run()


def affordable_seconds(setup: Setup, demand: Demand) -> float:
    """For one exact sweep. Who asks for less than the usual accuracy wants to wait less."""
    if math.isinf(demand.seconds):
        return math.inf
    lenience = max(setup.accuracy / _USUAL_ACCURACY, 1.0)
    return max(demand.seconds / lenience, min(demand.seconds, _ALWAYS_AFFORDABLE))


class _Settling:
    def __init__(
        self, player: Player, start: Sized, pulse: Pulse, demand: Demand, read: FullReading | None
    ) -> None:
        self._player, self._pulse, self._demand, self._read = player, pulse, demand, read
        self._setup, self._current = start.setup, start
        self._fallback = demand.fallback or max(
            demand.slack * start.setup.accuracy / 5, demand.tolerance
        )
        self._seconds = affordable_seconds(start.setup, demand)
        self._fallback = max(self._fallback, 3 * start.setup.accuracy * bool(demand.fallback))
        self._insists = demand.fallback is None and start.setup.accuracy <= 10 * CONVERGED
        self._changes: dict[Knob, float | None] = {}
        self._errors: dict[Knob, float | None] = {}
        self._last: dict[Knob, float] = {}
        # How many times the relative change the absolute one was, when a knob was last tested.
        self._sizes: dict[Knob, float] = {}
        self._readings: dict[Sized, Reading] = {}
        self._exhausted: set[Knob] = set()
        self._unchecked: set[str] = set()

    def run(self) -> Settled:
        self._current = self._cheapest(self._current)
        turn = 0
        while untested := [k for k in self._knobs() if k not in self._changes]:
            # Levels fill each other, so they take turns. At low rank the order is that of cost.
            turn += self._test(untested[0 if self._current.cutoffs.rank else turn % len(untested)])
        errors = [self._errors[knob] for knob in self._knobs()]
        known = [error for error in errors if error is not None]
        return Settled(
            self._current,
            self._samples(self._current),
            {knob: self._changes[knob] for knob in self._knobs()},
            sum(known) if len(known) == len(errors) else None,
            frozenset(self._exhausted),
            frozenset(self._unchecked),
        )

    def _knobs(self) -> list[Knob]:
        return knobs_of(self._setup, self._current.cutoffs)

    def _test(self, knob: Knob) -> bool:
        """Record what a finer setting changes, or else move on and return True."""
        current, finer = self._current, self._finer(self._current, [knob])
        last = self._last.get(knob, math.inf)
        is_slow = self._is_slow(finer) or self._will_be_slow(finer, knob, last)
        if is_slow and not current.cutoffs.rank and not knob.is_fixed:
            if last <= self._fallback:
                return self._record([knob], last, last)
            if (low := self._at_low_rank(finer)) is not None:
                cutoffs = replace(current.cutoffs, rank=low.rank, splitting=low.splitting)
                self._current = current._replace(cutoffs=cutoffs)
                return True
        if finer == current or not self._is_in_reach(finer):
            self._exhausted |= {knob} if finer == current else set()
            # A step that changed little vouches for the next. One that changed much does not.
            return self._record([knob], self._last.get(knob), last if last <= SIGNIFICANT else None)
        tolerance = self._fallback if is_slow or current.cutoffs.rank else self._demand.tolerance
        knobs = self._with_those_reached(knob, tolerance)
        if not self._is_in_reach(finer := self._finer(current, knobs)):
            knobs, finer = [knob], self._finer(current, [knob])
        change = self._change(current, finer, knobs, tolerance)
        if knob.kind == "splitting" and tolerance < change <= 5 * tolerance:
            self._current = finer  # of second order, so a third of the change is left
            return self._record(knobs, change / 3, change / 3)
        if knob.kind == "rank" and self._demand.fallback is None and change > CONVERGED:
            # The error is not monotonic in the rank, and two ranks may agree by chance.
            self._last[knob], change = change, max(change, last / _STEEPEST_FALL)
            if change > tolerance:
                self._current = finer
                return True
        if change <= tolerance:
            # The changes shrink by a steady factor, and what is left is the sum of that series.
            return self._record(knobs, change, change / (1 - min(change / last, 0.9)))
        if last / 2 < change < _ROUND_OFF and self._edge_weight(current, knobs) < REPLAY_ERROR:
            return self._record(knobs, change, change)
        if knob.is_fixed:
            return self._record(knobs, change, self._beyond_the_users(finer, knobs, change))
        self._last |= dict.fromkeys(knobs, change)
        self._current = self._cheapest(finer)
        if not self._current.cutoffs.rank and knob.kind != "halvings":
            self._changes.clear()  # more room here may fill the rest
        return True

    def _with_those_reached(self, knob: Knob, tolerance: float) -> list[Knob]:
        """The knob and every other whose edge the state reaches, to be raised together.

        Photons that come in pairs fill no new level of one mode while the other has no room.
        """
        current, spatial = self._current, ("levels", "excitations")
        others = [
            other
            for other in self._knobs()
            if other != knob
            and {knob.kind, other.kind} <= {*spatial}
            and other.is_fixed <= knob.is_fixed
            and self._finer(current, [other]) != current
        ]
        if not others or self._edge_weight(current, [knob]) <= tolerance:
            return [knob]
        return [knob, *(k for k in others if self._edge_weight(current, [k]) > tolerance)]

    def _record(self, knobs: list[Knob], change: float | None, left: float | None) -> bool:
        """The error of knobs that were raised together goes to the first."""
        first, *others = knobs
        self._changes[first], self._errors[first] = change, None
        if left is not None:
            size = self._sizes.get(first, 1.0) * self._setup.network.gap
            self._errors[first] = _SAFETY * left * size
        for other in others:
            if other.is_fixed == first.is_fixed and other not in self._changes:
                self._changes[other], self._errors[other] = change, 0.0
        return False

    def _beyond_the_users(self, finer: Sized, knobs: list[Knob], change: float) -> float | None:
        """How far a cutoff of the user's is from none, or None if that is out of reach."""
        for _ in range(20 * self._demand.bounds_error):
            previous, finer = finer, self._finer(finer, knobs)
            if finer == previous:
                return self._change(self._current, finer, knobs)
            if replay_seconds(finer, self._pulse) > _MOST_SECONDS_BEYOND_THE_USERS:
                break
            if (step := self._change(previous, finer, knobs, 0.1 * change)) <= 0.1 * change:
                return self._change(self._current, finer, knobs) + step
        return change if change <= SIGNIFICANT else None

    def _finer(self, sized: Sized, knobs: list[Knob]) -> Sized:
        finer, kind = sized, knobs[0].kind
        for knob in knobs:
            if knob in knobs_of(self._setup, finer.cutoffs):
                finer = finer._replace(cutoffs=raised(self._setup, finer.cutoffs, knob))
        widths = np.diff(self._pulse.edges)
        if kind == "splitting" and widths.min() < 0.75 * widths.max():
            # The splitting cuts only the longest steps, and the error may lie in the short ones.
            finer = finer._replace(cutoffs=raised(self._setup, finer.cutoffs, Knob("halvings")))
        if kind == "halvings" and step_count(finer, self._pulse) > _limits.STEPS:
            return sized
        if kind == "rank":
            exact = sized._replace(cutoffs=replace(sized.cutoffs, rank=None, splitting=0.0))
            if sweep_seconds(exact, self._pulse) < sweep_seconds(finer, self._pulse):
                return exact
        return finer

    def _is_in_reach(self, sized: Sized) -> bool:
        return replay_seconds(sized, self._pulse) < (math.inf if self._insists else _MOST_SECONDS)

    def _is_slow(self, sized: Sized) -> bool:
        seconds = sweep_seconds(sized, self._pulse, stored=self._demand.stored)
        return not self._insists and seconds > self._seconds

    def _will_be_slow(self, finer: Sized, knob: Knob, last: float) -> bool:
        """Whether this step cannot be the last, and the next one is slow."""
        if knob.kind != "excitations" or finer.cutoffs.rank or last <= SIGNIFICANT:
            return False
        is_far = self._demand.tolerance <= CONVERGED and self._is_slow(self._finer(finer, [knob]))
        return is_far and self._any_reading(self._current).curves["energy"].max() > 0.1

    def _cheapest(self, sized: Sized) -> Sized:
        if sized.cutoffs.rank or not self._is_slow(sized):
            return sized
        return sized._replace(cutoffs=self._at_low_rank(sized) or sized.cutoffs)

    def _at_low_rank(self, sized: Sized) -> Cutoffs | None:
        """The cutoffs at low rank, if a fair rank would be cheaper than none."""
        if self._demand.stored or Knob("rank") in self._last:
            return None
        widest = float(np.diff(self._pulse.edges).max())
        if self._setup.shapes or self._setup.is_filtered or self._setup.smooth_formulas:
            widest = min(widest, self._pulse.duration / self._setup.steps)
        # Over much more than a radian, two wrong splittings might agree by chance.
        radian = 1 / max(turning_rate(self._setup), 1e-300)
        splitting = min(widest, self._pulse.duration / 100, radian) * (1 + 1e-9)
        low = replace(sized.cutoffs, rank=FIRST_RANK, splitting=splitting)
        fair = sized._replace(cutoffs=replace(low, rank=4 if self._fallback > 1e-3 else 16))
        if fair.size().form != "low rank":
            return None
        pays = sweep_seconds(fair, self._pulse) < sweep_seconds(sized, self._pulse) / 2
        return low if pays else None

    def _change(
        self, coarse: Sized, finer: Sized, knobs: list[Knob], enough: float = math.inf
    ) -> float:
        """How far the finer cutoffs move the figures, or how much reaches their edge.

        A change beyond `enough` may be understated, since it decides the matter already.
        """
        found = Distance(0.0, 0.0)
        if self._starts_quick(coarse, finer, knobs, enough):
            found = self._between(self._quick(coarse), self._quick(finer), knobs)
        if self._read is not None and found.relative <= enough:
            before, after = (self._read(sized, self._samples(coarse)) for sized in (coarse, finer))
            self._readings = {coarse: before, finer: after}
            self._unchecked |= before.figures.keys() - after.figures.keys()
            found = self._between(before, after, knobs)
        self._sizes |= dict.fromkeys(knobs, found.absolute / (found.relative or 1.0) or 1.0)
        return found.relative

    def _between(self, before: Reading, after: Reading, knobs: list[Knob]) -> Distance:
        edge = self._at_the_edge(after, knobs)
        return Distance(*(max(own, edge) for own in distance(self._setup, before, after)))

    def _edge_weight(self, sized: Sized, knobs: list[Knob]) -> float:
        return self._at_the_edge(self._any_reading(sized), knobs)

    def _at_the_edge(self, reading: Reading, knobs: list[Knob]) -> float:
        weight = max(reading.edge_weights.get(knob[:2], 0.0) for knob in knobs)
        # A search needs one final figure, which a passing weight at the edge moves far less.
        return weight**2 if self._demand.only else weight

    def _any_reading(self, sized: Sized) -> Reading:
        return self._readings.get(sized) or self._quick(sized)

    def _starts_quick(self, coarse: Sized, finer: Sized, knobs: list[Knob], enough: float) -> bool:
        """Whether to compare quick readings first, since they are cheap or will likely suffice."""
        if self._read is None or sweep_seconds(finer, self._pulse) < _QUICK_SECONDS:
            return True
        if knobs[0].kind in ("levels", "excitations"):
            return self._edge_weight(coarse, knobs) > _FAR * enough
        return knobs[0].kind == "rank" and self._last.get(knobs[0], math.inf) > _FAR * enough

    def _quick(self, sized: Sized) -> Reading:
        demand = self._demand
        return quick_reading(
            self._player, sized, self._pulse, hold=demand.hold, error=demand.error, only=demand.only
        )

    def _samples(self, sized: Sized) -> int:
        size = sized.size()
        return most_samples(self._player.space(sized).size if size.is_stored else size.coordinates)


def _needs_moments(player: Player, setup: Setup, pulse: Pulse, demand: Demand) -> bool:
    """Whether oscillators that are not Gaussian get too many quanta for their Fock space."""
    network = setup.network
    if setup.representation != "auto" or not moments_close(network):
        return False
    if arrangement(setup.dynamics).is_moments or all(g.site.levels for g in network.groups):
        return False
    moments = Sized(replace(setup, representation="moments"), Cutoffs())
    edges, owners = subdivided(pulse.edges, pulse.duration / 50)
    schedule = moments.schedule(edges, hold=demand.hold)
    propagator = player.propagator(moments, schedule.edges, schedule.columns, 1e-6)
    quanta = player.space(moments).observables["excitations"]
    batches = propagator.trajectory(schedule.played(pulse.values[owners]))
    peak = max((setup.wanted or 0) * setup.sign, *(quanta.values(x).max() for _, x in batches))
    if (levels := math.ceil(min(peak + 6 * math.sqrt(max(peak, 0)) + 6, 1e9))) > 2000:
        return True
    parts = {group.part: group.site.levels or levels for group in network.groups}
    roomy = Cutoffs(tuple(parts.items()), (levels, levels))
    return sweep_seconds(Sized(setup, roomy), pulse) > _MOST_SECONDS_IN_FOCK_SPACE
