"""What many panels need: scales that show no round-off, the time with its stages, a legend."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ergopulse._analysis.result_data import ResultData
from ergopulse._charts.scales import shade_stages
from ergopulse._problem.display_units import display_of

# So many characters fit beside the label of the time.
_BESIDE_THE_LABEL = 25


def show_from_zero(axes: Axes, low: float, high: float, floor: float) -> None:
    """Values that all lie within the `floor` are drawn as the zero that they are."""
    low, high = min(low, 0.0), max(high, 0.0)
    if max(-low, high) <= floor:
        low, high = 0.0, 1.0
    margin = 0.04 * (high - low)
    axes.set_ylim(low - margin, high + margin)


def stages_of(data: ResultData, *, with_hold: bool = True) -> list[tuple[str, float]]:
    """Each stage's name and end, in the unit of the plots."""
    stages = [(name, stage["end"]) for name, stage in data.stages.items()] or [("", data.duration)]
    if with_hold and (end := data.curves["time"][-1]) > data.duration * (1 + 1e-9):
        stages.append(("hold", end))
    return [(name, float(end) / display_of(data.problem).time_scale) for name, end in stages]


def mark_stages(axes: Axes, stages: Sequence[tuple[str, float]]) -> None:
    if len(stages) > 1:
        words = shade_stages(axes, stages)
        style = {"color": "0.4", "size": 7.5, "ha": "right", "va": "top"}
        height = -0.18 if len(words) <= _BESIDE_THE_LABEL else -0.27
        axes.text(1, height, shortened(words, 56), style, transform=axes.transAxes)


def over_time(axes: Axes, data: ResultData, ylabel: str) -> None:
    mark_stages(axes, stages := stages_of(data))
    name = "time in the last pass" if data.pass_curves else "time"
    axes.set(xlabel=display_of(data.problem).label(name), ylabel=ylabel, xlim=(0, stages[-1][1]))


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
