"""A pulse's way through time: the steps to take, the times to look at, and the states there."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ergopulse._goals.figures import figures_of
from ergopulse._pulses.pulse import Pulse, joined_edges, midpoints, subdivided
from ergopulse._runtime.arrays import Array
from ergopulse._setup.schedule import Schedule
from ergopulse._setup.setup import Setup
from ergopulse._simulation.course import RADIANS_BETWEEN_READINGS, Course, Sampler
from ergopulse._simulation.passes import Passes, passes_of
from ergopulse._simulation.pieces import fitted, own_rates, values_at
from ergopulse._simulation.sample_times import Times, nearest, times_until
from ergopulse._simulation.simulator import Evolution, evaluate

# Each sample diagonalises the battery's state, so large systems get fewer.
_SMALL_STATE, _FEWEST_SAMPLES, _FEWEST_IN_A_STAGE = 2000, 50, 4
_SAMPLES = ((_SMALL_STATE, 2000), (200_000, 250), (np.inf, _FEWEST_SAMPLES))
# A pulse of few steps is cut into so many for its curves. At low rank that must leave them longer
# than the time between two dissipative steps, which is a cutoff of its own.
_FEWEST_STEPS, _FEWEST_AT_LOW_RANK = 250, 100
# The bound on the motion is that of the highest states, which are all but empty. A step of a large
# state costs a call from Python, so that gets fewer steps for the sake of this bound.
_MOST_EXTRA_STEPS, _MOST_EXTRA_STEPS_IF_LARGE = 50_000, 2500
# Where that is too few, finer steps follow each change in runs of at least so many.
_FEWEST_EQUAL = 10
# A replay that is half done may still pass its test with this weight at an edge.
_WORTH_FINISHING = 1e-9

# The most weight at each of some edges.
Allowed = Sequence[tuple[str, float]]


@dataclass(frozen=True)
class Reading:
    """What a replay shows, to be compared with another at finer cutoffs.

    `curves` are figures at the `times`, and `figures` are single numbers. `edge_weights` holds for
    each cutoff's `edge` the greatest probability at any time of the states from which the dynamics
    leads beyond it. `elements` are those of a state, with an axis for each member. `passes` has
    figures against the passes that lead up to this one. `phase` bounds the integral of the
    generator's norm. The curves and numbers that are `formulas` come with their round-off, and are
    NaN where they have no value.
    """

    times: Array
    curves: dict[str, Array]
    figures: dict[str, float]
    edge_weights: dict[str, float]
    elements: Array | None = None
    passes: dict[str, Array] = field(default_factory=dict)
    phase: float = math.inf
    formulas: dict[str, tuple[Array, Array]] = field(default_factory=dict)


class Grid(NamedTuple):
    """The `intervals` of a replay, and the numbers of the edges at which to look."""

    schedule: Schedule
    intervals: Array
    marks: Array


class Overflowing(Exception):
    """A replay was given up, since these `weights` have reached the edges of some cutoffs.

    That was after this `share` of its times.
    """

    def __init__(self, weights: dict[str, float], share: float) -> None:
        self.weights, self.share = weights, share


def most_samples(coordinates: float) -> int:
    return next(samples for limit, samples in _SAMPLES if coordinates < limit)


def sampling_grid(
    evolution: Evolution,
    samples: int,
    *,
    span: str = "pulse",
    radians: float | None = None,
    is_stepped: bool = False,
    times: Times = (),
) -> Grid:
    """A grid over the "pulse", the "hold" or "both", whose intervals turn by at most `radians`.

    The times of the marks include `times`, and do not depend on the cutoffs. The intervals are
    halved as the cutoffs say only for a course that `is_stepped`, or has to be.
    """
    model, pulse, representation = evolution.model, evolution.pulse, evolution.representation
    setup = model.setup
    schedule, plotted, marks, sizes, turning = _plotted(
        setup, pulse, samples, span, model.is_compressed, times, model.has_series and not is_stepped
    )
    widths = plotted[1:] - plotted[:-1]
    if radians is None and (representation.edge_weights or setup.network.exact_baths):
        radians = RADIANS_BETWEEN_READINGS
    longest = widths / 2**model.cutoffs.halvings if is_stepped or not model.has_series else widths
    if radians is None or model.is_compressed:
        intervals = subdivided(plotted, longest)[0] if (longest < widths).any() else plotted
    else:
        drives = evolution.points(schedule.columns).rates(sizes, representation.norms)
        phases = widths * (representation.oscillation + drives + turning)
        is_small = representation.system is not None and representation.size < _SMALL_STATE
        most = _MOST_EXTRA_STEPS if is_small else _MOST_EXTRA_STEPS_IF_LARGE
        # Only the long stages share the limit, so that a short one beside them stays resolved.
        firsts = np.flatnonzero(np.diff(schedule.stages_of(plotted), prepend=-1))
        totals = np.add.reduceat(phases, firsts)
        most //= max(int((totals > radians * most / len(totals)).sum()), 1)
        parts = []
        for (first, last), total in zip(pairwise([*firsts, len(widths)]), totals, strict=True):
            own, edges = slice(first, last), plotted[first : last + 1]
            counts = np.maximum(np.ceil(phases[own] / max(radians, total / most)), 1)
            finer = subdivided(edges, longest[own] / counts)[0]
            doublings = int(np.log2(total / most / radians + 1e-300))
            if doublings > 0 and model.has_series and not is_stepped:
                changes = Course(evolution, schedule, edges).pieces.edges
                rates = phases[own] / widths[own] / radians
                finer = _graded(finer, edges, rates, changes, doublings, most)
            parts.append(finer[:-1])
        intervals = np.concatenate([*parts, plotted[-1:]])
    if radians and span != "hold" and representation.oscillation < representation.norms[0]:
        # What only decays does so at the start, where steps that double in length follow it.
        first = intervals[1] - intervals[0]
        halvings = int(np.log2(1 + first * representation.norms[0] / radians))
        intervals = np.insert(intervals, 1, intervals[0] + first * 2.0 ** np.arange(-halvings, 0))
    marked = plotted[marks]
    if len(schedule.moments) and span != "hold":
        sides = np.array([schedule.before_moments, schedule.moments])
        shown = np.isin(schedule.event_times, marked) if times else np.zeros(sides.shape[1], bool)
        shown[:: -(-len(shown) // samples)] = shown[-1] = True
        intervals, marked = np.union1d(intervals, sides), np.union1d(marked, sides[:, shown])
    return Grid(schedule, intervals, intervals.searchsorted(marked))


def _graded(
    coarse: Array, plotted: Array, rates: Array, changes: Array, doublings: int, most: int
) -> Array:
    """The `coarse` edges, with about so many finer ones after the `changes` of the controls.

    What a change sets swinging may die out within a coarse step. So the steps begin as short as
    the `rates` on the plotted intervals ask, and reach the coarse ones by so many `doublings`.
    """
    changes = changes if len(changes) * doublings <= most / _FEWEST_EQUAL else changes[[0, -1]]
    steps = np.repeat(2.0 ** np.arange(doublings), most // (doublings * (len(changes) - 1)))
    starts, ends = changes[:-1], changes[1:, None]
    fastest = np.maximum.reduceat(rates, plotted.searchsorted(starts, side="right") - 1)
    with np.errstate(divide="ignore"):
        fine = starts[:, None] + np.cumsum(steps) / fastest[:, None]
    before = starts.searchsorted(coarse, side="right") - 1
    kept = np.union1d(plotted, coarse[coarse > fine[before, -1]])
    return joined_edges(kept, fine[fine < ends])


@lru_cache(maxsize=8)
def _plotted(
    setup: Setup,
    pulse: Pulse,
    samples: int,
    span: str,
    is_compressed: bool,
    times: Times,
    is_exact: bool,
) -> tuple[Schedule, Array, Array, Array, Array | float]:
    """What the grids at all cutoffs share: the schedule, its intervals as they are cut for the
    curves, the marks among their edges, the size of each column on each, and how fast the
    columns turn there."""
    schedule = _schedule(setup, pulse, span != "pulse")
    end = int(np.searchsorted(schedule.intervals, pulse.duration * (1 - 1e-13)))
    base = schedule.intervals[end:] if span == "hold" else schedule.intervals
    if span != "hold":  # each stage gets as many, however short it is
        samples = max(samples // (len(setup.ends) - 1), min(samples, _FEWEST_IN_A_STAGE))
    is_constant = len(pulse.values) == 1 and span == "pulse"
    wanted = max(setup.steps, _FEWEST_STEPS) if is_constant else _FEWEST_STEPS
    wanted = min(_FEWEST_AT_LOW_RANK if is_compressed else wanted, samples)
    plotted, owners = subdivided(base, np.diff(schedule.ends)[schedule.stages_of(base)] / wanted)
    firsts = np.flatnonzero(np.diff(schedule.stages_of(plotted), prepend=-1, append=-1))
    strided = (np.arange(a, b, -(-(b - a) // samples)) for a, b in pairwise(firsts))
    marks = np.concatenate([*strided, firsts[-1:]])
    if len(base) < samples / 4:  # the curves turn at the edges of a few long steps
        marks = np.union1d(marks, np.searchsorted(owners, np.arange(len(base))))
    if times:
        asked, marked = times_until(times, pulse.duration + setup.hold), plotted[marks]
        asked = asked[(asked >= plotted[0]) & (asked <= plotted[-1])]
        plotted = joined_edges(plotted, asked)
        marks = np.unique(nearest(plotted, np.append(marked, asked)))
    if not (schedule.is_smooth and is_exact):
        sizes, count = np.abs(schedule.on(plotted, pulse.values)[1]), len(plotted) - 1
        by_interval = sizes.reshape(count, len(sizes) // count, schedule.columns)
        return schedule, plotted, marks, by_interval.max(1), 0.0
    # Polynomials span many of the schedule's intervals.
    pieces, marked = fitted(schedule, pulse, plotted[0], plotted[-1])[0], plotted[marks]
    happening = schedule.event_times[schedule.event_times >= plotted[0]]
    plotted = np.union1d(np.append(marked, happening), pieces.edges)
    places = pieces.edges.searchsorted(middles := midpoints(plotted)) - 1
    at = np.column_stack([plotted[:-1], middles, plotted[1:]])
    sizes = np.abs(values_at(pieces, places[:, None], at)).max(1)
    return schedule, plotted, plotted.searchsorted(marked), sizes, own_rates(pieces)[places]


@lru_cache(maxsize=4)
def _schedule(setup: Setup, pulse: Pulse, has_hold: bool) -> Schedule:
    return Schedule(setup, pulse.edges, hold=has_hold)


class EdgeWeights:
    """The greatest weight so far at the edge of each cutoff, beginning with the earlier passes.

    A weight above its entry in `allowed` raises `Overflowing`. It will see about so many `times`.
    """

    def __init__(
        self, evolution: Evolution, passes: Passes | None, allowed: Allowed = (), times: int = 1
    ) -> None:
        self._figures, self._allowed = evolution.representation.edge_weights, dict(allowed)
        self.peaks, self._seen, self._times = dict.fromkeys(self._figures, 0.0), 0, times
        if passes is not None and passes.edge_weights is not None:
            self.peaks = dict(passes.edge_weights)
        elif passes is not None and self.peaks:
            # The weights are linear in the state, so one propagation of the sum watches all passes.
            span = "both" if evolution.model.setup.hold else "pulse"
            schedule, intervals, _ = sampling_grid(evolution, _FEWEST_SAMPLES, span=span)
            everywhere = Sampler(intervals, lambda *_: {})
            Course(evolution, schedule, intervals).read([everywhere], passes.summed, self.enter)

    @property
    def watch(self) -> Callable[[Array], None] | None:
        return self.enter if self.peaks else None

    def enter(self, states: Array) -> None:
        self._seen += len(states)
        for edge, figure in self._figures.items():
            self.peaks[edge] = max(self.peaks[edge], float(figure.values(states).max()))
        least = _WORTH_FINISHING if (share := self._seen / self._times) > 0.5 else 0.0
        limits = self._allowed.items()
        if filled := [edge for edge, most in limits if self.peaks.get(edge, 0) > max(most, least)]:
            raise Overflowing({edge: self.peaks[edge] for edge in filled}, share)


def quick_reading(
    evolution: Evolution, *, hold: bool, error: float, only: tuple[str, ...] | None = None
) -> Reading:
    """The final figures and the edge weights. Unless `only` some figures count, also the energy
    and the excitations over time."""
    simulator, model, pulse, _ = evolution

    def read() -> Reading:
        representation = evolution.representation
        cheap = {name: representation.observables[name] for name in ("energy", "excitations")}
        final = figures_of(representation) | cheap
        final = {name: final[name] for name in (*cheap, *(only or final)) if name in final}
        samples, span = 16 if only else _FEWEST_SAMPLES, "both" if hold else "pulse"
        # A search needs to know the error of its own steps.
        grid = sampling_grid(evolution, samples, span=span, is_stepped=bool(only))
        course = Course(evolution, *grid[:2], is_stepped=bool(only), error=error)
        is_rough = bool(only) or math.isinf(model.setup.repeat)
        passes = passes_of(evolution, is_rough=is_rough)
        edges, times = EdgeWeights(evolution, passes), grid.intervals[grid.marks]
        marked = Sampler(times[:0] if only else times, lambda states, *_: evaluate(cheap, states))
        watched = Sampler(grid.intervals if edges.peaks else times[-1:], lambda *_: {})
        states = course.read([marked, watched], passes.start if passes else None, edges.watch)
        curves = {name: values[0] for name, values in marked.values.items()}
        figures = {name: float(x[0]) for name, x in evaluate(final, states).items()}
        return Reading(times, curves, figures, edges.peaks, passes=passes.curves if passes else {})

    task = "reading", hold, model.setup.hold, model.setup.repeat, only, error
    return simulator.remembered(model, pulse, task, read)
