"""The paper's qubit problem as plain NumPy arrays, for the peers' own environments."""

from functools import reduce

import numpy as np

COUPLING, DECAY, STRENGTH, STEPS = 0.2, 0.05, 0.5, 1000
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
    lower = np.diag([1.0], 1)
    if reduced:
        rungs = np.arange(cells)
        collective = np.diag(np.sqrt((rungs + 1) * (cells - rungs)), 1)
        number = np.diag(np.arange(cells + 1.0))
    else:
        each = [
            reduce(np.kron, [lower if k == cell else np.eye(2) for k in range(cells)])
            for cell in range(cells)
        ]
        collective, number = sum(each), sum(one.T @ one for one in each)
    levels = np.eye(len(number))
    charger, exchange = np.kron(lower, levels), COUPLING * np.kron(lower.T, collective)
    drift = charger.T @ charger + np.kron(np.eye(2), number) + exchange + exchange.T
    start = np.diag(np.eye(len(drift))[0])
    target = np.kron(np.eye(2), np.diag(levels[-1]))
    return drift, -STRENGTH * (charger + charger.T), np.sqrt(DECAY) * charger, start, target
