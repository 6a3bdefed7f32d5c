"""The protocol that a pulse is compared with: the user's own, or else the paper's sinusoid.

That is ε(t) = −2 cos ωt under the rotating-wave approximation, H = μ (e^{−iωt} A† + h.c.), where ω
is the frequency of the driven part, A its lowering operator and μ the control's strength.
"""

import math
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from ergopulse._expressions.arithmetic import Formula
from ergopulse._pulses.formula_grid import squared_integral
from ergopulse._pulses.pulse import Pulse, averaged, joined_edges, midpoints, with_edges
from ergopulse._setup.setup import Channel, Setup
from ergopulse._setup.signals import control_values, natural_edges


class Baseline(NamedTuple):
    """`pulse` is the baseline as it is saved, with the columns of `setup`.

    Its `cost` is counted as that of the problem's own pulses is. `is_papers` marks the sinusoid
    of amplitude 2 under the rotating-wave approximation. Where the protocol is a formula and the
    user chose no steps, the cost and the figures are the formula's, and `pulse` has its means.
    """

    setup: Setup
    pulse: Pulse
    cost: float
    is_papers: bool = False

    def played(self) -> tuple[Setup, Pulse]:
        """The baseline with no needless steps, and no idle control that stands against a frame."""
        setup, pulse = self.setup, self.pulse
        if smooth := [c.name for c in setup.channels if _is_followed(c, setup)]:
            channels = tuple(
                replace(c, formula=_formula(c)) if c.name in smooth else c for c in setup.channels
            )
            is_kept = [c.name not in smooth for c in channels for _ in c.columns]
            setup = replace(setup, channels=channels)
            pulse = setup.pulse(pulse.edges, np.where(is_kept, pulse.values, 0.0))
        if self.is_papers and not setup.carrier and not setup.network.rate_terms:
            pairs = zip(setup.channels, setup.network.controls, strict=True)
            playing = [(c, operator) for c, operator in pairs if pulse[c.columns[0]].any()]
            channels, controls = zip(*playing, strict=True)
            network = replace(setup.network, controls=controls)
            setup = replace(setup, network=network, channels=channels)
            setup = setup.with_pairs([c.name for c in channels if c.quadratures])
        values = pulse.values[:, [pulse.controls.index(column) for column in setup.columns]]
        changes = np.flatnonzero(np.append(True, np.diff(values, axis=0).any(1)))
        return setup, setup.pulse(np.append(pulse.edges[changes], pulse.duration), values[changes])


def baseline(setup: Setup) -> Baseline:
    """Controls with no protocol rest, but a coupling keeps its nominal value."""
    given = [channel.baseline for channel in setup.channels if channel.baseline is not None]
    drive = None if given else next((c for c in setup.channels if c.is_drive), None)
    has_carrier = drive is not None and bool(drive.carrier) and not drive.resting
    # A line that filters the carrier itself has no place in the rotating-wave approximation.
    if drive is not None and has_carrier and (drive.quadratures or not drive.filter):
        return _papers(setup, drive)
    edges = reduce(joined_edges, [natural_edges(s, setup) for s in given] or [setup.edges])
    edges = with_edges(edges, setup.ends[1:-1])
    columns = [np.zeros((len(edges) - 1, 0))]
    for channel in setup.channels:
        values = np.zeros((len(edges) - 1, len(channel.columns)))
        if isinstance(channel.baseline, Pulse | Formula):
            values = control_values(channel.baseline, channel, setup, edges)
        elif channel.baseline is not None:
            on_grid = control_values(channel.baseline, channel, setup, setup.edges)
            values = averaged(setup.edges, on_grid, edges)
        elif channel is drive and has_carrier:
            values[:, 0] = -2 * np.cos(channel.carrier * midpoints(edges))
        elif channel is drive:  # the paper's, with no carrier or one that the picture took out
            values[:, 0] = -len(channel.columns)
        else:
            values[:, 0] = _idle(channel)
        columns.append(values * setup.timeline.acts(channel.during, edges)[:, None])
    pulse = setup.pulse(edges, np.hstack(columns))
    cost = pulse.cost
    for channel in setup.channels:
        if (formula := _formula(channel)) is not None and not setup.samples_formulas:
            stepped = sum(np.diff(edges) @ pulse[column] ** 2 for column in channel.columns)
            cost += (squared_integral(formula, edges) - float(stepped)) / len(channel.columns)
    return Baseline(setup, pulse, cost)


def _formula(channel: Channel) -> Formula | None:
    return channel.baseline if isinstance(channel.baseline, Formula) else None


def _is_followed(channel: Channel, setup: Setup) -> bool:
    """Whether a replay follows the control's formula. A filter takes steps only."""
    return _formula(channel) is not None and not setup.samples_formulas and not channel.filter


def _papers(setup: Setup, drive: Channel) -> Baseline:
    carried = [c.name for c in setup.channels if c.harmonic and (c is drive or not _idle(c))]
    framed = setup.with_pairs(carried)
    # H = μ(e^{−iωt}A† + h.c.) is I = −2.
    levels = {c.columns[0]: -2.0 if c.name == drive.name else _idle(c) for c in framed.channels}
    row = [levels.get(column, 0.0) for column in framed.columns]
    acts = [setup.timeline.acts(c.during, setup.edges) for c in framed.channels for _ in c.columns]
    pulse = framed.pulse(setup.edges, np.where(np.transpose(acts), row, 0.0))
    cost = sum(setup.time_in(c) * (2 if c is drive else _idle(c) ** 2) for c in setup.channels)
    if not drive.quadratures:  # beside pulses of the lab frame, it costs ∫(2 cos ωt)² dt
        for span in setup.timeline.spans(drive.during, setup.duration):
            begin, end = (math.sin(2 * drive.carrier * time) for time in span)
            cost += (end - begin) / drive.carrier
    return Baseline(framed, pulse, cost, is_papers=True)


def _idle(channel: Channel) -> float:
    return channel.nominal or channel.rest
