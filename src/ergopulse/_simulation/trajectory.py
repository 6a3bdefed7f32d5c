"""A pulse's way through time: the steps to take, the times to look at, and the states there."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ergopulse._goals.figures import figures_of
from ergopulse._pulses.pulse import subdivided
from ergopulse._runtime.arrays import Array
from ergopulse._setup.schedule import Schedule, Steps
from ergopulse._simulation.passes import Passes, passes_of
from ergopulse._simulation.simulator import Evolution, evaluate

# Each sample diagonalises the battery's state, so large systems get fewer.
_SMALL_STATE, _FEWEST_SAMPLES = 2000, 50
_SAMPLES = ((_SMALL_STATE, 2000), (200_000, 250), (np.inf, _FEWEST_SAMPLES))
# A pulse of few steps is cut into so many for its curves. At low rank that must leave them longer
# than the time between two dissipative steps, which is a cutoff of its own.
_FEWEST_STEPS, _FEWEST_AT_LOW_RANK = 250, 100
# The bound on the motion is that of the highest states, which are all but empty. A step of a large
# state costs a call from Python, so that gets fewer steps for the sake of this bound.
_MOST_EXTRA_STEPS, _MOST_EXTRA_STEPS_IF_LARGE = 50_000, 2500
# The weight at a cutoff's edge is read whenever the fastest motion has turned by this much.
_RADIANS_BETWEEN_READINGS = 8.0


@dataclass(frozen=True)
class Reading:
    """What a replay shows, to be compared with another at finer cutoffs.

    `curves` are figures at the `times`, and `figures` are single numbers. `edge_weights` holds for
    each cutoff's `edge` the greatest probability at any time of the states from which the dynamics
    leads beyond it. `elements` are those of a state, with an axis for each member. `passes` has
    figures against the passes that lead up to this one.
    """

    times: Array
    curves: dict[str, Array]
    figures: dict[str, float]
    edge_weights: dict[str, float]
    elements: Array | None = None
    passes: dict[str, Array] = field(default_factory=dict)


class Grid(NamedTuple):
    """The `steps` of a replay, and the numbers of the intervals' edges at which to look."""

    schedule: Schedule
    steps: Steps
    marks: Array


def most_samples(coordinates: float) -> int:
    return next(samples for limit, samples in _SAMPLES if coordinates < limit)


