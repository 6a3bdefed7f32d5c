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

from ergopulse._pulses.pulse import Pulse, subdivided
from ergopulse._representations.common.cutoffs import Cutoffs
from ergopulse._representations.reductions.reduction import moments_close, reduction_of
from ergopulse._runtime import limits
from ergopulse._setup.setup import Setup
from ergopulse._simulation.convergence.cutoff_steps import (
    FIRST_RANK,
    CutoffKey,
    cutoff_keys,
    first_cutoffs,
    raised,
)
from ergopulse._simulation.convergence.distance import Distance, distance
from ergopulse._simulation.cost_model import (
    precession_rate,
    propagation_seconds,
    replay_seconds,
    step_count,
)
from ergopulse._simulation.simulator import REPLAY_ERROR, Simulator, TruncatedModel
from ergopulse._simulation.trajectory import Reading, most_samples, quick_reading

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
FullReading = Callable[[TruncatedModel, int], Reading]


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
    all_excitations: bool = False
    stored: bool = False
    bounds_error: bool = False
    slack: float = 1.0

    @property
    def error(self) -> float:
        """The bound on the propagator's error in a quick reading."""
        return max(REPLAY_ERROR, 1e-4 * self.tolerance)


@dataclass(frozen=True)
class Converged:
    """For each knob, `changes` has how far a finer setting moved the figures, relative above one
    quantum, or None if none could be tried. `error` estimates that of all figures, if it is known.

    The `exhausted` knobs could go no further. The `unchecked` figures were out of reach at a finer
    setting. The figures were judged with at most so many `samples` in time.
    """

    truncated: TruncatedModel
    samples: int
    changes: dict[CutoffKey, float | None] = field(default_factory=dict)
    error: float | None = 0.0
    exhausted: frozenset[CutoffKey] = frozenset()
    unchecked: frozenset[str] = frozenset()

    def change(self, *kinds: str) -> float | None:
        """The largest under the knobs of these kinds, or None if one could not be tested."""
        changes = [change for key, change in self.changes.items() if key.kind in kinds]
        known = [change for change in changes if change is not None]
        return max(known, default=0.0) if len(known) == len(changes) else None


def converge(
    simulator: Simulator,
    setup: Setup,
    pulse: Pulse,
    demand: Demand,
    lowest: TruncatedModel | None = None,
    read: FullReading | None = None,
) -> Converged:
    """Raise the cutoffs that the user left open, from `lowest`, until more change nothing.

    Without `read`, the figures that count are those of a quick reading.
    """
    if _needs_moments(simulator, setup, pulse, demand):
        start = TruncatedModel(replace(setup, representation="moments"), Cutoffs())
    elif lowest is not None:
        start = TruncatedModel(
            replace(setup, representation=lowest.setup.representation), lowest.cutoffs
        )
    else:
        start = TruncatedModel(setup, first_cutoffs(setup, all_excitations=demand.all_excitations))
    return _Convergence(simulator, start, pulse, demand, read).run()


def affordable_seconds(setup: Setup, demand: Demand) -> float:
    """For one exact sweep. Who asks for less than the usual accuracy wants to wait less."""
    if math.isinf(demand.seconds):
        return math.inf
    lenience = max(setup.accuracy / _USUAL_ACCURACY, 1.0)
    return max(demand.seconds / lenience, min(demand.seconds, _ALWAYS_AFFORDABLE))


