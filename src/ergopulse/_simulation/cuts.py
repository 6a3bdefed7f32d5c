"""The times at which a course's propagation stops, and what is done to the state there."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from ergopulse._pulses.pulse import INSTANT
from ergopulse._representations.common.representation import Representation
from ergopulse._runtime.arrays import Array
from ergopulse._setup.schedule import Schedule

# A kept outcome that is less likely cannot be told from the error of a propagation.
LEAST_PROBABILITY = 1e-10
# Under post-selection, a state is normalised before its trace can fall by e to this power.
_LIFETIMES, _MOST_NORMALISATIONS = 4.0, 20_000
_BATCH_BYTES = 2**21

# From a state, its time and some later times, to the states at those in batches.
Propagate = Callable[[Array, float, Array], Iterator[tuple[int, Array]]]


class Cuts:
    """The events, the normalisations, and the ends of stages, which may each go their own way.

    `sizes` bounds each of the schedule's columns. With some `noise`, the state is disturbed by
    that after each event and at a later beginning, as round-off might.
    """

    def __init__(
        self, representation: Representation, schedule: Schedule, sizes: Array, noise: float = 0.0
    ) -> None:
        self._noise = noise * np.cos(np.arange(representation.size) ** 2) if noise else 0.0
        self._representation, self._instant = representation, INSTANT * schedule.duration
        self._events = dict(zip(schedule.moments.tolist(), schedule.event_numbers, strict=True))
        others = schedule.ends[1:-1] if schedule.is_smooth else np.zeros(0)
        if representation.network.postselected:
            assert representation.normalization and representation.system
            trace, end = representation.normalization.trace, schedule.intervals[-1]
            losses = [abs(trace @ term).max() for term in representation.system.generators]
            lifetimes = end * np.append(1, sizes) @ losses[: 1 + len(sizes)]
            count = min(math.ceil(lifetimes / _LIFETIMES), _MOST_NORMALISATIONS)
            # Off the round times, so that none lies within round-off of an event or a sample.
            others = np.append(others, end * (np.arange(count) + 1 / math.e) / max(count, 1))
        self._times = np.union1d(schedule.moments, others)

    def __bool__(self) -> bool:
        return bool(len(self._times) or self._representation.normalization)

    def states(
        self, propagate: Propagate, start: Array, begin: float, times: Array
    ) -> Iterator[Array]:
        """The states at all the times, in batches. At a cut, the state is the one after it."""
        return _in_batches(self._states(propagate, start, begin, times), len(start))

    def after(self, number: int, states: Array, entry: int | None = None) -> Array:
        """Rows of states after one of the network's events."""
        representation = self._representation
        states, event = (
            representation.event_map(number, entry)(states),
            representation.network.events[number],
        )
        if event.keep is None or representation.normalization is None:
            return states
        return representation.normalization(states, f"{event.key}.keep", LEAST_PROBABILITY)

    def _states(
        self, propagate: Propagate, state: Array, begin: float, times: Array
    ) -> Iterator[Array]:
        first, last = (self._times - self._instant / 2).searchsorted([begin, times[-1]], "right")
        cuts, done, state = self._times[first:last], 0, state + self._noise * (begin > 0)
        counts = times.searchsorted(cuts - self._instant / 2).tolist()
        for cut, count in zip(np.minimum(cuts, times[-1]).tolist(), counts, strict=True):
            own = np.append(times[done:count].clip(begin), cut)
            own[own > cut - 2 * self._instant] = cut  # just before, and with no lag
            for row, states in self._normalised(propagate, state, begin, own):
                if row + len(states) == len(own):
                    states, latest = states[:-1], states[-1:]
                yield states
            for number in self._events.get(self._times[first], ()):
                latest = self.after(number, latest) + self._noise
            state, begin, done, first = latest[0].copy(), cut, count, first + 1
        for _, states in self._normalised(propagate, state, begin, times[done:].clip(begin)):
            yield states

    def _normalised(
        self, propagate: Propagate, state: Array, begin: float, times: Array
    ) -> Iterator[tuple[int, Array]]:
        representation = self._representation
        if times[-1] == begin:
            yield 0, np.tile(state, (len(times), 1))
            return
        for row, states in propagate(state, begin, times):
            if representation.normalization is not None:
                states = representation.normalization(
                    states, representation.network.postselections[0]
                )
            yield row, states


def _in_batches(parts: Iterable[Array], size: int) -> Iterator[Array]:
    """Each batch costs its readers some Python, and a part is valid only until the next."""
    waiting, rows = [], 0
    for part in parts:
        waiting.append(part.copy())
        if 8 * size * (rows := rows + len(part)) >= _BATCH_BYTES:
            yield np.concatenate(waiting)
            waiting, rows = [], 0
    if rows:
        yield np.concatenate(waiting)
