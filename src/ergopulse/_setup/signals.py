"""Guesses, baselines and shapes as values on a grid."""

from dataclasses import replace

import numpy as np

from ergopulse._expressions.arithmetic import Formula
from ergopulse._pulses.formula_grid import resolved_edges, step_means
from ergopulse._pulses.pulse import Pulse, averaged, midpoints, with_edges
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError
from ergopulse._setup.setup import Channel, Setup, Signal


def sampled(signal: Signal, setup: Setup, edges: Array, columns: int = 1) -> Array:
    """The signal's mean over each step. Samples are stretched to the grid's duration."""
    assert not isinstance(signal, str), "pulse files are read before a run starts"
    if isinstance(signal, Pulse):
        return averaged(signal.edges * (edges[-1] / signal.duration), signal.values, edges)
    if not isinstance(signal, Formula):
        return np.outer(np.full(len(edges) - 1, signal), np.eye(columns)[0])
    if not setup.samples_formulas:
        return as_columns(signal, step_means(signal, edges), columns)
    grid = replace(setup, duration=float(edges[-1])).edges
    values = signal(midpoints(grid), float(edges[-1]))
    return averaged(grid, as_columns(signal, values, columns), edges)


def as_columns(formula: Formula, values: Array, columns: int) -> Array:
    """A formula's values as one real column, or as I and Q."""
    if columns == 1 and np.abs(values.imag).max() > 1e-12 * np.abs(values).max():
        raise InputError(f"{formula.key}: expected real values; only I + iQ may be complex")
    return np.column_stack([values.real, values.imag])[:, :columns]


def natural_edges(signal: Signal, setup: Setup) -> Array:
    """The grid on which steps stand for the signal best."""
    if isinstance(signal, Pulse):
        return signal.edges * (setup.duration / signal.duration)
    if isinstance(signal, Formula) and not setup.samples_formulas:
        return with_edges(resolved_edges(signal, setup.duration, setup.steps), setup.ends[1:-1])
    return setup.edges


def control_values(signal: Signal, channel: Channel, setup: Setup, edges: Array) -> Array:
    """A control's mean over each step. A plain number is reached through the ramp."""
    values = sampled(signal, setup, edges, len(channel.columns))
    if isinstance(signal, Pulse | Formula):
        return values
    envelope = setup.timeline.envelope(channel.during, edges, setup.ramp)
    return channel.rest + envelope[:, None] * (values - channel.rest)


def with_stepped_shapes(setup: Setup) -> Setup:
    """The setup with each shape as its means over the steps of the pulse, and with an idle stage
    as a step like any other."""
    edges = setup.edges
    shapes = (Pulse(edges, sampled(shape, setup, edges)) for shape in setup.shapes)
    stages = tuple(stage._replace(is_idle=False) for stage in setup.timeline.stages)
    return replace(setup, shapes=tuple(shapes), timeline=replace(setup.timeline, stages=stages))
