"""Pulse files: the product's own CSV, and the tables of times and values that people bring."""

import logging
from collections.abc import Sequence

import numpy as np

from ergopulse._io.files.text import PathName
from ergopulse._io.pulses.pulse_columns import known_names, named_columns
from ergopulse._io.pulses.pulse_grid import take_edges
from ergopulse._io.tables.table_file import read_table
from ergopulse._io.waveforms.waveform_metadata import Exported, exported, metadata_in
from ergopulse._problem.problem import Problem, resolve
from ergopulse._problem.translation.setup_builder import DURATION_TOLERANCE
from ergopulse._pulses.pulse import Pulse
from ergopulse._runtime.errors import InputError, shown
from ergopulse._setup.setup import Channel, Setup
from ergopulse._simulation.padded_problem import padded_problem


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
        if (metadata := metadata_in(table.comments)) is not None:
            return exported(metadata, named_columns(table, columns, duration, notes))
        if table.unused:
            notes.append(f"the variables {shown(table.unused)} are not used.")
        named = named_columns(table, columns, duration, notes)
        edges = take_edges(named, duration, table, notes)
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
