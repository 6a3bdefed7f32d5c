"""The frequencies of a problem, which set its grid and where a search starts."""

import math

import numpy as np

from ergopulse import _limits
from ergopulse._problem.model import Model
from ergopulse._problem.setup import HARMONICS, Channel, Device, Setup

_DIAGONALISED_UP_TO = 1024


def resonances(setup: Setup, channel: Channel) -> tuple[float, ...]:
    """The frequencies at which a control moves energy, in the pulse's frame, the main one first."""
    physics = setup.physics
    if isinstance(physics, Model):
        gaps, weights = _transitions(physics, channel)
        return tuple(map(float, gaps[np.argsort(-weights, kind="stable")[:3]]))
    charger, cell = physics.charger.frequency, physics.quantum
    if harmonic := HARMONICS[channel.name]:
        return harmonic * (charger - setup.carrier), harmonic * (cell - setup.carrier)
    return (0.0, abs(charger - cell), *[charger + cell] * physics.counter_rotating)


def carrier_lines(setup: Setup, channel: Channel) -> list[float]:
    """Where a plain sinusoid is resonant: on the charger or, off tune, on either normal mode."""
    device = setup.physics
    assert isinstance(device, Device)
    charger, cell = resonances(setup, channel)
    if math.isclose(device.charger.frequency, device.quantum, rel_tol=1e-12):
        return [charger]
    split = math.hypot(
        (charger - cell) / 2, HARMONICS[channel.name] * math.hypot(*device.couplings)
    )
    return [charger, *((charger + cell) / 2 + side * split for side in (-1, 0, 1))]


def exchange_rate(setup: Setup) -> float:
    """How far the coupling spreads the lines around a resonance."""
    device = setup.physics
    if isinstance(device, Model):
        return 2 * math.pi / setup.duration
    detuning = max(abs(cell.frequency - device.charger.frequency) for cell in device.cells)
    return math.hypot(*device.couplings) + 2 * abs(device.link_coupling) + detuning


def fastest_frequency(setup: Setup) -> float:
    """The fastest frequency that a pulse may have to follow."""
    physics = setup.physics
    if isinstance(physics, Device):
        lines = [abs(resonances(setup, channel)[0]) for channel in setup.channels]
        lines += [2 * physics.charger.frequency] * physics.counter_rotating
        fastest = max(lines, default=0.0) + exchange_rate(setup)
        fastest += max(abs(mode.anharmonicity) for mode in (physics.charger, *physics.cells))
    else:
        transitions = [_transitions(physics, channel) for channel in setup.channels]
        fastest = max(
            (gap[part >= 0.01 * part.max()].max() for gap, part in transitions), default=0
        )
    bands = [channel.bandwidth or math.inf for channel in setup.channels]
    return float(min(fastest, max(bands, default=math.inf)))


def default_steps(setup: Setup) -> int:
    """At least 1000 steps; 40 to the radian while that is cheap, and never fewer than 4."""
    radians = fastest_frequency(setup) * setup.duration
    fine = 0 if setup.carrier else min(40 * radians, 5000)
    return int(min(100 * math.ceil(max(1000, fine, 4 * radians) / 100), _limits.STEPS))


def _transitions(model: Model, channel: Channel) -> tuple[np.ndarray, np.ndarray]:
    """The drift's transition frequencies, and how strongly the control drives each at first."""
    control, start = model.controls[channel.name], model.start
    if model.drift.shape[0] <= _DIAGONALISED_UP_TO:
        energies, basis = np.linalg.eigh(model.drift.toarray())
        control = np.abs(basis.conj().T @ (control @ basis))
        moved = basis.conj().T @ start.toarray()
        occupied = np.abs(moved[:, 0]) ** 2 if start.shape[1] == 1 else np.diag(moved @ basis).real
        rows, columns = np.nonzero(control)
    else:
        energies = model.drift.diagonal().real
        occupied = np.abs(start.toarray()[:, 0]) ** 2 if start.shape[1] == 1 else start.diagonal()
        rows, columns = control.nonzero()
    if not len(rows):
        return np.zeros(1), np.ones(1)
    weights = np.abs(control[rows, columns]) ** 2 * (np.abs(occupied[columns]) + 1e-3)
    return np.abs(energies[rows] - energies[columns]), weights
