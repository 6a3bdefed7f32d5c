"""The greatest value of a figure during a pulse, found between the steps of a replay.

The steps are short enough to show every maximum roughly. All intervals that might hold the highest
are then cut into parts and replayed, again and again, until none might hold anything higher.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ergopulse._pulses.pulse import Pulse, subdivided
from ergopulse._runtime.arrays import Array
from ergopulse._setup.schedule import Schedule, Steps
from ergopulse._simulation.simulator import Simulator, TruncatedModel
from ergopulse._simulation.trajectory import rows_at, states_along

# An interval is cut into up to so many parts, and into fewer where many intervals are.
_MOST_PARTS, _FEWEST_PARTS, _STEPS_OF_A_PASS = 64, 4, 20_000
_MOST_PASSES = 12
_PARTS_IF_LARGE, _LARGE = 16, 20_000
# A later pass starts from the nearest of so many stored states.
_CHECKPOINTS, _CHECKPOINT_BYTES = 32, 2**26

# The figure for rows of states, at these times and under each of these tables of played values.
Height = Callable[[Array, Array, list[Array]], list[Array]]


class Peak(NamedTuple):
    height: float
    time: float


class PeakFinder:
    """Takes the states at the edges of the steps' intervals, in order.

    Intervals with the same number among the `parents` are equal parts of a smooth stretch.
    """

    def __init__(self, height: Height, steps: Steps, parents: Array | None = None) -> None:
        self._height, self._steps, self._parents = height, steps, parents
        # At each edge, the figure under the interval that ends there and under the next.
        self._sides = np.empty((len(steps.intervals), 2))
        self._states: dict[int, Array] = {}
        self._seen = 0

    def enter(self, states: Array) -> None:
        steps, first, last = self._steps, self._seen, len(self._sides) - 1
        places = np.arange(first, first + len(states))
        played = [steps.closing[(places - 1).clip(0)], steps.opening[places.clip(max=last - 1)]]
        sides = np.column_stack(self._height(states, steps.intervals[places], played))
        sides[places == 0, 0], sides[places == last, 1] = -np.inf, -np.inf
        self._sides[places], self._seen = sides, first + len(states)
        stored = int(np.clip(_CHECKPOINT_BYTES // states[0].nbytes, 4, _CHECKPOINTS))
        for place in places[places % -(-last // stored) == 0].tolist():
            self._states[place] = states[place - first].copy()

    def peak(
        self,
        simulator: Simulator,
        truncated: TruncatedModel,
        schedule: Schedule,
        pulse: Pulse,
        unit: float,
    ) -> Peak:
        """It is found to 1e-10 of its height or of the `unit`, or at low rank to the accuracy."""
        finder, peak = self, self._highest()
        precision = truncated.setup.accuracy / 10 if truncated.cutoffs.rank else 1e-10
        most = _MOST_PARTS if len(self._states[0]) < _LARGE else _PARTS_IF_LARGE
        for _ in range(_MOST_PASSES):
            worthwhile = peak.height + precision * max(abs(peak.height), unit)
            if not len(open_ := np.flatnonzero(finder._ceilings() > worthwhile)):
                break
            first = max(place for place in finder._states if place <= open_[0])
            intervals = finder._steps.intervals[first : open_[-1] + 2]
            longest = np.diff(intervals)
            longest[open_ - first] /= np.clip(_STEPS_OF_A_PASS // len(open_), _FEWEST_PARTS, most)
            intervals, parents = subdivided(intervals, longest.clip(1e-13 * pulse.duration))
            steps, start = schedule.on(intervals, pulse.values), finder._states[first]
            finder = PeakFinder(self._height, steps, parents)
            places = np.arange(len(intervals)) * steps.stride
            for number, states in states_along(simulator, truncated, steps, start):
                if len(own := rows_at(places, number, states)[1]):
                    finder.enter(own)
            peak = max(peak, finder._highest())
        return peak

    def _highest(self) -> Peak:
        place = int(self._sides.max(1).argmax())
        return Peak(float(self._sides[place].max()), float(self._steps.intervals[place]))

    def _ceilings(self) -> Array:
        """How high the figure may be within each interval.

        A parabola rises above its ends by at most an eighth of its second difference, and twice
        that is allowed for.
        """
        opening, closing = self._sides[:-1, 1], self._sides[1:, 0]
        rises = closing - opening
        if self._parents is None:  # the slope may jump at any edge
            bends = np.convolve(np.abs(rises), np.ones(3))[1:-1]
        else:
            within = np.abs(np.diff(rises)) * (np.diff(self._parents) == 0)
            bends = np.maximum(np.append(0, within), np.append(within, 0))
        return np.maximum(opening, closing) + bends / 4
