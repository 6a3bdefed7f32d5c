"""A result as a short table, for a terminal or a notebook."""

import math
from collections.abc import Iterator, Mapping
from html import escape
from typing import Any, NamedTuple

from ergopulse._analysis.cutoff_warnings import cutoff_text, is_truncated, memory_text
from ergopulse._analysis.result_data import ResultData, has_controls
from ergopulse._figures.catalogue import CURVES, FIGURES, MAXIMA
from ergopulse._problem.display_units import display_of
from ergopulse._problem.problem import resolve
from ergopulse._problem.values import units
from ergopulse._results.summary import OBSERVABLE, Search

# Within this relative error, figures count as exact.
_EXACT = 1e-8
# A greater gain shows only that the baseline does not suit the problem.
_TELLING_PER_CENT = 1e4
_MEAN, _ERROR = "ensemble mean", "standard error"
_MOST_ENTRIES, _MOST_CHOSEN = 4, 16


class Overview(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    facts: list[str]

    def as_text(self) -> str:
        table = [self.header, *self.rows]
        widths = [max(len(row[k]) for row in table) for k in range(len(self.header))]
        lines = [
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
            for row in table
        ]
        return "\n".join([*lines, *self.facts])

    def as_html(self) -> str:
        def row(cells: list[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        table = row(self.header, "th") + "".join(row(cells, "td") for cells in self.rows)
        return f"<table>{table}</table><p>{'<br>'.join(map(escape, self.facts))}</p>"


def overview(data: ResultData) -> Overview:
    columns, display = _columns(data), display_of(data.problem)
    names = [name for name in CURVES if _has(data, name)]
    ours = data.summary, columns.get(_MEAN, {})
    for name in [name for name in names if FIGURES[name].for_one_cell]:
        if all(figures.get(name) == figures.get("ergotropy") for figures in ours):
            names.remove(name)
    # Beside rivals, which have no peaks, these would be rows of one number.
    has_rows = not has_controls(data) or _MEAN in columns
    names += [n for n in (*MAXIMA, "capacity", "efficiency") if has_rows and _has(data, n)]
    names += [OBSERVABLE + name for name in data.observables]
    is_formula = resolve(data.problem).goal is not None
    if is_formula and not data.robust:
        names.insert(0, "goal_value")
    rows = []
    for name in [*names, "cost"] if has_controls(data) else names:
        label = name if name.startswith(OBSERVABLE) else name.replace("_", " ")
        unit, scale = display.column_unit(name)
        label += f" ({unit})" if unit else ""
        cells = [(title, _figure(figures, name)) for title, figures in columns.items()]
        rows.append([label, *(_number(v, scale, 2 if t == _ERROR else 6) for t, v in cells)])
    verb = "minimise" if data.problem.goal.minimize else "maximise"
    facts = [
        *([f"Goal: {verb} {data.goal}."] if is_formula else []),
        *_passes(data),
        *_parameters(data),
        *_design(data),
        *_peaks(data, with_heights=not has_rows),
        *_ensemble(data),
        *_comparisons(data),
        *_accuracy(data),
        *_run(data),
    ]
    return Overview(["", *columns], rows, facts)


def _columns(data: ResultData) -> dict[str, Mapping[str, Any]]:
    heading = "baseline" if data.is_baseline else "optimised" if data.method else "pulse"
    if not has_controls(data):
        heading = "optimised" if data.method else "nominal" if data.robust else "value"
    is_compared, robust = has_controls(data) and not data.is_baseline, data.robust
    columns: dict[str, Mapping[str, Any] | None] = {
        heading: data.summary,
        "best sinusoid": data.sinusoid,
        **({"baseline": data.baseline} if is_compared else {}),
        "after hold": data.after_hold,
        "lab frame": data.lab_frame,
    }
    if data.problem.goal.after_hold and is_compared:  # that is where the rivals are judged too
        for title, rival in (("sinusoid", data.sinusoid), ("baseline", data.baseline)):
            columns[f"{title}, held"] = rival.after_hold if rival else None
    if robust:
        columns |= {_MEAN: robust.figures, _ERROR: robust.standard_errors}
    shown = {title: figures for title, figures in columns.items() if figures}
    for title in [title for title in shown if "sinusoid" in title and data.goal == "fidelity"]:
        shown[title] = {**shown[title], "fidelity": None}  # it was tuned for the ergotropy
    return shown


def _has(data: ResultData, name: str) -> bool:
    return getattr(data, name) is not None


def _figure(figures: Mapping[str, Any], name: str) -> Any:
    if name in figures or not name.startswith(OBSERVABLE):
        return figures.get(name)
    return figures.get("observables", {}).get(name.removeprefix(OBSERVABLE))


def _passes(data: ResultData) -> Iterator[str]:
    if not data.pass_curves:
        return
    which = f"the last of {data.passes:,} passes"
    if data.problem.time.repeat == "inf":
        which = f"a pass in the long run, which about {data.passes:,} passes reach"
    yield f"The figures are those of {which}. Cost, work, heat and power are for that one pass."
    if data.slowest_rate is not None:
        unit = " per ns" if data.time_unit else ""
        yield f"The slowest mode decays at the rate {data.slowest_rate:.4g}{unit}."
    if data.fresh_energy is not None:
        yield f"The fresh parts bring a net energy of {data.fresh_energy:.6g} in it."


def _parameters(data: ResultData) -> Iterator[str]:
    if data.parameters:
        most = _MOST_CHOSEN if data.design else _MOST_ENTRIES
        title = "Parameters, nominal" if data.robust else "Parameters"
        yield f"{title}: {_assignments(data.parameters, most)}."


def _design(data: ResultData) -> Iterator[str]:
    if not (design := data.design):
        return
    yield f"The search chose {', '.join(design.nominal)}."
    if design.on_bound:
        yield f"On a bound of its range: {', '.join(design.on_bound)}. A wider range may do better."
    if design.nominal_value is not None:
        gain = "" if design.per_cent is None else f"{design.per_cent:+.1f} %, "
        reached = "" if data.goal_value is None else f" to {data.goal_value:.6g}"
        yield f"Gain over the nominal design: {gain}from {design.nominal_value:.6g}{reached}."
    if data.sinusoid and data.sinusoid.parameters:
        yield f"The sinusoid chose its own: {_assignments(data.sinusoid.parameters)}."


def _assignments(values: Mapping[str, Any], most: int = _MOST_ENTRIES) -> str:
    def written(value: Any) -> str:
        if isinstance(value, list | tuple):
            more = [f"… {len(value)} in all"] if len(value) > most else []
            return f"[{', '.join([*map(written, value[:most]), *more])}]"
        if quantity := units.split(value):
            return f"{quantity[0]:.6g} {quantity[1]}"
        return f"{value:.6g}" if isinstance(value, float) else str(value)

    return ", ".join(f"{name} = {written(value)}" for name, value in values.items())


def _peaks(data: ResultData, *, with_heights: bool) -> Iterator[str]:
    """A result of an earlier release has none."""
    if not _has(data, "max_mean_power"):
        return
    display, words = display_of(data.problem), []
    for name in MAXIMA:
        height, time = getattr(data, name), getattr(data, f"{name}_time")
        unit, scale = display.column_unit(name)
        value = f" {height / scale:.6g} {unit}".rstrip() if with_heights else ""
        when = "the end" if math.isclose(time, data.duration) else f"t = {display.time_text(time)}"
        words.append(f"{MAXIMA[name].replace('_', ' ')}{value} at {when}")
    yield f"Greatest {'; '.join(words)}."
    if (
        not (has_controls(data) or data.method or data.pass_curves)
        and words[0].endswith("the end")
        and (data.max_mean_power or 0) > 0
    ):
        yield "The mean power is still rising at the end, so a longer time.duration gives more."


def _ensemble(data: ResultData) -> Iterator[str]:
    if not (robust := data.robust):
        return
    goal = data.goal.replace("_", " ") + (" after the hold" if data.problem.goal.after_hold else "")
    worst_at = dict(robust.worst_at)
    for key, values in data.problem.robust.items():
        if isinstance(worst_at.get(key), Mapping) and worst_at[key] in values:  # too long to print
            worst_at[key] = f"entry {values.index(worst_at[key]) + 1} of {len(values)}"
    size, where = "", f"at {_assignments(worst_at)}"
    if robust.draws:
        sets = f" at each of {len(robust.members)} combinations" if len(robust.members) > 1 else ""
        size = f" of {robust.draws} draws{sets}, with seed {data.problem.method.seed}"
        where = f"in member {robust.worst_member}"
    error = "" if robust.standard_error is None else f" ± {robust.standard_error:.2g}"
    line = f"mean {robust.mean:.6g}{error}, worst {robust.worst:.6g} {where}"
    yield f"Ensemble{size}: {line} ({goal})."
    yield "Every figure that is not marked as the ensemble's is that of the nominal device."
    if robust.draws and data.method:
        yield (
            "The pulse was tuned to these very draws, which flatters the mean; simulate it with "
            "another method.seed for a fair one."
        )


def _comparisons(data: ResultData) -> Iterator[str]:
    if not has_controls(data):
        return
    if gain := data.gain:
        rival = "best sinusoid" if gain.over == "sinusoid" else gain.over
        yield (
            f"Gain over the best rival within the same limits, the {rival}: "
            f"{gain.per_cent:+.1f} % in {gain.figure.replace('_', ' ')}"
            f"{', which was not the goal' if data.goal == 'fidelity' else ''}."
        )
    if data.rival_cost_limit and (data.gain or data.sinusoid):
        yield f"Rivals were held to {rival_limits(data)}."
    gains = {"ergotropy, α_E": data.alpha_ergotropy, "cost, α_W": data.alpha_cost}
    words = [f"{name} = {gain:+.1f} %" for name, gain in gains.items() if gain is not None]
    if (data.alpha_ergotropy or 0) > _TELLING_PER_CENT:
        words = ["it stores next to no ergotropy, so α_E and α_W say nothing"]
    breaks = ", ".join(data.baseline_breaks)
    if words and not data.is_baseline:
        caveat = f", which breaks the limits ({breaks})" if breaks else ""
        yield f"Against the baseline{caveat}: {'; '.join(words)}."
    elif breaks:
        yield f"The baseline breaks the limits ({breaks})."
    if bound := data.bound:
        yield (
            f"Proven bound on the {data.goal} at this cost: {bound.value:.7g} "
            f"(relative gap {max(bound.gap, 0):.1e})."
        )


def rival_limits(data: ResultData) -> str:
    """The limits that the reference pulses had to keep, as a phrase.

    A stored result without `rival_cost_limit` held them to the pulse's cost.
    """
    setup, display = resolve(data.problem), display_of(data.problem)
    limits = []
    if data.rival_cost_limit == "budget":
        limits.append(f"the budget of {display.time_text(data.budget or setup.budget or 0.0)}")
    elif data.rival_cost_limit != "none":
        limits.append("the pulse's cost")
    if data.method and data.problem.time.optimize == "shortest":
        limits.append("the pulse's duration")
    if any(channel.is_limited for channel in setup.channels):
        limits.append("the allowed amplitude")
    if any(channel.bandwidth for channel in setup.channels):
        limits.append("the bandwidth")
    words = " and ".join(filter(None, [", ".join(limits[:-1]), *limits[-1:]]))
    if data.rival_cost_limit == "none":
        return f"{words}, at any cost" if words else "no limit on cost or amplitude"
    return words


def _accuracy(data: ResultData) -> Iterator[str]:
    if lab := data.lab_frame:
        # The replay itself is good to about 1e-6.
        error = f"{lab.error:.1e}" if lab.error > 3e-6 else "less than 3e-06"
        yield f"The rotating frame errs by {error} in the ergotropy."
    setup = resolve(data.problem)
    cutoff = data.cutoff
    if cutoff and cutoff.error is not None and is_truncated(cutoff, data.representation):
        words = cutoff_text(cutoff, setup)
        yield f"Cutoffs: {words}; higher ones change the figures by {cutoff.error:.0e}."
    if memory := data.memory:
        coupling = data.bath_coupling_energy or 0.0
        yield f"Exact baths: {memory_text(memory)}; the energy in their coupling is {coupling:.6g}."
    estimate, unit = data.error_estimate, max(data.energy, setup.network.gap)
    if estimate is None and "error_estimate" in data.summary:
        yield "The figures are approximate, and their error is not known."
    elif estimate is not None and estimate > _EXACT * unit:
        yield f"The figures are approximate: the ergotropy may be off by {estimate:.0e}."
    if data.ergotropy_is_lower_bound:
        yield "The ergotropy is a lower bound."


def _run(data: ResultData) -> Iterator[str]:
    duration = display_of(data.problem).time_text(data.duration)
    steps = f" in {data.steps} steps" if has_controls(data) else ", with no control"
    yield (
        f"Duration {duration}{steps}; representation: "
        f"{data.representation}, {data.dimension} coordinates."
    )
    if data.method:
        # A search's winner may arrive on the real grid with nothing left to polish.
        is_telling = data.method != "exact" and bool(data.iterations or not data.search)
        iterations = f", {data.iterations} iterations" if is_telling else ""
        yield f"Method {data.method}{iterations}. {data.message}"
    if search := data.search:
        yield _evidence(search, "goal_value" if resolve(data.problem).goal else data.goal)


def _evidence(search: Search, goal: str) -> str:
    if search.starts == 1:
        return "Search: one start only, so a better optimum may exist; raise method.starts."
    second = "no other was among the best"
    if search.runner_up is not None:
        second = f"the next best has {goal.replace('_', ' ')} {search.runner_up:.5g}"
    words = f"Search: {search.hits} of {search.starts} starts reached this optimum; {second}."
    if search.confirmed:
        return f"{words} It is confirmed."
    if search.confirmed is None and search.hits > 1:  # a stored result that did not say
        return words
    return f"{words} It is unconfirmed, so a better one may exist; raise method.starts."


def _number(value: Any, scale: float, digits: int) -> str:
    return "" if value is None else f"{value / scale:#.{digits}g}"
