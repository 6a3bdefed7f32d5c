"""The pulse that the controls' shapes stand for, and whether its steps resolve them."""

import numpy as np

from ergopulse._pulses.formula_grid import lost_share
from ergopulse._pulses.pulse import Pulse, midpoints
from ergopulse._runtime.errors import InputError
from ergopulse._setup.setup import Setup
from ergopulse._setup.signals import as_columns, control_values

_UNRESOLVED = 3e-3


def shaped_pulse(setup: Setup) -> Pulse | None:
    """The pulse of the shapes, if there are any. Other controls play their baseline, or idle."""
    if not any(channel.shape for channel in setup.channels):
        return None
    columns, edges = [], setup.edges
    for channel in setup.channels:
        count = len(channel.columns)
        if shape := channel.shape:
            columns.append(as_columns(shape, shape(midpoints(edges), setup.duration), count))
        elif channel.baseline is not None:
            columns.append(control_values(channel.baseline, channel, setup, edges))
        else:
            acts = setup.timeline.acts(channel.during, edges)
            columns.append(np.outer(acts, np.full(count, channel.nominal or channel.rest)))
    return setup.pulse(edges, np.hstack(columns))


def unresolved_shapes(setup: Setup, pulse: Pulse) -> list[str]:
    """A warning for each shape that this pulse's steps do not hold."""
    warnings = []
    for shape in (channel.shape for channel in setup.channels if channel.shape):
        try:
            lost = lost_share(shape, pulse.edges, at_midpoints=True)
        except InputError:
            lost = 1.0
        if lost > _UNRESOLVED:
            warnings.append(
                f"On {len(pulse.values)} steps, {shape.key} is not resolved: the pulse misses it "
                f"by {lost:.1%} of its cost, and the figures are those of the steps. "
                "Raise time.steps."
            )
    return warnings
