"""Panels over time: a figure for the pulse and its rivals, the power, the charger, the cells."""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ergopulse._analysis.result_data import ResultData, has_controls
from ergopulse._charts.style import BASELINE, CYCLE, OURS, SECOND, THIRD, Panel
from ergopulse._display.plots.axes import (
    add_legend,
    leave_out,
    over_time,
    shortened,
    show_from_zero,
)
from ergopulse._display.plots.requests import PlotRequest
from ergopulse._display.shown_columns import round_off
from ergopulse._display.written_operators import is_an_operator
from ergopulse._problem.display_units import display_of
from ergopulse._problem.problem import resolve, spelled
from ergopulse._results.summary import OBSERVABLE, STANDARD_ERROR
from ergopulse._runtime.arrays import Columns

# A dearer baseline that rises this many times higher than all else leaves the scale.
_DWARFING = 3.0
_MOST_OBSERVABLES, _OBSERVABLE_ROUND_OFF = 16, 1e-11


class Protocol(NamedTuple):
    """A pulse in a comparison. An old result may have its `figures` at the end, but no `curves`."""

    name: str
    label: str
    figures: Mapping[str, Any]
    curves: Columns
    style: dict[str, Any]

    def handle(self) -> Line2D:
        return Line2D([], [], label=self.label, **self.style)


def protocols_of(data: ResultData) -> list[Protocol]:
    """The pulses to compare: the result's own first, then the reference pulses."""
    display = display_of(data.problem)

    def protocol(name: str, figures: Mapping[str, Any], curves: Columns, **style: Any) -> Protocol:
        cost = figures["cost"]
        label = f"{name}: cost {cost / display.time_scale:.4g} {display.time_unit}".rstrip()
        if data.cost and cost and abs(cost / data.cost - 1) > 0.005:
            label += f", {cost / data.cost:.3g} times as much"
        if name == "best sinusoid" and data.goal == "fidelity":
            label += "; chosen for its ergotropy"
        if name == "baseline" and data.baseline_breaks:
            keys = dict.fromkeys(key.rpartition(".")[2] for key in data.baseline_breaks)
            label += f"; breaks the {', '.join(keys)}"
        return Protocol(name, label, figures, curves, style)

    if not has_controls(data):
        return [Protocol("", "", data.summary, data.curves, {"color": OURS})]
    if data.is_baseline:
        return [protocol("baseline", data.summary, data.curves, color=BASELINE)]
    title = "optimised pulse" if data.method else "given pulse"
    protocols = [protocol(title, data.summary, data.curves, color=OURS, linewidth=1.8)]
    if data.sinusoid:
        curves = data.sinusoid_curves
        style = {"linestyle": "--"} if curves else {"linestyle": "", "marker": "^"}
        protocols.append(protocol("best sinusoid", data.sinusoid, curves, color=SECOND, **style))
    if data.baseline is None:
        return protocols
    thin = {"color": BASELINE, "linestyle": "-.", "linewidth": 1.0}
    return [*protocols, protocol("baseline", data.baseline, data.baseline_curves, **thin)]


def compared_figures(data: ResultData) -> list[str]:
    """The names of the figures to draw: the goal's figure, the ergotropy and the energy."""
    names = dict.fromkeys([data.goal, "ergotropy", "energy"])
    curves = data.curves
    if data.goal == "fidelity" and np.allclose(curves.get("fidelity", -1), curves["energy"]):
        del names["energy"]  # for one qubit it is the same curve
    return [name for name in names if name in curves]


def draw_figure(data: ResultData, protocols: list[Protocol], name: str, axes: Axes) -> str:
    display, peaks = display_of(data.problem), {}
    for protocol in protocols:
        curves: Mapping[str, Any] = protocol.curves or {"time": data.duration, **protocol.figures}
        # No sinusoid was tuned to the fidelity, so to show one there would flatter the pulse.
        if name in curves and (name, protocol.name) != ("fidelity", "best sinusoid"):
            times = np.divide(curves["time"], display.time_scale)
            axes.plot(times, curves[name], label=protocol.name, **protocol.style)
            peaks[protocol.name] = float(np.max(curves[name]))
    if mean := _draw_ensemble(data, name, axes):
        peaks["ensemble"] = mean
    elif not has_controls(data) and name in ("energy", "ergotropy"):
        peaks[""] = max(peaks[""], _mark_peak(data, f"max_{name}", axes))
    highest = max(peaks.values())
    others = max((peak for key, peak in peaks.items() if key != "baseline"), default=0.0)
    floor = 1e-9 if name == "fidelity" else round_off(data.problem)
    is_dearer = data.baseline is not None and data.baseline.cost > 1.01 * data.cost
    if floor < others < highest / _DWARFING and is_dearer:
        highest = 1.2 * others
        note = f"the baseline goes off the scale, to {peaks['baseline']:.4g}"
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        axes.text(0.02, 0.99, note, size=7.5, va="top", bbox=box, transform=axes.transAxes)
    show_from_zero(axes, 0.0, highest, floor)
    over_time(axes, data, display.figure_label(name.rpartition("_")[2]))
    title = f"battery's {name.replace('_', ' ')}"
    if name == "ergotropy" and data.ergotropy_is_lower_bound:
        return f"{title} (a lower bound)"
    return f"{title}, at the nominal values" if data.robust and not mean else title


