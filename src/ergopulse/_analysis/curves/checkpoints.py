"""States kept along a replay, from which short stretches of it are played again."""

from collections.abc import Callable, Iterator

import numpy as np

from ergopulse._runtime.arrays import Array
from ergopulse._simulation.simulator import Evolution
from ergopulse._simulation.trajectory import Grid, rows_at

_CHECKPOINTS, _CHECKPOINT_BYTES = 32, 2**26

# A figure for rows of states, at these times and under these rows of played values.
Height = Callable[[Array, Array, Array], Array]


class Checkpoints:
    """Some of a replay's states, which `enter` at the edges of the grid's intervals, in order."""

    def __init__(self, evolution: Evolution, grid: Grid) -> None:
        self._evolution, self._values = evolution, evolution.pulse.values
        self._schedule, self._edges = grid.schedule, grid.steps.intervals
        representation, last = evolution.representation, len(self._edges) - 1
        stored = int(np.clip(_CHECKPOINT_BYTES // representation.start.nbytes, 4, _CHECKPOINTS))
        self._places = np.arange(0, last, -(-last // stored))
        self._states: list[Array] = []
        self._is_large = representation.system is None
        # A new propagator of a stored generator takes about as long to build as so many steps.
        self._steps_of_a_restart = 0 if self._is_large else 200 + 100_000 // representation.size

    def enter(self, first: int, states: Array) -> None:
        self._states += list(rows_at(self._places, first, states)[1])

    def read(self, requests: list[tuple[Height, Array]]) -> list[Array]:
        """Each figure at its times, which ascend. A row of them lies within one interval, and its
        last is read under the values that were played before it."""
        readings = [np.empty(times.shape) for _, times in requests]
        for checkpoint, end in self._stretches(np.concatenate([t[:, 0] for _, t in requests])):
            edges = self._edges[self._places[checkpoint] : end + 1]
            rows = [slice(*np.searchsorted(t[:, 0], edges[[0, -1]])) for _, t in requests]
            asked = [(height, t[r]) for (height, t), r in zip(requests, rows, strict=True)]
            earliest = min(times[0, 0] for _, times in asked if len(times))
            first = int(np.searchsorted(edges, earliest, "right")) - 1 if self._is_large else 0
            start = self._states[checkpoint]
            if first:  # to show a large state at every edge would double the time
                steps = self._schedule.on(edges[: first + 1], self._values)
                start = self._evolution.final_state(steps, start)
            parts = self._along(edges[first:], start, asked)
            for values, within, part in zip(readings, rows, parts, strict=True):
                values[within] = part
        return readings

    def _stretches(self, times: Array) -> Iterator[tuple[int, int]]:
        """The checkpoint from which each stretch starts, and the edge at which it ends."""
        intervals = np.unique(np.searchsorted(self._edges, times, side="right") - 1)
        owners = np.searchsorted(self._places, intervals, side="right") - 1
        skipped = self._places[owners[1:]] - intervals[:-1] - 1
        firsts = np.flatnonzero(np.append(True, skipped > self._steps_of_a_restart))
        lasts = np.append(firsts[1:], len(intervals)) - 1
        return zip(owners[firsts].tolist(), (intervals[lasts] + 1).tolist(), strict=True)

    def _along(
        self, edges: Array, start: Array, requests: list[tuple[Height, Array]]
    ) -> list[Array]:
        edges = np.unique(np.concatenate([edges, *(times.ravel() for _, times in requests)]))
        steps, readings = self._schedule.on(edges, self._values), []
        for _, times in requests:
            places = np.searchsorted(edges, times)
            played = steps.opening[places.clip(max=len(edges) - 2)]
            played[:, -1] = steps.closing[(places[:, -1] - 1).clip(0)]
            flat = played.reshape(times.size, played.shape[2])
            readings.append((places.ravel() * steps.stride, flat, np.empty(times.size)))
        for first, states in self._evolution.states(steps, start):
            for (height, times), (places, played, values) in zip(requests, readings, strict=True):
                within, marked = rows_at(places, first, states)
                if len(marked):
                    values[within] = height(marked, times.ravel()[within], played[within])
        return [v.reshape(t.shape) for (*_, v), (_, t) in zip(readings, requests, strict=True)]
