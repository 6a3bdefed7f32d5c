"""Where the energy goes: work, heat and the peak charging power, in the Hamiltonian's units."""

from collections.abc import Iterator

import numpy as np

from ergopulse._arrays import Array
from ergopulse._propagation.propagator import Propagator
from ergopulse._pulse import Pulse, subdivided
from ergopulse._representations.choosing import Representation

_MOST_EXTRA_STEPS = 50_000
_ZOOM = 64


def energy_balance(
    representation: Representation, pulse: Pulse, carrier: float
) -> dict[str, float]:
    """Work in, heat out, and the change in the energy of charger and battery together.

    Within a step H is constant, so ⟨H⟩ changes by heat alone. At an edge the state is constant,
    so ⟨H⟩ changes by work alone; switching on at the start and off at the end counts.
    """
    terms = np.empty((len(pulse.edges), len(representation.hamiltonians)))
    numbers = np.zeros(len(pulse.edges))
    for first, states in Propagator(representation.system, pulse.edges).trajectory(pulse.values):
        rows = slice(first, first + len(states))
        terms[rows] = np.column_stack([term.values(states) for term in representation.hamiltonians])
        if carrier:
            numbers[rows] = representation.observables["number"].values(states)
    drift, controls = terms[:, 0], terms[:, 1:]
    work = (np.diff(pulse.values, axis=0, prepend=0, append=0) * controls).sum()
    heat = drift[0] - drift[-1] - (pulse.values * np.diff(controls, axis=0)).sum()
    if carrier:  # in the lab, each excitation holds the carrier's energy besides
        driven, relaxed = _excitations_gained(representation, pulse)
        work, heat = work + carrier * driven, heat - carrier * relaxed
    change = drift[-1] - drift[0] + carrier * (numbers[-1] - numbers[0])
    return {"work_in": float(work), "heat_lost": float(heat), "total_energy_change": float(change)}


def peak_power(representation: Representation, pulse: Pulse) -> float:
    """The largest dE/dt of the battery: scanned over the pulse, then zoomed in on three times."""
    edges, values = _resolved(representation, pulse)
    start = representation.system.start
    energy = representation.observables["energy"]
    for _ in range(4):
        peak, place = -np.inf, 0
        propagator = Propagator(representation.system, edges)
        for first, states in propagator.trajectory(values, start):
            controls = values[first : first + len(states) - 1]
            # Under a coupling control the power jumps at an edge, so both sides count.
            for side, at in enumerate((states[:-1], states[1:])):
                power = energy.rates(at, representation.system.velocities(at, controls))
                if power.max() > peak:
                    peak, place = float(power.max()), first + side + int(power.argmax())
        low, high = max(place - 1, 0), min(place + 1, len(values))
        if low:
            start = Propagator(representation.system, edges[: low + 1]).final_state(
                values[:low], start
            )
        window = edges[low : high + 1] - edges[low]
        edges, owner = subdivided(window, window[-1] / _ZOOM)
        values = values[low:high][owner]
    return peak


def _resolved(representation: Representation, pulse: Pulse) -> tuple[Array, Array]:
    """The pulse on a grid whose steps turn the state by a radian at most."""
    norms = representation.system.norms
    fastest = norms[0] + np.abs(pulse.values).max(0) @ norms[1:]
    longest = np.clip(
        1 / max(fastest, 1e-300), *pulse.duration / np.array([_MOST_EXTRA_STEPS, 250])
    )
    edges, owner = subdivided(pulse.edges, longest)
    return edges, pulse.values[owner]


def _excitations_gained(representation: Representation, pulse: Pulse) -> tuple[float, float]:
    """∫ d⟨N⟩/dt from the controls, and from the baths, by Gauss's rule on each step."""
    system, number = representation.system, representation.observables["number"]
    driven = relaxed = 0.0
    for states, controls, weights in _gauss_nodes(representation, pulse):
        free = weights @ number.rates(states, system.velocities(states, 0 * controls))
        driven += weights @ number.rates(states, system.velocities(states, controls)) - free
        relaxed += free
    return driven, relaxed


def _gauss_nodes(representation: Representation, pulse: Pulse) -> Iterator[tuple[Array, ...]]:
    edges, values = _resolved(representation, pulse)
    nodes, weights = np.polynomial.legendre.leggauss(4)
    widths = np.diff(edges)[:, None]
    times = np.append(edges[:-1, None] + widths * np.append(0, (nodes + 1) / 2), edges[-1])
    weights = (widths * np.append(0, weights / 2)).ravel()
    values = np.repeat(values, len(nodes) + 1, axis=0)
    for first, states in Propagator(representation.system, times).trajectory(values):
        steps = slice(first, first + len(states) - 1)
        yield states[:-1], values[steps], weights[steps]
