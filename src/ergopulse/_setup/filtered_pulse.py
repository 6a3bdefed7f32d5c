"""A pulse on its way through the controls' filters."""

import math
from dataclasses import replace

import numpy as np

from ergopulse._network.network import Network
from ergopulse._network.operator_strings import Operator
from ergopulse._pulses.pulse import Pulse, joined_edges, midpoints
from ergopulse._runtime.arrays import Array
from ergopulse._setup.setup import Setup

_MOST_TAIL_STEPS = 100_000


class Filtering:
    """An affine map from a pulse to what the device sees on a `grid` that includes its edges.

    Each line has been at its rest value before the pulse, and filters the departure from that
    value. With `hold`, the `edges` go on for as long as a filter's tail does. A hold has the rest
    values in its Hamiltonian already, so its rows are the departures alone.
    """

    def __init__(self, setup: Setup, edges: Array, grid: Array, *, hold: bool = False) -> None:
        grid = _with_inner_tails(setup, grid)
        self._owners = np.searchsorted(edges, midpoints(grid)) - 1
        self._firsts = np.searchsorted(self._owners, np.arange(len(edges) - 1))
        filters, memory, first = [], 0.0, 0
        for channel, operator in zip(setup.channels, setup.network.controls, strict=True):
            columns = slice(first, first := first + len(channel.columns))
            if (line := channel.filter) is not None:
                assert not isinstance(line, str), "step responses are read before a run starts"
                has_tail = hold and not _joins_the_battery(setup.network, operator)
                memory = max(memory, line.memory) if has_tail else memory
                filters.append((columns, channel.rest, line, has_tail))
        tail = _tail(min(memory, setup.hold), float(np.diff(grid[-3:]).max()))
        whole = np.append(grid, grid[-1] + tail)
        self._lines = []
        for columns, rest, line, has_tail in filters:
            span = whole if has_tail else grid
            self._lines.append((slice(len(span) - 1), columns, rest, line.on(span)))
        self.edges = np.minimum(whole, grid[-1] + setup.hold)

    def seen(self, values: Array) -> Array:
        steps = len(self._owners)
        result = np.zeros((len(self.edges) - 1, values.shape[1]))
        result[:steps] = values[self._owners]
        for rows, columns, rest, line in self._lines:
            result[:steps, columns] -= rest
            result[rows, columns] = line.apply(result[rows, columns])
            result[:steps, columns] += rest
        return result

    def pull_back(self, gradient: Array) -> Array:
        """Convert a gradient by the filtered signal into a gradient by the pulse."""
        gradient = gradient.copy()
        for rows, columns, _, line in self._lines:
            gradient[rows, columns] = line.transposed(gradient[rows, columns])
        return np.add.reduceat(gradient[: len(self._owners)], self._firsts)


def seen_by_device(setup: Setup, pulse: Pulse) -> Pulse:
    """The pulse after the filters, or the pulse itself if there are none.

    The pulse must have the setup's columns.
    """
    if not setup.is_filtered:
        return pulse
    grid = joined_edges(pulse.edges, replace(setup, duration=pulse.duration).edges)
    filtering = Filtering(setup, pulse.edges, grid)
    return setup.pulse(filtering.edges, filtering.seen(pulse.values))


def _with_inner_tails(setup: Setup, grid: Array) -> Array:
    """Where a stage has much longer steps than the one before, the short ones go on for a tail."""
    memory = max(getattr(channel.filter, "memory", 0.0) for channel in setup.channels)
    for end in setup.timeline.ends(grid[-1])[1:-1]:
        place = int(np.abs(grid - end).argmin())
        before, after = (np.diff(grid[max(k, 0) : k + 3]) for k in (place - 2, place))
        if len(before) and after.max(initial=0) > 2 * before.max():
            grid = joined_edges(grid, end + _tail(min(memory, grid[-1] - end), before.max()))
    return grid


def _tail(length: float, width: float) -> Array:
    """The ends of steps that go on as the grid did, and cover the length."""
    width = max(width, length / _MOST_TAIL_STEPS)
    return width * np.arange(1, math.ceil(length / width - 1e-9) + 1)


def _joins_the_battery(network: Network, operator: Operator) -> bool:
    """Whether a hold disconnects this control, and so cuts off its tail."""
    sides = ({network.groups[k].site.battery for k, _ in string} for string in operator.strings)
    return any(len(both) == 2 for both in sides)
