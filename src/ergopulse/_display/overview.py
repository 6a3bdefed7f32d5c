"""A result for a terminal or a notebook: the answer, a table, and remarks."""

from collections.abc import Iterator, Mapping
from html import escape
from typing import Any, NamedTuple

from ergopulse._analysis.result_data import ResultData, has_controls
from ergopulse._display.headline import headline
from ergopulse._display.remarks import provenance, remarks, written_value
from ergopulse._display.shown_columns import has_an_efficiency, round_off
from ergopulse._figures.catalogue import CURVES, FIGURES, MAXIMA
from ergopulse._problem.display_units import display_of
from ergopulse._problem.problem import resolve, spelled
from ergopulse._problem.values import units
from ergopulse._results.dimensions import dimension_of
from ergopulse._results.summary import OBSERVABLE

_MEAN, _ERROR, _WHEN = "ensemble mean", "standard error", "at time"
_MOST_CHOSEN, _MOST_STAGES = 16, 6


class Overview(NamedTuple):
    """A table, with a sentence above it and `facts` below."""

    header: list[str]
    rows: list[list[str]]
    facts: list[str]
    lead: str = ""

    def as_text(self) -> str:
        table = [self.header, *self.rows]
        widths = [max(len(row[k]) for row in table) for k in range(len(self.header))]
        lines = [
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
            for row in table
        ]
        blocks = self.lead, "\n".join(lines), "\n".join(self.facts)
        return "\n\n".join(filter(None, blocks))

    def as_html(self) -> str:
        def row(cells: list[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        lead = self.lead and f"<p><strong>{escape(self.lead)}</strong></p>"
        table = row(self.header, "th") + "".join(row(cells, "td") for cells in self.rows)
        facts = f"<p>{'<br>'.join(map(escape, self.facts))}</p>" if self.facts else ""
        return f"{lead}<table>{table}</table>{facts}"


def as_text(overviews: list[Overview]) -> str:
    return "\n\n".join(table.as_text() for table in overviews)


def as_html(overviews: list[Overview]) -> str:
    return "".join(table.as_html() for table in overviews)


def overviews(data: ResultData, *, verbose: bool = False) -> list[Overview]:
    """The figures, those of the stages, and a design's chosen values. `verbose` adds how they were
    obtained."""
    figures = figure_table(data, verbose=verbose)._replace(lead=headline(data))
    *first, last = [figures, *_stages(data), *_design(data)]
    return [*first, last._replace(facts=[*remarks(data), *(provenance(data) if verbose else ())])]


def figure_table(data: ResultData, *, verbose: bool) -> Overview:
    columns = _columns(data)
    names = _names(data, columns.get(_MEAN), verbose)
    if maxima := [name for name in names if name in MAXIMA]:
        (own, figures), *others = columns.items()
        times = {name: getattr(data, f"{name}_time") for name in maxima}
        columns = {own: figures, _WHEN: times, **dict(others)}
    return _table(data, names, columns)


def _table(data: ResultData, names: list[str], columns: dict[str, Mapping[str, Any]]) -> Overview:
    rows, display = [], display_of(data.problem)
    for name in names:
        label = name.replace("_", " ")
        if name.startswith(OBSERVABLE):
            label = OBSERVABLE + spelled(data.problem, name.removeprefix(OBSERVABLE))
        unit, scale = display.column_unit(name)
        floor = round_off(data.problem) / 1e3 if dimension_of(name) == "energy" else 0.0
        cells = []
        for title, figures in columns.items():
            if (value := _figure(figures, name)) is None or title == _WHEN:
                cells.append("" if value is None else display.time_text(value))
            else:
                digits = 2 if title == _ERROR else 6
                cells.append(f"{value / scale:#.{digits}g}" if abs(value) >= floor else "0")
        rows.append([f"{label} ({unit})" if unit else label, *cells])
    return Overview(["", *columns], rows, [])


def _names(data: ResultData, means: Mapping[str, Any] | None, verbose: bool) -> list[str]:
    names = [name for name in CURVES if _has(data, name)]
    for name in [name for name in names if FIGURES[name].for_one_cell]:
        if all(f.get(name) == f.get("ergotropy") for f in (data.summary, means or {})):
            names.remove(name)
    if not verbose:
        usual = "energy", "ergotropy", "leakage", "probability"
        names = [name for name in names if name in usual or name in data.goal]
    # Beside rivals, which have no peaks, these would be rows of one number.
    if verbose or not has_controls(data) or means:
        more = [*MAXIMA, "capacity"] if verbose else [*MAXIMA]
        if has_an_efficiency(data.problem) and (data.efficiency or 0) <= 1 + 1e-6:
            more.append("efficiency")
        names += [name for name in more if _has(data, name)]
    names += [OBSERVABLE + name for name in data.observables]
    if resolve(data.problem).goal is not None and not data.robust:
        names.insert(0, "goal_value")
    return [*names, "cost"] if has_controls(data) else names


def _stages(data: ResultData) -> Iterator[Overview]:
    if not data.stages:
        return
    stages = list(data.stages.items())
    shown = dict(
        stages if len(stages) <= _MOST_STAGES else [*stages[: _MOST_STAGES - 1], stages[-1]]
    )
    names = ["end", "energy", "ergotropy", "probability", "work_in", "event_energy", "heat_lost"]
    names += [OBSERVABLE + name for name in data.observables]
    names = [n for n in names if any(_figure(stage, n) is not None for stage in shown.values())]
    table = _table(data, names, shown)
    yield table._replace(header=["stage", *shown])


def _design(data: ResultData) -> Iterator[Overview]:
    if not (design := data.design):
        return
    rows = []
    for label, value in design.chosen.items():
        ends = data.problem.parameters[label.partition("[")[0]].range
        unit = next((quantity[1] for end in ends[::-1] if (quantity := units.split(end))), "")
        span = " to ".join(map(written_value, ends))
        rows.append(
            [label, f"{value:.6g} {unit}".strip(), span, "yes" * (label in design.on_bound)]
        )
    if len(rows) > _MOST_CHOSEN:
        rows[_MOST_CHOSEN:] = [[f"… {len(rows)} in all", "", "", ""]]
    yield Overview(["parameter", "chosen", "range", "on a bound"], rows, [])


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
