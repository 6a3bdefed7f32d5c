"""The means over the pulse that a goal formula reads, by Lobatto's quadrature of a replay."""

import numpy as np

from ergopulse._analysis.curves.energy_balance import with_lobatto_nodes
from ergopulse._pulses.pulse import Pulse
from ergopulse._representations.common.observable import table_of
from ergopulse._setup.goal_formula import MEAN
from ergopulse._simulation.simulator import Simulator, TruncatedModel
from ergopulse._simulation.trajectory import rows_at, sampling_grid, states_along

# The rule's relative error is below 7e-7 times the sixth power of an interval's phase.
_RADIANS = 0.3


def running_means(
    simulator: Simulator, model: TruncatedModel, pulse: Pulse, samples: int
) -> dict[str, float]:
    """The means, by the names of the goal's readings."""
    if not (names := [name for name in model.setup.aim.readings if name.startswith(MEAN)]):
        return {}
    representation = simulator.representation(model)
    grid = sampling_grid(representation, model, pulse, samples, radians=_RADIANS)
    times, weights, _ = with_lobatto_nodes(grid.steps.intervals)
    steps, total = grid.schedule.on(times, pulse.values), np.zeros(len(names))
    figures = [representation.observables[name.removeprefix(MEAN)] for name in names]
    for first, states in states_along(simulator, model, steps):
        within, at_nodes = rows_at(steps.stride * np.arange(len(times)), first, states)
        if len(at_nodes):
            total += weights[within] @ table_of(figures, at_nodes)
    return dict(zip(names, (total / pulse.duration).tolist(), strict=True))
