"""A result as a short table, for a terminal or a notebook."""

from collections.abc import Iterator, Mapping
from html import escape
from typing import Any, NamedTuple

from ergopulse._analysis.cutoff_warnings import cutoff_text
from ergopulse._analysis.result_data import ResultData
from ergopulse._problem.display_units import display_of
from ergopulse._problem.problem import resolve
from ergopulse._results.summary import Search

# Within this relative error, figures count as exact.
_EXACT = 1e-8
# A greater gain shows only that the baseline does not suit the problem.
_TELLING_PER_CENT = 1e4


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
    display = display_of(data.problem)
    own = "baseline" if data.is_baseline else "optimised" if data.method else "pulse"
    columns: dict[str, Mapping[str, Any] | None] = {
        own: data.summary,
        "best sinusoid": data.sinusoid,
        "baseline": data.summary if data.is_baseline else data.baseline,
        "after hold": data.after_hold,
        "lab frame": data.lab_frame,
    }
    if data.problem.goal.after_hold:  # that is where the rivals are judged too
        for title, rival in (("sinusoid", data.sinusoid), ("baseline", data.baseline)):
            if rival and not data.is_baseline:
                columns[f"{title}, held"] = rival.after_hold
    shown = {title: figures for title, figures in columns.items() if figures}
    for title in [title for title in shown if "sinusoid" in title and data.goal == "fidelity"]:
        shown[title] = {**shown[title], "fidelity": None}  # it was tuned for the ergotropy
    names = ["energy", "ergotropy", "cell_ergotropy", "collective_ergotropy", "fidelity", "leakage"]
    rows = [
        [name.replace("_", " "), *(_number(figures.get(name)) for figures in shown.values())]
        for name in names
        if (value := getattr(data, name)) is not None
        and (not name.endswith("_ergotropy") or value != data.ergotropy)
    ]
    costs = [figures.get("cost") for figures in shown.values()]
    rows.append([display.label("cost"), *(_number(cost, display.time_scale) for cost in costs)])
    return Overview(["", *shown], rows, [*_comparisons(data), *_accuracy(data), *_run(data)])


def _comparisons(data: ResultData) -> Iterator[str]:
    if gain := data.gain:
        rival = "best sinusoid" if gain.over == "sinusoid" else gain.over
        yield (
            f"Gain over the best rival within the same limits, the {rival}: "
            f"{gain.per_cent:+.1f} % in {gain.figure.replace('_', ' ')}"
            f"{', which was not the goal' * (data.goal == 'fidelity')}."
        )
    if data.rival_cost_limit and (data.gain or data.sinusoid):
        yield f"Rivals were held to {rival_limits(data)}."
    gains = {"ergotropy, α_E": data.alpha_ergotropy, "cost, α_W": data.alpha_cost}
    words = [f"{name} = {gain:+.1f} %" for name, gain in gains.items() if gain is not None]
    if (data.alpha_ergotropy or 0) > _TELLING_PER_CENT:
        words = ["it stores next to no ergotropy, so α_E and α_W say nothing"]
    breaks = ", ".join(data.baseline_breaks)
    if words and not data.is_baseline:
        caveat = f", which breaks the limits ({breaks})" * bool(breaks)
        yield f"Against the baseline{caveat}: {'; '.join(words)}."
    elif breaks:
        yield f"The baseline breaks the limits ({breaks})."
    if robust := data.robust:
        where = ", ".join(f"{key} = {value}" for key, value in robust.worst_at.items())
        yield f"Ensemble: mean {robust.mean:.6g}, worst {robust.worst:.6g} at {where}."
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
        budget = (data.budget or setup.budget or 0.0) / display.time_scale
        limits.append(f"the budget of {budget:.6g} {display.time_unit}".strip())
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
    if (cutoff := data.cutoff) and cutoff.error is not None:
        words = cutoff_text(cutoff, setup)
        yield f"Cutoffs: {words}; higher ones change the figures by {cutoff.error:.0e}."
    estimate, unit = data.error_estimate, max(data.energy, setup.network.gap)
    if estimate is None and "error_estimate" in data.summary:
        yield "The figures are approximate, and their error is not known."
    elif estimate is not None and estimate > _EXACT * unit:
        yield f"The figures are approximate: the ergotropy may be off by {estimate:.0e}."
    if data.ergotropy_is_lower_bound:
        yield "The ergotropy is a lower bound."


def _run(data: ResultData) -> Iterator[str]:
    display = display_of(data.problem)
    duration = f"{data.duration / display.time_scale:.6g} {display.time_unit}".strip()
    yield (
        f"Duration {duration} in {data.steps} steps; representation: "
        f"{data.representation}, {data.dimension} coordinates."
    )
    if data.method:
        # A search's winner may arrive on the real grid with nothing left to polish.
        is_telling = data.method != "exact" and bool(data.iterations or not data.search)
        iterations = f", {data.iterations} iterations" * is_telling
        yield f"Method {data.method}{iterations}. {data.message}"
    if search := data.search:
        yield _evidence(search, data.goal)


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


def _number(value: Any, scale: float = 1.0) -> str:
    return "" if value is None else f"{value / scale:#.6g}"
