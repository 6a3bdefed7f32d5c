"""Two panels for each control: its course in time, and its spectrum."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ergopulse._analysis.result_data import ResultData
from ergopulse._analysis.state.stored_setup import setup_of
from ergopulse._charts.style import BASELINE, OURS, THIRD, Panel
from ergopulse._display.plots.axes import (
    add_legend,
    leave_out,
    mark_stages,
    shortened,
    show_from_zero,
    stages_of,
)
from ergopulse._problem.display_units import display_of
from ergopulse._problem.lab_notation import frequency_unit
from ergopulse._problem.values.units import split
from ergopulse._pulses.pulse import Pulse
from ergopulse._pulses.spectrum import Spectrum, band_holding, spectrum_of
from ergopulse._runtime.arrays import Array
from ergopulse._setup.filtered_pulse import seen_by_device
from ergopulse._setup.setup import Channel
from ergopulse._simulation.baseline import baseline

_MOST_CONTROLS = 16
_SHOWN_SHARE = 0.98
# A line at rest, in a pulse whose other lines are this many times larger.
_IDLE = 1e-9


def panels(data: ResultData) -> Iterator[Panel]:
    if not (pulse := data.pulse).controls:
        return
    setup = setup_of(data)
    seen, spectrum, plain = seen_by_device(setup, pulse), spectrum_of(pulse), baseline(setup).pulse
    for channel in setup.channels[:_MOST_CONTROLS]:
        is_compared = channel.baseline is not None and not data.is_baseline
        yield partial(_draw_control, data, channel, seen, plain if is_compared else None)
        yield partial(_draw_spectrum, data, channel, spectrum)
    if (more := len(setup.channels) - _MOST_CONTROLS) > 0:
        yield partial(leave_out, f"{more} more controls are in pulse.csv")


def draw_steps(axes: Axes, edges: Array, values: Array, **style: Any) -> Line2D:
    """Draw a control as piecewise constant, since that is what was simulated."""
    return axes.step(edges, np.append(values, values[-1]), where="post", **style)[0]


def _draw_control(
    data: ResultData, channel: Channel, seen: Pulse, plain: Pulse | None, axes: Axes
) -> str:
    display, pulse = display_of(data.problem), data.pulse
    size, label = amplitude_of(data, channel)
    lines: list[Line2D] = []

    def draw(source: Pulse, column: str, **style: Any) -> None:
        edges = source.edges / display.time_scale
        lines.append(draw_steps(axes, edges, size * source[column], **style))

    axes.axhline(0, color="0.8", linewidth=0.6)
    names = ("in phase", "quadrature") if channel.quadratures else ("pulse",)
    colours = BASELINE if data.is_baseline else OURS, THIRD
    for column, name, colour in zip(channel.columns, names, colours, strict=False):
        if channel.filter:
            draw(pulse, column, color=colour, linewidth=0.8, alpha=0.55, label=f"{name}, as sent")
            draw(seen, column, color=colour, label=f"{name}, filtered")
        else:
            draw(pulse, column, color=colour, label=name)
    peak = max(np.abs(pulse[column]).max() for column in channel.columns)
    if plain and not channel.quadratures and np.abs(plain[channel.name]).max() <= 4 * peak:
        draw(plain, channel.name, color=BASELINE, linestyle="-.", linewidth=0.9, label="baseline")
    heights = np.concatenate([np.asarray(line.get_ydata()) for line in lines])
    show_from_zero(axes, heights.min(), heights.max(), _IDLE * abs(size * pulse.values).max())
    if len(lines) > 1:
        add_legend(axes, lines)
    end = pulse.duration / display.time_scale
    mark_stages(axes, stages_of(data, with_hold=False))
    axes.set(xlabel=display.label("time"), ylabel=label, xlim=(0, end))
    if not channel.quadratures:
        return f"control: {shortened(channel.name, 30)}"
    carrier = channel.harmonic * channel.carrier
    unit, length = frequency_unit(carrier) if display.time_unit else ("", 1.0)
    where = f"{carrier / length:.6g} {unit}" if unit else f"ω = {carrier:.6g}"
    return f"control: {shortened(channel.name, 14)}, envelope on {where}"


def amplitude_of(data: ResultData, channel: Channel) -> tuple[float, str]:
    """What ε is multiplied by, and the name of the product."""
    if channel.nominal:
        return channel.strength, "coupling / nominal"
    table = data.problem.controls.get(channel.name)
    if table and display_of(data.problem).time_unit and (written := split(table.strength)):
        return written[0], f"strength × ε ({written[1]})"
    return 1.0, "amplitude ε"


def _draw_spectrum(data: ResultData, channel: Channel, spectrum: Spectrum, axes: Axes) -> str:
    frequencies = spectrum.frequencies
    density = spectrum.density[:, spectrum.signals.index(channel.name)]
    if density.max() <= _IDLE**2 * spectrum.density.max():
        density = np.zeros(len(density))
    reach = 1.3 * band_holding(frequencies, density, _SHOWN_SHARE)
    reach = max(reach, 8 * math.pi / setup_of(data).time_in(channel))
    if limit := channel.bandwidth:
        reach = max(reach, 1.1 * limit) if limit < 3 * reach else reach
    reach = min(reach, frequencies[-1])
    unit, length = frequency_unit(reach) if data.time_unit else ("", 1.0)
    colour = BASELINE if data.is_baseline else OURS
    axes.plot(frequencies / length, density / (density.max() or 1), color=colour)
    show_from_zero(axes, 0, 1, 0)
    if limit and limit < reach:
        for side in (-1, 1):
            line = axes.axvline(side * limit / length, color="0.4", linestyle=":", linewidth=1)
        line.set_label("bandwidth")
        add_legend(axes, [line])
    name = "frequency" if unit else "angular frequency"
    if channel.quadratures:
        name += " from the carrier"
    limits = -reach / length if channel.quadratures else 0.0, reach / length
    axes.set(xlabel=f"{name} ({unit})" if unit else name, ylabel="power / its peak", xlim=limits)
    return f"spectrum: {shortened(channel.name, 22)}{', as sent' if channel.filter else ''}"
