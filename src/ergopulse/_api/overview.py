"""A result as a short table, for a terminal or a notebook."""

from html import escape
from typing import Any, NamedTuple

from ergopulse._problem.display import display_of
from ergopulse._record import Record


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
    summary, display = record.summary, display_of(record.problem)
    own = "optimised" if summary["method"] else "pulse"
    columns = {
        "baseline" if summary["is_baseline"] else own: summary,
        "baseline": summary if summary["is_baseline"] else summary["baseline"],
        "best sinusoid": summary["sinusoid"],
        "after hold": summary["after_hold"],
        "lab frame": summary["lab_frame"],
    }
    shown = {title: figures for title, figures in columns.items() if figures}
    names = ["energy", "ergotropy", "cell_ergotropy", "collective_ergotropy", "fidelity", "leakage"]
    rows = [
        [name.replace("_", " "), *(_number(figures.get(name)) for figures in shown.values())]
        for name in names
        if summary[name] is not None
        and (not name.endswith("_ergotropy") or summary[name] != summary["ergotropy"])
    ]
    costs = [figures.get("cost") for figures in shown.values()]
    rows.append([display.label("cost"), *(_number(cost, display.time_scale) for cost in costs)])
    return Overview(["", *shown], rows, _facts(record))


def _facts(record: Record) -> list[str]:
    summary, display = record.summary, display_of(record.problem)
    facts = []
    gains = {"ergotropy, α_E": summary["alpha_ergotropy"], "cost, α_W": summary["alpha_cost"]}
    if not summary["is_baseline"] and any(gain is not None for gain in gains.values()):
        words = [f"{name} = {gain:+.1f} %" for name, gain in gains.items() if gain is not None]
        facts.append(f"Against the baseline: {'; '.join(words)}.")
    if robust := summary["robust"]:
        where = ", ".join(f"{key} = {value}" for key, value in robust["worst_at"].items())
        facts.append(
            f"Ensemble: mean {robust['mean']:.6g}, worst {robust['worst']:.6g} at {where}."
        )
    if bound := summary["bound"]:
        facts.append(
            f"Proven bound on the {summary['goal']} at this cost: {bound['value']:.7g} "
            f"(relative gap {max(bound['gap'], 0):.1e})."
        )
    if lab := summary["lab_frame"]:
        # The replay itself is good to about 1e-6.
        error = f"{lab['error']:.1e}" if lab["error"] > 3e-6 else "less than 3e-06"
        facts.append(f"The rotating frame errs by {error} in the ergotropy.")
    if (cutoff := summary["cutoff"]) and cutoff["error"] is not None:
        facts.append(
            f"Levels: {cutoff['charger']} in the charger, {cutoff['battery']} in each cell; more "
            f"change the figures by {cutoff['error']:.0e}."
        )
    duration = f"{summary['duration'] / display.time_scale:.6g} {display.time_unit}".strip()
    facts.append(
        f"Duration {duration} in {summary['steps']} steps; representation: "
        f"{summary['representation']}, {summary['dimension']} coordinates."
    )
    if summary["method"]:
        iterations = f", {summary['iterations']} iterations" * (summary["method"] != "exact")
        facts.append(f"Method {summary['method']}{iterations}. {summary['message']}")
    return facts


def _number(value: Any, scale: float = 1.0) -> str:
    return "" if value is None else f"{value / scale:#.6g}"
