"""Pulse files: the product's own CSV, and the tables of times and values that people bring."""

import logging
from collections.abc import Sequence

import numpy as np

from ergopulse._arrays import Array
from ergopulse._errors import InputError, shown
from ergopulse._files.numeric_table import NumericTable
from ergopulse._files.pulse_columns import known_names, named_columns
from ergopulse._files.table_file import read_table
from ergopulse._files.text import PathName
from ergopulse._files.waveform_record import Exported, exported, record_in
from ergopulse._network.setup import Channel, Setup
from ergopulse._problem.problem import Problem, resolve
from ergopulse._problem.resolving import DURATION_TOLERANCE
from ergopulse._pulse import Pulse
from ergopulse._replay.padding import padded_problem


def pulse_csv(pulse: Pulse) -> bytes:
    rows = np.column_stack([pulse.edges[:-1], pulse.edges[1:], pulse.values]).tolist()
    lines = [
        ",".join(("t_start", "t_end", *pulse.controls)),
        *(",".join(map(repr, r)) for r in rows),
    ]
    return ("\n".join(lines) + "\n").encode()


def load_pulse(path: PathName, problem: Problem) -> Pulse:
    """Read a pulse file. The problem tells what a file without a header or an end time means.

    An exported waveform comes with its padding. `simulate` takes its path, and allows for that.
    """
    setup = resolve(problem)
    return _with_pairs(read_pulse(path, setup.columns, setup.duration, setup.channels), setup)


def load_for_replay(path: PathName, problem: Problem) -> tuple[Problem, Pulse]:
    """As `load_pulse`, but the problem takes on an exported file's padding and carriers."""
    setup = resolve(problem)
    found = _read(path, setup.columns, setup.duration)
    if isinstance(found, Pulse):
        return problem, _with_pairs(found, setup)
    if not setup.has_units:
        raise InputError(f"{path}: is an exported waveform, which needs a problem in lab units")
    excess = (own := found.pulse.duration - found.padding) / setup.duration - 1
    if (excess if problem.time.optimize != "none" else abs(excess)) > DURATION_TOLERANCE:
        raise InputError(
            f"{path}: the samples last {own:.10g} ns after their padding_ns, but time.duration "
            f"is {setup.duration:.10g} ns; change one of them"
        )
    problem = padded_problem(problem, found.pulse, found.padding)
    # Written out, a carrier no longer follows its part's frequency through a sweep.
    lines = [c for c in setup.channels if c.quadratures and c.harmonic == 1]
    problem = problem.replace(
        {f"controls.{c.name}.carrier": f"{c.carrier!r} rad/ns" for c in lines}
    )
    for channel, hertz in _other_carriers(found, setup.channels):
        if channel.harmonic == 1:
            key = f"controls.{channel.name}"
            problem = problem.replace({f"{key}.frame": "rotating", f"{key}.carrier": f"{hertz} Hz"})
            _note(path, f"{channel.name} is played on the file's carrier, {hertz / 1e9:.10g} GHz.")
    _require_carriers(path, found, resolve(problem).channels)
    return problem, found.pulse


def read_pulse(
    path: PathName, columns: Sequence[str], duration: float, channels: Sequence[Channel] = ()
) -> Pulse:
    """An exported file must have the carriers of these `channels`."""
    if isinstance(found := _read(path, columns, duration), Pulse):
        return found
    _require_carriers(path, found, channels)
    return found.pulse


def _read(path: PathName, columns: Sequence[str], duration: float) -> Pulse | Exported:
    notes: list[str] = []
    try:
        table = read_table(path, known_names(columns), most_columns=len(columns) + 2)
        if (record := record_in(table.remarks)) is not None:
            return exported(record, named_columns(table, columns, duration, notes))
        if table.unused:
            notes.append(f"the variables {shown(table.unused)} are not used.")
        named = named_columns(table, columns, duration, notes)
        if "t_end" in named and "t_start" in named:
            edges = _interval_edges(named.pop("t_start"), named.pop("t_end"), table)
        elif "t_start" in named:
            edges = _sample_edges(named.pop("t_start"), duration, table, notes)
        elif "t_end" in named:
            raise InputError("has a column t_end, but none for t_start")
        else:
            edges = np.linspace(0, duration, len(table.numbers) + 1)
        if columns and not named:
            raise InputError(f"has times, but no column for the controls {list(columns)}")
        values = np.array(list(named.values())).reshape(len(named), len(table.numbers)).T
        pulse = Pulse(edges, values[: len(edges) - 1], tuple(named))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for note in notes:
        _note(path, note)
    return pulse


def _note(path: PathName, note: str) -> None:
    logging.getLogger("ergopulse").warning("%s: %s", path, note)


def _with_pairs(pulse: Pulse, setup: Setup) -> Pulse:
    found = set(pulse.controls)
    pairs = [
        c.name for c in setup.channels if c.harmonic and {f"{c.name}_i", f"{c.name}_q"} <= found
    ]
    return Pulse(pulse.edges, pulse.values, pulse.controls, pairs=pairs)


def _other_carriers(file: Exported, channels: Sequence[Channel]) -> list[tuple[Channel, float]]:
    """The controls whose carrier in the file is not the problem's, each with the file's in Hz."""
    carriers = [(c, file.carriers[c.name]) for c in channels if c.name in file.carriers]
    return [
        (channel, own / (2 * np.pi) * 1e9)
        for channel, own in carriers
        if abs(channel.harmonic * channel.carrier - own) > 1e-12 * own
    ]


def _require_carriers(path: PathName, file: Exported, channels: Sequence[Channel]) -> None:
    for channel, hertz in _other_carriers(file, channels):
        raise InputError(
            f"{path}: its carrier, {hertz / 1e9:.10g} GHz, is not that of controls.{channel.name}"
        )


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
        )
    even = np.linspace(0, duration, len(times) + 1)
    slack = min(DURATION_TOLERANCE * duration, 0.2 * even[1])
    if np.allclose(times, even[:-1] + even[1] / 2, rtol=0, atol=slack):
        return even
    if times[0] != 0:
        raise InputError(f"{table.place(0)}: expected the first time to be 0, got {times[0]:.10g}")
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
