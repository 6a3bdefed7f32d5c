"""What the events do to the energy of all parts and their couplings."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ergopulse._runtime.arrays import Array, Columns
from ergopulse._simulation.course import Course, Sampler


class EventEnergies(NamedTuple):
    """At each moment, the `work` of the unitary events, and the `gains` from the other ones.

    An event that takes energy away counts in neither, and so as heat.
    """

    work: Array
    gains: Array


class EventWatch:
    """`energy` reads rows of states under rows of the schedule's columns, or with None before the
    pulse. An event happens under the terms that acted up to it."""

    def __init__(self, course: Course, energy: Callable[[Array, Array | None], Array]) -> None:
        self._course, self._energy = course, energy
        self.sampler = Sampler(course.schedule.before_moments, self._read)

    @property
    def energies(self) -> EventEnergies:
        return EventEnergies(*(self.sampler.values[name] for name in EventEnergies._fields))

    def _read(self, states: Array, _: Array, places: Array) -> Columns:
        course, schedule = self._course, self._course.schedule
        begins, ends = schedule.before_moments[places], schedule.moments[places]
        columns = course.columns(begins, ends, begins[:, None])[:, 0]
        work, gains = np.zeros((2, len(states)))
        rows_of = defaultdict(list)
        for row, place in enumerate(places.tolist()):
            rows_of[schedule.event_numbers[place], not begins[row]].append(row)
        for (numbers, is_first), rows in rows_of.items():
            first = latest = states[rows]
            played = None if is_first else columns[rows]
            before = opening = self._energy(latest, played)
            for number, entry in self._occurrences(numbers):
                after = self._energy(latest := course.cuts.after(number, latest, entry), played)
                if entry is None:
                    work[rows] += after - before
                else:
                    gains[rows] += np.maximum(after - before, 0)
                before = after
            if is_first:  # the first terms are switched on in the state after the events
                later, earlier = (self._energy(own, columns[rows]) for own in (latest, first))
                work[rows] += (later - before) - (earlier - opening)
        return {"work": work, "gains": gains}

    def _occurrences(self, numbers: Iterable[int]) -> Iterator[tuple[int, int | None]]:
        """Each unitary event as a whole, and any other for each member or pair."""
        for number in numbers:
            event = self._course.representation.network.events[number]
            entries = [None] if event.kind == "unitary" else range(len(event.maps))
            yield from ((number, entry) for entry in entries)