def _draw_ensemble(data: ResultData, name: str, axes: Axes, factor: float = 1.0) -> float:
    """Draw the mean with its band and return its top, or 0 if the result has no such curve."""
    curves, robust = data.ensemble_curves, data.robust
    if robust is None or name not in curves:
        return 0.0
    times, means = curves["time"] / display_of(data.problem).time_scale, curves[name] * factor
    width, words = PlotRequest([]).band(robust.draws or 0, len(robust.members))
    spread = width * factor * curves.get(STANDARD_ERROR + name, 0 * means)
    axes.fill_between(times, means - spread, means + spread, color=THIRD, alpha=0.25, linewidth=0)
    axes.plot(times, means, color=THIRD, label="ensemble")
    note = f"orange: {words.partition(',')[0]}; others: nominal"
    axes.text(0, -0.27, note, color=THIRD, size=6.5, va="top", transform=axes.transAxes)
    return float((means + spread).max())


def _mark_peak(data: ResultData, name: str, axes: Axes, factor: float = 1.0) -> float:
    """Mark a peak and return its height, or 0 for a result of a release that had no peaks."""
    if (height := getattr(data, name)) is None:
        return 0.0
    time = getattr(data, f"{name}_time") / display_of(data.problem).time_scale
    axes.plot(time, height * factor, "o", color=OURS, markersize=3.5, clip_on=False)
    return height * factor


def observable_panels(data: ResultData, protocols: list[Protocol]) -> Iterator[Panel]:
    names = [name for name in data.observables if OBSERVABLE + name in data.curves]
    for name in names[:_MOST_OBSERVABLES]:
        yield partial(_draw_observable, data, protocols, name)
    if (more := len(names) - _MOST_OBSERVABLES) > 0:
        yield partial(leave_out, f"{more} more observables are in result.nc")


def _draw_observable(data: ResultData, protocols: list[Protocol], name: str, axes: Axes) -> str:
    scale, key = display_of(data.problem).time_scale, OBSERVABLE + name
    axes.axhline(0, color="0.8", linewidth=0.6)
    for protocol in protocols:
        axes.plot(protocol.curves["time"] / scale, protocol.curves[key], **protocol.style)
    values = np.concatenate([protocol.curves[key] for protocol in protocols])
    values = np.append(
        values, [_draw_ensemble(data, key, axes), *data.ensemble_curves.get(key, ())]
    )
    values, text = np.nan_to_num(values), data.problem.observables[name]
    show_from_zero(axes, values.min(), values.max(), _OBSERVABLE_ROUND_OFF)
    is_a_mean = is_an_operator(data.problem, name)
    over_time(axes, data, f"mean of {shortened(text, 16)}" if is_a_mean else shortened(text, 26))
    return f"observable: {shortened(spelled(data.problem, name), 28)}"


def _draw_mean_power(data: ResultData, axes: Axes) -> str:
    display, times, energies = display_of(data.problem), data.curves["time"], data.curves["energy"]
    means = np.append(data.curves["power"][0], (energies[1:] - energies[0]) / times[1:])
    scale = display.time_scale
    axes.plot(times / scale, means * scale, color=OURS)
    highest = max(_mark_peak(data, "max_mean_power", axes, scale), means.max() * scale)
    floor = round_off(data.problem) * scale / data.duration
    show_from_zero(axes, means.min() * scale, highest, floor)
    over_time(axes, data, display.power_label.replace("dE/dt", "ΔE/t"))
    return "mean power, with its peak" + ", nominal" * bool(data.robust)


def detail_panels(data: ResultData) -> Iterator[Panel]:
    display = display_of(data.problem)
    if not has_controls(data) and data.max_mean_power is not None:
        yield partial(_draw_mean_power, data)
    network = resolve(data.problem).network
    is_one = network.has_matrices or len({network.groups[k].part for k in network.others}) == 1
    outside = "charger's energy" if is_one else "energy outside the battery"
    for name, title, label in (
        ("probability", "share of the runs kept", "probability"),
        (
            "power",
            "charging power" + " between events" * bool(network.timed_events),
            display.power_label,
        ),
        ("charger_energy", outside, display.figure_label("energy")),
    ):
        if name in data.curves:
            yield partial(_draw_curve, data, name, title, label)
    if len(data.cell_curves.get("members", ())) > 1:  # like cells only repeat the battery's curve
        yield partial(_draw_cells, data)


def _draw_curve(data: ResultData, name: str, title: str, label: str, axes: Axes) -> str:
    scale, floor = display_of(data.problem).time_scale, round_off(data.problem)
    values = data.curves[name]
    if name == "power":
        values, floor = values * scale, floor * scale / data.duration
        axes.axhline(0, color="0.8", linewidth=0.6)
    colour = BASELINE if data.is_baseline and has_controls(data) else OURS
    axes.plot(data.curves["time"] / scale, values, color=colour)
    top = _draw_ensemble(data, name, axes, scale if name == "power" else 1.0)
    low = min(values.min(), axes.dataLim.y0) if top else values.min()
    show_from_zero(axes, low, max(values.max(), top), floor)
    over_time(axes, data, label)
    return f"{title}, nominal" if data.robust and not top else title


def _draw_cells(data: ResultData, axes: Axes) -> str:
    display, cells = display_of(data.problem), data.cell_curves
    times, names = data.curves["time"] / display.time_scale, cells["members"]
    is_crowded = len(names) > len(CYCLE)
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(names))) if is_crowded else CYCLE
    styles = cycle(["-"] if is_crowded else ["-", "--", ":"])  # two cells may well coincide
    lines = [
        axes.plot(times, energies, next(styles), color=colour, label=shortened(name, 26))[0]
        for name, energies, colour in zip(names, cells["energy"].T, colours, strict=False)
    ]
    show_from_zero(axes, 0.0, np.nanmax(cells["energy"]), round_off(data.problem))
    over_time(axes, data, display.figure_label("energy"))
    add_legend(axes, [lines[0], lines[-1]] if is_crowded else lines)
    return "energy of each cell, dark to light" if is_crowded else "energy of each cell"
