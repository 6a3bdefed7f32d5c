"""The figures of each stage of a replay."""

from typing import Any

import numpy as np

from ergopulse._analysis.curves.time_series import TimeSeries
from ergopulse._setup.setup import Setup
from ergopulse._simulation.sample_times import nearest


def stage_figures(setup: Setup, series: TimeSeries) -> dict[str, dict[str, Any]]:
    """By the stages' names."""
    ends, figures = setup.ends, {}
    columns = {"end": ends[1:], "duration": np.diff(ends), **series.stage_flows}
    for k, stage in enumerate(setup.timeline.stages):
        row = int(nearest(series.curves["time"], ends[k + 1]))
        figures[stage.name] = series.at(row, {}) | {n: float(x[k]) for n, x in columns.items()}
    return figures
