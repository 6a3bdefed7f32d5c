"""Simulating a problem under a given pulse, or under the baseline."""

import math
from dataclasses import replace

import numpy as np

from ergopulse._errors import InputError
from ergopulse._problem.problem import Problem, resolve
from ergopulse._problem.resolving import columns_of
from ergopulse._problem.setup import HARMONICS, Device, Setup
from ergopulse._pulse import Pulse
from ergopulse._record import Record
from ergopulse._run.assessing import assess
from ergopulse._run.remarks import Remarks


def simulate(problem: Problem, pulse: Pulse | None, *, lab_frame: bool = False) -> Record:
    setup, remarks = resolve(problem), Remarks()
    if pulse is not None:
        setup, pulse = fit(problem, setup, pulse, remarks)
        warn_of_coarse_grid(setup, float(np.diff(pulse.edges).max()), 2, remarks)
    if lab_frame:
        require_rotating_frame(setup, has_pulse=pulse is not None)
    return assess(problem, setup, pulse, remarks, lab_frame=lab_frame)


def fit(problem: Problem, setup: Setup, pulse: Pulse, remarks: Remarks) -> tuple[Setup, Pulse]:
    """The setup and pulse made to match: in their duration, frame and order of columns."""
    if problem.time.optimize != "none" and pulse.duration < setup.duration:
        setup = replace(setup, duration=pulse.duration)
    device = setup.physics
    if isinstance(device, Device) and set(pulse.controls) != set(setup.columns):
        rotating = not setup.carrier
        channels = [
            replace(c, quadratures=rotating and HARMONICS[c.name] > 0) for c in setup.channels
        ]
        other = replace(
            setup, channels=tuple(channels), carrier=rotating * device.charger.frequency
        )
        if set(pulse.controls) == set(other.columns) and not device.counter_rotating:
            frame = "rotating" if rotating else "lab"
            remarks.notes.append(
                f"The pulse's columns are those of the {frame} frame, so it is used."
            )
            setup = other
    if set(pulse.controls) != set(setup.columns):
        raise InputError(
            f"the pulse has the columns {list(pulse.controls)}, but the problem's controls need "
            f"{list(setup.columns)}"
        )
    if setup.columns:
        pulse = columns_of(pulse, setup.columns, setup.duration)
    return replace(setup, duration=pulse.duration), pulse


def require_rotating_frame(setup: Setup, *, has_pulse: bool = True) -> None:
    if not (setup.carrier and has_pulse):
        raise InputError("a replay in the lab frame needs a pulse in the rotating frame")


def warn_of_coarse_grid(setup: Setup, width: float, least: int, remarks: Remarks) -> None:
    """Warn if a lab-frame carrier gets fewer than `least` steps in each cycle."""
    if setup.carrier or not isinstance(setup.physics, Device):
        return
    harmonic = max((HARMONICS[channel.name] for channel in setup.channels), default=0)
    cycles_per_step = harmonic * setup.physics.charger.frequency * width / (2 * math.pi)
    if cycles_per_step * least > 1:
        remarks.warnings.append(
            f"The grid is too coarse for the carrier: {1 / cycles_per_step:.3g} steps to a "
            'cycle. A resonant pulse needs more time.steps, or frame = "rotating".'
        )
