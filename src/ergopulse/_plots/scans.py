"""The figures of a sweep and of a Pareto front."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ergopulse._plots.style import BASELINE, OURS, SECOND, THIRD
from ergopulse._problem.display import Display
from ergopulse._problem.units import split


def draw_sweep(figure: Figure, dataset: xr.Dataset, goal: str, display: Display) -> None:
    """Lines for one key and heat maps for two. Further keys stay at their first values."""
    keys = [str(key) for key in dataset["status"].dims]
    varied = [key for key in keys if dataset.sizes[key] > 1][:2] or keys[:1]
    titles = {key: key for key in varied}
    for key in varied:  # quantities in one unit go on a numeric axis
        parts = [split(value) for value in dataset[key].values]
        if all(parts) and len(symbols := {part[1] for part in parts if part}) == 1:
            dataset = dataset.assign_coords({key: [part[0] for part in parts if part]})
            titles[key] = f"{key} ({symbols.pop()})"
    fixed = {key: 0 for key in keys if key not in varied}
    data = dataset.isel(fixed).sortby([key for key in varied if dataset[key].dtype.kind in "if"])
    if fixed:
        figure.suptitle(", ".join(f"{key} = {data[key].item()}" for key in fixed), fontsize=9)
    figure.set_size_inches(7.0, 3.0)
    shown = "ergotropy" if goal == "fidelity" else goal
    panels = (
        (shown, shown.replace("_", " "), 1.0),
        ("cost", display.label("cost"), display.time_scale),
    )
    for axes, (name, label, scale) in zip(figure.subplots(1, 2), panels, strict=True):
        ticks = [data[key].values for key in varied]
        if len(varied) == 1:
            axes.plot(ticks[0], data[name] / scale, "o-", color=OURS, label="this sweep")
            if (missed := data["status"].isin(["unreachable", "stalled"])).any():
                marks = data[name].where(missed) / scale
                axes.plot(ticks[0], marks, "x", color=THIRD, markersize=9, label="goal not met")
            if (plain := f"baseline_{name}") in data:
                axes.plot(ticks[0], data[plain] / scale, "s--", color=BASELINE, label="baseline")
            axes.set(xlabel=titles[varied[0]], ylabel=label)
            if ticks[0].dtype.kind in "if" and 0 < 50 * ticks[0].min() <= ticks[0].max():
                axes.set_xscale("log")
                axes.xaxis.set_major_formatter("{x:g}")
            axes.legend()
            continue
        image = axes.imshow(data[name].values.T / scale, origin="lower", aspect="auto")
        for axis, values in zip((axes.xaxis, axes.yaxis), ticks, strict=True):
            places = np.arange(0, len(values), -(-len(values) // 7))
            words = [f"{v:.4g}" if values.dtype.kind in "if" else str(v) for v in values[places]]
            axis.set_ticks(places, words)
        axes.set(xlabel=titles[varied[0]], ylabel=titles[varied[1]])
        figure.colorbar(image, label=label)


def draw_front(figure: Figure, dataset: xr.Dataset, goal: str, display: Display) -> None:
    figure.set_size_inches(5.0, 3.6)
    axes = figure.subplots()

    def curve(cost: str, value: str, style: str, colour: str, label: str) -> None:
        if value in dataset and dataset[value].notnull().any():
            costs = dataset[cost] / display.time_scale
            axes.plot(costs, dataset[value], style, color=colour, label=label)

    if "robust_mean" in dataset:
        curve("cost", "robust_mean", "o-", OURS, "ensemble mean, optimised")
        curve("cost", "robust_worst", "v:", OURS, "worst member")
        curve("cost", goal, "o:", THIRD, "at the nominal values")
    else:
        curve("cost", goal, "o-", OURS, "best pulse found")
    curve("cost", "bound_value", "--", THIRD, "proven bound")
    curve("sinusoid_cost", f"sinusoid_{goal}", "^", SECOND, "best sinusoid")
    curve("baseline_cost", f"baseline_{goal}", "s", BASELINE, "baseline")
    axes.set(xlabel=display.label("cost"), ylabel=goal.replace("_", " "))
    # The budgets are spread in the logarithm, and the baseline may cost far more than any.
    axes.set_xscale("log", nonpositive="mask")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter("")
    axes.set_ylim(bottom=0)
    axes.legend()
