"""A problem's formulas along a course: their curves, and the numbers that reduce those."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from ergopulse._analysis.curves.checkpoints import Checkpoints
from ergopulse._analysis.curves.details import Details
from ergopulse._analysis.curves.noisy_values import Noisy, evaluated
from ergopulse._analysis.curves.reductions import Curve, NoValue
from ergopulse._analysis.curves.sampled_curve import Intervals, Within, resolved
from ergopulse._expressions.derivatives import JUMPING
from ergopulse._expressions.syntax import Node
from ergopulse._figures.capabilities import Figure, Unavailable
from ergopulse._goals.formulas import readings_of, trees_of
from ergopulse._measures.capabilities import OfTheMotion, Qualified
from ergopulse._measures.fluctuations import OverOutcomes
from ergopulse._measures.reductions import (
    CONSTANT,
    DURATION,
    POWER,
    TIME,
    is_curve,
    is_reduction,
    names_of,
)
from ergopulse._pulses.pulse import INSTANT, is_instant
from ergopulse._results.summary import OBSERVABLE
from ergopulse._runtime.arrays import Array, Columns
from ergopulse._runtime.errors import InputError
from ergopulse._simulation.course import Course, Sampler

# The round-off in an operator's mean, and in what needs the state's eigenvalues.
_OF_A_MEAN, _OF_A_SPECTRUM = 2e-16, 2e-14
# A number that round-off may move by more than this share has none. Times are the least certain.
_LOST_NUMBER = 1e-3
_GUIDE = "guide of "
_UNKNOWN = "it is not finite, or is lost in round-off, as 0/0 or the time of a flat maximum is"


@dataclass(frozen=True)
class FormulaValues:
    """One point's `values` by name: a curve at the marks, or one number. They are NaN where there
    is none, and for the last that is explained in `why_null`. `reduced` has each reduction."""

    values: dict[str, Noisy] = field(default_factory=dict)
    reduced: dict[Node, Noisy] = field(default_factory=dict)
    why_null: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def curves(self) -> Columns:
        named = {k: v.values for k, v in self.values.items() if k.startswith(OBSERVABLE)}
        return {name: values for name, values in named.items() if values.ndim}

    @property
    def finals(self) -> dict[str, float | None]:
        ends = {name: float(np.ravel(noisy.values)[-1]) for name, noisy in self.values.items()}
        return {name: None if np.isnan(value) else value for name, value in ends.items()}

    @property
    def round_off(self) -> float:
        """The most in any value, relative to it where that is above 1."""
        shares = (noise / np.maximum(np.abs(x), 1) for x, noise in self.values.values())
        return max((float(np.nan_to_num(share).max()) for share in shares), default=0.0)


class _Source(NamedTuple):
    """A propagation from a `start`, and the figures that it adds to the readings."""

    start: Array
    figures: dict[str, Figure]
    marked: Sampler
    at_edges: Sampler
    checkpoints: Checkpoints | None


class FormulaCurves:
    """The formulas at the `marks` of a course, once its `samplers` are filled and `finish` has run.

    A hold has no reductions of its own, and is given those that are `reduced` over the pulse.
    """

    def __init__(
        self,
        course: Course,
        marks: Array,
        details: Details,
        checkpoints: Checkpoints | None,
        reduced: Mapping[Node, Noisy] | None = None,
    ) -> None:
        self._course, self._marks, self._details, self._reduced = course, marks, details, reduced
        self._formulas = course.representation.network.formulas
        self._trees = trees_of(self._formulas)
        if reduced is not None:
            self._trees = {name: tree for name, tree in self._trees.items() if is_curve(tree)}
        self._figures = readings_of(course.representation)
        inner, outer = (
            set[str]().union(*(names_of(tree, reduced=flag) for tree in self._trees.values()))
            for flag in (True, False)
        )
        self._everywhere = inner if reduced is None else set()
        for name in list(self._everywhere):
            if isinstance(figure := self._figures.get(name), Qualified) and figure.guide:
                self._figures[_GUIDE + name] = figure.guide
                self._everywhere.add(_GUIDE + name)
        self._at_marks = outer - self._everywhere
        split = {k: f for k, f in self._figures.items() if isinstance(f, OverOutcomes)}
        own = {k: figure for k, figure in self._figures.items() if k not in split}
        self._sources = [self._source(course.representation.start, own, checkpoints)]
        starts = next((figure.starts for figure in split.values()), ())
        for k, start in enumerate(starts):
            figures = {name: figure.figures[k] for name, figure in split.items()}
            has_reductions = self._everywhere & figures.keys()
            self._sources.append(
                self._source(start, figures, Checkpoints(course) if has_reductions else None)
            )
        self.samplers = [self._sources[0].marked, self._sources[0].at_edges]

    def _source(
        self, start: Array, figures: dict[str, Figure], checkpoints: Checkpoints | None
    ) -> _Source:
        def sampler(names: Collection[str], places: Array) -> Sampler:
            if not (wanted := self._among(names, figures)):
                return Sampler(np.zeros(0), lambda *_: {})

            def read(states: Array, points: Array, numbers: Array) -> Columns:
                columns = partial(self._details.columns_at, places[numbers])
                return self._read(wanted, states, points, columns)

            return Sampler(self._course.intervals[places], read)

        everywhere = np.arange(len(self._course.intervals))
        samplers = sampler(self._at_marks, self._marks), sampler(self._everywhere, everywhere)
        return _Source(start, figures, *samplers, checkpoints)

    def _among(
        self, names: Collection[str], figures: Mapping[str, Figure]
    ) -> dict[str, Figure | None]:
        """The figures for some names. The power is read with the first, and has none."""
        is_first = not any(isinstance(self._figures[name], OverOutcomes) for name in figures)
        power = {POWER: None} if POWER in names and is_first else {}
        return {name: figure for name, figure in figures.items() if name in names} | power

    def _read(
        self,
        figures: Mapping[str, Figure | None],
        states: Array,
        points: Array,
        columns: Callable[[], list[Array]],
    ) -> Columns:
        """Each figure by state, and by each table of the schedule's `columns`."""
        values = Columns()
        for name, figure in figures.items():
            if figure is None:
                sides = self._details.powers(states, points, columns())
            elif name == "energy":  # points that are replayed together may differ in it
                sides = [self._details.figures(points)[name].values(states).clip(0)]
            elif isinstance(figure, OfTheMotion):
                played = [self._course.points.played(table, points) for table in columns()]
                sides = [figure.under(states, played[0])]
                is_same = np.array_equal(played[0], played[-1])
                sides.append(sides[0] if is_same else figure.under(states, played[-1]))
            else:
                try:
                    sides = [figure.values(states)]
                except Unavailable as reason:
                    raise InputError(f"observables: {name} cannot be had, as {reason}") from None
            values[name] = np.column_stack([sides[0], sides[-1]])
        return values

    def finish(self, charged: Callable[[Array], Array]) -> None:
        """Follow the other starts, each from the state that it is `charged` to at first."""
        for start, _, marked, at_edges, checkpoints in self._sources[1:]:
            kept = [checkpoints.sampler] if checkpoints else []
            if len(marked.times) or len(at_edges.times):
                self._course.read([marked, at_edges, *kept], charged(start))

    def of_point(self, point: int, is_coarse: bool) -> FormulaValues:
        """`is_coarse` says that the intervals are too long for the swings of the state."""
        marked, at_edges = Columns(), Columns()
        for source in self._sources:
            for sums, sampler in ((marked, source.marked), (at_edges, source.at_edges)):
                sums |= {k: sums.get(k, 0.0) + v[point] for k, v in sampler.values.items()}
        marked |= {name: values[self._marks] for name, values in at_edges.items()}
        noise = {name: self._round_off(name, v) for name, v in (marked | at_edges).items()}
        evaluation = _Evaluation(
            self._course.intervals,
            self._course.points.setups[point].duration,
            at_edges,
            noise,
            partial(self._within, point),
            dict(self._reduced or {}),
            is_coarse,
        )
        times, values, why_null = self._course.intervals[self._marks], {}, {}
        for name, tree in self._trees.items():
            noisy = evaluation.of(tree, {k: v[:, 0] for k, v in marked.items()}, times)
            if is_curve(tree):
                values[name] = noisy.known()
            else:
                values[name] = Noisy(*(np.ravel(x)[0] for x in noisy)).known(_LOST_NUMBER)
            if name.startswith(OBSERVABLE) and np.isnan(np.ravel(values[name].values)[-1]):
                reasons = (evaluation.why_null.get(node) for node in tree.walk())
                why_null[name] = next(filter(None, reasons), _UNKNOWN)
        return FormulaValues(values, evaluation.reduced, why_null, self._caveats)

    @property
    def _caveats(self) -> tuple[str, ...]:
        pairs = ((measure, self._figures.get(key)) for key, measure in self._formulas.measures)
        return tuple(
            f"{m.text} {f.caveat}." for m, f in pairs if isinstance(f, Qualified) and f.caveat
        )

    def _round_off(self, name: str, values: Array) -> float:
        if name.startswith(CONSTANT):
            return 0.0
        network, figure = self._course.representation.network, self._figures.get(name)
        least = _OF_A_SPECTRUM * min(network.gap, 1.0)
        if (operator := network.measured.get(name)) is not None:
            least = _OF_A_MEAN * operator.largest
        own = figure.round_off if isinstance(figure, Qualified) else 0.0
        return least + own + self._course.error / 10 * float(np.nan_to_num(np.abs(values)).max())

    def _within(self, point: int, names: Collection[str], times: Array) -> Columns:
        """Some readings at rows of ascending times, each row within one interval."""
        values, points = Columns(), np.full(len(times), point)
        if is_instant(self._course.intervals)[0]:  # the state at t = 0 is that after its events
            times = times.clip(self._course.intervals[1])
        for source in self._sources:
            if not (wanted := self._among(names, source.figures)):
                continue
            assert source.checkpoints is not None
            for places, states in source.checkpoints.states(points, times):

                def columns(places: Array = places) -> list[Array]:
                    return [self._details.columns_within(times)[places]]

                with self._course.representation.reading(states):
                    read = self._read(wanted, states, np.full(len(states), point), columns)
                for name, sides in read.items():
                    values.setdefault(name, np.zeros(times.size))[places] += sides[:, 0]
        return {name: flat.reshape(times.shape) for name, flat in values.items()}