def sampling_grid(
    evolution: Evolution, samples: int, *, span: str = "pulse", radians: float | None = None
) -> Grid:
    """A grid over the "pulse", the "hold" or "both", whose intervals turn by at most `radians`.

    The times of the marks depend on the number of `samples` and not on the cutoffs.
    """
    model, pulse, representation = evolution.model, evolution.pulse, evolution.representation
    setup, cutoffs, has_hold = model.setup, model.cutoffs, span != "pulse"
    schedule = Schedule(setup, pulse.edges, hold=has_hold)
    end = int(np.searchsorted(schedule.intervals, pulse.duration * (1 - 1e-13)))
    base = schedule.intervals[end:] if span == "hold" else schedule.intervals
    is_constant = len(pulse.values) == 1 and not has_hold
    wanted = max(setup.steps, _FEWEST_STEPS) if is_constant else _FEWEST_STEPS
    wanted = min(_FEWEST_AT_LOW_RANK if model.is_compressed else wanted, samples)
    lengths = np.where(base[1:] > schedule.intervals[end], setup.hold, pulse.duration)
    plotted, owners = subdivided(base, lengths / wanted)
    marks = np.append(np.arange(0, len(owners), -(-len(owners) // samples)), len(owners))
    if len(base) < samples / 4:  # the curves turn at the edges of a few long steps
        marks = np.union1d(marks, np.searchsorted(owners, np.arange(len(base))))
    widths = np.diff(plotted)
    if radians is None and (representation.edge_weights or setup.network.exact_baths):
        radians = _RADIANS_BETWEEN_READINGS
    parts = np.ones(len(widths))
    if radians is not None and not model.is_compressed:
        values = np.abs(schedule.on(plotted, pulse.values).values)
        values = values.reshape(len(widths), len(values) // len(widths), values.shape[1]).max(1)
        drives = values @ representation.norms[1 : 1 + values.shape[1]]
        phases = widths * (representation.oscillation + drives)
        is_small = representation.system is not None and representation.size < _SMALL_STATE
        most = _MOST_EXTRA_STEPS if is_small else _MOST_EXTRA_STEPS_IF_LARGE
        parts = np.maximum(np.ceil(phases / max(radians, phases.sum() / most)), 1)
    intervals, owners = subdivided(plotted, widths / parts / 2**cutoffs.halvings)
    places = np.searchsorted(owners, np.arange(len(plotted)))
    if radians and span != "hold" and representation.oscillation < representation.norms[0]:
        # What only decays does so at the start, where steps that double in length follow it.
        first = intervals[1] - intervals[0]
        halvings = int(np.log2(1 + first * representation.norms[0] / radians))
        intervals = np.insert(intervals, 1, intervals[0] + first * 2.0 ** np.arange(-halvings, 0))
        places[1:] += halvings
    return Grid(schedule, schedule.on(intervals, pulse.values), places[marks])


def rows_at(places: Array, first: int, states: Array) -> tuple[slice, Array]:
    """The slice of the ascending places that lie in a batch, and the states there."""
    within = slice(*np.searchsorted(places, [first, first + len(states)]).tolist())
    return within, states[places[within] - first]


class EdgeWeights:
    """The greatest weight so far at the edge of each cutoff, beginning with the earlier passes."""

    def __init__(self, evolution: Evolution, passes: Passes | None) -> None:
        self._figures = evolution.representation.edge_weights
        self.peaks = dict.fromkeys(self._figures, 0.0)
        if passes is not None and self.peaks:
            # The weights are linear in the state, so one propagation of the sum watches all passes.
            span = "both" if evolution.model.setup.hold else "pulse"
            steps = sampling_grid(evolution, _FEWEST_SAMPLES, span=span).steps
            for _, states in evolution.states(steps, passes.summed):
                self.enter(states)

    def enter(self, states: Array) -> None:
        for edge, figure in self._figures.items():
            self.peaks[edge] = max(self.peaks[edge], float(figure.values(states).max()))


def quick_reading(
    evolution: Evolution, *, hold: bool, error: float, only: tuple[str, ...] | None = None
) -> Reading:
    """The final figures and the edge weights. Unless `only` some figures count, also the energy
    and the excitations over time."""
    simulator, model, pulse = evolution

    def read() -> Reading:
        representation = evolution.representation
        cheap = {name: representation.observables[name] for name in ("energy", "excitations")}
        final = figures_of(representation) | cheap
        final = {name: final[name] for name in (*cheap, *(only or final)) if name in final}
        samples, span = 16 if only else _FEWEST_SAMPLES, "both" if hold else "pulse"
        _, steps, marks = sampling_grid(evolution, samples, span=span)
        is_rough = bool(only) or math.isinf(model.setup.repeat)
        passes = passes_of(evolution, is_rough=is_rough)
        start = None if passes is None else passes.start
        edges, parts = EdgeWeights(evolution, passes), []
        if only and not edges.peaks:
            states = evolution.final_state(steps, start, error)[None]
        else:
            for first, states in evolution.states(steps, start, error):
                edges.enter(states)
                marked = rows_at(marks * steps.stride, first, states)[1]
                if len(marked) and not only:
                    parts.append(evaluate(cheap, marked))
        curves = {name: np.concatenate([p[name] for p in parts]) for name in cheap if parts}
        figures = {name: float(x[0]) for name, x in evaluate(final, states[-1:]).items()}
        earlier = passes.curves if passes else {}
        return Reading(steps.intervals[marks], curves, figures, edges.peaks, passes=earlier)

    task = "reading", hold, model.setup.hold, model.setup.repeat, only, error
    return simulator.remembered(model, pulse, task, read)
