"""The figures of one pulse in one representation, at the end and over time."""

import numpy as np

from ergopulse._arrays import Array
from ergopulse._errors import RunError
from ergopulse._goals.figures import Figure, figures_of
from ergopulse._propagation.propagator import Propagator
from ergopulse._pulse import Pulse, subdivided
from ergopulse._record import Columns
from ergopulse._representations.choosing import Representation

# Each sample diagonalises the battery's state, so large systems get fewer.
_SAMPLES, _SAMPLES_IF_LARGE, _LARGE = 2000, 250, 2000


def final_figures(
    representation: Representation, pulse: Pulse, *observables: str
) -> dict[str, float]:
    state = Propagator(representation.system, pulse.edges).final_state(pulse.values)
    further = {name: representation.observables[name] for name in observables}
    table = _evaluate({**_traced(representation), **further}, state[None])
    return {name: float(values[0]) for name, values in table.items()}


def trace(
    representation: Representation, pulse: Pulse, *, every: int = 0, start: Array | None = None
) -> tuple[Columns, Array]:
    """The figures over time, and the final state. `every` keeps to each so-many-th edge."""
    edges, values = pulse.edges, pulse.values
    if not every:
        edges, owner = subdivided(edges, pulse.duration / _SAMPLES_IF_LARGE)
        values, every = values[owner], 1
    most = _SAMPLES if representation.system.size < _LARGE else _SAMPLES_IF_LARGE
    stride = every * -(-len(values) // (most * every))
    sampled = np.append(np.arange(0, len(values), stride), len(values))
    figures = _traced(representation)
    parts = []
    for first, states in Propagator(representation.system, edges).trajectory(values, start):
        # A batch repeats the last state of the one before.
        wanted = sampled[(sampled >= first + (first > 0)) & (sampled < first + len(states))]
        if len(wanted):
            parts.append(_evaluate(figures, states[wanted - first]))
        final = states[-1].copy()
    curves = {name: np.concatenate([part[name] for part in parts]) for name in figures}
    return {"time": edges[sampled], **curves}, final


def _traced(representation: Representation) -> dict[str, Figure]:
    figures = figures_of(representation)
    if "leakage" in representation.observables:
        figures["leakage"] = representation.observables["leakage"]
    return figures


def _evaluate(figures: dict[str, Figure], states: Array) -> Columns:
    if not np.all(np.abs(states) < 1e150):
        raise RunError("the state grows without bound: the system is unstable under this pulse")
    distinct = {id(figure): figure for figure in figures.values()}
    # All the figures are at least zero, and only round-off says otherwise.
    values = {key: np.maximum(figure.values(states), 0) for key, figure in distinct.items()}
    return {name: values[id(figure)] for name, figure in figures.items()}
