"""Guesses, baselines and shapes as values on a grid."""

import numpy as np

from ergopulse._arithmetic import Formula
from ergopulse._arrays import Array
from ergopulse._errors import InputError
from ergopulse._network.setup import Channel, Setup, Signal
from ergopulse._pulse import Pulse, averaged, midpoints, ramp_shape


def sampled(signal: Signal, edges: Array, columns: int = 1) -> Array:
    """A row for each step. Samples are stretched to the grid's duration."""
    assert not isinstance(signal, str), "pulse files are read before a run starts"
    if isinstance(signal, Pulse):
        return averaged(signal.edges * (edges[-1] / signal.duration), signal.values, edges)
    if not isinstance(signal, Formula):
        return np.outer(np.full(len(edges) - 1, signal), np.eye(columns)[0])
    values = signal(midpoints(edges), float(edges[-1]))
    if columns == 1 and np.abs(values.imag).max() > 1e-12 * np.abs(values).max():
        raise InputError(f"{signal.key}: expected real values; only I + iQ may be complex")
    return np.column_stack([values.real, values.imag])[:, :columns]


def control_values(signal: Signal, channel: Channel, setup: Setup, edges: Array) -> Array:
    """As `sampled`, but a plain number is reached through the ramp."""
    values = sampled(signal, edges, len(channel.columns))
    if isinstance(signal, Pulse | Formula):
        return values
    return channel.rest + ramp_shape(edges, setup.ramp)[:, None] * (values - channel.rest)
