"""The map from a pulse to the step functions that multiply each term of the Hamiltonian.

A carrier or a formula in time is no step function. The commutator-free Magnus method of order four
turns it into one. An interval of width h becomes two half steps, on which a coefficient c(t) takes
the values

    (½ + √3/3) c₁ + (½ − √3/3) c₂    and    (½ − √3/3) c₁ + (½ + √3/3) c₂,

where c₁ and c₂ are its values at the Gauss points (½ ∓ √3/6) h.

Blanes and Moan, Appl. Numer. Math. 56, 1519 (2006).
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from ergopulse._expressions.arithmetic import Formula
from ergopulse._pulses.formula_grid import resolved_edges
from ergopulse._pulses.pulse import (
    INSTANT,
    Pulse,
    averaged,
    joined_edges,
    midpoints,
    subdivided,
    with_edges,
)
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError
from ergopulse._setup import frequencies
from ergopulse._setup.filtered_pulse import Filtering
from ergopulse._setup.setup import Setup
from ergopulse._setup.signals import natural_edges, sampled

_GAUSS_POINTS = 0.5 + np.array([-1, 1]) * np.sqrt(3) / 6
_MIXING = 0.5 + np.array([[1, -1], [-1, 1]]) * np.sqrt(3) / 3
_RADIANS_A_STEP, _RADIANS_A_COARSE_STEP = 0.4, 1.5


class TooManySteps(InputError):
    """Following a carrier or a formula would pass the limit on steps."""


class _Mapping(NamedTuple):
    """How the rows of coefficients follow from the rows of a pulse.

    Row r is `fixed`[r] plus the pulse's row `owners`[r], with each control multiplied by its
    carrier's phase factor in `phasors`.
    """

    owners: Array
    phasors: list[Array]
    fixed: Array


class Schedule:
    """An affine map from a pulse's values to the coefficients of the Hamiltonian's terms.

    The columns are those of `Dynamics.hamiltonians`: the controls, the shapes and the switches
    of the stages, of which with `hold` that is the last. `ends` has zero and the end of each stage,
    and these and the `event_times` are among the edges of the `intervals`. Within each of those all
    columns are constant or, if the schedule `is_smooth`, vary slowly. Each of the `halvings` cuts
    every interval in two. A `coarse` schedule has as few intervals as it can, and averages the
    shapes and the filtered signals over them.

    A replay has the state after the `event_numbers` at their `moments`, and the one before them at
    the `before_moments`. For an event at the start, the later of the two is just above zero.
    """

    def __init__(
        self,
        setup: Setup,
        edges: Array,
        *,
        hold: bool = False,
        halvings: int = 0,
        coarse: bool = False,
    ) -> None:
        self._setup, self._end = setup, float(edges[-1])
        self._setup_edges = replace(setup, duration=self._end).edges
        self.ends, self.event_times = (
            setup.timeline.ends(self._end),
            setup.timeline.event_times(self._end),
        )
        self.duration, self.event_numbers = self._end, setup.timeline.event_numbers
        self.moments = self.event_times.clip(INSTANT * self._end)
        self.before_moments = self.moments - INSTANT * self._end
        self._switches = [stage.switch for stage in setup.timeline.stages] or [None]
        formulas = setup.smooth_formulas
        is_refined = (setup.shapes or formulas or setup.is_filtered) and not coarse
        grid = joined_edges(edges, self._setup_edges) if is_refined else edges
        self._filtering = Filtering(setup, edges, grid, hold=hold) if setup.is_filtered else None
        if self._filtering is not None:
            edges = grid = self._filtering.edges
        self._rows = edges
        self._has_carriers = any(map(setup.offset, setup.channels))
        self._follows_formulas = bool(formulas) and not coarse
        # Real fields in a rotating frame serve only to rank pulses, so their means will do.
        self._averages_carriers = any(channel.is_demodulated for channel in setup.channels)
        follows_carriers = self._has_carriers and not self._averages_carriers
        self.is_smooth = follows_carriers or self._follows_formulas
        grid = reduce(joined_edges, self._more_edges(formulas, coarse), grid)
        grid = with_edges(grid, np.append(self.ends[1:-1], self.event_times))
        if follows_carriers:
            grid = self._for_carriers(grid)
        if halvings:
            _require_few((2 if self.is_smooth else 1) * len(grid) * 2**halvings, "a finer grid")
            grid = subdivided(grid, np.diff(grid) / 2**halvings)[0]
        last = self._end + setup.hold
        is_left = hold and (grid[-1] == self._end or last - grid[-1] > 1e-9 * setup.hold)
        self.intervals = np.append(grid, last) if is_left else grid
        self.controls = sum(2 if is_pair else 1 for is_pair in setup.dynamics.quadratures)
        self.columns = self.controls + len(setup.shapes) + len(setup.network.staged) + hold
        if hold:
            self.ends = np.append(self.ends, self.intervals[-1])
            self._switches.append(len(setup.network.staged))
        self.edges = self._step_edges(self.intervals)
        is_transformed = self.is_smooth or self._has_carriers or setup.is_filtered
        # Whether the first rows and columns of the coefficients are the pulse itself.
        self.is_direct = not is_transformed and len(grid) == len(edges)
        self._is_plain = self.is_direct and self.columns == self.controls

    @property
    def judged_rows(self) -> int:
        """The number of steps after which the goal is read."""
        end = math.inf if self._setup.after_hold else self._end
        return int(np.searchsorted(midpoints(self.edges), end))

    @cached_property
    def _mapping(self) -> _Mapping:
        return self._mapped(self.intervals)

    @cached_property
    def _firsts(self) -> Array:
        return np.searchsorted(self._mapping.owners, np.arange(len(self._rows)))

    def coefficients(self, values: Array) -> Array:
        """The coefficient of each term on each step between the `edges`."""
        return values if self._is_plain else self._coefficients(self._seen(values), self._mapping)

    def on(self, intervals: Array, values: Array) -> tuple[Array, Array]:
        """The edges and coefficients of steps on other intervals, each within one of its own."""
        coefficients = self._coefficients(self._seen(values), self._mapped(intervals))
        return self._step_edges(intervals), coefficients

    def sampler(self, values: Array) -> Callable[[Array, Array, Array], Array]:
        """A function for the coefficients, by interval, time and term.

        It takes the starts and the ends of intervals without `breaks`, and a row of times in each.
        """
        seen = self._seen(values)

        def coefficients(starts: Array, ends: Array, times: Array) -> Array:
            mapping = self._at(starts, ends, times, np.eye(times.shape[1]))
            return self._coefficients(seen, mapping).reshape(*times.shape, self.columns)

        return coefficients

    def breaks(self, values: Array) -> Array:
        """Whether the pulse, a shape in steps or the stage changes, at each inner edge of the
        `intervals`."""
        owners = np.searchsorted(self._rows, midpoints(self.intervals)) - 1
        stages = self.stages_of(self.intervals)
        steps = np.column_stack([self._seen(values)[owners], self._stepped, stages])
        return np.array((steps[1:] != steps[:-1]).any(1))

    def stages_of(self, edges: Array) -> Array:
        """The number of the stage of each step between some edges."""
        return self.ends[1:-1].searchsorted(midpoints(edges))

    def pull_back(self, gradient: Array) -> Array:
        """Convert a gradient by the coefficients into a gradient by the pulse."""
        if self._is_plain:
            return gradient
        gradient = gradient[:, : self.controls]
        if self._has_carriers:
            columns = []
            for (sent, terms), phasor in zip(self._layout(), self._mapping.phasors, strict=True):
                columns += _parts(_complex(gradient[:, terms]) * phasor.conj(), sent)
            gradient = np.column_stack(columns)
        gradient = np.add.reduceat(gradient[: self._firsts[-1]], self._firsts[:-1])
        return gradient if self._filtering is None else self._filtering.pull_back(gradient)

    def _seen(self, values: Array) -> Array:
        """The pulse's values after the filters, with a last row of zeros for the hold."""
        seen = values if self._filtering is None else self._filtering.seen(values)
        return np.vstack([seen, np.zeros(seen.shape[1])])

    def _coefficients(self, seen: Array, mapping: _Mapping) -> Array:
        result, values = mapping.fixed.copy(), seen[mapping.owners]
        if self._has_carriers:
            columns = []
            for (sent, terms), phasor in zip(self._layout(), mapping.phasors, strict=True):
                columns += _parts(phasor * _complex(values[:, sent]), terms)
            values = np.column_stack(columns)
        result[:, : self.controls] += values
        return result

    def _step_edges(self, intervals: Array) -> Array:
        if not self.is_smooth:
            return intervals
        starts, widths = intervals[:-1, None], np.diff(intervals)[:, None]
        return np.append(starts + widths * np.array([0, 0.5]), intervals[-1])

    def _mapped(self, intervals: Array) -> _Mapping:
        starts, ends = intervals[:-1], intervals[1:]
        if not self.is_smooth:
            return self._at(starts, ends, midpoints(intervals)[:, None], np.ones((1, 1)))
        times = starts[:, None] + (ends - starts)[:, None] * _GAUSS_POINTS
        return self._at(starts, ends, times, _MIXING)

    def _at(self, starts: Array, ends: Array, times: Array, mixing: Array) -> _Mapping:
        """A mapping with a row for each interval and column of `mixing`, read at the `times`."""
        setup, middles, stride = self._setup, (starts + ends) / 2, mixing.shape[1]
        fixed = np.zeros((len(middles), stride, self.columns))
        if self.columns > self.controls:
            places = np.searchsorted(self.intervals[1:-1], middles)
            fixed[:, :, self.controls :] = self._stepped[places, None]
        phases = [np.exp(-1j * setup.offset(c) * times) for c in setup.channels]
        for channel, phase in zip(setup.channels, phases, strict=True):
            if channel.is_demodulated:  # I + iQ = 2ε e^{iωt}, as its mean over the interval
                turns = setup.offset(channel) * (ends - starts)[:, None] / (2 * np.pi)
                phase *= 2 * np.sinc(turns)
        during = np.flatnonzero(middles < self._end)

        def mixed(formula: Formula, phase: Array | float = 1.0) -> Array:
            return formula(times[during], self._end) * phase @ mixing

        for channel, phase, (_, terms) in zip(setup.channels, phases, self._layout(), strict=True):
            if channel.formula is not None and len(during):
                signal = mixed(channel.formula, phase[during])
                fixed[during, :, terms] = np.stack(_parts(signal, terms), axis=-1)
        for column, shape in enumerate(setup.shapes if len(during) else (), self.controls):
            if isinstance(shape, Formula) and self._follows_formulas:
                fixed[during, :, column] = mixed(shape).real
        owners = np.repeat(np.searchsorted(self._rows, middles).clip(1) - 1, stride)
        phasors = [(phase @ mixing).ravel() for phase in phases] if self._has_carriers else []
        return _Mapping(owners, phasors, fixed.reshape(len(owners), self.columns))

    @cached_property
    def _stepped(self) -> Array:
        """The shapes that are in steps and the stages' switches, on each of the `intervals`."""
        during = int(np.searchsorted(midpoints(self.intervals), self._end))
        stepped = np.zeros((len(self.intervals) - 1, self.columns - self.controls))
        for column, shape in enumerate(self._setup.shapes):
            if not (isinstance(shape, Formula) and self._follows_formulas):
                stepped[:during, column] = self._means(shape, self.intervals[: during + 1])
        stages = self.stages_of(self.intervals)
        for stage, switch in enumerate(self._switches):
            if switch is not None:
                stepped[stages == stage, len(self._setup.shapes) + switch] = 1
        return stepped

    def _means(self, shape: float | Pulse | Formula | str, intervals: Array) -> Array:
        """A shape's mean over each interval."""
        edges = self._setup_edges
        if not self._setup.samples_formulas:
            edges = natural_edges(shape, self._setup) * (self._end / self._setup.duration)
        values = sampled(shape, self._setup, edges)
        owners = np.searchsorted(edges, midpoints(intervals)).clip(1, len(values)) - 1
        starts, ends, slack = intervals[:-1], intervals[1:], 1e-11 * self._end
        is_within = (starts > edges[owners] - slack) & (ends < edges[owners + 1] + slack)
        # Within one step the value is read, since a difference of integrals would lose digits.
        return np.where(is_within, values[owners, 0], averaged(edges, values, intervals)[:, 0])

    def _more_edges(self, formulas: tuple[Formula, ...], coarse: bool) -> list[Array]:
        """The edges that the shapes and the formulas need besides."""
        setup = self._setup
        if coarse:
            steps = int(np.searchsorted(self._rows, self._end * (1 - 1e-12)))
            return [resolved_edges(f, self._end, steps, _RADIANS_A_COARSE_STEP) for f in formulas]
        stepped = [s for s in setup.shapes if isinstance(s, Pulse) and not setup.samples_formulas]
        return [
            *(resolved_edges(formula, self._end, setup.steps) for formula in formulas),
            *(shape.edges * (self._end / shape.duration) for shape in stepped),
        ]

    def _layout(self) -> list[tuple[slice, slice]]:
        """Each control's columns in the pulse, and those of its terms among the coefficients."""
        layout, sent, terms = [], slice(0), slice(0)
        for channel in self._setup.channels:
            sent = slice(sent.stop, sent.stop + len(channel.columns))
            terms = slice(terms.stop, terms.stop + (2 if channel.plays_a_pair else 1))
            layout.append((sent, terms))
        return layout

    def _for_carriers(self, edges: Array) -> Array:
        setup = self._setup
        offset = max(abs(setup.offset(channel)) for channel in setup.channels)
        longest = _RADIANS_A_STEP / max(2 * offset, frequencies.fastest_frequency(setup))
        carried = [channel for channel in setup.channels if setup.offset(channel)]
        acts = np.any(
            [setup.timeline.acts(None if c.filter else c.during, edges) for c in carried], 0
        )
        cycles = offset * (time := np.diff(edges) @ acts) / (2 * math.pi)
        _require_few(
            2 * (time / longest + len(edges)),
            f"following {cycles:.3g} carrier cycles, as a replay in the lab frame or a second "
            "carrier must,",
        )
        return subdivided(edges, np.where(acts, longest, np.inf))[0]


def _complex(columns: Array) -> Array:
    """One real column, or I and Q, as a complex signal."""
    return columns @ np.array([1, 1j])[: columns.shape[1]]


def _parts(signal: Array, columns: slice) -> list[Array]:
    """A signal's real part and, if it fills two columns, its imaginary part."""
    return [signal.real, signal.imag][: columns.stop - columns.start]


def _require_few(steps: float, task: str) -> None:
    if steps > limits.STEPS:
        raise TooManySteps(f"{task} needs more than the limit of {limits.STEPS:,} steps")
