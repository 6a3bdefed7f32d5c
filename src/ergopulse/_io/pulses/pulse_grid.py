"""The edges of a pulse's steps, from the ways in which a table gives its times."""

import numpy as np

from ergopulse._io.pulses.pulse_columns import LENGTHS
from ergopulse._io.tables.headings import heading
from ergopulse._io.tables.numeric_table import NumericTable
from ergopulse._problem.translation.setup_builder import DURATION_TOLERANCE
from ergopulse._pulses.pulse import midpoints
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError

# With fewer rows, midpoints that keep the grid's ends are the edges of a grid as plain.
_LEAST_ROWS_WITH_ENDS = 4
# From so many rows on, times near the midpoints are those, rounded, and not a grid of their own.
_LEAST_ROUNDED_ROWS = 10


def take_edges(
    named: dict[str, Array], duration: float, table: NumericTable, notes: list[str]
) -> Array:
    """Remove the timing from the `named` columns, and give the edges that it stands for."""
    starts, ends, lengths = (named.pop(key, None) for key in ("t_start", "t_end", LENGTHS))
    if lengths is not None:
        return _summed_edges(lengths, starts, ends, table)
    if starts is None:
        if ends is not None:
            raise InputError("has a column t_end, but none for t_start")
        return np.linspace(0, duration, len(table.numbers) + 1)
    if ends is None:
        return _sample_edges(starts, duration, table, notes)
    return _interval_edges(starts, ends, table)


def _summed_edges(
    lengths: Array, times: Array | None, ends: Array | None, table: NumericTable
) -> Array:
    """Times beside the lengths must be the steps' starts, middles or ends."""
    if len(empty := np.flatnonzero(lengths <= 0)):
        raise InputError(f"{table.place(empty[0])}: expected the step's length to be above 0")
    edges = np.append(0, np.cumsum(lengths))
    slack = np.minimum(DURATION_TOLERANCE * edges[-1], 0.2 * lengths)
    any_place = edges[:-1], midpoints(edges), edges[1:]
    for given, meanings in ((times, any_place), (ends, [edges[1:]])):
        if given is None:
            continue
        faults = [np.flatnonzero(np.abs(given - meaning) > slack) for meaning in meanings]
        if all(map(len, faults)):
            raise InputError(
                f"{table.place(max(rows[0] for rows in faults))}: the time is not what the steps' "
                "lengths add up to; keep only one of the two columns"
            )
    return edges


def _interval_edges(starts: Array, ends: Array, table: NumericTable) -> Array:
    if len(empty := np.flatnonzero(ends <= starts)):
        raise InputError(f"{table.place(empty[0])}: expected t_end to be later than t_start")
    before = np.append(0, ends[:-1])
    slack = np.minimum(1e-5 * ends.max(), 0.01 * (ends - starts))
    if len(broken := np.flatnonzero(np.abs(starts - before) > slack)):
        row = broken[0]
        fault = "a gap" if starts[row] > before[row] else "an overlap"
        raise InputError(
            f"{table.place(row)}: {fault} in the grid; the step starts at {starts[row]:.10g}, "
            f"and should at {before[row]:.10g}"
        )
    return np.append(0, ends)


def _sample_edges(times: Array, duration: float, table: NumericTable, notes: list[str]) -> Array:
    """One time a row: the start of its step or, on an even grid that says so, its middle."""
    widths = np.diff(times)
    if len(backward := np.flatnonzero(widths <= 0)):
        raise InputError(
            f"{table.place(backward[0] + 1)}: expected a later time than the row before"
            + _hint_of_lengths(times, duration)
        )
    even = np.linspace(0, duration, len(times) + 1)
    if _are_midpoints(times, even, may_keep_ends=False):
        return even
    are_starts = any(heading(cell).name.endswith("start") for cell in table.header or ())
    if not are_starts and _are_midpoints(times, even, may_keep_ends=True):
        notes.append(
            f"the times are read as the midpoints of {len(times)} equal steps, with an end of the "
            "grid in place of the first or last; if they are the steps' starts, head them t_start."
        )
        return even
    if times[0] != 0:
        raise InputError(
            f"{table.place(0)}: expected the first time to be 0, got {times[0]:.10g}"
            + _hint_of_lengths(times, duration)
        )
    rest = duration - times[-1]
    if len(times) > 1 and abs(rest) <= min(DURATION_TOLERANCE * duration, 0.2 * widths[-1]):
        notes.append("each value holds until the next time, so the last row only marks the end.")
        return times
    if rest <= 0 or (len(times) > 1 and rest > 1.5 * widths.max()):
        raise InputError(
            f"{table.place(-1)}: the times end at {times[-1]:.10g}, but time.duration is "
            f"{duration:.10g}; the table must reach it, or stop one step before. Times in "
            "another unit need it in the header, as in t (us)"
        )
    return np.append(times, duration)


def _are_midpoints(times: Array, even: Array, *, may_keep_ends: bool) -> bool:
    """QuantumControl.jl puts the grid's own ends in place of its first and last midpoint."""
    slack = min(DURATION_TOLERANCE * even[-1], 0.2 * even[1])
    errors = np.abs(times - midpoints(even))
    if may_keep_ends and len(times) >= _LEAST_ROWS_WITH_ENDS:
        for end in (0, -1):
            errors[end] = min(errors[end], abs(times[end] - even[end]))
    inner_slack = 0.2 * even[1] if len(times) >= _LEAST_ROUNDED_ROWS else slack
    return bool(errors[[0, -1]].max() <= slack and errors.max() <= inner_slack)


def _hint_of_lengths(times: Array, duration: float) -> str:
    adds_up = abs(times.sum() / duration - 1) <= DURATION_TOLERANCE
    return "; if the column holds the steps' lengths, head it dt" if adds_up else ""
