"""A problem for a generator's samples, which start some time before its pulse does."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ergopulse._problem.problem import Problem, resolve, shapes_of
from ergopulse._problem.translation.setup_builder import SHAPE_COLUMNS
from ergopulse._pulses.pulse import Pulse
from ergopulse._results.sweep_columns import beside_keys
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array
from ergopulse._setup.setup import Channel, Setup
from ergopulse._setup.signals import natural_edges, sampled
from ergopulse._simulation.baseline import baseline


def padded_problem(problem: Problem, samples: Pulse, padding: float) -> Problem:
    """The same problem over the samples' duration. Its shapes and baseline wait out the padding."""
    setup = replace(resolve(problem), duration=samples.duration - padding)
    steps = len(samples.values)
    if setup.shapes or setup.is_filtered:  # they are taken on this grid, which must stay as fine
        steps *= math.ceil(setup.steps * samples.duration / setup.duration / steps - 1e-9)
    changes: dict[str, Any] = {
        "time.duration": f"{samples.duration!r} ns",
        "time.steps": min(steps, limits.STEPS),
        "time.optimize": None,
    }
    if problem.stages:
        changes |= _with_a_stage_before(problem, setup, padding)
    for number, name in enumerate(problem.events):
        times = (
            t * setup.duration / setup.timeline.written
            for t, k in setup.timeline.events
            if k == number
        )
        changes[f"events.{name}.at"] = [f"{time + padding!r} ns" for time in times]
        changes[f"events.{name}.every"] = None

    def delayed(edges: Array, values: Array, rest: float, columns: tuple[str, ...]) -> Pulse:
        if not padding:
            return Pulse(edges, values, columns)
        waiting = np.full((1, len(columns)), rest)
        return Pulse(np.append(0, edges + padding), np.vstack([waiting, values]), columns)

    for key, shape in zip(shapes_of(problem), setup.shapes, strict=True):
        edges = natural_edges(shape, setup)
        values = sampled(shape, setup, edges)
        changes[key] = delayed(edges, values, 0, SHAPE_COLUMNS)
    protocol = baseline(setup).pulse
    for channel in setup.channels:
        if channel.guess is not None:
            changes[f"controls.{channel.name}.guess"] = None
        if channel.baseline is not None:
            values = np.column_stack([protocol[column] for column in channel.columns])
            signal = values @ np.array([1, 1j])[: len(channel.columns)]  # ε, or I + iQ
            signal *= phase_of_delay(setup, channel, padding)
            values = np.column_stack([signal.real, signal.imag])[:, : len(channel.columns)]
            later = delayed(protocol.edges, values, channel.rest, channel.columns)
            changes[f"controls.{channel.name}.baseline"] = later
    return problem.replace(changes)


def _with_a_stage_before(problem: Problem, setup: Setup, padding: float) -> dict[str, Any]:
    """A sample may lie across the end of a stage, and is played as it is."""
    lengths = {beside_keys("padding", problem.stages): padding} if padding else {}
    lengths |= zip(problem.stages, np.diff(setup.ends).tolist(), strict=True)
    stages = {name: {"duration": f"{length!r} ns"} for name, length in lengths.items()}
    lifted = (
        f"controls.{name}.{key}" for name in problem.controls for key in ("during", "bandwidth")
    )
    return {"time.duration": None, "stages": stages, **dict.fromkeys(lifted)}


def phase_of_delay(setup: Setup, channel: Channel, delay: float) -> complex:
    """The factor on I + iQ that keeps its phase against the other lines, as all carriers run on."""
    return complex(np.exp(1j * setup.offset(channel) * delay))