@dataclass(frozen=True)
class _Evaluation:
    """One point's formulas, from its readings just after and before the `edges`, and `within`."""

    edges: Array
    duration: float
    at_edges: Columns
    noise: Mapping[str, float]
    within: Callable[[Collection[str], Array], Columns]
    reduced: dict[Node, Noisy]
    is_coarse: bool
    why_null: dict[Node, str] = field(default_factory=dict)

    def of(self, tree: Node, readings: Columns, times: Array) -> Noisy:
        known = {name: Noisy(values, self.noise[name]) for name, values in readings.items()}
        if self.edges[1] < 2 * INSTANT * self.duration:  # so that a gain in no time is a pole
            times = np.where(times > self.edges[1], times, 0.0)
        known |= {TIME: Noisy(times, 0.0), DURATION: Noisy(np.float64(self.duration), 0.0)}

        def with_numbers(node: Node) -> Node:
            if not is_reduction(node):
                return node._replace(children=tuple(map(with_numbers, node.children)))
            known[name := f"reduced {hash(node)}"] = self._number(node)
            return Node("name", name, 0)

        return Noisy(*np.broadcast_arrays(*evaluated(with_numbers(tree), known), times)[:2])

    def _number(self, node: Node) -> Noisy:
        if node not in self.reduced:
            try:
                self.reduced[node] = Noisy(*map(np.float64, self._reduced(node)))
            except NoValue as reason:
                self.reduced[node] = Noisy(np.float64(np.nan), np.nan)
                inner = (self.why_null.get(part) for part in node.walk())
                self.why_null[node] = next(filter(None, inner), f"in {node.text}, {reason}")
        return self.reduced[node]

    def _reduced(self, node: Node) -> Noisy:
        if node.text == "time_to":
            return self._curve(Node("sum", "+-", 0, node.children)).time_to_zero()
        curve = self._curve(node.children[0], needs_every_swing=node.text != "at")
        if node.text == "at":
            at_the_start = {name: values[:1, 0] for name, values in self.at_edges.items()}
            time = self.of(node.children[1], at_the_start, self.edges[:1])
            return curve.at(Noisy(time.values[0], time.noise[0]))
        if node.text == "min":
            height, noise = curve.upside_down().maximum()
            return Noisy(-height + 0.0, noise)
        ways = {"max": curve.maximum, "time_of_max": curve.time_of_maximum, "mean": curve.mean}
        return ways[node.text]()

    def _nearness(self, call: Node, readings: Columns, times: Array) -> Array:
        """A guide that bends wherever the argument of a function comes near one of its jumps."""
        values, noise = self.of(call.children[0], readings, times)
        distances = np.abs(values if call.text == "step" else values - np.round(values))
        return 3 * np.log(distances + 100 * noise + 1e-15)

    def _curve(self, tree: Node, *, needs_every_swing: bool = True) -> Curve:
        edges, names = self.edges, names_of(tree, reduced=False)
        ends, jumps = np.array([edges[:-1], edges[1:]]), is_instant(edges)
        readings = {k: np.array([v[:-1, 0], v[1:, 1]]) for k, v in self.at_edges.items()}
        jumps[0] = False  # the start counts, even if an event follows at once
        for sides in readings.values():  # across an event, the later state stands for both
            sides[:, jumps] = sides[1, jumps]
        values, noise = self.of(tree, readings, ends).known()
        size = float(np.fmax.reduce(np.abs(values), None, initial=1.0))

        def within(times: Array) -> Noisy:
            return self.of(tree, self.within(names, times), times).known(size=size)

        def guide(
            names: Collection[str], read: Callable[[Columns, Array], Array]
        ) -> tuple[Intervals, Within]:
            table = Intervals(ends, read(readings, ends), 0 * ends)
            return table, lambda times: Noisy(read(self.within(names, times), times), 0 * times)

        if not needs_every_swing:
            return Curve(Intervals(ends, values, noise), within)
        guided = [_GUIDE + name for name in names if _GUIDE + name in readings]
        guides = [guide([name], partial(_reading, name)) for name in guided]
        guides += [guide(names, partial(self._nearness, call)) for call in _jumps_in(tree)]
        intervals, is_resolved = resolved(Intervals(ends, values, noise), within, guides)
        if not is_resolved or self.is_coarse:
            raise NoValue("its curve swings too often to follow; take a shorter duration")
        return Curve(intervals, within)


def _reading(name: str, readings: Columns, _: Array) -> Array:
    return readings[name]


def _jumps_in(tree: Node) -> Iterator[Node]:
    """The calls of functions that jump, outside any inner reduction."""
    if tree.kind == "call" and tree.text in JUMPING and is_curve(tree):
        yield tree
    for child in () if is_reduction(tree) else tree.children:
        yield from _jumps_in(child)
