"""One pulse's figures over time, through the hold, each from a single replay."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ergopulse._analysis.curves import guarantees
from ergopulse._analysis.curves.details import Details, take_cells
from ergopulse._analysis.curves.energy_balance import EnergyBalance
from ergopulse._analysis.curves.guarantees import Breaches, CheckedErgotropy
from ergopulse._analysis.curves.maxima import Maxima
from ergopulse._analysis.curves.running_means import running_means
from ergopulse._figures.catalogue import CURVES, FIGURES
from ergopulse._goals.figures import figures_of, final_figures
from ergopulse._pulses.pulse import Pulse
from ergopulse._results.summary import OBSERVABLE
from ergopulse._runtime.arrays import Array, Columns
from ergopulse._simulation.passes import Passes, fresh_energy, last_start, passes_of
from ergopulse._simulation.simulator import Evolution, Simulator, TruncatedModel, evaluate
from ergopulse._simulation.trajectory import EdgeWeights, Grid, Reading, rows_at, sampling_grid

# In detail no step may turn the state by more than this, or a peak could hide within it.
_RADIANS_IN_DETAIL = 1.0
_KEPT_SERIES = 3


@dataclass(frozen=True)
class TimeSeries:
    """`curves` end with the final `state`, which is that of its representation.

    In detail, they hold the power and the charger's energy too, `cells` has the cells' shares, and
    `extras` has the peaks, the flows of energy and the final state's statistics, by their names in
    a summary, and the means that a goal formula reads. `passes` has the earlier passes, and
    `balance_error` is the error of the work and the heat. `breaches` are as in `guarantees.py`.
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

    @property
    def final(self) -> dict[str, Any]:
        """The battery's figures at the end, and the "observables" by name if there are any."""
        ends = {name: float(self.curves[name][-1]) for name in CURVES if name in self.curves}
        keys = [key for key in self.curves if key.startswith(OBSERVABLE)]
        named = {key.removeprefix(OBSERVABLE): float(self.curves[key][-1]) for key in keys}
        return ends | ({"observables": named} if named else {})

    @property
    def reading(self) -> Reading:
        curves = {k: v for k, v in self.curves.items() if k not in ("time", "top_level")}
        curves |= {f"{k}_per_cell": v for k, v in self.cells.items() if v.ndim == 2}
        # The time of a peak jumps between maxima of nearly one height, so only the height counts.
        times = [name for name, figure in FIGURES.items() if figure.time_of]
        figures = {k: v for k, v in self.extras.items() if isinstance(v, float) and k not in times}
        earlier = self.passes.curves if self.passes else {}
        return Reading(self.curves["time"], curves, figures, self.edge_weights, passes=earlier)


class TimeSeriesCache:
    """The courses of one pulse at any cutoffs, of which the latest are kept."""

    def __init__(self, simulator: Simulator, pulse: Pulse, *, in_detail: bool) -> None:
        self._simulator, self._pulse, self._in_detail = simulator, pulse, in_detail
        self._kept: dict[tuple[TruncatedModel, int, str], TimeSeries] = {}

    def of_pulse(self, model: TruncatedModel, samples: int) -> TimeSeries:
        return self._series(model, samples, "pulse")

    def of_hold(self, model: TruncatedModel, samples: int) -> TimeSeries:
        """The series from the first sample after the pulse."""
        return self._series(model, samples, "hold")

    def _series(self, model: TruncatedModel, samples: int, span: str) -> TimeSeries:
        if (series := self._kept.pop(key := (model, samples, span), None)) is None:
            with self._simulator.watching(model, self._pulse):
                follow = self._follow if span == "pulse" else self._follow_hold
                series = follow(Evolution(self._simulator, model, self._pulse), samples)
        self._kept = dict([*self._kept.items(), (key, series)][-_KEPT_SERIES:])
        return series

    def _follow(self, evolution: Evolution, samples: int) -> TimeSeries:
        if not self._in_detail:
            return self._trace(evolution, sampling_grid(evolution, samples), None)
        representation, model = evolution.representation, evolution.model
        grid = sampling_grid(evolution, samples, radians=_RADIANS_IN_DETAIL)
        details = Details(representation)
        balance, maxima = EnergyBalance(evolution, grid.steps), Maxima(evolution, grid, details)
        series = self._trace(evolution, grid, details, balance=balance, maxima=maxima)
        extras: dict[str, Any] = maxima.figures(series.curves) | balance.flows()
        if series.passes is not None:
            extras["fresh_energy"] = fresh_energy(evolution, series.passes)
        statistics, why_null = final_figures(representation, series.state)
        extras |= running_means(evolution, samples) | statistics
        extras["ergotropy_is_lower_bound"] = representation.is_lower_bound(series.state)
        first_law = guarantees.breach_of_the_first_law(model.setup, extras)
        laws = {guarantees.POWER: maxima.breach(), guarantees.FIRST_LAW: first_law}
        series = replace(series, extras=extras, breaches=series.breaches | laws, why_null=why_null)
        return replace(series, balance_error=balance.error)

    def _follow_hold(self, evolution: Evolution, samples: int) -> TimeSeries:
        kept, wanted = self._kept.items(), (evolution.model, "pulse")
        known = (series.state for (model, _, span), series in kept if (model, span) == wanted)
        if (charged := next(known, None)) is None:
            steps = sampling_grid(evolution, samples, radians=np.inf).steps
            charged = evolution.final_state(steps, last_start(evolution))
        grid = sampling_grid(evolution, samples, span="hold")
        details = Details(evolution.representation) if self._in_detail else None
        return self._trace(evolution, grid._replace(marks=grid.marks[1:]), details, start=charged)

    def _trace(
        self,
        evolution: Evolution,
        grid: Grid,
        details: Details | None,
        *,
        start: Array | None = None,
        balance: EnergyBalance | None = None,
        maxima: Maxima | None = None,
    ) -> TimeSeries:
        representation, steps, marks = evolution.representation, grid.steps, grid.marks
        figures, breaches = figures_of(representation), Breaches()
        if (ergotropy := figures.get("ergotropy")) is not None:
            checked = CheckedErgotropy(representation, ergotropy, breaches)
            figures = {name: checked if one is ergotropy else one for name, one in figures.items()}
        for name, observable in representation.observables.items():
            if name == "top_level" or name.startswith(OBSERVABLE):
                figures[name] = observable
        # The power is that of the interval which begins, and at the very end that of the last.
        played = np.vstack([steps.opening, steps.closing[-1:]])[marks]
        times, places = steps.intervals[marks], np.arange(len(steps.edges))[:: steps.stride]
        if balance is not None:
            places = balance.places[places]
            steps = steps._replace(edges=balance.edges, values=balance.values)
        passes = passes_of(evolution) if start is None else None
        start = start if passes is None else passes.start
        edges, parts = EdgeWeights(evolution, passes), []
        for first, states in evolution.states(steps, start):
            within, marked = rows_at(places[marks], first, states)
            if len(marked) and details is not None:
                parts.append(details.read(figures, marked, played[within]))
            elif len(marked):
                parts.append(evaluate(figures, marked))
            edges.enter(states)
            if balance is not None:
                balance.enter(first, states)
            if maxima is not None:
                is_subdivided = len(places) != len(steps.edges)
                at_edges = rows_at(places, first, states)[1] if is_subdivided else states
                if len(at_edges):
                    maxima.enter(at_edges)
        curves = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        cells = take_cells(curves, details)
        curves, final = {"time": times, **curves}, states[-1].copy()
        return TimeSeries(curves, cells, final, edges.peaks, passes=passes, breaches=breaches)
