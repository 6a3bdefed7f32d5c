"""The paper's baseline: a sinusoid of amplitude 2 under the rotating-wave approximation."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ergopulse._problem.setup import Device, Setup
from ergopulse._pulse import Pulse
from ergopulse._run.carriers import in_lab_frame
from ergopulse._run.truncation import CONVERGED, Cutoff, settle


class Baseline(NamedTuple):
    """`pulse` describes the baseline. `steps` is what to propagate, if that is something else."""

    cutoff: Cutoff
    pulse: Pulse
    steps: Pulse | None


def baseline_cost(setup: Setup) -> float:
    cost = 0.0
    if setup.channel("drive"):
        frequency = _frequency(setup)
        cost += 2 * setup.duration + math.sin(2 * frequency * setup.duration) / frequency
    if coupling := setup.channel("coupling"):
        cost += setup.duration / coupling.strength**2
    return cost


def baseline(setup: Setup) -> Baseline:
    """With no drive, it is the constant coupling; for a user's model, all controls off."""
    driven = setup.channel("drive") is not None
    if driven:
        channels = [
            replace(c, quadratures=c.name in ("drive", "squeezing")) for c in setup.channels
        ]
        setup = replace(setup, channels=tuple(channels), carrier=_frequency(setup))
    # H = μ(e^{−iωt}A† + h.c.) is I = −2.
    levels = {"drive_i": -2.0} if driven else {}
    if coupling := setup.channel("coupling"):
        levels["coupling"] = 1 / coupling.strength
    row = [levels.get(column, 0.0) for column in setup.columns]
    pulse = Pulse(setup.edges, np.tile(row, (setup.steps, 1)), setup.columns)
    if driven and isinstance(setup.physics, Device) and setup.physics.counter_rotating:
        # No frame makes this problem constant in time.
        cutoff, steps = in_lab_frame(setup, pulse, setup.carrier, CONVERGED, rwa=True)
        return Baseline(cutoff, pulse, steps)
    whole = Pulse([0, setup.duration], [row], setup.columns)
    return Baseline(settle(setup, whole), pulse, None)


def _frequency(setup: Setup) -> float:
    assert isinstance(setup.physics, Device)
    return setup.carrier or setup.physics.charger.frequency
