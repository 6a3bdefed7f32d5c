"""Where the energy goes: work, heat and the peak charging power."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ergopulse._arrays import Array
from ergopulse._pulse import subdivided
from ergopulse._replay.player import Player, Sized
from ergopulse._representations.observable import Figure

_MOST_EXTRA_STEPS = 50_000
_GAUSS_NODES = 4
# Each zoom cuts the two steps around the peak into so many, and a large state gets fewer.
_ZOOMS, _ZOOMS_IF_LARGE, _LARGE = (64, 64, 64), (12, 12), 20_000


class Flows(NamedTuple):
    peak_power: float | None = None
    work_in: float | None = None
    heat_lost: float | None = None
    total_energy_change: float | None = None


class Ledger:
    """Keeps the books of a replay on `edges` under `values`, which are finer than the given ones.

    Within a step H is constant, so ⟨H⟩ changes by heat alone. At an edge the state is constant,
    so ⟨H⟩ changes by work alone; switching on at the start and off at the end counts. `places`
    has the new number of each given edge. `power` is the rate of charging from each term.
    """

    def __init__(
        self, player: Player, sized: Sized, edges: Array, values: Array, power: Sequence[Figure]
    ) -> None:
        self._player, self._sized = player, sized
        setup, space, terms = sized.setup, player.space(sized), 1 + values.shape[1]
        # The interaction picture hides the energy that a drive brings and a bath takes.
        has_meaning = all(group.site.rotates for group in setup.network.groups)
        self._hamiltonians = space.hamiltonians()[:terms] if has_meaning else []
        self._power = power[:terms]
        self._turned = space.changes("number")[:terms] if has_meaning and setup.carrier else []
        self._number = space.observables["number"]

        # No step may turn the state by more than a radian, or a peak could hide within it.
        fastest = space.norms[0] + np.abs(values).max(0) @ space.norms[1:terms]
        longest = max(1 / max(fastest, 1e-300), edges[-1] / _MOST_EXTRA_STEPS)
        is_rough = bool(sized.cutoffs.rank)
        self.edges, owners = subdivided(edges, np.inf if is_rough else longest)
        self._weights = np.zeros(len(owners))
        if self._turned and not is_rough:
            self.edges, self._weights, within = _with_gauss_nodes(self.edges)
            owners = owners[within]
        self.values = values[owners]
        self.places = np.searchsorted(owners, np.arange(len(edges)))

        self._energies = np.empty((len(self.edges), len(self._hamiltonians)))
        self._gains = np.empty((len(self.edges), len(self._turned)))
        self._numbers = np.zeros(2)
        self._peak = _Peak(self._power, self.values)

    def enter(self, first: int, states: Array) -> None:
        rows = slice(first, first + len(states))
        self._energies[rows] = _table(self._hamiltonians, states)
        self._gains[rows] = _table(self._turned, states)
        if self._turned:
            ends = self._number.values(states[[0, -1]])
            self._numbers[:] = self._numbers[0] if first else ends[0], ends[1]
        self._peak.enter(first, states)

    def flows(self) -> Flows:
        peak = self._zoomed_peak()
        if not self._hamiltonians:
            return Flows(peak)
        setup = self._sized.setup
        drift, controls = self._energies[:, 0], self._energies[:, 1:]
        work = (np.diff(self.values, axis=0, prepend=0, append=0) * controls).sum()
        heat = drift[0] - drift[-1] - (self.values * np.diff(controls, axis=0)).sum()
        if self._turned:  # in the lab, each excitation holds the carrier's energy besides
            gains, weights = self._gains[:-1], self._weights
            if not weights.any():
                gains, weights = (gains + self._gains[1:]) / 2, np.diff(self.edges)
            work += setup.carrier * weights @ (self.values * gains[:, 1:]).sum(1)
            heat -= setup.carrier * weights @ gains[:, 0]
        change = drift[-1] - drift[0] + setup.carrier * (self._numbers[1] - self._numbers[0])
        return Flows(peak, *(float(x) / setup.network.quantum for x in (work, heat, change)))

    def _zoomed_peak(self) -> float:
        peak, edges, values = self._peak, self.edges, self.values
        for parts in _ZOOMS if len(peak.before) < _LARGE else _ZOOMS_IF_LARGE:
            low, high = max(peak.place - 1, 0), min(peak.place + 1, len(values))
            window = edges[low : high + 1] - edges[low]
            edges, owners = subdivided(window, window[-1] / parts)
            values, start = values[low:high][owners], peak.before
            peak = _Peak(self._power, values)
            propagator = self._player.propagator(self._sized, edges, values.shape[1])
            for first, states in propagator.trajectory(values, start):
                peak.enter(first, states)
        return peak.height


class _Peak:
    """The largest power so far, the edge at which it is, and the state one edge before."""

    def __init__(self, power: Sequence[Figure], values: Array) -> None:
        self._power, self._values = power, values
        self.height, self.place = -np.inf, 0
        self.before = self._last_but_one = np.empty(0)

    def enter(self, first: int, states: Array) -> None:
        table, values = _table(self._power, states), self._values[first : first + len(states) - 1]
        # Under a coupling control the power jumps at an edge, so both sides count.
        for side, rows in enumerate((table[:-1], table[1:])):
            power = rows[:, 0] + (rows[:, 1:] * values).sum(1)
            if power.max() > self.height:
                row = side + int(power.argmax())
                self.height, self.place = float(power.max()), first + row
                is_here = row or not first
                self.before = states[max(row - 1, 0)].copy() if is_here else self._last_but_one
        self._last_but_one = states[-2].copy()


def _table(figures: Sequence[Figure], states: Array) -> Array:
    return np.array([figure.values(states) for figure in figures]).reshape(-1, len(states)).T


def _with_gauss_nodes(edges: Array) -> tuple[Array, Array, Array]:
    """Edges that include each step's nodes, the weight at each, and the step that each is in."""
    nodes, weights = np.polynomial.legendre.leggauss(_GAUSS_NODES)
    widths = np.diff(edges)[:, None]
    times = np.append(edges[:-1, None] + widths * np.append(0, (nodes + 1) / 2), edges[-1])
    owners = np.repeat(np.arange(len(widths)), _GAUSS_NODES + 1)
    return times, (widths * np.append(0, weights / 2)).ravel(), owners
