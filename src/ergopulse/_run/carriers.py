"""Pulses on a carrier, simulated in the lab frame.

A smooth drive is no step function, but the commutator-free Magnus method of order four turns
it into one: two half steps whose values mix the drive at the Gauss points. So the same kernels
serve, and the grid is refined until the figures stand still.
"""

from dataclasses import replace

import numpy as np

from ergopulse import _limits
from ergopulse._errors import InputError
from ergopulse._problem.frequencies import fastest_frequency
from ergopulse._problem.setup import HARMONICS, Setup
from ergopulse._pulse import Pulse, subdivided
from ergopulse._representations.choosing import represent
from ergopulse._run.tracing import final_figures
from ergopulse._run.truncation import Cutoff, settle

_GAUSS_POINTS = 0.5 + np.array([-1, 1]) * np.sqrt(3) / 6
_MIXING = 0.5 + np.array([[1, -1], [-1, 1]]) * np.sqrt(3) / 3


def in_lab_frame(
    setup: Setup, pulse: Pulse, carrier: float, tolerance: float, *, rwa: bool
) -> tuple[Cutoff, Pulse]:
    """A lab-frame setup and steps that act as the I/Q pulse on its carrier does.

    With `rwa` the drive keeps only its co-rotating half, as the baseline's does.
    """
    channels = tuple(replace(c, quadratures=c.quadratures and rwa) for c in setup.channels)
    lab = replace(setup, carrier=0.0, channels=channels)
    longest = 0.4 / max(2 * carrier, fastest_frequency(lab))
    steps = _magnus_steps(setup, lab, pulse, carrier, longest)
    cutoff = settle(lab, steps, tolerance)
    representation = represent(cutoff.setup)
    figures = final_figures(representation, steps)
    while True:
        longest = min(longest, np.diff(pulse.edges).max()) / 2
        steps = _magnus_steps(setup, lab, pulse, carrier, longest)
        previous, figures = figures, final_figures(representation, steps)
        # Halving the step divides the error by 16, so what is left is well below the change.
        if all(abs(previous[k] - v) <= 3 * tolerance * max(1, v) for k, v in figures.items()):
            return cutoff, steps


def _magnus_steps(setup: Setup, lab: Setup, pulse: Pulse, carrier: float, longest: float) -> Pulse:
    if 2 * (pulse.duration / longest + len(pulse.values)) > _limits.STEPS:
        raise InputError(
            f"a replay in the lab frame of {carrier * pulse.duration / (2 * np.pi):.3g} carrier "
            f"cycles needs more than the limit of {_limits.STEPS:,} steps"
        )
    edges, owner = subdivided(pulse.edges, longest)
    widths = np.diff(edges)[:, None]
    times = edges[:-1, None] + widths * _GAUSS_POINTS
    columns = []
    for channel, target in zip(setup.channels, lab.channels, strict=True):
        parts = [pulse[column][owner, None] for column in channel.columns]
        if channel.quadratures:
            turn = np.exp(-1j * HARMONICS[channel.name] * carrier * times)
            signal = (parts[0] + 1j * parts[1]) * turn
        else:
            signal = parts[0] * np.ones(2)
        mixed = (signal @ _MIXING).ravel()
        columns += [mixed.real, mixed.imag][: len(target.columns)]
    halves = np.append(edges[:-1, None] + widths * np.array([0, 0.5]), edges[-1])
    return Pulse(halves, np.column_stack(columns), lab.columns)
