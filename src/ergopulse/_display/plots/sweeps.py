"""The figures of a sweep and of a Pareto front."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ergopulse._charts.panels import Map
from ergopulse._charts.scales import flat_limits, is_wide, plain_numbers
from ergopulse._charts.style import BASELINE, OURS, SECOND, THIRD
from ergopulse._display.shown_columns import Shown, shown_as
from ergopulse._problem.display_units import display_of
from ergopulse._problem.problem import Problem, resolve
from ergopulse._problem.values.units import Quantities
from ergopulse._results.sweep_columns import MISSED, ensemble_mean, standard_error
from ergopulse._runtime.arrays import Array

# So many times between the least and the most call for a logarithmic axis.
_WIDE_FIGURE = 10


def _goal_column(problem: Problem, data: xr.Dataset) -> str:
    """A rival has a `goal_value` for a formula, and where a design changes the quantum."""
    setup, rivals = resolve(problem), data.get("baseline_goal_value")
    has_value = setup.goal or (rivals is not None and rivals.notnull().any())
    return "goal_value" if has_value else setup.figure


def standard_errors(data: xr.Dataset, name: str) -> Array | None:
    """The standard errors of an ensemble's mean, where it has any."""
    column = standard_error(name)
    return np.nan_to_num(data[column].values) if column and column in data else None


def draw_sweep(
    figure: Figure,
    dataset: xr.Dataset,
    problem: Problem,
    quantities: Mapping[str, Quantities],
    names: Sequence[str],
    *,
    has_rivals: bool,
) -> None:
    """Lines for one key and heat maps for two. Further keys stay at their first values."""
    keys = [str(key) for key in dataset["status"].dims]
    varied = [key for key in keys if dataset.sizes[key] > 1][:2] or keys[:1]
    numbers = {key: quantities[key] for key in varied if key in quantities}
    dataset = dataset.assign_coords({key: axis.numbers for key, axis in numbers.items()})
    units = {key: f" ({axis.unit})" for key, axis in numbers.items()}
    titles = [key.removeprefix("parameters.") + units.get(key, "") for key in varied]
    fixed = {key: 0 for key in keys if key not in varied}
    data = dataset.isel(fixed).sortby([key for key in varied if dataset[key].dtype.kind in "if"])
    if fixed:
        figure.suptitle(", ".join(f"{key} = {data[key].item()}" for key in fixed), fontsize=9)
    down, across = -(-len(names) // 2), min(len(names), 2)
    figure.set_size_inches(4.2 if across == 1 else 3.5 * across, 0.4 + 2.6 * down)
    grid = figure.add_gridspec(down, across, wspace=0.08)
    ticks = [data[key].values for key in varied]
    for place, name in enumerate(names):
        axes, shown = figure.add_subplot(grid[place]), shown_as(name, problem)
        mean = _mean_of(name, problem, data)
        if len(varied) == 1:
            _draw_lines(axes, data, ticks[0], shown, mean, has_rivals=has_rivals)
        else:
            _draw_map(axes, data, ticks, shown_as(mean, problem) if mean else _nominal(shown, data))
            axes.set_ylabel(titles[1])
        axes.set_xlabel(titles[0])


def _mean_of(name: str, problem: Problem, data: xr.Dataset) -> str | None:
    """The variable with the ensemble's mean of a figure."""
    if "robust_mean" in data and name == _judged(_goal_column(problem, data), problem, data)[0]:
        return "robust_mean"
    return ensemble_mean(name) if ensemble_mean(name) in data else None


def _nominal(shown: Shown, data: xr.Dataset) -> Shown:
    varies = "robust_mean" in data and not shown.name.startswith(("robust_", "cost", "duration"))
    return shown._replace(label=f"{shown.label}, nominal") if varies else shown


def _judged(name: str, problem: Problem, dataset: xr.Dataset) -> tuple[str, str]:
    """The variable and the label of a figure at the time at which the goal is judged."""
    label = display_of(problem).figure_label(name)
    if problem.goal.after_hold and f"after_hold_{name}" in dataset:
        return f"after_hold_{name}", f"{label}, after the hold"
    return name, label


def _draw_lines(
    axes: Axes, data: xr.Dataset, ticks: Array, shown: Shown, mean: str | None, *, has_rivals: bool
) -> None:
    lines = [(shown.name, "o-", OURS, "at the nominal values" if mean else "this sweep")]
    lines += [(mean, "D-", THIRD, "ensemble mean")] if mean else []
    if has_rivals:
        lines += [(f"sinusoid_{shown.name}", "^--", SECOND, "best sinusoid")]
        lines += [(f"baseline_{shown.name}", "s-.", BASELINE, "baseline")]
    drawn = []
    for name, style, colour, label in (line for line in lines if line[0] in data):
        drawn.append(data[name].values / shown.scale)
        width = 1.8 if name in (shown.name, mean) else 1.0
        axes.plot(ticks, drawn[-1], style, color=colour, linewidth=width, label=label)
        if (errors := standard_errors(data, name)) is not None:
            axes.errorbar(ticks, drawn[-1], errors / shown.scale, fmt="none", color=colour)
    if (missed := data["status"].isin(MISSED).values).any():
        marks = np.where(missed, drawn[0], np.nan)
        axes.plot(ticks, marks, "x", color=THIRD, markersize=9, label="goal not met")
    values, swept = (some[np.isfinite(some)] for some in (np.concatenate(drawn), drawn[0]))
    if limits := flat_limits(values, shown.floor):
        axes.set_ylim(*limits)
    elif swept.size and values.min() > shown.floor and values.max() > _WIDE_FIGURE * swept.max():
        axes.set_yscale("log")  # or a far dearer baseline would flatten the sweep
        plain_numbers(axes.yaxis)
    if is_wide(ticks):
        axes.set_xscale("log")
        plain_numbers(axes.xaxis)
    elif ticks.dtype.kind == "i":
        axes.locator_params("x", integer=True)
    axes.set_ylabel((shown if mean else _nominal(shown, data)).label)
    if len(drawn) > 1 or missed.any():
        axes.legend()


def _draw_map(axes: Axes, data: xr.Dataset, ticks: list[Array], shown: Shown) -> None:
    values, missed = data[shown.name].values.T / shown.scale, data["status"].isin(MISSED).values.T
    Map(ticks[0], ticks[1], values, "", "", shown.label, shown.floor, missed).draw(axes)


def draw_front(figure: Figure, dataset: xr.Dataset, problem: Problem) -> None:
    figure.set_size_inches(5.0, 3.6)
    axes, display = figure.subplots(), display_of(problem)
    goal, title = _judged(_goal_column(problem, dataset), problem, dataset)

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
    if not goal.endswith("fidelity"):  # to which no sinusoid is tuned
        curve("sinusoid_cost", f"sinusoid_{goal}", "^", SECOND, "best sinusoid")
    curve("baseline_cost", f"baseline_{goal}", "s", BASELINE, "baseline")
    axes.set(xlabel=display.label("cost"), ylabel=title)
    # The budgets are spread in the logarithm, and the baseline may cost far more than any.
    axes.set_xscale("log", nonpositive="mask")
    plain_numbers(axes.xaxis)
    axes.set_ylim(bottom=None if resolve(problem).goal else 0)  # a formula may be negative
    axes.legend()
