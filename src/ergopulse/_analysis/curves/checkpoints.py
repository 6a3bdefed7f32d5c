"""States kept along a replay, from which short stretches of it are played again."""

from collections.abc import Iterator

import numpy as np

from ergopulse._propagation.series.windows import Stretches
from ergopulse._runtime.arrays import Array
from ergopulse._simulation.course import Course, Sampler

# So many states are kept, or more within the smaller size, or fewer beyond the larger.
_CHECKPOINTS, _FREE_BYTES, _MOST_BYTES = 64, 2**20, 2**27


class Checkpoints:
    """Each point's states at some edges of a course's intervals, once the `sampler` is filled."""

    def __init__(self, course: Course) -> None:
        self._course, size = course, course.representation.start.nbytes
        count = max(_FREE_BYTES // size, min(_MOST_BYTES // size, _CHECKPOINTS), 4)
        starts = course.intervals[:-1]
        self.sampler = Sampler(
            starts[:: -(-len(starts) // count)], lambda states, *_: {"state": states}
        )

    def states(self, points: Array, times: Array) -> Iterator[tuple[Array, Array]]:
        """The states at rows of ascending times, each row of one point and within one interval.

        They come in batches, each with its places among the flattened times.
        """
        begins = self.sampler.times
        latest = begins.searchsorted(times[:, 0], side="right") - 1
        keys, flat = (points * len(begins) + latest).repeat(times.shape[1]), times.ravel()
        order = np.lexsort([flat, keys])
        keys, bounds = np.unique(keys[order], return_index=True)
        points, latest = np.divmod(keys, len(begins))
        starts, bounds = self.sampler.values["state"][points, latest], np.append(bounds, len(flat))
        stretches = Stretches(points, starts, begins[latest], bounds, flat[order])
        for first, states in self._course.between(stretches):
            yield order[first : first + len(states)], states
