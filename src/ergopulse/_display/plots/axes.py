"""What many panels need: scales that show no round-off, the time with its hold, a legend."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ergopulse._analysis.result_data import ResultData
from ergopulse._charts.scales import shade_hold
from ergopulse._problem.display_units import display_of


def show_from_zero(axes: Axes, low: float, high: float, floor: float) -> None:
    """Values that all lie within the `floor` are drawn as the zero that they are."""
    low, high = min(low, 0.0), max(high, 0.0)
    if max(-low, high) <= floor:
        low, high = 0.0, 1.0
    margin = 0.04 * (high - low)
    axes.set_ylim(low - margin, high + margin)


def over_time(axes: Axes, data: ResultData, ylabel: str) -> None:
    display = display_of(data.problem)
    end = data.curves["time"][-1] / display.time_scale
    if data.after_hold:
        begin = data.duration / display.time_scale
        style = {"color": "0.4", "size": 7.5, "ha": "right", "va": "top"}
        axes.text(1, -0.18, shade_hold(axes, begin, end), style, transform=axes.transAxes)
    name = "time in the last pass" if data.pass_curves else "time"
    axes.set(xlabel=display.label(name), ylabel=ylabel, xlim=(0, end))


def add_legend(axes: Axes, lines: Sequence[Line2D]) -> None:
    """Put the legend in a strip of its own above the curves."""
    labels = [str(line.get_label()) for line in lines]
    columns = max(1, min(len(labels), 54 // (max(map(len, labels)) + 6)))
    low, high = axes.get_ylim()
    axes.set_ylim(low, low + (high - low) / (1 - min(0.105 * -(-len(labels) // columns), 0.7)))
    axes.legend(
        lines,
        labels,
        loc="upper left",
        ncols=columns,
        fontsize=7,
        borderaxespad=0,
        borderpad=0.2,
        columnspacing=1,
        handlelength=1.5,
        handletextpad=0.5,
        labelspacing=0.3,
    )


def leave_out(title: str, axes: Axes) -> str:
    axes.set_axis_off()
    return title


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"
