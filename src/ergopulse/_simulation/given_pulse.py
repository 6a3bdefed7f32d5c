"""Making a setup and a given pulse match."""

from dataclasses import replace

import numpy as np

from ergopulse._problem.translation.setup_builder import columns_of
from ergopulse._problem.translation.varying_rates import require_no_negative_rate
from ergopulse._pulses.pulse import Pulse, joined_edges, midpoints
from ergopulse._runtime.errors import InputError
from ergopulse._runtime.messages import Messages
from ergopulse._setup.setup import Setup

# Times typed with a few digits leave about this share of a control's cost outside its stages.
_STRAY_SHARE = 1e-6


def fit(setup: Setup, pulse: Pulse, messages: Messages) -> tuple[Setup, Pulse]:
    """The setup and pulse with the same duration, frame and order of columns."""
    if setup.timing != "none" and pulse.duration < setup.duration:
        setup = replace(setup, duration=pulse.duration)
    if set(pulse.controls) != set(setup.columns):
        pairs = [c.name for c in setup.channels if c.harmonic and f"{c.name}_i" in pulse.controls]
        if set(pulse.controls) != set((other := setup.with_pairs(pairs)).columns):
            raise InputError(
                f"the pulse has the columns {list(pulse.controls)}, but the problem's controls "
                f"need {list(setup.columns)}"
            )
        for written, framed in zip(setup.channels, other.channels, strict=True):
            if written.filter and not written.resting and written.quadratures != framed.quadratures:
                raise InputError(
                    f"controls.{written.name}.filter acts on {' and '.join(written.columns)}, but "
                    f"the pulse has {' and '.join(framed.columns)}; change the control's frame"
                )
        frame = "rotating" if pairs else "lab"
        messages.notes.append(f"The pulse's columns are those of the {frame} frame, so it is used.")
        setup = other
    if setup.columns:
        pulse = columns_of(pulse, setup.columns, setup.duration)
    for name in (channel.name for channel in setup.channels if channel.is_rate):
        rates = columns_of(pulse, (name,), setup.duration)
        require_no_negative_rate(f"the pulse of controls.{name}", rates, setup)
    setup = replace(setup, duration=pulse.duration)
    return setup, _within_its_stages(setup, setup.pulse(pulse.edges, pulse.values), messages)


def _within_its_stages(setup: Setup, pulse: Pulse, messages: Messages) -> Pulse:
    if not any(channel.during for channel in setup.channels):
        return pulse
    edges = joined_edges(pulse.edges, setup.ends)
    values = pulse.values[pulse.edges.searchsorted(midpoints(edges)) - 1]
    for channel in setup.channels:
        own = np.isin(setup.columns, channel.columns)
        is_off = np.outer(~setup.timeline.acts(channel.during, edges), own)
        costs = np.diff(edges)[:, None] * values**2
        if costs[is_off].sum() > _STRAY_SHARE * costs[:, own].sum():
            messages.warnings.append(
                f"The pulse is not zero outside controls.{channel.name}.during, and is played as "
                "zero there."
            )
        values = np.where(is_off, 0.0, values)
    return setup.pulse(edges, values)


def require_rotating_frame(setup: Setup, *, has_pulse: bool = True) -> None:
    if not (has_pulse and any(c.quadratures and not c.resting for c in setup.channels)):
        raise InputError("a replay in the lab frame needs a pulse in the rotating frame")