class _Convergence:
    def __init__(
        self,
        simulator: Simulator,
        start: TruncatedModel,
        pulse: Pulse,
        demand: Demand,
        read: FullReading | None,
    ) -> None:
        self._simulator, self._pulse, self._demand, self._read = simulator, pulse, demand, read
        self._setup, self._current = start.setup, start
        self._fallback = demand.fallback or max(
            demand.slack * start.setup.accuracy / 5, demand.tolerance
        )
        self._seconds = affordable_seconds(start.setup, demand)
        self._fallback = max(self._fallback, 3 * start.setup.accuracy * bool(demand.fallback))
        self._insists = demand.fallback is None and start.setup.accuracy <= 10 * CONVERGED
        self._changes: dict[CutoffKey, float | None] = {}
        self._errors: dict[CutoffKey, float | None] = {}
        self._last: dict[CutoffKey, float] = {}
        # How many times the relative change the absolute one was, when a knob was last tested.
        self._sizes: dict[CutoffKey, float] = {}
        self._readings: dict[TruncatedModel, Reading] = {}
        self._exhausted: set[CutoffKey] = set()
        self._unchecked: set[str] = set()

    def run(self) -> Converged:
        self._current = self._cheapest(self._current)
        turn = 0
        while untested := [k for k in self._keys() if k not in self._changes]:
            # Levels fill each other, so they take turns. At low rank the order is that of cost.
            turn += self._test(untested[0 if self._current.cutoffs.rank else turn % len(untested)])
        errors = [self._errors[key] for key in self._keys()]
        known = [error for error in errors if error is not None]
        return Converged(
            self._current,
            self._samples(self._current),
            {key: self._changes[key] for key in self._keys()},
            sum(known) if len(known) == len(errors) else None,
            frozenset(self._exhausted),
            frozenset(self._unchecked),
        )

    def _keys(self) -> list[CutoffKey]:
        return cutoff_keys(self._setup, self._current.cutoffs)

    def _test(self, key: CutoffKey) -> bool:
        """Record what a finer setting changes, or else move on and return True."""
        current, finer = self._current, self._finer(self._current, [key])
        last = self._last.get(key, math.inf)
        is_slow = self._is_slow(finer) or self._will_be_slow(finer, key, last)
        if is_slow and not current.cutoffs.rank and not key.is_fixed:
            if last <= self._fallback:
                return self._record([key], last, last)
            if (low := self._at_low_rank(finer)) is not None:
                cutoffs = replace(current.cutoffs, rank=low.rank, splitting=low.splitting)
                self._current = current._replace(cutoffs=cutoffs)
                return True
        if finer == current or not self._is_in_reach(finer):
            self._exhausted |= {key} if finer == current else set()
            # A step that changed little vouches for the next. One that changed much does not.
            return self._record([key], self._last.get(key), last if last <= SIGNIFICANT else None)
        tolerance = self._fallback if is_slow or current.cutoffs.rank else self._demand.tolerance
        keys = self._with_those_reached(key, tolerance)
        if not self._is_in_reach(finer := self._finer(current, keys)):
            keys, finer = [key], self._finer(current, [key])
        change = self._change(current, finer, keys, tolerance)
        if key.kind == "splitting" and tolerance < change <= 5 * tolerance:
            self._current = finer  # of second order, so a third of the change is left
            return self._record(keys, change / 3, change / 3)
        if key.kind == "rank" and self._demand.fallback is None and change > CONVERGED:
            # The error is not monotonic in the rank, and two ranks may agree by chance.
            self._last[key], change = change, max(change, last / _STEEPEST_FALL)
            if change > tolerance:
                self._current = finer
                return True
        if change <= tolerance:
            # The changes shrink by a steady factor, and what is left is the sum of that series.
            return self._record(keys, change, change / (1 - min(change / last, 0.9)))
        if last / 2 < change < _ROUND_OFF and self._edge_weight(current, keys) < REPLAY_ERROR:
            return self._record(keys, change, change)
        if key.is_fixed:
            return self._record(keys, change, self._beyond_the_users(finer, keys, change))
        self._last |= dict.fromkeys(keys, change)
        self._current = self._cheapest(finer)
        if not self._current.cutoffs.rank and key.kind != "halvings":
            self._changes.clear()  # more room here may fill the rest
        return True

    def _with_those_reached(self, key: CutoffKey, tolerance: float) -> list[CutoffKey]:
        """The knob and every other whose edge the state reaches, to be raised together.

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
        if not others or self._edge_weight(current, [key]) <= tolerance:
            return [key]
        return [key, *(k for k in others if self._edge_weight(current, [k]) > tolerance)]

    def _record(self, keys: list[CutoffKey], change: float | None, left: float | None) -> bool:
        """The error of knobs that were raised together goes to the first."""
        first, *others = keys
        self._changes[first], self._errors[first] = change, None
        if left is not None:
            size = self._sizes.get(first, 1.0) * self._setup.network.gap
            self._errors[first] = _SAFETY * left * size
        for other in others:
            if other.is_fixed == first.is_fixed and other not in self._changes:
                self._changes[other], self._errors[other] = change, 0.0
        return False

    def _beyond_the_users(
        self, finer: TruncatedModel, keys: list[CutoffKey], change: float
    ) -> float | None:
        """How far a cutoff of the user's is from none, or None if that is out of reach."""
        for _ in range(20 * self._demand.bounds_error):
            previous, finer = finer, self._finer(finer, keys)
            if finer == previous:
                return self._change(self._current, finer, keys)
            if replay_seconds(finer, self._pulse) > _MOST_SECONDS_BEYOND_THE_USERS:
                break
            if (step := self._change(previous, finer, keys, 0.1 * change)) <= 0.1 * change:
                return self._change(self._current, finer, keys) + step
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
            math.inf if self._insists else _MOST_SECONDS
        )

    def _is_slow(self, truncated: TruncatedModel) -> bool:
        seconds = propagation_seconds(truncated, self._pulse, stored=self._demand.stored)
        return not self._insists and seconds > self._seconds

    def _will_be_slow(self, finer: TruncatedModel, key: CutoffKey, last: float) -> bool:
        """Whether this step cannot be the last, and the next one is slow."""
        if key.kind != "excitations" or finer.cutoffs.rank or last <= SIGNIFICANT:
            return False
        is_far = self._demand.tolerance <= CONVERGED and self._is_slow(self._finer(finer, [key]))
        return is_far and self._any_reading(self._current).curves["energy"].max() > 0.1

    def _cheapest(self, truncated: TruncatedModel) -> TruncatedModel:
        if truncated.cutoffs.rank or not self._is_slow(truncated):
            return truncated
        return truncated._replace(cutoffs=self._at_low_rank(truncated) or truncated.cutoffs)

    def _at_low_rank(self, truncated: TruncatedModel) -> Cutoffs | None:
        """The cutoffs at low rank, if a fair rank would be cheaper than none."""
        if self._demand.stored or CutoffKey("rank") in self._last:
            return None
        widest = float(np.diff(self._pulse.edges).max())
        if self._setup.shapes or self._setup.is_filtered or self._setup.smooth_formulas:
            widest = min(widest, self._pulse.duration / self._setup.steps)
        # Over much more than a radian, two wrong splittings might agree by chance.
        radian = 1 / max(precession_rate(self._setup), 1e-300)
        splitting = min(widest, self._pulse.duration / 100, radian) * (1 + 1e-9)
        low = replace(truncated.cutoffs, rank=FIRST_RANK, splitting=splitting)
        fair = truncated._replace(cutoffs=replace(low, rank=4 if self._fallback > 1e-3 else 16))
        if fair.size().form != "low rank":
            return None
        pays = (
            propagation_seconds(fair, self._pulse) < propagation_seconds(truncated, self._pulse) / 2
        )
        return low if pays else None

    def _change(
        self,
        coarse: TruncatedModel,
        finer: TruncatedModel,
        keys: list[CutoffKey],
        enough: float = math.inf,
    ) -> float:
        """How far the finer cutoffs move the figures, or how much reaches their edge.

        A change beyond `enough` may be understated, since it decides the matter already.
        """
        found = Distance(0.0, 0.0)
        if self._starts_quick(coarse, finer, keys, enough):
            found = self._between(self._quick(coarse), self._quick(finer), keys)
        if self._read is not None and found.relative <= enough:
            before, after = (
                self._read(truncated, self._samples(coarse)) for truncated in (coarse, finer)
            )
            self._readings = {coarse: before, finer: after}
            self._unchecked |= before.figures.keys() - after.figures.keys()
            found = self._between(before, after, keys)
        self._sizes |= dict.fromkeys(keys, found.absolute / (found.relative or 1.0) or 1.0)
        return found.relative

    def _between(self, before: Reading, after: Reading, keys: list[CutoffKey]) -> Distance:
        edge = self._at_the_edge(after, keys)
        return Distance(*(max(own, edge) for own in distance(self._setup, before, after)))

    def _edge_weight(self, truncated: TruncatedModel, keys: list[CutoffKey]) -> float:
        return self._at_the_edge(self._any_reading(truncated), keys)

    def _at_the_edge(self, reading: Reading, keys: list[CutoffKey]) -> float:
        weight = max(reading.edge_weights.get(key[:2], 0.0) for key in keys)
        # A search needs one final figure, which a passing weight at the edge moves far less.
        return weight**2 if self._demand.only else weight

    def _any_reading(self, truncated: TruncatedModel) -> Reading:
        return self._readings.get(truncated) or self._quick(truncated)

    def _starts_quick(
        self, coarse: TruncatedModel, finer: TruncatedModel, keys: list[CutoffKey], enough: float
    ) -> bool:
        """Whether to compare quick readings first, since they are cheap or will likely suffice."""
        if self._read is None or propagation_seconds(finer, self._pulse) < _QUICK_SECONDS:
            return True
        if keys[0].kind in ("levels", "excitations"):
            return self._edge_weight(coarse, keys) > _FAR * enough
        return keys[0].kind == "rank" and self._last.get(keys[0], math.inf) > _FAR * enough

    def _quick(self, truncated: TruncatedModel) -> Reading:
        demand = self._demand
        return quick_reading(
            self._simulator,
            truncated,
            self._pulse,
            hold=demand.hold,
            error=demand.error,
            only=demand.only,
        )

    def _samples(self, truncated: TruncatedModel) -> int:
        size = truncated.size()
        return most_samples(
            self._simulator.space(truncated).size if size.is_stored else size.coordinates
        )


