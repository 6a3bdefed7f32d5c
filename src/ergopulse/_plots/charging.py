"""The figure of one result: the charging, the pulse and the convergence."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ergopulse._plots.style import BASELINE, CYCLE, OURS, SECOND
from ergopulse._problem.display import display_of
from ergopulse._record import Record


def draw_result(figure: Figure, record: Record) -> None:
    converges = len(record.history.get("value", ())) > 1
    figure.set_size_inches(7.0, 5.0)
    panels = figure.subplot_mosaic("AA;BC" if converges else "A;B", height_ratios=[1.25, 1])
    draw_charging(panels["A"], record)
    draw_pulse(panels["B"], record)
    panels["A"].set_title("(a) charging")
    panels["B"].set_title("(b) pulse")
    if converges:
        _draw_convergence(panels["C"], record)


def draw_charging(axes: Axes, record: Record) -> None:
    display = display_of(record.problem)
    series = [("baseline", record.curves, BASELINE)]
    if not record.summary["is_baseline"]:
        own = "optimised" if record.summary["method"] else "pulse"
        series = [(own, record.curves, OURS), ("baseline", record.baseline_curves, BASELINE)]
    for label, curves, colour in series:
        time = curves["time"] / display.time_scale
        axes.plot(time, curves["energy"], color=colour, label=f"energy, {label}")
        axes.plot(time, curves["ergotropy"], "-.", color=colour, label=f"ergotropy, {label}")
    end = record.curves["time"][-1] / display.time_scale
    if record.summary["after_hold"]:
        begin = record.pulse.duration / display.time_scale
        axes.axvspan(begin, end, color="0.95")
        axes.text(
            (begin + end) / 2, 0.03, "hold", ha="center", transform=axes.get_xaxis_transform()
        )
    axes.set(xlabel=display.label("time"), ylabel=display.energy_label, xlim=(0, end))
    axes.legend()


def draw_pulse(axes: Axes, record: Record) -> None:
    display, pulse = display_of(record.problem), record.pulse
    edges = pulse.edges / display.time_scale
    axes.axhline(0, color="0.8", linewidth=0.6)
    for number, name in enumerate(pulse.controls):
        # As steps, since that is what was simulated.
        steps = np.append(pulse[name], pulse[name][-1])
        axes.step(edges, steps, where="post", color=CYCLE[number % len(CYCLE)], label=name)
    axes.set(xlabel=display.label("time"), ylabel="ε(t)", xlim=(0, edges[-1]))
    if len(pulse.controls) > 1:
        axes.legend()


def _draw_convergence(axes: Axes, record: Record) -> None:
    display = display_of(record.problem)
    axes.plot(record.history["value"], color=OURS)
    axes.set(xlabel="iteration", title="(c) convergence")
    name = "mean " * bool(record.summary["robust"]) + record.summary["goal"].replace("_", " ")
    axes.set_ylabel(name, color=OURS)
    # Polishing a good start changes little, and that must not look like a drama.
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, 0.98 * high), max(high, 1.002 * high))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    cost = axes.twinx()
    cost.plot(record.history["cost"] / display.time_scale, "--", color=SECOND)
    cost.set_ylabel(display.label("cost"), color=SECOND)
    cost.set_ylim(0, 1.1 * record.history["cost"].max() / display.time_scale or 1)
    cost.spines["right"].set_visible(True)
