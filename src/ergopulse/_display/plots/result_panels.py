"""The panels of a result that a user chooses: curves over time or passes, and the pulse."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from ergopulse._analysis.result_data import ResultData, has_controls
from ergopulse._analysis.state.stored_setup import setup_of
from ergopulse._charts.panels import Line, Lines, as_text
from ergopulse._charts.style import THIRD
from ergopulse._display.plots.axes import stages_of
from ergopulse._display.plots.controls import amplitude_of
from ergopulse._display.plots.requests import PlotRequest
from ergopulse._display.plots.symbols import figure_symbol
from ergopulse._display.shown_columns import round_off, shown_as
from ergopulse._problem.column_formulas import column_named, constants_of, formula_values
from ergopulse._problem.display_units import display_of
from ergopulse._pulses.pulse import INSTANT
from ergopulse._results.dimensions import dimension_of
from ergopulse._results.summary import STANDARD_ERROR
from ergopulse._runtime.arrays import Columns
from ergopulse._runtime.errors import InputError, shown

_PULSE = "pulse"
_STEPS = {"drawstyle": "steps-post"}
_BASELINE = {"color": "0.45", "linestyle": ":", "linewidth": 1.0}
_SINUSOID = {"color": THIRD, "linestyle": "--", "linewidth": 1.0}


def result_panels(data: ResultData, request: PlotRequest) -> list[Lines]:
    """Neighbouring energies share a panel. A curve that has one to itself gets its rivals."""
    _refuse_what_needs_a_sweep(data, request)
    usual = ["energy", "ergotropy"]
    if has_controls(data) and request.x != "pass":
        usual = [data.goal if data.goal in data.curves else "ergotropy", _PULSE]
    curves = _curves(data, request)
    known = [name for name in curves if name != "time" and not name.startswith(STANDARD_ERROR)]
    known += [_PULSE] if has_controls(data) and request.x != "pass" else []
    names = [
        column_named("y", text, known, [*constants_of(data.problem), "time"]) for text in request.y
    ]
    panels: list[Lines] = []
    for _, alike in groupby(names or usual, lambda n: dimension_of(n) == "energy" or n):
        together = list(alike)
        if together[0] == _PULSE:
            panels += _controls(data, request)
        else:
            panels.append(_panel(data, request, curves, together))
    return panels


def with_mean_power(curves: Columns) -> Columns:
    """The curves with [E(t) − E(0)]/t, if they begin at 0. Time is their last axis."""
    times = curves["time"]
    if "power" not in curves or np.nanmax(times[..., 0]) != 0:
        return curves
    with np.errstate(all="ignore"):
        means = (curves["energy"] - curves["energy"][..., :1]) / times
    # The gain from an event at the start takes no time, and would swamp the plot.
    means = np.where(times > 2 * INSTANT * np.nanmax(times), means, np.nan)
    return curves | {"mean_power": np.where(times > 0, means, curves["power"])}


def _refuse_what_needs_a_sweep(data: ResultData, request: PlotRequest) -> None:
    if request.kind not in (None, "lines") or request.at:
        name = "at" if request.at else "kind"
        raise InputError(f"{name}: needs a sweep, and this is one result; run it with --over")
    axes = ["time", "pass"] if data.pass_curves else ["time"]
    if request.x not in (None, *axes):
        raise InputError(f"x: expected {' or '.join(axes)} for one result, got {shown(request.x)}")
    if _PULSE in request.y and not has_controls(data):
        raise InputError("y: the problem has no control, and so no pulse")
    if request.ensemble and not data.robust:
        raise InputError("ensemble: the problem has no [robust] and no random parameter")


def _is_averaged(data: ResultData, request: PlotRequest) -> bool:
    return bool(data.ensemble_curves) and request.ensemble != "nominal" and request.x != "pass"


def _curves(data: ResultData, request: PlotRequest) -> Columns:
    if request.ensemble not in (None, "nominal") and not _is_averaged(data, request):
        raise InputError("ensemble: the result has no mean curves along this axis")
    if request.x == "pass":
        return {"time" if k == "number" else k: v for k, v in data.pass_curves.items()}
    return with_mean_power(data.ensemble_curves if _is_averaged(data, request) else data.curves)


def _panel(data: ResultData, request: PlotRequest, curves: Columns, names: list[str]) -> Lines:
    problem, display, is_passes = data.problem, display_of(data.problem), request.x == "pass"
    width, note = 0.0, ""
    if data.robust and _is_averaged(data, request):
        width, note = request.band(data.robust.draws or 0, len(data.robust.members))
        if not all(STANDARD_ERROR + name in curves for name in names) and width:
            note = request.label("ensemble", f"from the means of {data.robust.draws} realisations")
    elif data.robust:
        note = request.label("ensemble", "at the nominal values")

    def line(source: Columns, name: str, label: str, place: int = 0) -> Line:
        scale, errors = shown_as(name, problem).scale, source.get(STANDARD_ERROR + name)
        values = formula_values(name, constants_of(problem) | source, problem) / scale
        times = source["time"] if is_passes else source["time"] / display.time_scale
        spread = width * errors / scale if width and errors is not None else None
        return Line(times, values, label, spread, place=place)

    if len(names) > 1:
        words = [request.label(name, figure_symbol(name, problem)) for name in names]
        lines = [line(curves, name, words[k], k) for k, name in enumerate(names)]
        usual = "energy (quanta)" if display.energy_unit else "energy"
        label = request.label("y", usual + ", lower bound" * data.ergotropy_is_lower_bound)
    else:
        is_compared = request.rivals and not (is_passes or _is_averaged(data, request))
        rivals = list(_rivals(data, request, names[0])) if is_compared else []
        own = request.label("own", "optimised" if data.method else "pulse") if rivals else ""
        lines = [line(curves, names[0], own)]
        lines += [line(c, names[0], words)._replace(style=style) for c, words, style in rivals]
        label = request.figure_label(names[0], problem, is_bound=data.ergotropy_is_lower_bound)
    x_label = request.label("pass", "pass") if is_passes else request.figure_label("time", problem)
    floor = round_off(problem) if dimension_of(names[0]) == "energy" else 0.0
    stages = () if is_passes else stages_of(data)
    return Lines(lines, x_label, label, is_passes, floor, stages, request.log, note)


def _rivals(
    data: ResultData, request: PlotRequest, name: str
) -> Iterator[tuple[Columns, str, dict[str, object]]]:
    """A rival's label says what it costs, unless that is what the pulse costs."""
    if data.is_baseline or not has_controls(data):
        return
    for key, words, rival, curves, style in (
        ("sinusoid", "best sinusoid", data.sinusoid, data.sinusoid_curves, _SINUSOID),
        ("baseline", "baseline", data.baseline, data.baseline_curves, _BASELINE),
    ):
        # No sinusoid was tuned to the fidelity, so to show one there would flatter the pulse.
        if rival and name in curves and (name, key) != ("fidelity", "sinusoid"):
            if data.cost and abs(rival.cost / data.cost - 1) > 0.005:
                words += f" ({float(f'{rival.cost / data.cost:.2g}'):g}× the cost)"
            yield curves, request.label(key, words), dict(style)


def _controls(data: ResultData, request: PlotRequest) -> Iterator[Lines]:
    display, pulse, channels = display_of(data.problem), data.pulse, setup_of(data).channels
    end = data.curves["time"][-1] if data.after_hold else None
    for channel in channels:
        size, words = amplitude_of(data, channel)
        lines = []
        for place, column in enumerate(channel.columns):
            edges, values = pulse.edges, size * np.append(pulse[column], pulse[column][-1])
            if end is not None:  # nothing is drawn in the hold, but the axis spans it
                edges, values = np.append(edges, end), np.append(values, np.nan)
            label = "IQ"[place] if channel.quadratures else ""
            lines.append(Line(edges / display.time_scale, values, label, None, _STEPS, place))
        usual = r"$\varepsilon(t)$" if words == "amplitude ε" else as_text(words)
        usual += f", {as_text(channel.name)}" if len(channels) > 1 else ""
        label = request.label(channel.name, request.label(_PULSE, usual))
        time = request.figure_label("time", data.problem)
        log = None if request.log is None else "x" * ("x" in request.log)
        yield Lines(lines, time, label, stages=stages_of(data), log=log)