def _needs_moments(simulator: Simulator, setup: Setup, pulse: Pulse, demand: Demand) -> bool:
    """Whether oscillators that are not Gaussian get too many quanta for their Fock space."""
    network = setup.network
    if setup.representation != "auto" or not moments_close(network):
        return False
    if reduction_of(setup.dynamics).is_moments or all(g.site.levels for g in network.groups):
        return False
    moments = TruncatedModel(replace(setup, representation="moments"), Cutoffs())
    edges, owners = subdivided(pulse.edges, pulse.duration / 50)
    schedule = moments.schedule(edges, hold=demand.hold)
    propagator = simulator.propagator(moments, schedule.edges, schedule.columns, 1e-6)
    quanta = simulator.space(moments).observables["excitations"]
    batches = propagator.trajectory(schedule.played(pulse.values[owners]))
    peak = max((setup.wanted or 0) * setup.sign, *(quanta.values(x).max() for _, x in batches))
    if (levels := math.ceil(min(peak + 6 * math.sqrt(max(peak, 0)) + 6, 1e9))) > 2000:
        return True
    parts = {group.part: group.site.levels or levels for group in network.groups}
    roomy = Cutoffs(tuple(parts.items()), (levels, levels))
    return propagation_seconds(TruncatedModel(setup, roomy), pulse) > _MOST_SECONDS_IN_FOCK_SPACE
