"""The course of a pulse: its states at any times, from one propagation that all readers share."""

from collections.abc import Callable, Iterator
from functools import cache, cached_property
from itertools import pairwise

import numpy as np

from ergopulse._propagation.liouvillian.constant_runs import may_be_dense, runs_of
from ergopulse._propagation.series.propagators import States
from ergopulse._propagation.series.windows import Pieces, Stretches
from ergopulse._propagation.step_checks import step_phases
from ergopulse._pulses.pulse import midpoints
from ergopulse._representations.common.representation import AnyPropagator
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array, Columns
from ergopulse._setup.schedule import Schedule
from ergopulse._simulation.cuts import Cuts
from ergopulse._simulation.pieces import fitted, in_steps, own_rates, values_at
from ergopulse._simulation.simulator import REPLAY_ERROR, Evolution, require_bounded

# A formula is read this share of the duration inside an interval, to be on one side of a jump.
_INSIDE = 4e-12
# The weight at a cutoff's edge is read whenever the fastest motion has turned by this much.
RADIANS_BETWEEN_READINGS = 8.0

# From rows of states, the point of each, and the number of its time, to columns of figures.
Read = Callable[[Array, Array, Array], Columns]


class Sampler:
    """What is read at some ascending `times`. After a propagation, `values` has each column of
    `read` with the axes (point, time)."""

    def __init__(self, times: Array, read: Read) -> None:
        self.times, self.read = times, read
        self.values: Columns = {}

    def enter(self, columns: Columns, rows: slice, points: int) -> None:
        """Keep what was read in these rows, which count through the times of point after point."""
        for name, values in columns.items():
            if name not in self.values:
                shape = points, len(self.times), *values.shape[1:]
                self.values[name] = np.empty(shape, np.result_type(values, float))
            self.values[name].reshape(-1, *values.shape[1:])[rows] = values


