"""A sweep as tables for a terminal or a notebook, none of them wider than a line."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ergopulse._analysis.assessment import ABOVE_ONE
from ergopulse._display.overview import Overview
from ergopulse._display.shown_columns import shown_as
from ergopulse._figures.catalogue import MAXIMA
from ergopulse._io.results.sweep_folder import Design
from ergopulse._problem.column_formulas import formula_label, is_formula
from ergopulse._problem.display_units import display_of
from ergopulse._problem.problem import Problem, resolve, spelled
from ergopulse._results.sweep_columns import (
    CHOSEN,
    ExponentColumns,
    averaged,
    ensemble_mean,
    shared_goal,
    standard_error,
)
from ergopulse._runtime.arrays import Array

Rows = Sequence[Mapping[str, Any]]
# A heading, and a cell for each row.
Column = list[str]

LINE_WIDTH = 100
_MOST_ROWS = 40
_MOST_REMARKS = 5
_GUTTER = 3
_DECIMALS = 4


def sweep_tables(
    design: Design,
    rows: Rows,
    figures: Sequence[str],
    sizes: Sequence[str],
    notes: Mapping[str, Sequence[int]],
    width: int,
    formulas: Mapping[str, Array],
    *,
    is_whole: bool,
) -> list[Overview]:
    """Tables that each repeat the keys, the last with the facts. `notes` maps notes to points.

    `formulas` has their values by point. Unless it `is_whole`, only the first table is given.
    """
    some = [
        {**row, **{name: float(v[k]) for name, v in formulas.items() if math.isfinite(v[k])}}
        for k, row in enumerate(rows[:_MOST_ROWS])
    ]
    keys = [[key, *(_value(row[key]) for row in some)] for key in design.over]
    groups = [list(_columns(name, some, figures, sizes, design.problem)) for name in figures]
    has_status = any(row["status"] != "simulated" for row in some)
    status = [["status", *(row["status"] for row in some)]] if has_status else []
    tables: list[list[Column]] = [[]]
    left_out = []
    for name, group in zip(figures, groups, strict=True):
        beside = [*keys, *(status if len(tables) == 1 else []), *tables[-1], *group]
        if tables[-1] and sum(max(map(len, column)) + _GUTTER for column in beside) > width:
            if not is_whole:
                left_out.append(name)
                continue
            tables.append([])
        tables[-1] += group
    tables[0] += status

    facts = [f"... and {len(rows) - _MOST_ROWS} more points."] if len(rows) > _MOST_ROWS else []
    if left_out:
        facts.append(f"Also in the files, and under --verbose: {', '.join(left_out)}.")
    if any(name.startswith("exponent_") for name in figures) and len(sizes) != 1:
        facts.append("An exponent among the figures needs a sweep over exactly one size.")
    exponents = [column for table in tables for column in table if column[0].startswith("exponent")]
    if exponents and sizes:
        facts += _on_exponents(design, sizes, any("?" in column for column in exponents))
    if any("robust_mean" in row for row in rows):
        facts.append(_on_the_ensemble(design, rows, figures))
    if design.task == "simulate" and not resolve(design.problem).channels:
        facts += _maxima_at_the_end(rows, figures)
    failed = [row for row in rows if row["status"] == "failed"]
    facts += [f"Point {row['point']} failed: {row['message']}" for row in failed[:_MOST_REMARKS]]
    if "efficiency" not in figures or "efficiency" in left_out:
        notes = {note: points for note, points in notes.items() if note != ABOVE_ONE}
    facts += _notes(notes, len(rows))
    lines = ([list(line) for line in zip(*keys, *table, strict=True)] for table in tables)
    *first, last = (Overview(header, body, []) for header, *body in lines)
    return [*first, last._replace(facts=facts)]


def _columns(
    name: str, rows: Rows, figures: Sequence[str], sizes: Sequence[str], problem: Problem
) -> Iterator[Column]:
    """A figure's own column, and those that belong beside it."""
    figure = averaged(name)
    yield _figure(name, f"mean {figure}" if figure else name.removeprefix(CHOSEN), rows, problem)
    for size in sizes:
        columns = ExponentColumns.of(size, sizes)
        if columns.value(name) in rows[0] and any(row.get(name) for row in rows):
            heading = f"exponent by {size}" if len(sizes) > 1 else "exponent"
            yield [heading, *(_exponent(row, name, columns) for row in rows)]
    time = f"{name}_time"
    if (figure or name) in MAXIMA and time not in figures and any(time in row for row in rows):
        yield _figure(time, "at time", rows, problem)


