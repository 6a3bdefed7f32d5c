"""Pulse files: the product's own CSV, and the tables of times and values that people bring."""

import logging
import re
from collections.abc import Sequence

import numpy as np

from ergopulse import _limits
from ergopulse._arrays import Array
from ergopulse._errors import InputError
from ergopulse._files.numeric_table import NumericTable, parse_table
from ergopulse._files.text import PathName, read_text
from ergopulse._problem import units
from ergopulse._problem.problem import Problem, resolve
from ergopulse._problem.resolving import DURATION_TOLERANCE
from ergopulse._problem.setup import HARMONICS
from ergopulse._pulse import QUADRATURE_COLUMNS, Pulse

_TIME_NAME = re.compile(r"(t_?start|t_?end|t|times?)(?:_([a-zµμ]*s))?")
# Names for the only control that say nothing about which it is.
_ANY_CONTROL = {"value", "values", "amplitude", "pulse", "epsilon", "eps", "ε", "field", "u", "y"}


def pulse_csv(pulse: Pulse) -> bytes:
    rows = np.column_stack([pulse.edges[:-1], pulse.edges[1:], pulse.values]).tolist()
    lines = [
        ",".join(("t_start", "t_end", *pulse.controls)),
        *(",".join(map(repr, r)) for r in rows),
    ]
    return ("\n".join(lines) + "\n").encode()


def load_pulse(path: PathName, problem: Problem) -> Pulse:
    """Read a pulse file. The problem tells what a file without a header or an end time means."""
    setup = resolve(problem)
    return read_pulse(path, setup.columns, setup.duration)


def read_pulse(path: PathName, columns: Sequence[str], duration: float) -> Pulse:
    text = read_text(path, _limits.PULSE_FILE_BYTES)
    try:
        if text.startswith("# sample_rate_hz:"):
            raise InputError(
                "is an exported waveform, scaled and padded for a generator, and `export` has "
                "replayed it already; a result's own pulse is its pulse.csv"
            )
        table = parse_table(text, lambda names: _is_header(names, columns))
        named = _named_columns(table, columns, duration)
        if "t_end" in named and "t_start" in named:
            edges = _interval_edges(named.pop("t_start"), named.pop("t_end"), table.lines)
        elif "t_start" in named:
            edges = _sample_edges(named.pop("t_start"), duration, table.lines, path)
        elif "t_end" in named:
            raise InputError("has a column t_end, but none for t_start")
        else:
            edges = np.linspace(0, duration, len(table.lines) + 1)
        if columns and not named:
            raise InputError(f"has times, but no column for the controls {list(columns)}")
        values = np.array(list(named.values())).reshape(len(named), len(table.lines)).T
        return Pulse(edges, values[: len(edges) - 1], tuple(named))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _name(cell: str) -> str:
    """A heading in one spelling: Time (ns) becomes time_ns."""
    return re.sub(r"[\s\-/(\[]+", "_", cell.strip().lower().rstrip(")]")).strip("_")


def _is_header(cells: list[str], columns: Sequence[str]) -> bool:
    """A title may mention "time" or "drive" too, so every name must be known."""
    names = [name for name in map(_name, cells) if name not in ("", "index")]
    known = {*columns, *_ANY_CONTROL, *QUADRATURE_COLUMNS, *HARMONICS}
    # A control with a unit counts as known, so that it is refused and not skipped as a title.
    bare = [name if name in known else name.rpartition("_")[0] for name in names]
    timed = [bool(_TIME_NAME.fullmatch(name)) for name in names]
    if len(names) == 1:
        return bare[0] in columns and (names[0] in columns or cells[0].endswith((")", "]")))
    if len(names) > 1 and timed[0] and any(name in known for name in names):
        return True
    return bool(names) and all(t or name in known for t, name in zip(timed, bare, strict=True))


def _named_columns(
    table: NumericTable, columns: Sequence[str], duration: float
) -> dict[str, Array]:
    data = table.numbers.T
    if table.header is None:
        return dict(zip(_unnamed_layout(data, columns, duration), data, strict=True))
    named: dict[str, Array] = {}
    for place, (cell, column) in enumerate(zip(table.header, data, strict=True)):
        name = _name(cell)
        if place == 0 and name in ("", "index") and np.all(np.diff(column) == 1):
            continue  # the row numbers that pandas and R write
        if time := _TIME_NAME.fullmatch(name):
            name = "t_end" if time[1].endswith("end") else "t_start"
            column = column * units.convert(f"1 {time[2]}", "time") if time[2] else column
        elif name in _ANY_CONTROL and name not in columns and len(columns) == 1:
            name = columns[0]
        if name in named:
            raise InputError(f"the header has two columns for '{name}'")
        named[name] = column
    return named


def _unnamed_layout(data: Array, columns: Sequence[str], duration: float) -> tuple[str, ...]:
    times = len(data) - len(columns)
    chained = len(data) > 1 and data.shape[1] > 2 and np.array_equal(data[0, 1:], data[1, :-1])
    rising = data.shape[1] > 2 and np.all(np.diff(data[0]) > 0)
    timed = rising and (len(data) > 1 or data[0, -1] > duration / 2)
    if times not in (0, 1, 2) or (times < 2 and chained) or (times == 0 and timed):
        raise InputError(
            f"has no header, and its {len(data)} columns do not clearly fit the controls "
            f"{list(columns)}; add a first line such as t_start,t_end,{','.join(columns)}"
        )
    return (*("t_start", "t_end")[:times], *columns)


def _interval_edges(starts: Array, ends: Array, lines: list[int]) -> Array:
    if len(empty := np.flatnonzero(ends <= starts)):
        raise InputError(f"line {lines[empty[0]]}: expected t_end to be later than t_start")
    before = np.append(0, ends[:-1])
    slack = np.minimum(1e-5 * ends.max(), 0.01 * (ends - starts))
    if len(broken := np.flatnonzero(np.abs(starts - before) > slack)):
        row = broken[0]
        fault = "a gap" if starts[row] > before[row] else "an overlap"
        raise InputError(
            f"line {lines[row]}: {fault} in the grid; the step starts at {starts[row]:.10g}, "
            f"and should at {before[row]:.10g}"
        )
    return np.append(0, ends)


def _sample_edges(times: Array, duration: float, lines: list[int], path: PathName) -> Array:
    """One time a row: the start of its step or, on an even grid that says so, its middle."""
    widths = np.diff(times)
    if len(backward := np.flatnonzero(widths <= 0)):
        raise InputError(
            f"line {lines[backward[0] + 1]}: expected a later time than the row before"
        )
    even = np.linspace(0, duration, len(times) + 1)
    slack = min(DURATION_TOLERANCE * duration, 0.2 * even[1])
    if np.allclose(times, even[:-1] + even[1] / 2, rtol=0, atol=slack):
        return even
    if times[0] != 0:
        raise InputError(f"line {lines[0]}: expected the first time to be 0, got {times[0]:.10g}")
    rest = duration - times[-1]
    if len(times) > 1 and abs(rest) <= min(DURATION_TOLERANCE * duration, 0.2 * widths[-1]):
        logging.getLogger("ergopulse").warning(
            "%s: each value holds until the next time, so the last row only marks the end.", path
        )
        return times
    if rest <= 0 or (len(times) > 1 and rest > 1.5 * widths.max()):
        raise InputError(
            f"line {lines[-1]}: the times end at {times[-1]:.10g}, but time.duration is "
            f"{duration:.10g}; the table must reach it, or stop one step before"
        )
    return np.append(times, duration)