class Course:
    """The way of an evolution's `points` over some `intervals` of a schedule.

    The `pieces` are the schedule's columns. Smooth ones are followed exactly, but for the phases
    that are `missed`, unless the state has no series or the course `is_stepped`. It then takes
    Magnus's steps on the intervals, as a search does. `noise` is as for `Cuts`.
    """

    def __init__(
        self,
        evolution: Evolution,
        schedule: Schedule,
        intervals: Array,
        *,
        is_stepped: bool = False,
        error: float = REPLAY_ERROR,
        noise: float = 0.0,
    ) -> None:
        self._noise = noise
        self.evolution, self.schedule, self.intervals = evolution, schedule, intervals
        self.representation = evolution.representation
        self.points, self.error = evolution.points(schedule.columns), error
        self.count, self._has_series = len(self.points.setups), evolution.model.has_series
        self.missed, values = 0.0, evolution.pulse.values
        self._is_exact = schedule.is_smooth and self._has_series and not is_stepped
        if self._is_exact:
            self.pieces, missed = fitted(schedule, evolution.pulse, intervals[0], intervals[-1])
            self.missed = float((self.points.by_term(missed, 0) * self._largest).sum())
        else:
            self.pieces = in_steps(*schedule.on(intervals, values))

    @cached_property
    def _largest(self) -> Array:
        scales = np.abs(self.points.factors.scales).max(0)
        return scales * self.representation.norms[1 : 1 + len(scales)]

    @cached_property
    def rates(self) -> Array:
        """For each piece, the most that the terms in time add to the generator's norm."""
        return self.points.rates(np.abs(self.pieces.powers).sum(1), self.representation.norms)

    @cached_property
    def turns(self) -> Array:
        """For each interval, the most phase by which a figure can swing within it."""
        rates = (self.rates + own_rates(self.pieces))[self.places(midpoints(self.intervals))]
        return np.diff(self.intervals) * (self.representation.oscillation + rates)

    @cached_property
    def ends(self) -> Array:
        """The beginning, and the end of each stage."""
        first, last, ends = self.intervals[0], self.intervals[-1], self.schedule.ends
        return np.concatenate([[first], ends[(ends > first) & (ends < last)], [last]])

    @cached_property
    def breaks(self) -> Array:
        """The edges of the pieces and of the stages, and both sides of the events."""
        sides = np.append(self.schedule.before_moments, self.schedule.moments)
        return np.union1d(np.append(self.pieces.edges, sides), self.ends)

    @cached_property
    def cuts(self) -> Cuts:
        return Cuts(
            self.representation,
            self.schedule,
            np.abs(self.pieces.powers).sum(1).max(0),
            self._noise,
        )

    def places(self, times: Array) -> Array:
        """The piece in which each time lies. An edge counts to the piece that it begins."""
        return self.pieces.edges[1:-1].searchsorted(times, side="right")

    def columns(self, starts: Array, ends: Array, times: Array) -> Array:
        """The schedule's columns at rows of times, each row within an interval of these ends."""
        if self.schedule.is_smooth and not self._is_exact:
            inside = np.minimum(_INSIDE * self.intervals[-1], (ends - starts) / 4)[:, None]
            times = np.clip(times, starts[:, None] + inside, ends[:, None] - inside)
            return self.schedule.sampler(self.evolution.pulse.values)(starts, ends, times)
        return values_at(self.pieces, self.places((starts + ends) / 2)[:, None], times)

    def read(
        self,
        samplers: list[Sampler],
        start: Array | None = None,
        watch: Callable[[Array], None] | None = None,
    ) -> Array:
        """Fill the samplers, and return each point's state at the last of their times.

        The `watch` sees all states first, in batches that begin small so that it can stop early.
        """
        distinct = {id(sampler.times): sampler.times for sampler in samplers if len(sampler.times)}
        times = np.unique(np.concatenate(list(distinct.values())))
        firsts = np.arange(self.count)[:, None] * len(times)
        rows = {key: (firsts + times.searchsorted(own)).ravel() for key, own in distinct.items()}
        start = self.representation.start if start is None else start
        whole = Stretches(
            np.arange(self.count),
            np.broadcast_to(start, (self.count, len(start))),
            np.full(self.count, self.intervals[0]),
            np.arange(self.count + 1) * len(times),
            np.tile(times, self.count),
        )
        for sampler in samplers:
            sampler.values = {}
        finals, lasts = np.empty((self.count, len(start))), whole.bounds[1:] - 1
        for first, states in self._states(whole, begins_small=watch is not None):
            within, final = _rows_at(lasts, first, states)
            finals[within] = final
            require_bounded(states[-1:] if self.count == 1 else states)
            if watch is not None:
                watch(states)
            chosen = {key: _rows_at(places, first, states) for key, places in rows.items()}
            for sampler in samplers:
                within, own = chosen.get(id(sampler.times), (slice(0), states[:0]))
                if len(own):
                    numbers = np.divmod(np.arange(within.start, within.stop), len(sampler.times))
                    with self.representation.reading(own):
                        sampler.enter(sampler.read(own, *numbers), within, self.count)
        return finals

    def state_at(self, time: float, start: Array | None = None) -> Array:
        return self.read([Sampler(np.array([time]), lambda *_: {})], start)[0]

    def between(self, stretches: Stretches) -> Iterator[tuple[int, Array]]:
        """The states of short stretches in batches, each with the number of its first."""
        if self._has_series or not self.schedule.is_smooth:
            yield from self._states(stretches)
            return
        for i, (low, high) in enumerate(pairwise(stretches.bounds.tolist())):
            # Magnus's steps show the true state only at the edges of their intervals.
            begin, times = stretches.begins[i], stretches.times[low:high]
            inner = self.intervals[(self.intervals >= begin) & (self.intervals < times[-1])]
            own = Course(self.evolution, self.schedule, np.union1d(inner, times))
            for first, states in own._in_steps(stretches.starts[i], begin, times):
                yield low + first, states

    def _states(
        self, stretches: Stretches, *, begins_small: bool = False
    ) -> Iterator[tuple[int, Array]]:
        series = cache(self._prepared_series)
        if self.evolution.several or not self._has_series or not self.cuts:
            yield from self._uncut(series, stretches, begins_small)
            return

        def propagate(start: Array, begin: float, times: Array) -> Iterator[tuple[int, Array]]:
            bounds = np.array([0, len(times)])
            one = Stretches(bounds[:1], start[None], np.array([begin]), bounds, times)
            return self._uncut(series, one, False)

        for i, (first, last) in enumerate(pairwise(stretches.bounds.tolist())):
            own = stretches.starts[i], stretches.begins[i], stretches.times[first:last]
            for states in self.cuts.states(propagate, *own):
                yield first, states
                first += len(states)

    def _prepared_series(self) -> States:
        series = self.representation.series(len(self.points.sources))
        threads = self.evolution.simulator.threads
        return series.prepared(self._terms, self.points.factors, self.error, threads)

    def _uncut(
        self, series: Callable[[], States], stretches: Stretches, begins_small: bool
    ) -> Iterator[tuple[int, Array]]:
        if self._has_series and not self._pays_to_be_dense(stretches):
            yield from series()(stretches, begins_small)
            return
        for i, (low, high) in enumerate(pairwise(stretches.bounds.tolist())):
            start, begin = stretches.starts[i], stretches.begins[i]
            for first, states in self._in_steps(start, begin, stretches.times[low:high]):
                yield low + first, states

    @cached_property
    def _terms(self) -> Pieces:
        edges, powers = self.pieces
        by_term = self.points.by_term(powers, np.arange(powers.shape[1]) == 0)
        return Pieces(np.ascontiguousarray(edges), np.ascontiguousarray(by_term))

    def _steps(self, begin: float, times: Array) -> tuple[Array, Array]:
        """Edges from the beginning through the times, and the constant values between them."""
        edges = self.pieces.edges
        edges = np.union1d(edges[(edges > begin) & (edges < times[-1])], np.append(begin, times))
        return edges, self.pieces.powers[self.places(midpoints(edges)), 0]

    def _in_steps(self, start: Array, begin: float, times: Array) -> Iterator[tuple[int, Array]]:
        edges, values = self._steps(begin, times)
        if len(edges) == 1:
            yield 0, np.tile(start, (len(times), 1))
            return
        places = edges.searchsorted(times)
        if (skipped := int(places[0])) > 1 and self.representation.system is None:
            # To show a large state at every edge would double the time.
            start = self._propagator(edges[: skipped + 1]).final_state(values[:skipped], start)
            yield from self._in_steps(start, edges[skipped], times)
            return
        for first, states in self._propagator(edges).trajectory(values, start):
            within, shown = _rows_at(places, first + bool(first), states[bool(first) :])
            if len(shown):
                yield within.start, shown

    def _propagator(self, edges: Array) -> AnyPropagator:
        threads, cutoffs = self.evolution.simulator.threads, self.evolution.model.cutoffs
        grid = edges - edges[0], self.schedule.columns, self.error
        return self.representation.propagator(*grid, threads=threads, splitting=cutoffs.splitting)

    def _pays_to_be_dense(self, stretches: Stretches) -> bool:
        """Whether dense exponentials take some steps more cheaply, as for a stiff, small system."""
        system = self.representation.system
        if system is None or self.evolution.several:
            return False
        if self.pieces.powers.shape[1] > 1:
            first = self.places(stretches.begins.min())
            last = self.pieces.edges.searchsorted(stretches.times.max())
            if self.pieces.powers[first:last, 1:].any():
                return False
        system, ends = system.with_controls(self.schedule.columns), stretches.bounds[1:] - 1
        spans = stretches.times[ends] - stretches.begins
        phase = spans.max() * (system.norms[0] + self.rates.max())
        if not (phase <= limits.TOTAL_PHASE and may_be_dense(system, phase, 0)):
            return False
        low, high = stretches.bounds[(longest := int(spans.argmax())) : longest + 2]
        edges, values = self._steps(stretches.begins[longest], stretches.times[low:high])
        phases = step_phases(values, widths := np.diff(edges), system.norms)
        return any(run.width for run in runs_of(system, values, widths, phases))


def _rows_at(places: Array, first: int, states: Array) -> tuple[slice, Array]:
    """The slice of the ascending places that lie in a batch, and the states there."""
    low, high = places.searchsorted([first, first + len(states)]).tolist()
    rows = places[low:high] - first
    if len(rows) > 1 and (stride := rows[1] - rows[0]) and (rows[1:] - rows[:-1] == stride).all():
        return slice(low, high), states[rows[0] : rows[-1] + 1 : stride]
    return slice(low, high), states[rows]
