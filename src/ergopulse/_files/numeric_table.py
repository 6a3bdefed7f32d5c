"""A table of numbers in any of the dialects that spreadsheets and scripts write."""

import csv
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ergopulse import _limits
from ergopulse._arrays import Array
from ergopulse._errors import InputError, shown

_NUMBER = re.compile(r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")
# A spreadsheet's #REF! or #N/A is a broken cell, and must not vanish as a comment.
_COMMENT = re.compile(r'\s*"?(?!#[A-Z/0]+[!?]|#N/[AV])(?:#|%|//)+')
# Between spaces, a heading and its unit in brackets are one cell.
_HEADING = re.compile(r"\S+(?: [(\[][^\s)\]]*[)\]])?")
_REMARK = re.compile(r"#(?![A-Z/0]+[!?]|N/[AV]).*")
_EMPTY = re.compile(r'[\s,;|"]*')


@dataclass(frozen=True)
class NumericTable:
    """`lines` holds the line number of each row. `header` is None if there is none."""

    header: list[str] | None
    numbers: Array
    lines: list[int]


def parse_table(text: str, is_header: Callable[[list[str]], bool]) -> NumericTable:
    """Whatever stands above the header is a title. Below it, every row must be numbers."""
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if not _EMPTY.fullmatch(line)]
    content = [line for _, line in lines if not _COMMENT.match(line)]
    if len(content) > _limits.STEPS + 1000:
        raise InputError(f"has more than the limit of {_limits.STEPS:,} rows")
    if not content:
        raise InputError("holds no rows of numbers")
    delimiter = _delimiter(content[-1])

    header, first = _find_header(lines, delimiter, is_header)
    rows: list[list[str]] = []
    numbered = []
    for number, line in lines[first:]:
        if _COMMENT.match(line):
            continue
        cells = _cells(_REMARK.sub("", line), delimiter, number)
        if wrong := [cell for cell in cells if not _NUMBER.fullmatch(cell)]:
            raise InputError(f"line {number}: expected a finite number, got {shown(wrong[0])}")
        if len(cells) != len(header or (rows or [cells])[0]):
            expected = len(header or rows[0])
            raise InputError(f"line {number}: expected {expected} columns, got {len(cells)}")
        rows.append(cells)
        numbered.append(number)
    if not rows:
        raise InputError("holds no rows of numbers")
    return NumericTable(header, _numbers(rows, numbered, delimiter), numbered)


def _find_header(
    lines: list[tuple[int, str]], delimiter: str, is_header: Callable[[list[str]], bool]
) -> tuple[list[str] | None, int]:
    """The header, and the index of the first line that must be data."""
    header, first = None, len(lines)
    titles: list[tuple[int, list[str]]] = []
    for index, (number, line) in enumerate(lines):
        comment = _COMMENT.match(line)
        body = line[comment.end() :] if comment else _REMARK.sub("", line)
        cells = _cells(body, delimiter, number)
        # numpy.savetxt writes a header as it was typed, whatever separates the numbers.
        spaced = _HEADING.findall(body.replace('"', ""))
        spellings = (spaced if delimiter == " " else cells, _cells(body, ",", number), spaced)
        if names := next((names for names in spellings if is_header(names)), None):
            header, first = names, index + 1
        elif comment:
            continue
        elif header:
            return header, index
        elif not cells or not all(map(_NUMBER.fullmatch, cells)):
            titles.append((index, cells))
        else:
            # With no header in between, a line that starts like data is data with a typo.
            for place, title in titles:
                if _NUMBER.match("".join(title[:1])):
                    return None, place
            is_as_wide = titles and len(titles[-1][1]) == len(cells)
            return titles[-1][1] if is_as_wide else None, index
    return header, first if header or not titles else titles[-1][0]


def _delimiter(line: str) -> str:
    bare = re.sub(r'"[^"]*"', '""', _REMARK.sub("", line)).strip(" ")
    for mark in (";", "|"):
        if mark in bare:
            return mark
    # In "0,5 1,25" the commas are decimal; in "0.5, 1.25" and "0.5,1.25" they separate.
    words = bare.split()
    if "," in bare and not (
        len(words) > 1 and all(re.fullmatch(r"[^,]+(,[^,]+)?", w) for w in words)
    ):
        return ","
    return "\t" if "\t" in bare.strip() else " "


def _cells(line: str, delimiter: str, number: int) -> list[str]:
    if '"' in line:
        try:
            cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"line {number}: {error}") from None
    else:
        cells = line.split(None if delimiter == " " else delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _numbers(rows: list[list[str]], lines: list[int], delimiter: str) -> Array:
    with_comma = [
        (n, cell) for n, row in zip(lines, rows, strict=True) for cell in row if "," in cell
    ]
    if with_comma:
        line, cell = with_comma[0]
        if any("." in other for row in rows for other in row):
            raise InputError(f"line {line}: {shown(cell)} has a comma, but other numbers a point")
        if delimiter != ";" and all(_MAYBE_THOUSANDS.fullmatch(text) for _, text in with_comma):
            raise InputError(
                f"line {line}: the comma in {shown(cell)} could mark decimals or thousands; "
                "write decimals with a point"
            )
    numbers = np.array([[float(cell.replace(",", ".")) for cell in row] for row in rows])
    if len(huge := np.flatnonzero(np.abs(numbers).max(1) > _limits.MAGNITUDE)):
        raise InputError(f"line {lines[huge[0]]}: expected numbers up to {_limits.MAGNITUDE:g}")
    return numbers
