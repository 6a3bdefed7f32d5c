"""The first law along a pulse: d⟨H⟩/dt = tr(Ḣρ) + tr(Hρ̇).

The first term is the work done on the system, and minus the second is the heat that it gives off
(Alicki, J. Phys. A 12, L103, 1979). H is the whole Hamiltonian, in the lab frame. It includes the
coupling to exact baths, so that their heat is what their own modes gain.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ergopulse._pulses.pulse import subdivided
from ergopulse._representations.common.observable import table_of
from ergopulse._representations.common.representation import Representation
from ergopulse._runtime.arrays import Array
from ergopulse._setup.schedule import Steps
from ergopulse._simulation.simulator import TruncatedModel

# Lobatto's rule of order six on [0, 1]: its nodes but the last, and its weights.
_NODES = np.array([0, 1 - 0.2**0.5, 1 + 0.2**0.5]) / 2
_WEIGHTS = np.array([1, 5, 5, 1]) / 12


class Flows(NamedTuple):
    work_in: float | None = None
    heat_lost: float | None = None
    total_energy_change: float | None = None
    bath_coupling_energy: float | None = None


class EnergyBalance:
    """Keeps the books of a replay on `edges` under `values`, which may be finer than the steps.

    Within a step H is constant, so ⟨H⟩ changes by heat alone. At an edge the state is constant,
    so ⟨H⟩ changes by work alone; switching on at the start and off at the end counts. `places`
    has the new number of each edge of the steps.
    """

    def __init__(self, space: Representation, truncated: TruncatedModel, steps: Steps) -> None:
        self._setup = setup = truncated.setup
        terms = 1 + steps.values.shape[1]
        # The interaction picture hides the energy that a drive brings and a bath takes.
        has_meaning = all(group.site.rotates for group in setup.network.groups)
        self._hamiltonians = space.hamiltonians()[:terms] if has_meaning else []
        # In the lab each excitation holds the carrier's energy besides, which the baths take too.
        dynamics, rates = setup.dynamics, setup.network.rate_terms
        self._rates = [k for k in range(1, terms) if dynamics.term_of(k) in rates]
        gains = space.changes("number") if has_meaning and setup.carrier else []
        self._losses = [gains[k] for k in (0, *self._rates) if gains]
        self._number = space.observables["number"]
        self.edges, owners = steps.edges, np.arange(len(steps.values))
        self._weights = np.zeros(len(self.edges))
        if (
            self._losses and truncated.cutoffs.rank
        ):  # the trapezoid rule converges with the splitting
            self.edges, owners = subdivided(steps.edges, truncated.cutoffs.splitting)
            self._weights = np.convolve(np.diff(self.edges), [0.5, 0.5])
        elif self._losses and not setup.network.is_closed:
            self.edges, self._weights, owners = with_lobatto_nodes(steps.edges)
        self.values = steps.values[owners]
        self.places = np.searchsorted(owners, np.arange(len(steps.edges)))
        self._energies = np.empty((len(self.edges), len(self._hamiltonians)))
        self._gains = np.empty((len(self.edges), len(self._losses)))
        self._numbers = np.zeros(2)
        # Stored terms that are off during the pulse, and their energy at its start and end.
        self._switched, self._switched_energies = space.observables.get("switched"), np.zeros(2)
        self._coupling, self._coupling_energies = space.bath_coupling, np.zeros(2)

    def enter(self, first: int, states: Array) -> None:
        rows = slice(first, first + len(states))
        self._energies[rows] = table_of(self._hamiltonians, states)
        self._gains[rows] = table_of(self._losses, states)
        number = self._number if self._losses else None
        for figure, kept in (
            (number, self._numbers),
            (self._switched, self._switched_energies),
            (self._coupling, self._coupling_energies),
        ):
            if figure is not None:
                ends = figure.values(states[[0, -1]])
                kept[:] = kept[0] if first else ends[0], ends[1]

    def flows(self) -> Flows:
        if not self._hamiltonians:
            return Flows()
        setup = self._setup
        drift, controls = self._energies[:, 0], self._energies[:, 1:]
        work = (np.diff(self.values, axis=0, prepend=0, append=0) * controls).sum()
        heat = drift[0] - drift[-1] - (self.values * np.diff(controls, axis=0)).sum()
        if self._losses:
            gained = self._weights @ self._gains[:, 0]
            for place, column in enumerate(self._rates, 1):  # Lobatto's rule again, step by step
                nodes = sliding_window_view(self._gains[:, place], len(_WEIGHTS))[:: len(_NODES)]
                widths = np.diff(self.edges[:: len(_NODES)])
                gained += (widths * self.values[:: len(_NODES), column - 1]) @ (nodes @ _WEIGHTS)
            work += setup.carrier * (self._numbers[1] - self._numbers[0] - gained)
            heat -= setup.carrier * gained
        change = drift[-1] - drift[0] + setup.carrier * (self._numbers[1] - self._numbers[0])
        switching = self._switched_energies[1] - self._switched_energies[0]
        work, change = work + switching, change + switching
        bound = self._coupling_energies[1] - self._coupling_energies[0]
        found = [work, heat - bound, change + bound]
        found += [self._coupling_energies[1]] * (self._coupling is not None)
        return Flows(*(float(x) / setup.network.quantum for x in found))


def with_lobatto_nodes(edges: Array) -> tuple[Array, Array, Array]:
    """Edges that include each step's nodes, the weight at each, and the step that each is in."""
    widths = np.diff(edges)[:, None]
    weights = np.append(widths * _WEIGHTS[:-1], 0)
    weights[len(_NODES) :: len(_NODES)] += widths[:, 0] * _WEIGHTS[-1]
    times = np.append(edges[:-1, None] + widths * _NODES, edges[-1])
    return times, weights, np.repeat(np.arange(len(widths)), len(_NODES))
