"""The propagator over a schedule's steps, with the events between them."""

from functools import partial
from typing import Any

import numpy as np

from ergopulse._propagation.liouvillian.propagator import Propagator
from ergopulse._propagation.segments.dense_step import DenseStep
from ergopulse._propagation.segments.segmented_propagator import Segment, SegmentedPropagator
from ergopulse._representations.common.representation import Representation
from ergopulse._runtime.arrays import Array
from ergopulse._setup.schedule import Schedule
from ergopulse._setup.setup import Setup

# Single precision would not carry the runs that post-selection keeps.
_LOOSEST_IF_SELECTED = 1e-9


def protocol_propagator(
    representation: Representation,
    setup: Setup,
    schedule: Schedule,
    error: float,
    *,
    rows: int | None = None,
    columns: int | None = None,
    constants: int = 0,
    threads: int = 1,
) -> Any:
    """Over the first so many `rows`. More `columns` than the schedule's are those of free
    parameters, and `constants` is as for a `Propagator`. Most protocols need only one segment."""
    edges, stored = schedule.edges[: None if rows is None else rows + 1], representation.system
    has_slopes = columns is not None or setup.is_filtered  # a tail reaches into an idle stage
    columns = schedule.columns if columns is None else columns
    keys = setup.network.postselections
    error = min(error, _LOOSEST_IF_SELECTED) if keys else error

    def for_edges(own: Array, error: float) -> Any:
        if stored is None:
            return representation.propagator(own, columns, error, threads=threads)
        return Propagator(stored.with_controls(columns), own, error, constants)

    idle: dict[int, Segment] = {}
    if stored is not None and not setup.aim.has_running_terms and setup.repeat == 1:
        stages, flags = schedule.stages_of(edges), [s.is_idle for s in setup.timeline.stages]
        for row in np.flatnonzero(np.isin(stages, np.flatnonzero(flags))).tolist():
            step = DenseStep(stored.with_controls(columns), edges[row + 1] - edges[row], has_slopes)
            idle |= {row: step} if step.pays else {}
    if not (idle or keys or setup.timeline.events):
        return for_edges(edges, error)
    places = edges.searchsorted(schedule.event_times).tolist()
    events = dict(zip(places, schedule.event_numbers, strict=True))
    each = partial(for_edges, error=max(error / (1 + len(events)), 1e-15))
    return SegmentedPropagator(representation, edges, events, each, idle, keys[0] if keys else "")
