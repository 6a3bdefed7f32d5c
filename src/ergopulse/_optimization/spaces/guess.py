"""The starts that the user gives."""

import numpy as np

from ergopulse._expressions.arithmetic import Formula
from ergopulse._optimization.spaces.pulse_space import PulseSpace
from ergopulse._optimization.spaces.scales import Scales
from ergopulse._optimization.spaces.starts import wave
from ergopulse._pulses.formula_grid import lost_share
from ergopulse._pulses.pulse import averaged
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError
from ergopulse._setup.setup import Setup
from ergopulse._setup.signals import control_values
from ergopulse._simulation.baseline import baseline

# A guess only has to lead to the right optimum, which a smaller miss hardly changes.
_UNRESOLVED = 0.05


def guess_values(setup: Setup, space: PulseSpace, scales: Scales) -> Array:
    """The user's guess on the grid. A control without one gets a plain resonant pulse."""
    values, first = np.zeros((space.steps, len(setup.columns))), 0
    for number, channel in enumerate(setup.channels):
        columns = slice(first, first + len(channel.columns))
        if channel.guess is None:
            values += wave(space, number, scales.amplitudes[number], scales.resonances[number][0])
            values[:, columns] += space.rest[:, columns]
        else:
            values[:, columns] = control_values(channel.guess, channel, setup, space.edges)
            if space.floor is not None:
                values[:, columns] -= space.floor[:, columns]
        first = columns.stop
    return values


def unresolved_guesses(setup: Setup) -> list[str]:
    """A warning for each formula that the pulse's steps cannot hold."""
    warnings = []
    for guess in (c.guess for c in setup.channels if isinstance(c.guess, Formula)):
        try:
            lost = lost_share(guess, setup.edges, at_midpoints=setup.samples_formulas)
        except InputError:
            lost = 1.0
        if lost > _UNRESOLVED:
            warnings.append(
                f"On {setup.steps} steps, {guess.key} is not resolved: the search starts from a "
                f"pulse that misses it by {lost:.0%} of its cost. Raise time.steps."
            )
    return warnings


def protocol_values(setup: Setup, space: PulseSpace) -> Array | None:
    """The user's own baseline with the ramp, so that a search does no worse than it."""
    if all(channel.baseline is None for channel in setup.channels):
        return None
    pulse = baseline(setup).pulse
    values = averaged(pulse.edges, pulse.values, space.edges)
    if not values.any():
        return None
    if space.floor is None and space.is_ramped(values):
        return values
    return values * space.shape
