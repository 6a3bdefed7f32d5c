"""One pulse's figures over time, through the hold, each from a single replay."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ergopulse._analysis.curves import guarantees
from ergopulse._analysis.curves.details import Details
from ergopulse._analysis.curves.energy_balance import EnergyBalance, over_all_stages
from ergopulse._analysis.curves.formula_curves import FormulaCurves, FormulaValues
from ergopulse._analysis.curves.guarantees import Breaches
from ergopulse._analysis.curves.maxima import Maxima
from ergopulse._analysis.curves.negative_rates import Positivity, PositivityWatch
from ergopulse._figures.catalogue import CURVES, FIGURES
from ergopulse._goals.figures import final_figures
from ergopulse._measures.reductions import is_curve, names_of
from ergopulse._pulses.pulse import Pulse, is_instant
from ergopulse._results.summary import OBSERVABLE, STAGES
from ergopulse._runtime.arrays import Array, Columns
from ergopulse._simulation import effort
from ergopulse._simulation.cost_model import propagation_seconds
from ergopulse._simulation.course import Course, Sampler
from ergopulse._simulation.passes import Passes, fresh_energy, last_start, passes_of
from ergopulse._simulation.sample_times import at_times
from ergopulse._simulation.simulator import REPLAY_ERROR, Evolution, Simulator, TruncatedModel
from ergopulse._simulation.trajectory import Allowed, EdgeWeights, Reading, sampling_grid

# In detail no step may turn the state by more than this, or a peak could hide within it.
_RADIANS_IN_DETAIL = 1.0
_KEPT_SERIES = 3
# Below this probability, a replay's error is measured.
_RARE = 1e-3
_AT_THE_START = "an event at t = 0 changes the energy in no time"

# The state at the end of the pulse, and the formulas over it.
Charged = tuple[Array, FormulaValues]


@dataclass(frozen=True)
class TimeSeries:
    """`curves` end with the final `state`, which is that of its representation.

    In detail, they hold the power and the charger's energy too, `cells` has the cells' shares, and
    `extras` has the peaks, the flows of energy and the final state's statistics, by their names in
    a summary. `passes` has the earlier passes, and
    `balance_error` is the error of the work and the heat. `breaches` are as in `guarantees.py`.
    `phase` is as in a `Reading`, and `state_error` is that of the propagation. `names` has the
    observables in the user's order, if some are `formulas`. Negative rates give a `positivity`.
    `stage_flows` has the flows of energy in each stage, and `selection_error` is what
    post-selection adds to the error.
    """

    curves: Columns
    cells: Columns
    state: Array
    edge_weights: dict[str, float]
    extras: dict[str, Any] = field(default_factory=dict)
    passes: Passes | None = None
    balance_error: float = 0.0
    breaches: Breaches = field(default_factory=dict)
    why_null: dict[str, str] = field(default_factory=dict)
    phase: float = math.inf
    state_error: float = REPLAY_ERROR
    may_miss_maxima: bool = False
    formulas: FormulaValues = field(default_factory=FormulaValues)
    names: tuple[str, ...] = ()
    positivity: Positivity | None = None
    stage_flows: Columns = field(default_factory=dict)
    selection_error: float = 0.0

    @property
    def final(self) -> dict[str, Any]:
        return self.at(-1, self.formulas.finals)

    def at(self, row: int, numbers: Mapping[str, float | None]) -> dict[str, Any]:
        """The battery's figures in a row of the curves, and the "observables" by name if there are
        any. Those that are no curves are among the `numbers`."""
        ends = {name: float(self.curves[name][row]) for name in CURVES if name in self.curves}
        read = {
            k: float(curve[row]) for k, curve in self.curves.items() if k.startswith(OBSERVABLE)
        }
        keys, values = (
            list(read),
            {k: None if math.isnan(x) else x for k, x in read.items()} | {**numbers},
        )
        keys = [OBSERVABLE + name for name in self.names] or keys
        named = {key.removeprefix(OBSERVABLE): values[key] for key in keys if key in values}
        return ends | ({"observables": named} if named else {})

    @property
    def reading(self) -> Reading:
        curves = {k: v for k, v in self.curves.items() if k not in ("time", "top_level")}
        curves |= {f"{k}_per_cell": v for k, v in self.cells.items() if v.ndim == 2}
        # The time of a peak jumps between maxima of nearly one height, so only the height counts.
        timed = [name for name, figure in FIGURES.items() if figure.time_of]
        figures = {k: v for k, v in self.extras.items() if isinstance(v, float) and k not in timed}
        for name, flows in self.stage_flows.items():
            for number, flow in enumerate(flows.tolist() if len(flows) > 1 else ()):
                figures[f"{STAGES}{number}_{name}"] = flow
        earlier = self.passes.curves if self.passes else {}
        times, formulas = self.curves["time"], dict[str, Any](self.formulas.values)
        return Reading(
            times, curves, figures, self.edge_weights, None, earlier, self.phase, formulas
        )


class TimeSeriesCache:
    """The courses of one pulse at any cutoffs, of which the latest are kept.

    A replay is given up with `Overflowing` once the weight at an edge is above what is `allowed`.
    """

    def __init__(self, simulator: Simulator, pulse: Pulse, *, in_detail: bool) -> None:
        self._simulator, self._pulse, self._in_detail = simulator, pulse, in_detail
        self._kept: dict[tuple[TruncatedModel, int, str], TimeSeries] = {}

    def of_pulse(self, model: TruncatedModel, samples: int, allowed: Allowed = ()) -> TimeSeries:
        return self._series(model, samples, "pulse", allowed)

    def of_hold(self, model: TruncatedModel, samples: int, allowed: Allowed = ()) -> TimeSeries:
        """The series from the first sample after the pulse."""
        return self._series(model, samples, "hold", allowed)

    def _series(
        self, model: TruncatedModel, samples: int, span: str, allowed: Allowed
    ) -> TimeSeries:
        if (series := self._kept.pop(key := (model, samples, span), None)) is None:
            with self._simulator.watching(model, self._pulse):
                evolution = Evolution(self._simulator, model, self._pulse)
                before = self._before_the_hold(evolution, samples) if span == "hold" else None
                (series,) = follow(evolution, samples, self._in_detail, allowed, before)
        self._kept = dict([*self._kept.items(), (key, series)][-_KEPT_SERIES:])
        return series

    def _before_the_hold(self, evolution: Evolution, samples: int) -> Charged:
        for (model, _, span), series in self._kept.items():
            if (model, span) == (evolution.model, "pulse"):
                return series.state, series.formulas
        entries = evolution.model.setup.network.formulas.entries
        if any(is_curve(tree) and names_of(tree, reduced=True) for _, tree in entries):
            series = self.of_pulse(evolution.model, samples)
            return series.state, series.formulas
        return _charged(evolution, samples, last_start(evolution)), FormulaValues()


def _charged(evolution: Evolution, samples: int, start: Array) -> Array:
    schedule, intervals, _ = sampling_grid(evolution, samples, radians=np.inf)
    return Course(evolution, schedule, intervals).state_at(intervals[-1], start)


def follow(
    evolution: Evolution,
    samples: int,
    in_detail: bool,
    allowed: Allowed = (),
    charged: Charged | None = None,
) -> list[TimeSeries]:
    """A series for each of the evolution's points: of the pulse, or of the hold if it is `charged`.

    Of several points, a curve that is not among the main ones is read at its two ends only.
    """
    has_maxima = in_detail and charged is None
    radians, span = (
        _RADIANS_IN_DETAIL if has_maxima else None,
        "pulse" if charged is None else "hold",
    )
    schedule, intervals, marks = sampling_grid(
        evolution, samples, span=span, radians=radians, times=evolution.simulator.times
    )
    model, marks = evolution.model, marks if charged is None else marks[1:]
    error = (
        REPLAY_ERROR
        if model.size().is_stored
        else effort.replay_error(model, propagation_seconds(model, evolution.pulse))
    )
    course = Course(evolution, schedule, intervals, error=error)
    passes = passes_of(evolution) if charged is None else None
    start, times = charged[0] if charged else passes and passes.start, intervals[marks]
    details, edges = Details(course), EdgeWeights(evolution, passes, allowed, len(intervals))

    def curves_at(times: Array, wanted: Callable[[str], bool]) -> Sampler:
        read = partial(details.curves, in_detail=in_detail, wanted=wanted)
        return Sampler(times, lambda states, points, _: read(states, points))

    marked = curves_at(times, _is_followed if evolution.several else lambda _: True)
    at_ends = curves_at(times[[0, -1]] if evolution.several else times[:0], lambda _: True)
    samplers = [
        marked,
        at_ends,
        details.sampler if in_detail else Sampler(intervals, lambda *_: {}),
    ]
    if has_maxima:
        balance, maxima = EnergyBalance(course, start), Maxima(course, marks, details)
        samplers += [*balance.samplers, *maxima.samplers]
    if formulas := model.setup.network.formulas:
        checkpoints, reduced = (None, charged[1].reduced) if charged else (maxima.checkpoints, None)
        of_formulas = FormulaCurves(course, marks, details, checkpoints, reduced)
        samplers += of_formulas.samplers
    watch = PositivityWatch(course) if model.setup.network.signed_terms and not charged else None
    finals = course.read([watch.sampler, *samplers] if watch else samplers, start, edges.watch)
    if formulas:
        of_formulas.finish(partial(_charged, evolution, samples) if charged else lambda same: same)

    curves = at_ends.values | marked.values
    breaches = {name: curves.pop(name).max(1) for name in guarantees.OF_A_STATE if name in curves}
    if in_detail:
        curves["power"] = details.power(marks)
    flows: dict[str, Array | None] = {}
    extras, why_null, errors = (
        dict[str, Any](),
        dict[str, str](),
        np.full(course.count, course.missed),
    )
    if has_maxima:
        battery = details.battery(np.arange(course.count)).representation
        with course.representation.reading(finals):
            statistics, why_null = final_figures(battery, finals)
        if is_instant(intervals)[0]:
            why_null |= dict.fromkeys(("max_mean_power", "max_mean_power_time"), _AT_THE_START)
        flows = balance.flows()
        extras = maxima.figures(curves.get("ergotropy")) | over_all_stages(flows) | statistics
        extras["ergotropy_is_lower_bound"] = np.array(list(map(battery.is_lower_bound, finals)))
        powers = details.energies, details.opening, details.closing
        breaches[guarantees.POWER] = guarantees.breach_of_the_power(course, *powers)
        errors = errors * np.maximum(details.gaps, details.energies.max(1)) + balance.errors
    magnified = 0.0
    if "probability" in curves and curves["probability"].min() < _RARE:
        magnified = _magnified_error(course, start, curves_at(times, is_main_curve), curves)
    may_miss = maxima.may_be_missed() if has_maxima else np.zeros(course.count, bool)
    rates = course.representation.norms[0] + course.rates
    series, phase = [], float(rates @ np.diff(course.pieces.edges)) if charged is None else math.inf
    each = zip(_by_point(extras, course.count), _by_point(breaches, course.count), strict=True)
    for point, (figures, broken) in enumerate(each):
        if has_maxima:
            if passes is not None:
                figures["fresh_energy"] = fresh_energy(evolution, passes)
            setup = course.points.setups[point]
            broken[guarantees.FIRST_LAW] = guarantees.breach_of_the_first_law(setup, figures)
        own = {"time": times, **{name: values[point] for name, values in curves.items()}}
        values = of_formulas.of_point(point, bool(may_miss[point])) if formulas else FormulaValues()
        own |= values.curves
        cells, integrals = details.take_cells(own), float(errors[point])
        series.append(
            TimeSeries(
                own,
                cells,
                finals[point],
                edges.peaks,
                figures,
                passes,
                integrals,
                broken,
                why_null | values.why_null,
                phase,
                error,
                bool(may_miss[point]),
                values,
                formulas.names,
                watch.worst if watch else None,
                {name: flow[point] for name, flow in flows.items() if flow is not None},
                magnified,
            )
        )
    return series


def _magnified_error(course: Course, start: Array | None, again: Sampler, curves: Columns) -> float:
    """Post-selection may magnify the error of the few runs that it keeps. A second replay, which
    stops at other times, has a looser bound and is disturbed by round-off, errs otherwise."""
    intervals = course.intervals
    error = 100 * course.error
    other = Course(course.evolution, course.schedule, intervals, error=error, noise=1e-16)
    between = Sampler(intervals[:-1] + np.diff(intervals) / math.pi, lambda *_: {})
    other.read([again, between], start)
    names = [name for name in again.values if is_main_curve(name)]
    return 10 * max(float(np.abs(again.values[name] - curves[name]).max()) for name in names)


def is_main_curve(name: str) -> bool:
    is_main = name in ("time", "energy", "ergotropy", "power", "probability")
    return is_main or name.startswith(OBSERVABLE)


def main_curves(curves: Columns, times: Array) -> Columns:
    """The curves that a sweep and an ensemble keep."""
    return at_times({name: curves[name] for name in curves if is_main_curve(name)}, times)


def _is_followed(name: str) -> bool:
    return is_main_curve(name) or name in ("leakage", "top_level")


def _by_point(figures: dict[str, Any], count: int) -> list[dict[str, Any]]:
    columns = [[None] * count if values is None else values.tolist() for values in figures.values()]
    rows = zip(*columns, strict=True) if columns else [()] * count
    return [dict(zip(figures, row, strict=True)) for row in rows]
