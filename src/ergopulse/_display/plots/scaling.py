"""The log-log plot of a sweep over a size, with the local exponents below it."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice, product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ergopulse._charts.scales import plain_numbers
from ergopulse._charts.style import CYCLE
from ergopulse._display.plots.axes import shortened
from ergopulse._display.plots.sweeps import standard_errors
from ergopulse._display.shown_columns import Shown, shown_as
from ergopulse._problem.problem import Problem
from ergopulse._results.sweep_columns import ExponentColumns

_MARKERS = "os^"
_MOST_LINES = len(CYCLE) * len(_MARKERS)
_ACROSS = 3
# The exponents' axis spans at least this, so that a constant exponent is drawn as constant.
_LEAST_SPAN = 0.5


def draw_scaling(
    figure: Figure,
    dataset: xr.Dataset,
    problem: Problem,
    sizes: Sequence[str],
    names: Sequence[str],
) -> None:
    """A pair of panels for each size and figure, with a line for each value of the other keys."""
    across = min(len(names), _ACROSS)
    blocks = [(size, names[k : k + across]) for size in sizes for k in range(0, len(names), across)]
    figure.set_size_inches(max(2.7 * across, 4.2), 4.3 * len(blocks))
    parts = figure.subfigures(len(blocks), squeeze=False)[:, 0]
    for part, (size, block) in zip(parts, blocks, strict=True):
        grid = part.subplots(2, across, squeeze=False, sharex=True, height_ratios=[3, 2])
        lines = dict(islice(_lines(dataset, size), _MOST_LINES))
        for name, (above, below) in zip(block, grid.T, strict=False):
            shown, columns = shown_as(name, problem), ExponentColumns.of(size, sizes)
            for place, (label, line) in enumerate(lines.items()):
                marker, colour = divmod(place, len(CYCLE))
                style = {"color": CYCLE[colour], "marker": _MARKERS[marker]}
                _draw_figure(above, line, size, shown, label=label, **style)
                _draw_exponents(below, line, size, columns, name, **style)
            _finish(above, below, dataset[size].values, size, shown)
        for unused in grid[:, len(block) :].flat:
            unused.remove()
        if any(lines):
            count = dataset["status"].size // dataset.sizes[size]
            title = f"the first {len(lines)} of {count} lines" if count > len(lines) else None
            per_row = max(1, 42 * across // (max(map(len, lines)) + 8))
            handles = grid[0, 0].containers
            part.legend(handles=handles, loc="outside upper center", ncols=per_row, title=title)


def _lines(dataset: xr.Dataset, size: str) -> Iterator[tuple[str, xr.Dataset]]:
    others = [str(key) for key in dataset["status"].dims if key != size]
    ordered = dataset.isel({size: dataset[size].values > 0}).sortby(size)
    for places in product(*(range(dataset.sizes[key]) for key in others)):
        line = ordered.isel(dict(zip(others, places, strict=True)))
        varied = [key for key in others if dataset.sizes[key] > 1]
        values = {key.removeprefix("parameters."): line[key].item() for key in varied}
        words = (
            f"{k} = {v:.6g}" if isinstance(v, float) else f"{k} = {v}" for k, v in values.items()
        )
        yield ", ".join(words), line


def _draw_figure(axes: Axes, line: xr.Dataset, size: str, shown: Shown, **style: Any) -> None:
    values = line[shown.name].values / shown.scale
    kept = values > shown.floor
    errors = standard_errors(line, shown.name)
    bars = None if errors is None else errors[kept] / shown.scale
    axes.errorbar(line[size].values[kept], values[kept], bars, **style)


def _draw_exponents(
    axes: Axes, line: xr.Dataset, size: str, columns: ExponentColumns, name: str, **style: Any
) -> None:
    """Draw each exponent midway between its two sizes."""
    if columns.value(name) not in line:
        return
    line = line.isel({size: line[columns.start].notnull().values})
    middles = np.sqrt(line[size].values * line[columns.start].values)
    values = line[columns.value(name)].values
    axes.errorbar(middles, values, line[columns.error(name)].values, **style)


def _finish(above: Axes, below: Axes, ticks: np.ndarray, size: str, shown: Shown) -> None:
    ticks = np.sort(ticks[ticks > 0])
    label = ",\n".join(shortened(words, 32) for words in shown.label.split(", "))
    above.set(ylabel=label, xscale="log")
    if ticks.size:
        above.set_xlim(ticks[0] / 1.2, ticks[-1] * 1.2)
    plain_numbers(above.xaxis)
    if len(ticks) <= 7 and np.all(np.diff(np.log(ticks)) > np.log(ticks[-1:] / ticks[:1]) / 10):
        above.set_xticks(ticks)
    below.set(xlabel=size.removeprefix("parameters."), ylabel="local exponent")
    for axes, lack in ((above, "no positive value"), (below, "no exponent is known")):
        heights = (bars[0].get_ydata().astype(float) for bars in axes.containers)
        if not any(np.isfinite(values).any() for values in heights):
            axes.text(0.5, 0.5, lack, ha="center", color="0.4", transform=axes.transAxes)
            axes.set_yticks([])
        elif axes is above:
            axes.set_yscale("log")
            low, high = axes.get_ylim()
            margin = math.sqrt(max(3 * low / high, 1))  # room for two ticks
            axes.set_ylim(low / margin, high * margin)
            plain_numbers(axes.yaxis)
        else:
            low, high = axes.get_ylim()
            margin = max(_LEAST_SPAN - (high - low), 0.1 * (high - low)) / 2
            axes.set_ylim(low - margin, high + margin)
            axes.locator_params("y", steps=[1, 2.5, 5, 10], nbins=5)
            axes.grid(axis="y", color="0.9")
