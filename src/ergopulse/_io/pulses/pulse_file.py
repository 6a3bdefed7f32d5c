"""Pulse files: the product's own CSV, and the tables of times and values that people bring."""

import logging
from collections.abc import Sequence

import numpy as np

from ergopulse._files.text import PathName
from ergopulse._io.pulses.pulse_columns import known_names, named_columns
from ergopulse._io.pulses.pulse_grid import take_edges
from ergopulse._io.tables.table_file import read_table
from ergopulse._io.waveforms.waveform_metadata import Exported, exported, metadata_in
from ergopulse._problem.problem import Problem, resolve
from ergopulse._problem.translation.setup_builder import DURATION_TOLERANCE
from ergopulse._pulses.pulse import Pulse
from ergopulse._runtime.errors import InputError, about, shown
from ergopulse._setup.setup import Channel, Setup
from ergopulse._simulation.padded_problem import padded_problem


def pulse_csv(pulse: Pulse) -> bytes:
    rows = np.column_stack([pulse.edges[:-1], pulse.edges[1:], pulse.values]).tolist()
    header = ",".join(("t_start", "t_end", *pulse.controls))
    return "\n".join([header, *(",".join(map(repr, row)) for row in rows), ""]).encode()


def load_pulse(path: PathName, problem: Problem) -> Pulse:
    """Read a pulse file. The problem tells what a file without a header or an end time means.

    An exported waveform comes with its padding. `simulate` takes its path, and allows for that.
    """
    setup = resolve(problem)
    return _with_pairs(read_pulse(path, setup.columns, setup.duration, setup.channels), setup)


def load_for_replay(path: PathName, problem: Problem) -> tuple[Problem, Pulse]:
    """A file's pulse, and the problem with the padding and carriers of an exported one."""
    setup = resolve(problem)
    content = _read(path, setup.columns, setup.duration)
    if isinstance(content, Pulse):
        return problem, _with_pairs(content, setup)
    if not setup.has_units:
        raise InputError(f"{path}: is an exported waveform, which needs a problem in lab units")
    excess = (length := content.pulse.duration - content.padding) / setup.duration - 1
    if (excess if problem.time.optimize != "none" else abs(excess)) > DURATION_TOLERANCE:
        raise InputError(
            f"{path}: the samples last {length:.10g} ns after their padding_ns, but time.duration "
            f"is {setup.duration:.10g} ns; change one of them"
        )
    problem = padded_problem(problem, content.pulse, content.padding)
    # Written out, a carrier no longer follows its part's frequency through a sweep.
    lines = [c for c in setup.channels if c.quadratures and c.harmonic == 1]
    carriers = {f"controls.{c.name}.carrier": f"{c.carrier!r} rad/ns" for c in lines}
    problem = problem.replace(carriers)
    for channel, hertz in _other_carriers(content, setup.channels):
        if channel.harmonic == 1:
            key = f"controls.{channel.name}"
            problem = problem.replace({f"{key}.frame": "rotating", f"{key}.carrier": f"{hertz} Hz"})
            _note(path, f"{channel.name} is played on the file's carrier, {hertz / 1e9:.10g} GHz.")
    _require_carriers(path, content, resolve(problem).channels)
    return problem, content.pulse


def read_pulse(
    path: PathName, columns: Sequence[str], duration: float, channels: Sequence[Channel] = ()
) -> Pulse:
    """A file's pulse. An exported file must have the carriers of these `channels`."""
    if isinstance(content := _read(path, columns, duration), Pulse):
        return content
    _require_carriers(path, content, channels)
    return content.pulse


def _read(path: PathName, columns: Sequence[str], duration: float) -> Pulse | Exported:
    notes: list[str] = []
    with about(path):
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
    for note in notes:
        _note(path, note)
    return pulse


def _note(path: PathName, note: str) -> None:
    logging.getLogger("ergopulse").warning("%s: %s", path, note)


def _with_pairs(pulse: Pulse, setup: Setup) -> Pulse:
    names = [c.name for c in setup.channels if c.harmonic]
    pairs = [name for name in names if {f"{name}_i", f"{name}_q"} <= {*pulse.controls}]
    return Pulse(pulse.edges, pulse.values, pulse.controls, pairs=pairs)


def _other_carriers(file: Exported, channels: Sequence[Channel]) -> list[tuple[Channel, float]]:
    """The controls whose carrier in the file is not the problem's, each with the file's in Hz."""
    carriers = [(c, file.carriers[c.name]) for c in channels if c.name in file.carriers]
    return [
        (channel, carrier / (2 * np.pi) * 1e9)
        for channel, carrier in carriers
        if abs(channel.harmonic * channel.carrier - carrier) > 1e-12 * carrier
    ]


def _require_carriers(path: PathName, file: Exported, channels: Sequence[Channel]) -> None:
    if others := _other_carriers(file, channels):
        channel, hertz = others[0]
        raise InputError(
            f"{path}: its carrier, {hertz / 1e9:.10g} GHz, is not that of controls.{channel.name}"
        )
