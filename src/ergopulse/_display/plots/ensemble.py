"""How a figure is spread over the draws of an ensemble."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from ergopulse._analysis.result_data import ResultData, has_controls
from ergopulse._charts.style import BASELINE, OURS, Panel
from ergopulse._display.plots.axes import add_legend
from ergopulse._display.shown_columns import round_off
from ergopulse._problem.display_units import display_of

_MOST_BINS = 40


def panels(data: ResultData) -> Iterator[Panel]:
    if data.robust and data.robust.draws:
        yield partial(_draw, data, "value" if has_controls(data) else "max_mean_power")


def _draw(data: ResultData, name: str, axes: Axes) -> str:
    display, values = display_of(data.problem), data.member_figures[name]
    if name == "value":
        is_held = data.problem.goal.after_hold
        nominal = getattr(data.after_hold if is_held else data, data.goal, None)
        label = display.figure_label(data.goal) + (", after the hold" if is_held else "")
    else:
        values, nominal = values * display.time_scale, getattr(data, name) * display.time_scale
        label = display.power_label.replace("dE/dt", "max mean power")
    # Values that differ only by round-off are one bar.
    margin = max(round_off(data.problem), 1e-6 * np.abs(values).max())
    bins = min(int(len(values) ** 0.5) + 1, _MOST_BINS) | 1
    span = values.min() - margin, values.max() + margin
    axes.hist(values, bins, range=span, color=OURS, alpha=0.5)
    lines = [axes.axvline(values.mean(), 0, 0.88, color=OURS, label="mean")]
    if nominal is not None:
        lines += [axes.axvline(nominal, 0, 0.88, color=BASELINE, linestyle="--", label="nominal")]
    axes.set(xlabel=label, ylabel="realisations")
    add_legend(axes, lines)
    return f"spread over the {len(values)} realisations"
