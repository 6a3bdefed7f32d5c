"""The figures that redraw the paper's."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ergopulse._analysis.result_data import ResultData
from ergopulse._charts.style import BASELINE, CYCLE, OURS, SECOND
from ergopulse._display.plots.controls import draw_steps


def draw_comparisons(figure: Figure, columns: Mapping[str, ResultData]) -> None:
    """A column for each result: its charging above, its pulse over the baseline's below."""
    figure.set_size_inches(9.0, 4.8)
    panels = figure.subplots(2, len(columns), sharex="col", sharey="row", height_ratios=[3, 2])
    for (title, data), upper, lower in zip(columns.items(), *panels, strict=True):
        _draw_charging(upper, data)
        upper.set(title=f"{title} (cost {data.summary['cost']:.3g})")
        edges = data.pulse.edges
        lower.plot(edges, 2 * np.cos(edges), color=BASELINE, linewidth=0.6)
        lower.axhline(0, color="0.8", linewidth=0.6)
        draw_steps(lower, edges, data.pulse["drive"], color=OURS)
        lower.set(xlabel="time", xlim=(0, edges[-1]))
    panels[0, 0].legend()
    panels[0, 0].set_ylabel("energy (battery quanta)")
    panels[1, 0].set_ylabel("ε(t)")


def _draw_charging(axes: Axes, data: ResultData) -> None:
    for label, curves, colour in (
        ("optimised", data.curves, OURS),
        ("baseline", data.baseline_curves, BASELINE),
    ):
        for name, style in (("energy", "-"), ("ergotropy", "-.")):
            axes.plot(curves["time"], curves[name], style, color=colour, label=f"{name}, {label}")


def draw_temperature(
    figure: Figure,
    occupations: Sequence[float],
    krotov: Sequence[ResultData],
    best: Sequence[ResultData],
) -> None:
    figure.set_size_inches(9.0, 3.2)
    left, right = figure.subplots(1, 2, sharex=True)
    for label, summaries, style, colour in (
        ("best at Krotov's cost", [data.summary for data in best], "^:", SECOND),
        ("Krotov", [data.summary for data in krotov], "o-", OURS),
        ("baseline", [data.summary["baseline"] for data in krotov], "s--", BASELINE),
    ):
        ergotropies = [summary["ergotropy"] for summary in summaries]
        left.plot(occupations, ergotropies, style, color=colour, label=label)
    right.plot(occupations, [data.summary["cost"] for data in krotov], "o-", color=OURS)
    left.set(xlabel="n", ylabel="ergotropy")
    right.set(xlabel="n", ylabel="cost of Krotov's pulse")
    left.set_xscale("symlog", linthresh=0.25, linscale=0.5)
    left.set_xticks([0, 0.25, 1, 4, 16], ["0", "0.25", "1", "4", "16"])
    left.legend()


def draw_step_sizes(figure: Figure, runs: Mapping[float, ResultData], cheapest: ResultData) -> None:
    figure.set_size_inches(9.0, 3.8)
    axes = figure.subplots()
    for place, (step, data) in enumerate(runs.items()):
        costs, values, colour = data.history["cost"], data.history["value"], CYCLE[place]
        axes.plot(costs, values, color=colour, label=f"λ = {step:g}")
        for count in (len(values) // 8, len(values) - 1):
            point = costs[count], values[count]
            axes.plot(*point, "o", color=colour)
            offset = (-4, 4 + 9 * place) if count == len(values) - 1 else (5, -2 - 8 * (place % 2))
            axes.annotate(str(count), point, offset, textcoords="offset points", color=colour)
    summary = cheapest.summary
    axes.plot(summary["cost"], summary["fidelity"], "*", color=BASELINE, ms=9, label="least cost")
    axes.set(xlabel="cost", ylabel="fidelity", xscale="log", ylim=(0.88, 0.96))
    axes.set_xticks([4, 6, 10, 20, 40, 60], ["4", "6", "10", "20", "40", "60"])
    axes.xaxis.set_minor_formatter("")
    axes.legend(loc="lower right")
