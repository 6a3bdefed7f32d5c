"""Finding cutoffs that are fine enough for a pulse, by replaying it with finer ones."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from ergopulse._network.setup import Setup
from ergopulse._pulse import Pulse, subdivided
from ergopulse._replay.effort import replay_seconds, sweep_seconds, turning_rate
from ergopulse._replay.knobs import FIRST_RANK, Knob, first_cutoffs, knobs_of, raised
from ergopulse._replay.player import REPLAY_ERROR, Player, Sized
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


@dataclass(frozen=True)
class Settled:
    """For each knob, `changes` has how far a finer setting moved the figures, relative above one
    quantum, or None if none could be tried. `error` bounds that of the ergotropy, if it is known.
    """

    sized: Sized
    changes: dict[Knob, float | None] = field(default_factory=dict)
    error: float | None = 0.0

    @property
    def change(self) -> float | None:
        known = [change for change in self.changes.values() if change is not None]
        return max(known, default=0.0) if len(known) == len(self.changes) else None


def settle(
    player: Player, setup: Setup, pulse: Pulse, demand: Demand, lowest: Sized | None = None
) -> Settled:
    """Raise the cutoffs that the user left open, from `lowest`, until more change nothing."""
    if _needs_moments(player, setup, pulse, demand):
        start = Sized(replace(setup, representation="moments"), Cutoffs())
    elif lowest is not None:
        start = Sized(replace(setup, representation=lowest.setup.representation), lowest.cutoffs)
    else:
        start = Sized(setup, first_cutoffs(setup, whole_ladder=demand.whole_ladder))
    return _Settling(player, start, pulse, demand).run()


def affordable_seconds(setup: Setup, demand: Demand) -> float:
    """For one exact sweep. Who asks for less than the usual accuracy wants to wait less."""
    if math.isinf(demand.seconds):
        return math.inf
    lenience = max(setup.accuracy / _USUAL_ACCURACY, 1.0)
    return max(demand.seconds / lenience, min(demand.seconds, _ALWAYS_AFFORDABLE))


class _Settling:
    def __init__(self, player: Player, start: Sized, pulse: Pulse, demand: Demand) -> None:
        self._player, self._pulse, self._demand = player, pulse, demand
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

    def run(self) -> Settled:
        self._current = self._cheapest(self._current)
        turn = 0
        while untested := [k for k in self._knobs() if k not in self._changes]:
            # Levels fill each other, so they take turns. At low rank the order is that of cost.
            turn += self._test(untested[0 if self._current.cutoffs.rank else turn % len(untested)])
        errors = [self._errors[knob] for knob in self._knobs()]
        known = [error for error in errors if error is not None]
        changes = {knob: self._changes[knob] for knob in self._knobs()}
        return Settled(self._current, changes, sum(known) if len(known) == len(errors) else None)

    def _knobs(self) -> list[Knob]:
        return knobs_of(self._setup, self._current.cutoffs)

    def _test(self, knob: Knob) -> bool:
        """Record what a finer setting changes, or else move on and return True."""
        current, finer = self._current, self._finer(self._current, knob)
        last = self._last.get(knob, math.inf)
        is_slow = self._is_slow(finer) or self._will_be_slow(finer, knob, last)
        if is_slow and not current.cutoffs.rank and not knob.is_fixed:
            if last <= self._fallback:
                return self._record(knob, last, last)
            if (low := self._at_low_rank(finer)) is not None:
                cutoffs = replace(current.cutoffs, rank=low.rank, splitting=low.splitting)
                self._current = current._replace(cutoffs=cutoffs)
                return True
        limit = math.inf if self._insists else _MOST_SECONDS
        if finer == current or not replay_seconds(finer, self._pulse) < limit:
            # A step that changed little vouches for the next. One that changed much does not.
            return self._record(knob, self._last.get(knob), last if last <= SIGNIFICANT else None)
        change = self._distance(current, finer)
        tolerance = self._fallback if is_slow or current.cutoffs.rank else self._demand.tolerance
        if knob.kind == "splitting" and tolerance < change <= 5 * tolerance:
            self._current = finer  # of second order, so a third of the change is left
            return self._record(knob, change / 3, change / 3)
        if knob.kind == "rank" and self._demand.fallback is None and change > CONVERGED:
            # The error is not monotonic in the rank, and two ranks may agree by chance.
            self._last[knob], change = change, max(change, last / _STEEPEST_FALL)
            if change > tolerance:
                self._current = finer
                return True
        if change <= tolerance:
            # The changes shrink by a steady factor, and what is left is the sum of that series.
            return self._record(knob, change, change / (1 - min(change / last, 0.9)))
        if knob.is_fixed:
            return self._record(knob, change, self._beyond_the_users(finer, knob, change))
        self._last[knob] = change
        self._current = self._cheapest(finer)
        if not self._current.cutoffs.rank and knob.kind != "halvings":
            self._changes.clear()  # more room here may fill the rest
        return True

    def _record(self, knob: Knob, change: float | None, left: float | None) -> bool:
        self._changes[knob], self._errors[knob] = change, None
        if left is not None:
            size = max(self._figures(self._current)["energy"], 1.0)
            self._errors[knob] = _SAFETY * left * size * self._setup.network.gap
        return False

    def _beyond_the_users(self, finer: Sized, knob: Knob, change: float) -> float | None:
        """How far a cutoff of the user's is from none, or None if that is out of reach."""
        for _ in range(20 * self._demand.bounds_error):
            previous, finer = finer, self._finer(finer, knob)
            if finer == previous:
                return self._distance(self._current, finer)
            if replay_seconds(finer, self._pulse) > _MOST_SECONDS_BEYOND_THE_USERS:
                break
            if (step := self._distance(previous, finer)) <= 0.1 * change:
                return self._distance(self._current, finer) + step
        return change if change <= SIGNIFICANT else None

    def _finer(self, sized: Sized, knob: Knob) -> Sized:
        finer = sized._replace(cutoffs=raised(self._setup, sized.cutoffs, knob))
        if knob.kind == "rank":
            exact = sized._replace(cutoffs=replace(sized.cutoffs, rank=None, splitting=0.0))
            if sweep_seconds(exact, self._pulse) < sweep_seconds(finer, self._pulse):
                return exact
        return finer

    def _is_slow(self, sized: Sized) -> bool:
        seconds = sweep_seconds(sized, self._pulse, stored=self._demand.stored)
        return not self._insists and seconds > self._seconds

    def _will_be_slow(self, finer: Sized, knob: Knob, last: float) -> bool:
        """Whether this step cannot be the last, and the next one is slow."""
        if knob.kind != "excitations" or finer.cutoffs.rank or last <= SIGNIFICANT:
            return False
        is_far = self._demand.tolerance <= CONVERGED and self._is_slow(self._finer(finer, knob))
        return is_far and self._figures(self._current)["excitations"] > 0.2

    def _cheapest(self, sized: Sized) -> Sized:
        if sized.cutoffs.rank or not self._is_slow(sized):
            return sized
        return sized._replace(cutoffs=self._at_low_rank(sized) or sized.cutoffs)

    def _at_low_rank(self, sized: Sized) -> Cutoffs | None:
        """The cutoffs at low rank, if a fair rank would be cheaper than none."""
        if self._demand.stored or Knob("rank") in self._last:
            return None
        widest = float(np.diff(self._pulse.edges).max())
        # Over much more than a radian, two wrong splittings might agree by chance.
        radian = 1 / max(turning_rate(self._setup), 1e-300)
        splitting = min(widest, self._pulse.duration / 100, radian) * (1 + 1e-9)
        low = replace(sized.cutoffs, rank=FIRST_RANK, splitting=splitting)
        fair = sized._replace(cutoffs=replace(low, rank=4 if self._fallback > 1e-3 else 16))
        if fair.size().form != "low rank":
            return None
        pays = sweep_seconds(fair, self._pulse) < sweep_seconds(sized, self._pulse) / 2
        return low if pays else None

    def _figures(self, sized: Sized) -> dict[str, float]:
        demand, gap = self._demand, self._setup.network.gap
        error = max(REPLAY_ERROR, 1e-4 * demand.tolerance)
        only = demand.only and ("energy", "excitations", *demand.only)
        found = self._player.final_figures(
            sized, self._pulse, hold=demand.hold, only=only, error=error
        )
        return {k: v / gap if k.endswith(("energy", "ergotropy")) else v for k, v in found.items()}

    def _distance(self, first: Sized, second: Sized) -> float:
        before, after = self._figures(first), self._figures(second)
        return max(abs(after[name] - value) / max(1, after[name]) for name, value in before.items())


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
