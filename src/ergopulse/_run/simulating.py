"""Simulating a problem under a given pulse, or under the baseline."""

from dataclasses import replace

import numpy as np

from ergopulse._errors import InputError
from ergopulse._problem.problem import Problem, resolve
from ergopulse._problem.resolving import columns_of
from ergopulse._problem.setup import HARMONICS, Device, Setup
from ergopulse._pulse import Pulse
from ergopulse._record import Record
from ergopulse._run.assessing import assess
from ergopulse._run.plausibility import doubts
from ergopulse._run.remarks import Remarks


def simulate(problem: Problem, pulse: Pulse | None, *, lab_frame: bool = False) -> Record:
    setup, remarks = resolve(problem), Remarks()
    if pulse is not None:
        setup, pulse = fit(problem, setup, pulse, remarks)
    remarks.warnings += doubts(setup, float(np.diff(pulse.edges).max()) if pulse else 0.0, 2)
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
