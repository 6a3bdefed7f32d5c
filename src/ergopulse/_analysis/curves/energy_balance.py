"""The first law along a pulse: d⟨H⟩/dt = tr(Ḣρ) + tr(Hρ̇).

The first term is the work done on the system, and minus the second is the heat that it gives off
(Alicki, J. Phys. A 12, L103, 1979). H is the whole Hamiltonian, in the lab frame.
"""

from typing import NamedTuple

import numpy as np

from ergopulse._pulses.pulse import subdivided
from ergopulse._representations.common.observable import table_of
from ergopulse._representations.common.representation import Representation
from ergopulse._runtime.arrays import Array
from ergopulse._setup.schedule import Steps
from ergopulse._simulation.simulator import TruncatedModel

_GAUSS_NODES = 4


class Flows(NamedTuple):
    work_in: float | None = None
    heat_lost: float | None = None
    total_energy_change: float | None = None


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
        self._turned = space.changes("number")[:terms] if has_meaning and setup.carrier else []
        self._number = space.observables["number"]
        self.edges, owners = steps.edges, np.arange(len(steps.values))
        self._weights = np.zeros(len(owners))
        if (
            self._turned and truncated.cutoffs.rank
        ):  # the trapezoid rule converges with the splitting
            self.edges, owners = subdivided(steps.edges, truncated.cutoffs.splitting)
        elif self._turned:
            self.edges, self._weights, owners = _with_gauss_nodes(steps.edges)
        self.values = steps.values[owners]
        self.places = np.searchsorted(owners, np.arange(len(steps.edges)))
        self._energies = np.empty((len(self.edges), len(self._hamiltonians)))
        self._gains = np.empty((len(self.edges), len(self._turned)))
        self._numbers = np.zeros(2)

    def enter(self, first: int, states: Array) -> None:
        rows = slice(first, first + len(states))
        self._energies[rows] = table_of(self._hamiltonians, states)
        self._gains[rows] = table_of(self._turned, states)
        if self._turned:
            ends = self._number.values(states[[0, -1]])
            self._numbers[:] = self._numbers[0] if first else ends[0], ends[1]

    def flows(self) -> Flows:
        if not self._hamiltonians:
            return Flows()
        setup = self._setup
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
        return Flows(*(float(x) / setup.network.quantum for x in (work, heat, change)))


def _with_gauss_nodes(edges: Array) -> tuple[Array, Array, Array]:
    """Edges that include each step's nodes, the weight at each, and the step that each is in."""
    nodes, weights = np.polynomial.legendre.leggauss(_GAUSS_NODES)
    widths = np.diff(edges)[:, None]
    times = np.append(edges[:-1, None] + widths * np.append(0, (nodes + 1) / 2), edges[-1])
    owners = np.repeat(np.arange(len(widths)), _GAUSS_NODES + 1)
    return times, (widths * np.append(0, weights / 2)).ravel(), owners
