"""The first law along a pulse: d⟨H⟩/dt = tr(Ḣρ) + tr(Hρ̇).

The first term is the work done on the system, and minus the second is the heat that it gives off
(Alicki, J. Phys. A 12, L103, 1979). H is the whole Hamiltonian, in the lab frame. It includes the
coupling to exact baths, so that their heat is what their own modes gain.

In a rotating frame, each excitation holds the carrier's energy besides. What the drives and the
jumps add to their number N are two integrals in time, which must add up to the change of N. Steps
in which they do not are cut finer.
"""

import math
from itertools import zip_longest

import numpy as np

from ergopulse._pulses.pulse import subdivided
from ergopulse._representations.common.observable import table_of
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array
from ergopulse._setup.schedule import Steps
from ergopulse._simulation.convergence.targets import CONVERGED
from ergopulse._simulation.simulator import REPLAY_ERROR, Evolution

# Lobatto's rule of order six on [0, 1]: its nodes but the last, and its weights.
_NODES = np.array([0, 1 - 0.2**0.5, 1 + 0.2**0.5]) / 2
_WEIGHTS = np.array([1, 5, 5, 1]) / 12
_CUTS = 4
# A step of a state with no stored generator costs a call from Python.
_MOST_STEPS_IF_LARGE = 20_000
_FLOWS = "work_in", "heat_lost", "total_energy_change", "bath_coupling_energy"


