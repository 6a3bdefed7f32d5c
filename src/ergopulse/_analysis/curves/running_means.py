"""The means over the pulse that a goal formula reads, by Lobatto's quadrature of a replay."""

import numpy as np

from ergopulse._analysis.curves.energy_balance import with_lobatto_nodes
from ergopulse._representations.common.observable import table_of
from ergopulse._setup.goal_formula import MEAN
from ergopulse._simulation.simulator import Evolution
from ergopulse._simulation.trajectory import rows_at, sampling_grid

# The rule's relative error is below 7e-7 times the sixth power of an interval's phase.
_RADIANS = 0.3


def running_means(evolution: Evolution, samples: int) -> dict[str, float]:
    """The means, by the names of the goal's readings."""
    readings = evolution.model.setup.aim.readings
    if not (names := [name for name in readings if name.startswith(MEAN)]):
        return {}
    representation, pulse = evolution.representation, evolution.pulse
    grid = sampling_grid(evolution, samples, radians=_RADIANS)
    times, weights, _ = with_lobatto_nodes(grid.steps.intervals)
    steps, total = grid.schedule.on(times, pulse.values), np.zeros(len(names))
    figures = [representation.observables[name.removeprefix(MEAN)] for name in names]
    for first, states in evolution.states(steps):
        within, at_nodes = rows_at(steps.stride * np.arange(len(times)), first, states)
        if len(at_nodes):
            total += weights[within] @ table_of(figures, at_nodes)
    return dict(zip(names, (total / pulse.duration).tolist(), strict=True))
