"""A table of numbers in any of the dialects of text that spreadsheets and scripts write."""

import re
from collections.abc import Collection, Iterator

import numpy as np

from ergopulse._io.tables import cells
from ergopulse._io.tables.headings import ANY_VALUE, NOTES, heading, is_unit
from ergopulse._io.tables.numeric_table import NumericTable, check_size
from ergopulse._io.tables.table_header import find_header
from ergopulse._runtime.errors import InputError, shown

_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
_EMPTY = re.compile(r'[\s,;|"]*')
# No line of it may start as a row does, or two ditto marks would swallow the row between them.
_NOTE_OF_LINES = re.compile(
    r'(?<=[,;\t])"[^"\n]*(?:\n+(?![ (]*[-+.]?[0-9])[^"\n]+){1,50}"(?=[,;\t\n]|$)'
)

_Rows = dict[int, list[str]]


def parse_table(text: str, names: Collection[str], delimiter: str | None = None) -> NumericTable:
    """Whatever stands above the header is a title. Below it, every row must be numbers."""
    lines = [(number, line) for number, line in _numbered(text) if not _EMPTY.fullmatch(line)]
    content = [(number, line) for number, line in lines if not cells.COMMENT.match(line)]
    check_size(len(content))
    if not content:
        raise InputError("holds no rows of numbers")
    if text.count("\n# name: ") > 1 and "\n# type: " in text:
        raise InputError("holds several variables in Octave's text format; save them with -v7")
    delimiter = delimiter or cells.find_delimiter(content)

    header = find_header(lines, delimiter, names)
    last_above = lines[header.end - 1][0] if header.end else 0
    rows = {
        number: cells.split(cells.without_comment(line), delimiter, number)
        for number, line in content
        if number > last_above
    }
    headings = header.cells
    if headings:
        headings, rows = _without_notes(headings, rows, names, delimiter)
    width = len(headings or next(iter(rows.values()), []))
    for number, row in rows.items():
        if wrong := [cell for cell in row if not cells.is_number(cell)]:
            raise InputError(f"line {number}: expected a finite number, got {shown(wrong[0])}")
        if len(row) != width:
            named = f"; the header is {shown(headings)}" if headings else ""
            raise InputError(f"line {number}: expected {width} columns, got {len(row)}{named}")
    _check_commas(rows, delimiter)
    numbers = np.array([[cells.as_number(cell) for cell in row] for row in rows.values()])
    comments = [line for number, line in lines if number not in rows]
    return NumericTable(headings, numbers, list(rows), comments, header.is_comment)


def _numbered(text: str) -> Iterator[tuple[int, str]]:
    """The lines with their numbers, where a quoted note of several lines stays in its row."""
    if '"' in text:
        text = _NOTE_OF_LINES.sub(lambda note: note[0].replace("\n", "\0"), text)
    number = 1
    for line in text.split("\n"):
        yield number, line.replace("\0", " ")
        number += 1 + line.count("\0")


def _without_notes(
    header: list[str], rows: _Rows, names: Collection[str], delimiter: str
) -> tuple[list[str], _Rows]:
    """Notes are what is headed so, and text under an unknown heading or beyond the last one."""
    notes = set()
    for place, top in enumerate([*header, ""]):
        named = heading(top, names)
        if named.is_time or named.name in names or named.name in ANY_VALUE:
            continue
        filled = {n: row[place] for n, row in rows.items() if place < len(row) and row[place]}
        if named.name not in NOTES and any(map(_starts_as_number, filled.values())):
            continue
        for number, cell in filled.items():
            # Either may belong to the number before it, as in 1,25 or in 1 MHz.
            is_digits = delimiter in ", " and cells.is_number(cell)
            if place and (is_digits or (is_unit(cell) and cell[0].isalpha())):
                raise InputError(
                    f"line {number}: {shown(cell)} could be a note or a part of the number "
                    "before it; write decimals with a point, and units in the header"
                )
        notes.add(place)
    # Unquoted notes at the end of a row may spill over any number of cells.
    has_last = len(header) - 1 in notes
    spills = has_last or (len(header) in notes and delimiter != " ")
    notes.discard(len(header))

    def kept(row: list[str]) -> list[str]:
        row = row[: len(header)] if spills else row
        return [cell for place, cell in enumerate(row) if place not in notes] if notes else row

    return kept(header), {number: kept(row) for number, row in rows.items()}


def _starts_as_number(cell: str) -> bool:
    return bool(cells.REAL.match(cell.lstrip("("))) or cell.lower() in ("nan", "inf", "-inf")


def _check_commas(rows: _Rows, delimiter: str) -> None:
    with_comma = [(number, cell) for number, row in rows.items() for cell in row if "," in cell]
    if not with_comma:
        return
    line, cell = with_comma[0]
    if any("." in other for row in rows.values() for other in row):
        raise InputError(f"line {line}: {shown(cell)} has a comma, but other numbers a point")
    if delimiter != ";" and all(_MAYBE_THOUSANDS.fullmatch(text) for _, text in with_comma):
        raise InputError(
            f"line {line}: the comma in {shown(cell)} could mark decimals or thousands; "
            "write decimals with a point"
        )
