"""The protocol that a pulse is compared with: the user's own, or else the paper's sinusoid."""

import math
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from ergopulse._network.setup import Channel, Setup
from ergopulse._network.signals import control_values
from ergopulse._pulse import Pulse, averaged, joined_edges, midpoints


class Baseline(NamedTuple):
    """`pulse` is the baseline as it is saved, with the columns of `setup`.

    Its `cost` is counted as that of the problem's own pulses is. `is_papers` marks the sinusoid
    of amplitude 2 under the rotating-wave approximation.
    """

    setup: Setup
    pulse: Pulse
    cost: float
    is_papers: bool = False

    def played(self) -> tuple[Setup, Pulse]:
        """The same with less to compute: no needless steps, and no idle control against a frame."""
        setup, pulse = self.setup, self.pulse
        if self.is_papers and not setup.carrier:
            pairs = zip(setup.channels, setup.network.controls, strict=True)
            channels, controls = zip(
                *(p for p in pairs if pulse[p[0].columns[0]].any()), strict=True
            )
            setup = replace(
                setup, network=replace(setup.network, controls=controls), channels=channels
            )
            setup = setup.with_pairs([c.name for c in channels if c.quadratures])
        values = pulse.values[:, [pulse.controls.index(column) for column in setup.columns]]
        changes = np.flatnonzero(np.append(True, np.diff(values, axis=0).any(1)))
        return setup, setup.pulse(np.append(pulse.edges[changes], pulse.duration), values[changes])


def baseline(setup: Setup) -> Baseline:
    """Controls with no protocol rest, but a coupling keeps its nominal value."""
    given = [channel.baseline for channel in setup.channels if channel.baseline is not None]
    drive = None if given else next((c for c in setup.channels if c.is_drive), None)
    # A line that filters the carrier itself has no place in the rotating-wave approximation.
    if drive is not None and not drive.resting and (drive.quadratures or not drive.filter):
        return _papers(setup, drive)
    grids = [
        own.edges * (setup.duration / own.duration) if isinstance(own, Pulse) else setup.edges
        for own in given
    ]
    edges = reduce(joined_edges, grids or [setup.edges])
    columns = [np.zeros((len(edges) - 1, 0))]
    for channel in setup.channels:
        values = np.zeros((len(edges) - 1, len(channel.columns)))
        if isinstance(channel.baseline, Pulse):
            values = control_values(channel.baseline, channel, setup, edges)
        elif channel.baseline is not None:
            own = control_values(channel.baseline, channel, setup, setup.edges)
            values = averaged(setup.edges, own, edges)
        elif channel is drive and not channel.resting:
            values[:, 0] = -2 * np.cos(channel.carrier * midpoints(edges))
        elif channel is drive:  # the paper's, where the picture has taken the carrier out
            values[:, 0] = -len(channel.columns)
        else:
            values[:, 0] = _idle(channel)
        columns.append(values)
    pulse = setup.pulse(edges, np.hstack(columns))
    return Baseline(setup, pulse, pulse.cost)


def _papers(setup: Setup, drive: Channel) -> Baseline:
    carried = [c.name for c in setup.channels if c.harmonic and (c is drive or not _idle(c))]
    framed = setup.with_pairs(carried)
    # H = μ(e^{−iωt}A† + h.c.) is I = −2.
    levels = {c.columns[0]: -2.0 if c.name == drive.name else _idle(c) for c in framed.channels}
    row = [levels.get(column, 0.0) for column in framed.columns]
    pulse = framed.pulse(setup.edges, np.tile(row, (setup.steps, 1)))
    cost = setup.duration * (2 + sum(_idle(c) ** 2 for c in setup.channels if c is not drive))
    if not drive.quadratures:  # beside pulses of the lab frame, it costs ∫(2 cos ωt)² dt
        cost += math.sin(2 * drive.carrier * setup.duration) / drive.carrier
    return Baseline(framed, pulse, cost, is_papers=True)


def _idle(channel: Channel) -> float:
    return channel.nominal or channel.rest
