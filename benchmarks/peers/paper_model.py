"""The paper's qubit problem as plain NumPy arrays, for the peers' own environments."""

from functools import reduce

import numpy as np

COUPLING, DECAY, STRENGTH, STEPS, LINK, KERR = 0.2, 0.05, 0.5, 1000, 0.1, 0.05
DURATION = np.pi / COUPLING
EDGES = np.linspace(0, DURATION, STEPS + 1)
MIDPOINTS = (EDGES[1:] + EDGES[:-1]) / 2


def ramp(time):
    return (
        np.sin(np.pi / 2 * np.clip(np.minimum(time, DURATION - time) / (0.005 * DURATION), 0, 1))
        ** 2
    )


def probe_pulse():
    """The pulse at which values and gradients are compared."""
    return 1.5 * ramp(MIDPOINTS) * np.cos(MIDPOINTS)


def operators(cells, reduced):
    """Drift, control, jump, start and target, on the symmetric ladder or in the full space."""
    *terms, number = energy_problem(np.ones(cells), 0, reduced)
    return *terms, np.diag(1.0 * (np.diag(number) == cells))


def energy_problem(frequencies, links, reduced):
    """The same with so many links between neighbours, and the energy in quanta for a target."""
    lower, cells = np.diag([1.0], 1), len(frequencies)
    if reduced:
        rungs = np.arange(cells)
        collective = np.diag(np.sqrt((rungs + 1) * (cells - rungs)), 1)
        energy = battery = np.diag(np.arange(cells + 1.0))
    else:
        each = [
            reduce(np.kron, [lower if k == cell else np.eye(2) for k in range(cells)])
            for cell in range(cells)
        ]
        collective = sum(each)
        energy = sum(omega * one.T @ one for omega, one in zip(frequencies, each, strict=True))
        hops = sum((LINK * each[k].T @ each[(k + 1) % cells] for k in range(links)), 0 * energy)
        battery = energy + hops + hops.T
    charger, exchange = np.kron(lower, np.eye(len(energy))), COUPLING * np.kron(lower.T, collective)
    drift = charger.T @ charger + np.kron(np.eye(2), battery) + exchange + exchange.T
    start, control = np.diag(np.eye(len(drift))[0]), -STRENGTH * (charger + charger.T)
    return (
        drift,
        control,
        np.sqrt(DECAY) * charger,
        start,
        np.kron(np.eye(2), energy / np.mean(frequencies)),
    )


def design_problem(cells):
    """With five free factors: on the exchange, the charger's energy, its decay, the drive, and a
    Kerr term between the charger and the cells. `parts` are the three terms of the drift."""
    drift, control, jump, start, energy = energy_problem(np.ones(cells), 0, True)
    charger = jump.T @ jump / DECAY
    parts = np.array([drift - charger - energy, charger, KERR * charger @ energy])
    names = "drift", "control", "jump", "start", "target", "parts"
    return dict(zip(names, (energy, control, jump, start, energy, parts), strict=True))
