"""The goal's figure against the iteration: for every start of a search, or else for one run."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ergopulse._analysis.result_data import ResultData
from ergopulse._charts.style import OURS, SECOND, Panel
from ergopulse._display.plots.axes import add_legend, show_from_zero
from ergopulse._display.shown_columns import round_off
from ergopulse._problem.display_units import display_of
from ergopulse._problem.problem import resolve
from ergopulse._runtime.arrays import Columns

_STAGES = (("screening", "0.6"), ("refining", SECOND), ("polishing", OURS))


def panels(data: ResultData) -> Iterator[Panel]:
    history = data.search_history or data.history
    if len(history.get("value", ())) > 1:
        yield partial(_draw, data, history, "value")
        # Among many starts, the cost tells something only where it is the goal.
        is_of_interest = "climb" not in history or resolve(data.problem).wanted is not None
        if is_of_interest and np.ptp(history["cost"]) > 0.01 * history["cost"].max():
            yield partial(_draw, data, history, "cost")


def _draw(data: ResultData, history: Columns, name: str, axes: Axes) -> str:
    display = display_of(data.problem)
    values = history[name] / (display.time_scale if name == "cost" else 1)
    floor = 0.0 if name == "cost" else round_off(data.problem)
    # From zero, since polishing a good start changes little, and that must not look like a drama.
    show_from_zero(axes, values.min(), values.max(), floor)
    is_search = "climb" in history
    if is_search:
        lines, firsts = [], np.flatnonzero(np.diff(history["climb"])) + 1
        lasts = np.append(firsts, len(values)) - 1
        # Each local optimisation counts its own iterations, since side by side they make a comb.
        counts = np.arange(len(values)) - np.repeat([0, *firsts], np.diff([-1, *lasts]))
        for stage, (label, colour) in enumerate(_STAGES):
            if (in_stage := history["stage"] == stage).any():
                rows = np.insert(1.0 * counts, firsts, np.nan)
                broken = np.insert(np.where(in_stage, values, np.nan), firsts, np.nan)
                lines += axes.plot(rows, broken, color=colour, linewidth=0.8, label=label)
                ends = lasts[in_stage[lasts]]
                axes.plot(
                    counts[ends], values[ends], "o", color=colour, markersize=2, clip_on=False
                )
        add_legend(axes, lines)
    else:
        axes.plot(values, color=OURS)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.set_xlabel("iteration of each local optimisation" if is_search else "iteration")
    if name == "cost":
        axes.set_ylabel(display.label("cost"))
        return "cost during the search"
    goal = data.goal.replace("_", " ")
    axes.set_ylabel(f"mean {goal}" if data.robust else goal)
    return "convergence, after the hold" if data.problem.goal.after_hold else "convergence"