class EnergyBalance:
    """The work and heat of a replay on `edges` under `values`, which may be finer than the steps.

    Within a step H is constant, so ⟨H⟩ changes by heat alone. At an edge the state is constant,
    so ⟨H⟩ changes by work alone; switching on at the start and off at the end counts. `places`
    has the new number of each edge of the steps. `flows` sets the `error` of the work and heat.
    """

    def __init__(self, evolution: Evolution, steps: Steps) -> None:
        representation, model = evolution.representation, evolution.model
        self._setup = setup = model.setup
        terms = 1 + steps.values.shape[1]
        # The interaction picture hides the energy that a drive brings and a bath takes.
        has_meaning = all(group.site.rotates for group in setup.network.groups)
        self._hamiltonians = representation.hamiltonians()[:terms] if has_meaning else []
        self._representation, self._steps, self.error = representation, steps, 0.0
        number = representation.observables["number"] if has_meaning and setup.carrier else None
        is_integrated = number is not None and not setup.network.is_closed
        self._is_split = model.is_compressed
        # The drift conserves N in a frame, so its gain is that of its jumps.
        dynamics, rates = setup.dynamics, setup.network.rate_terms
        self._is_jump = np.array([not k or dynamics.term_of(k) in rates for k in range(terms)])
        gains = representation.changes("number") if is_integrated else []
        gains = gains[: 1 if self._is_split else terms]
        self._counted = [number, *gains] if number and gains else []
        self.edges, owners = steps.edges, np.arange(len(steps.values))
        if is_integrated and self._is_split:
            self.edges, owners = subdivided(steps.edges, model.cutoffs.splitting)
        elif is_integrated:
            self.edges, _, owners = with_lobatto_nodes(steps.edges)
        self.values = steps.values[owners]
        self.places = np.searchsorted(owners, np.arange(len(steps.edges)))
        self._energies = np.empty((len(self.edges), len(self._hamiltonians)))
        self._counts = np.empty((len(self.edges), len(self._counted)))
        self._start, self._coupling = representation.start, representation.bath_coupling
        # N, the stored terms that are off during the pulse, and the coupling count at the ends.
        self._at_ends = number, representation.observables.get("switched"), self._coupling
        self._firsts, self._lasts = np.zeros((2, 3))

    def enter(self, first: int, states: Array) -> None:
        rows = slice(first, first + len(states))
        self._energies[rows] = table_of(self._hamiltonians, states)
        self._counts[rows] = table_of(self._counted, states)
        ends = [f.values(states[[0, -1]]) if f else np.zeros(2) for f in self._at_ends]
        firsts, self._lasts = np.transpose(ends)
        if not first:
            self._start, self._firsts = states[0].copy(), firsts

    def flows(self) -> dict[str, float | None]:
        if not self._hamiltonians:
            return dict.fromkeys(_FLOWS)
        setup = self._setup
        drift, controls = self._energies[:, 0], self._energies[:, 1:]
        work = (np.diff(self.values, axis=0, prepend=0, append=0) * controls).sum()
        heat = drift[0] - drift[-1] - (self.values * np.diff(controls, axis=0)).sum()
        quanta, switching, bound = self._lasts - self._firsts
        driven, jumped = self._gained(quanta)
        work, heat = work + setup.carrier * driven, heat - setup.carrier * jumped
        change = drift[-1] - drift[0] + setup.carrier * quanta
        flows = [work + switching, heat - bound, change + switching + bound]
        if self._coupling is not None:
            flows.append(self._lasts[-1])
        return dict(zip_longest(_FLOWS, [float(flow) / setup.network.quantum for flow in flows]))

    def _gained(self, quanta: float) -> tuple[float, float]:
        """The shares of the drives and of the jumps in a gain of so many excitations."""
        if not self._counted:
            return quanta, 0.0
        if self._is_split:  # the trapezoid rule converges with the splitting
            jumped = float(np.trapezoid(self._counts[:, 1], self.edges))
            return quanta - jumped, jumped
        edges, values = self._steps.edges, self._steps.values
        books = self._books(edges, values, self._counts)
        most = _MOST_STEPS_IF_LARGE if self._representation.system is None else limits.STEPS
        allowed, error = CONVERGED * max(float(self._counts[:, 0].max()), 1.0), math.inf
        while True:
            defects = books[:, 0] - books[:, 1] - books[:, 2]
            error, previous = float(abs(np.cumsum(defects)).max()), error
            is_coarse = abs(defects) > allowed / len(defects)
            is_round_off = previous / 2 < error < 1000 * allowed
            if error <= allowed or is_round_off or len(values) + _CUTS * is_coarse.sum() > most:
                break
            edges, values, books = self._refined(edges, values, books, is_coarse)
        driven, jumped = books[:, 1:].sum(axis=0)
        if error > allowed:  # the defect lies in the flow that swings more
            swings = abs(books[is_coarse, 1:]).sum(axis=0)
            is_wilder = swings == swings.max()
            driven, jumped = np.add([driven, jumped], np.where(is_wilder, defects.sum(), 0))
        self.error = error * abs(self._setup.carrier) / self._setup.network.quantum
        return driven, jumped

    def _books(self, edges: Array, values: Array, counts: Array) -> Array:
        """For each step, the change of N and the gains from the drives and from the jumps."""
        nodes = len(_NODES) * np.arange(len(values))[:, None] + np.arange(len(_WEIGHTS))
        means = np.column_stack([column[nodes] @ _WEIGHTS for column in counts[:, 1:].T])
        gains = np.diff(edges)[:, None] * np.column_stack([np.ones(len(values)), values]) * means
        flows = gains[:, ~self._is_jump].sum(axis=1), gains[:, self._is_jump].sum(axis=1)
        return np.column_stack([np.diff(counts[:: len(_NODES), 0]), *flows])

    def _refined(
        self, edges: Array, values: Array, books: Array, is_coarse: Array
    ) -> tuple[Array, Array, Array]:
        """The steps and books with the coarse steps cut, from a replay up to the last of them."""
        parts = np.where(is_coarse, _CUTS, 1)
        last = int(np.flatnonzero(is_coarse)[-1]) + 1
        edges, owners = subdivided(edges, np.diff(edges) / parts)
        values, count = values[owners], int(np.searchsorted(owners, last))
        nodes, _, steps = with_lobatto_nodes(edges[: count + 1])
        times, columns = nodes - nodes[0], values.shape[1]
        propagator = self._representation.propagator(times, columns, REPLAY_ERROR)
        counts = np.empty((len(nodes), len(self._counted)))
        for first, states in propagator.trajectory(values[steps], self._start):
            counts[first : first + len(states)] = table_of(self._counted, states)
        replayed = self._books(edges[: count + 1], values[:count], counts)
        return edges, values, np.vstack([replayed, books[last:]])


def with_lobatto_nodes(edges: Array) -> tuple[Array, Array, Array]:
    """Edges that include each step's nodes, the weight at each, and the step that each is in."""
    widths = np.diff(edges)[:, None]
    weights = np.append(widths * _WEIGHTS[:-1], 0)
    weights[len(_NODES) :: len(_NODES)] += widths[:, 0] * _WEIGHTS[-1]
    times = np.append(edges[:-1, None] + widths * _NODES, edges[-1])
    return times, weights, np.repeat(np.arange(len(widths)), len(_NODES))
