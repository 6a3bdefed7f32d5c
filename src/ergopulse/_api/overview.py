"""A result as a short table, for a terminal or a notebook."""

from collections.abc import Iterator, Mapping
from html import escape
from typing import Any, NamedTuple

from ergopulse._figures import Search
from ergopulse._problem.display import display_of
from ergopulse._problem.problem import resolve
from ergopulse._record import Record
from ergopulse._report.truncations import cutoff_words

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


def overview(record: Record) -> Overview:
    display = display_of(record.problem)
    own = "baseline" if record.is_baseline else "optimised" if record.method else "pulse"
    columns: dict[str, Mapping[str, Any] | None] = {
        own: record.summary,
        "best sinusoid": record.sinusoid,
        "baseline": record.summary if record.is_baseline else record.baseline,
        "after hold": record.after_hold,
        "lab frame": record.lab_frame,
    }
    if record.problem.goal.after_hold:  # that is where the rivals are judged too
        for title, rival in (("sinusoid", record.sinusoid), ("baseline", record.baseline)):
            if rival and not record.is_baseline:
                columns[f"{title}, held"] = rival.after_hold
    shown = {title: figures for title, figures in columns.items() if figures}
    for title in [title for title in shown if "sinusoid" in title and record.goal == "fidelity"]:
        shown[title] = {**shown[title], "fidelity": None}  # it was tuned for the ergotropy
    names = ["energy", "ergotropy", "cell_ergotropy", "collective_ergotropy", "fidelity", "leakage"]
    rows = [
        [name.replace("_", " "), *(_number(figures.get(name)) for figures in shown.values())]
        for name in names
        if (value := getattr(record, name)) is not None
        and (not name.endswith("_ergotropy") or value != record.ergotropy)
    ]
    costs = [figures.get("cost") for figures in shown.values()]
    rows.append([display.label("cost"), *(_number(cost, display.time_scale) for cost in costs)])
    return Overview(["", *shown], rows, [*_comparisons(record), *_accuracy(record), *_run(record)])


def _comparisons(record: Record) -> Iterator[str]:
    if gain := record.gain:
        rival = "best sinusoid" if gain.over == "sinusoid" else gain.over
        yield (
            f"Gain over the best rival within the same limits, the {rival}: "
            f"{gain.per_cent:+.1f} % in {gain.figure.replace('_', ' ')}"
            f"{', which was not the goal' * (record.goal == 'fidelity')}."
        )
    if record.rival_cost_limit and (record.gain or record.sinusoid):
        yield f"Rivals were held to {rival_limits(record)}."
    gains = {"ergotropy, α_E": record.alpha_ergotropy, "cost, α_W": record.alpha_cost}
    words = [f"{name} = {gain:+.1f} %" for name, gain in gains.items() if gain is not None]
    if (record.alpha_ergotropy or 0) > _TELLING_PER_CENT:
        words = ["it stores next to no ergotropy, so α_E and α_W say nothing"]
    breaks = ", ".join(record.baseline_breaks)
    if words and not record.is_baseline:
        caveat = f", which breaks the limits ({breaks})" * bool(breaks)
        yield f"Against the baseline{caveat}: {'; '.join(words)}."
    elif breaks:
        yield f"The baseline breaks the limits ({breaks})."
    if robust := record.robust:
        where = ", ".join(f"{key} = {value}" for key, value in robust.worst_at.items())
        yield f"Ensemble: mean {robust.mean:.6g}, worst {robust.worst:.6g} at {where}."
    if bound := record.bound:
        yield (
            f"Proven bound on the {record.goal} at this cost: {bound.value:.7g} "
            f"(relative gap {max(bound.gap, 0):.1e})."
        )


def rival_limits(record: Record) -> str:
    """What the rivals were held to, in words. Results that do not say had the pulse's cost."""
    setup, display = resolve(record.problem), display_of(record.problem)
    limits = []
    if record.rival_cost_limit == "budget":
        budget = (record.budget or setup.budget or 0.0) / display.time_scale
        limits.append(f"the budget of {budget:.6g} {display.time_unit}".strip())
    elif record.rival_cost_limit != "none":
        limits.append("the pulse's cost")
    if record.method and record.problem.time.optimize == "shortest":
        limits.append("the pulse's duration")
    if any(channel.is_limited for channel in setup.channels):
        limits.append("the allowed amplitude")
    if any(channel.bandwidth for channel in setup.channels):
        limits.append("the bandwidth")
    words = " and ".join(filter(None, [", ".join(limits[:-1]), *limits[-1:]]))
    if record.rival_cost_limit == "none":
        return f"{words}, at any cost" if words else "no limit on cost or amplitude"
    return words


def _accuracy(record: Record) -> Iterator[str]:
    if lab := record.lab_frame:
        # The replay itself is good to about 1e-6.
        error = f"{lab.error:.1e}" if lab.error > 3e-6 else "less than 3e-06"
        yield f"The rotating frame errs by {error} in the ergotropy."
    setup = resolve(record.problem)
    if (cutoff := record.cutoff) and cutoff.error is not None:
        words = cutoff_words(cutoff, setup)
        yield f"Cutoffs: {words}; more change the figures by {cutoff.error:.0e}."
    estimate, unit = record.error_estimate, max(record.energy, setup.network.gap)
    if estimate is None and "error_estimate" in record.summary:
        yield "The figures are approximate, and their error is not known."
    elif estimate is not None and estimate > _EXACT * unit:
        yield f"The figures are approximate: the ergotropy may be off by {estimate:.0e}."
    if record.ergotropy_is_lower_bound:
        yield "The ergotropy is a lower bound."


def _run(record: Record) -> Iterator[str]:
    display = display_of(record.problem)
    duration = f"{record.duration / display.time_scale:.6g} {display.time_unit}".strip()
    yield (
        f"Duration {duration} in {record.steps} steps; representation: "
        f"{record.representation}, {record.dimension} coordinates."
    )
    if record.method:
        # A search's winner may arrive on the real grid with nothing left to polish.
        is_telling = record.method != "exact" and bool(record.iterations or not record.search)
        iterations = f", {record.iterations} iterations" * is_telling
        yield f"Method {record.method}{iterations}. {record.message}"
    if search := record.search:
        yield _evidence(search, record.goal)


def _evidence(search: Search, goal: str) -> str:
    if search.starts == 1:
        return "Search: one start only, so a better optimum may exist; raise method.starts."
    second = "no other was among the best"
    if search.runner_up is not None:
        second = f"the next best has {goal.replace('_', ' ')} {search.runner_up:.5g}"
    advice = " It was found only once, so a better one may exist; raise method.starts."
    words = f"Search: {search.hits} of {search.starts} starts reached this optimum; {second}."
    return words + advice * (search.hits == 1)


def _number(value: Any, scale: float = 1.0) -> str:
    return "" if value is None else f"{value / scale:#.6g}"
