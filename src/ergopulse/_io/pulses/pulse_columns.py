"""Which column of a table holds the times, and which one each control."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ergopulse._io.tables.headings import ANY_VALUE, ROW_NUMBERS, Heading, heading, is_unit
from ergopulse._io.tables.numeric_table import NumericTable
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError, shown

_TIMES = ("t_start", "t_end")
# The key of the steps' lengths. No control has it, as their names are in lower case.
LENGTHS = "Δt"
_ON_A_CARRIER = ("drive", "squeezing")
# A header that names one of these is meant for it, even if the problem has no such control.
_BUILT_IN = (*_ON_A_CARRIER, "coupling", "detuning")
_QUADRATURES = {
    **dict.fromkeys(("i", "re", "real", "inphase", "in_phase"), "i"),
    **dict.fromkeys(("q", "im", "imag", "quadrature"), "q"),
}


def known_names(columns: Sequence[str]) -> set[str]:
    """The headings that mean something in a pulse file for these columns."""
    controls = {*_BUILT_IN, *_controls(columns)}
    pairs = {f"{control}_{part}" for control in controls for part in "iq"}
    return {*columns, *controls, *pairs, *_QUADRATURES}


def named_columns(
    table: NumericTable, columns: Sequence[str], duration: float, notes: list[str]
) -> dict[str, Array]:
    """Real columns by the names of a pulse.csv. `notes` gains what the user should be told."""
    headed = list(zip(_headings(table, columns, duration, notes), table.numbers.T, strict=True))
    first, counted = headed[0]
    if first.name in ROW_NUMBERS and first.name not in columns and np.all(np.diff(counted) == 1):
        del headed[0]  # the row numbers that pandas and R write
    is_nondegenerate = sum(not top.is_timing for top, _ in headed) == 1
    named: dict[str, Array] = {}
    for top, column in headed:
        if top.unit in ("v", "volt", "volts") and not top.is_timing:
            notes.append(f"{shown(top.written)} is taken as ε, so its strength must be per volt.")
            top = replace(top, unit="")
        for name, values in _parts(top, column, columns, is_nondegenerate).items():
            if name in named:
                raise InputError(f"the header has two columns for '{name}'")
            named[name] = values
    strangers = [name for name in named if name not in (*_TIMES, *known_names(columns))]
    times = [name for name in strangers if _rises(named[name]) or np.all(named[name] > 0)]
    if times and not named.keys() & {"t_start", LENGTHS}:
        raise InputError(
            f"has the columns {list(named)}, but the problem's controls need {list(columns)}; "
            f"if '{times[0]}' holds the times, head it t, or if the steps' lengths, dt"
        )
    return named


def _parts(
    top: Heading, column: Array, columns: Sequence[str], is_nondegenerate: bool
) -> dict[str, Array]:
    """What one column of the file holds: times, one control, or an I/Q pair."""
    is_complex = bool(column.imag.any())
    if top.is_timing:
        if is_complex:
            raise InputError(f"the column {shown(top.written)}: expected real times")
        key = LENGTHS if top.is_length else "t_end" if top.name.endswith("end") else "t_start"
        return {key: column.real * top.nanoseconds()}
    # With a unit, a name matches no control, so the values are never played unconverted.
    name = f"{top.name}_{top.unit}" if top.unit else top.name
    controls = _controls(columns)
    is_control = top.name in known_names(columns) or top.name in ANY_VALUE
    if is_unit(top.unit) and is_control and name not in (*columns, *controls):
        raise InputError(
            f"the column {shown(top.written)} has a unit, but the problem's controls need "
            f"{list(columns)} as plain ε; divide it by the control's strength, and drop the unit"
        )
    if name not in (*columns, *controls):
        is_pauli = name == "y" and bool({"x", "z"} & {*columns})
        if name in ("re", "real") and is_nondegenerate and len(columns) == 1:
            name = columns[0]
        elif name in _QUADRATURES:
            name = f"{_carried(top, columns)}_{_QUADRATURES[name]}"
        elif (name in ANY_VALUE or name == "iq") and is_nondegenerate and not is_pauli:
            name = controls[0] if len(controls) == 1 else name
    if name in controls and name not in columns and np.iscomplexobj(column):
        is_complex = True
    elif name != top.name and name in controls and name not in columns:
        name = top.name  # a lone real column may be the envelope or the field
    if is_complex:
        return {f"{name}_i": column.real, f"{name}_q": column.imag}
    return {name: column.real}


def _controls(columns: Sequence[str]) -> list[str]:
    """The columns, with each I/Q pair as the one control that it belongs to."""
    pairs = {name[:-2] for name in columns if name.endswith("_i") and f"{name[:-2]}_q" in columns}
    stems = (n[:-2] if n.endswith(("_i", "_q")) and n[:-2] in pairs else n for n in columns)
    return list(dict.fromkeys(stems))


def _carried(top: Heading, columns: Sequence[str]) -> str:
    """The control that a bare I or Q belongs to."""
    controls = _controls(columns)
    paired = [name for name in controls if name not in columns]
    owners = paired or [name for name in controls if name in _ON_A_CARRIER] or controls
    if len(owners) != 1:
        raise InputError(
            f"the column {shown(top.written)} does not say which control it is for; the "
            f"problem's controls need {list(columns)}"
        )
    return owners[0]


def _headings(
    table: NumericTable, columns: Sequence[str], duration: float, notes: list[str]
) -> list[Heading]:
    layout = _layout(table.numbers.T, columns, duration)
    if table.header is None:
        if layout is None:
            raise InputError(
                f"has no header, and its {table.numbers.shape[1]} columns do not clearly fit the "
                f"controls {list(columns)}; add a first line that names each, such as "
                f"t_start,t_end,{','.join(columns)}"
            )
        _check_comments(table, columns, layout, notes)
        return layout
    names = known_names(columns)
    header = [heading(cell, names) for cell in table.header]
    values = [top for top in (header[1:] if header[0].is_length else header) if not top.is_time]
    # A comment of unknown words cannot mix up a single control, as long as the times are times.
    if (
        table.header_is_uncertain
        and layout is not None
        and sum(not top.is_time for top in layout) == 1
        and (len(layout) == 1 or header[0].is_length or _rises(table.numbers[:, 0].real, 2))
        and not header[-1].is_time
        and not (header[-1].is_length and np.all(table.numbers[:, -1].real > 0))
        and not any(top.unit or is_unit(top.written) for top in values)
        and not any(top.name in names and top.name != layout[-1].name for top in values)
    ):
        if header[0].is_timing and header[-1].name not in (*names, *ANY_VALUE):
            notes.append(f"the column {shown(header[-1].written)} is taken as {layout[-1].name}.")
        if header[-1].name in ANY_VALUE or header[-1].name in names:
            layout[-1] = header[-1]
        pairs = zip(header, layout, strict=True)
        return [
            read if read.is_time or (read.is_length and top.is_time) else top for read, top in pairs
        ]
    return header


def _layout(data: Array, columns: Sequence[str], duration: float) -> list[Heading] | None:
    """The columns in their documented order, if the numbers bear it out."""
    choices = [_controls(columns)] if np.iscomplexobj(data) else []
    for names in choices if data.imag.any() else [*choices, list(columns)]:
        times = len(data) - len(names)
        if _has_times(data.real, times, duration) and not _ends_in_field(data.real[times:], names):
            return [heading(name, names) for name in (*_TIMES[:times], *names)]
    return None


def _has_times(data: Array, times: int, duration: float) -> bool:
    """Whether just so many of the first columns look like times."""
    are_steps = len(data) > 1 and bool(np.all(data[1] > data[0]))
    if are_steps and data.shape[1] > 1:
        gaps = np.abs(data[0, 1:] - data[1, :-1]) / (data[1] - data[0])[1:]
        are_steps = bool(np.median(gaps) <= 0.01)
    if times == 2:
        return are_steps
    if times not in (0, 1) or (are_steps and data.shape[1] > 2):
        return False
    return times == 1 or not (_rises(data[0]) and (len(data) > 1 or data[0, -1] > duration / 2))


def _ends_in_field(values: Array, names: Sequence[str]) -> bool:
    """Whether I and Q are followed by their lab-frame field, which other tools write there."""
    if len(names) != 3 or len(_controls(names[:2])) != 1:
        return False
    envelope, last = np.hypot(values[0], values[1]), values[2]
    if np.count_nonzero(last[1:] * last[:-1] < 0) < 4:
        return False
    slack = 1e-3 * np.abs(last).max()
    return any(
        np.all(np.abs(last) <= bound + slack) and np.any(np.abs(last) > 0.95 * bound + slack)
        for bound in (envelope, 2 * envelope)
    )


def _check_comments(
    table: NumericTable, columns: Sequence[str], layout: list[Heading], notes: list[str]
) -> None:
    """Titles and comments can give the columns' order in more ways than a header can be read."""
    order = [top.name for top in layout]
    text = " ".join(table.comments).lower()
    patterns = {name: re.escape(name) for name in order if name in columns or name not in _TIMES}
    if len(patterns) < 2:
        return
    if len(paired := [name for name in _controls(order) if name not in order]) == 1:
        patterns |= {f"{paired[0]}_{part}": part for part in "iq"}
    places = {
        name: match.start()
        for name, pattern in patterns.items()
        if (match := re.search(rf"(?<![^\W_]){pattern}(?![^\W_])", text))
    }
    if (mentioned := sorted(places, key=places.__getitem__)) != list(places):
        raise InputError(
            f"has no header, and its comments mention {mentioned} in this order, while the "
            f"columns would be read as {order}; add a first line that names each"
        )
    if any(len(comment.lstrip("#%/").split()) == len(order) for comment in table.comments):
        notes.append(f"no line is taken as a header, so the columns are read as {order}.")


def _rises(column: Array, least_rows: int = 3) -> bool:
    return len(column) >= least_rows and bool(np.all(np.diff(column) > 0))