def _figure(name: str, heading: str, rows: Rows, problem: Problem) -> Column:
    unit, scale = display_of(problem).column_unit(name)
    if is_formula(name):
        heading, unit, scale = formula_label(name, problem), "", 1.0
    elif heading.startswith("observables_"):
        heading = "observables_" + spelled(problem, heading.removeprefix("observables_"))
    floor = shown_as(name, problem).floor / 1e3

    def cell(row: Mapping[str, Any]) -> str:
        if row.get(name) is None:
            return ""
        value, error = row[name] / scale, (row.get(standard_error(name) or "") or 0) / scale
        if max(abs(value), error) < floor:
            return "0"
        if error > 1e-6 * max(abs(value), 1):
            return _with_error(value, error, 2)
        return f"{value:#.6g} ± {error:.2g}" if error > 1e-6 * abs(value) else f"{value:#.6g}"

    return [f"{heading} ({unit})" if unit else heading, *map(cell, rows)]


def _exponent(row: Mapping[str, Any], name: str, columns: ExponentColumns) -> str:
    value, error = row[columns.value(name)], row[columns.error(name)]
    if value is None:
        return "" if row[columns.start] is None or row.get(name) is None else "?"
    return f"{value:z.{_DECIMALS}f}" if error < 10**-_DECIMALS else _with_error(value, error, 1)


def _with_error(value: float, error: float, digits: int) -> str:
    """A value and its error, up to the last of so many `digits` of the error, rounded up."""
    decimals = max(digits - 1 - math.floor(math.log10(error)), 0)
    rounded_up = math.ceil(error * 10**decimals) / 10**decimals
    return f"{value:z.{decimals}f} ± {rounded_up:.{decimals}f}"


def _on_exponents(design: Design, sizes: Sequence[str], has_gaps: bool) -> Iterator[str]:
    size = sizes[0] if len(sizes) == 1 else "size"
    yield f"exponent: d ln(the figure to its left) / d ln({size}), from the next smaller result."
    if has_gaps:
        yield "?: at one of the two sizes, the figure is zero, negative or not known well enough."
    if design.task == "optimize":
        yield "The exponents are those of the pulses found; a better optimum would change them."


def _on_the_ensemble(design: Design, rows: Rows, figures: Sequence[str]) -> str:
    goal = shared_goal(rows, design.over) or "goal's figure"
    errors = ", ± its standard error" if any(row.get("robust_draws") for row in rows) else ""
    clauses = {
        f"a mean is over the ensemble{errors}": any(map(standard_error, figures)),
        f"robust_mean is that of the {goal}": "robust_mean" in figures,
        "a plain figure is at the nominal values": not all(map(standard_error, figures)),
    }
    return "; ".join(clause for clause, applies in clauses.items() if applies).capitalize() + "."


def _maxima_at_the_end(rows: Rows, figures: Sequence[str]) -> Iterator[str]:
    """Notes on maxima at the end. With no control, the duration is only how long one looks."""
    for name in (peak for peak in MAXIMA if peak in figures or ensemble_mean(peak) in figures):
        time = f"{name}_time"
        late = (row for row in rows if time in row and math.isclose(row[time], row["duration"]))
        if points := [row["point"] for row in late]:
            where = _points(points, len(rows))
            yield f"At {where}, {name} lies at the very end; a longer time.duration may raise it."


def _notes(notes: Mapping[str, Sequence[int]], count: int) -> Iterator[str]:
    common_first = sorted(notes, key=lambda note: -len(notes[note]))
    for note in common_first[:_MOST_REMARKS]:
        yield f"Note on {_points(notes[note], count)}: {note}"
    if len(notes) > _MOST_REMARKS:
        yield f"... and {len(notes) - _MOST_REMARKS} more notes, in the column `notes` of the rows."


def _points(points: Sequence[int], count: int) -> str:
    if len(points) == count:
        return "all points"
    more = f" and {len(points) - _MOST_REMARKS} more" if len(points) > _MOST_REMARKS else ""
    noun = "points" if len(points) > 1 else "point"
    return f"{noun} {', '.join(map(str, points[:_MOST_REMARKS]))}{more}"


def _value(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)
