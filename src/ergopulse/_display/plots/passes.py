"""The figures of a repeated protocol against the number of passes."""

from collections.abc import Iterator
from functools import partial

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ergopulse._analysis.result_data import ResultData
from ergopulse._charts.scales import plain_numbers
from ergopulse._charts.style import OURS, SECOND, Panel
from ergopulse._display.plots.axes import add_legend, show_from_zero
from ergopulse._display.shown_columns import round_off
from ergopulse._problem.display_units import display_of

_LOGARITHMIC_FROM = 300


def panels(data: ResultData) -> Iterator[Panel]:
    if data.pass_curves:
        yield partial(_draw, data)


def _draw(data: ResultData, axes: Axes) -> str:
    curves, lines = data.pass_curves, []
    numbers, is_endless = curves["number"], data.problem.time.repeat == "inf"
    for name, colour, style in (("ergotropy", OURS, "-"), ("energy", SECOND, "--")):
        marker = "." if len(numbers) < 40 else ""
        lines += axes.plot(numbers, curves[name], style, marker=marker, color=colour, label=name)
        if is_endless:
            axes.axhline(getattr(data, name), color=colour, linewidth=0.6, linestyle=":")
    if numbers[-1] >= _LOGARITHMIC_FROM:
        axes.set_xscale("log")
        plain_numbers(axes.xaxis)
    else:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    show_from_zero(axes, 0.0, max(curves["energy"].max(), data.energy), round_off(data.problem))
    axes.set(xlabel="pass", ylabel=display_of(data.problem).figure_label("energy"))
    add_legend(axes, lines)
    return "after each pulse, with the limit" if is_endless else "after each pulse"
