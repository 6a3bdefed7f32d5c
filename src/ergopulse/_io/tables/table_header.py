"""Telling a table's header from the titles and comments around it.

A line that may be a header is taken for one: that can end in a refusal, but not in a misreading.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass

from ergopulse._io.tables import cells
from ergopulse._io.tables.headings import (
    ANY_VALUE,
    NOTES,
    ROW_NUMBERS,
    heading,
    is_time_unit,
    is_unit,
)
from ergopulse._runtime.errors import InputError

_MOST_LINES_ABOVE = 1000
_LONGEST_HEADER = 20_000
# Between spaces, a heading and its unit in brackets are one cell.
_SPACED_HEADING = re.compile(r"\S+(?: [(\[][^\s)\]]*[)\]])?")
_AFTER_BRACKET = re.compile(r"(?<=[)\]])\s+(?![\s(\[])")
_LABEL = re.compile(r"^\s*(?:columns?|cols|format|header)\s*[:=]", re.IGNORECASE)
_PROSE = re.compile(
    r"(?<!\S)(?:the|an|and|or|of|for|from|to|in|on|at|by|with|is|are|my|our|this|[0-9][0-9.:/-]*)"
    r"(?!\S)|[:=!?]",
    re.IGNORECASE,
)
_SYMBOL = re.compile(r"[_(\[,;]|omega|delta|sigma|theta|alpha|gamma|lambda|kappa", re.IGNORECASE)


@dataclass(frozen=True)
class Header:
    """A header's cells, each with its unit if a row gave one. Data start at the index `end`."""

    cells: list[str] | None
    end: int
    is_comment: bool = False


@dataclass(frozen=True)
class _Line:
    """A line with the `splits` that may cut it into cells. The first is that of the data."""

    index: int
    is_comment: bool
    is_spaced: bool
    splits: list[list[str]]


def find_header(lines: list[tuple[int, str]], delimiter: str, names: Collection[str]) -> Header:
    """The header of these numbered lines. `names` are the columns that the caller knows."""
    above: list[_Line] = []
    width, has_header = 0, False
    for index, (number, text) in enumerate(lines):
        line = _line(index, number, text, delimiter)
        if not line.is_comment:
            numeric = [cells.is_number(cell) for cell in line.splits[0]]
            if any(numeric) and (has_header or all(numeric)):
                width = len(numeric)
                break
        has_header = has_header or _certain(line, delimiter, names, None) is not None
        above.append(line)
        if index > _MOST_LINES_ABOVE and not line.is_comment:
            break

    # A line of its own outranks a comment, and a later line an earlier one.
    ranked = sorted(above, key=lambda line: (line.is_comment, -line.index))
    certain = ((line, _certain(line, delimiter, names, width)) for line in ranked)
    match = next(((line, header) for line, header in certain if header), None)
    if match is None:
        # With no header in between, a line that starts like data is data with a typo.
        titles = [line for line in above if not line.is_comment]
        typos = [t.index for t in titles if cells.REAL.match("".join(t.splits[0][:1]))]
        end = min(typos, default=len(above) if width or not titles else titles[-1].index)
        ranked.sort(key=lambda line: all(map(is_unit, line.splits[0])))
        possible = ((line, _possible(line, names, width)) for line in ranked if line.index < end)
        match = next(((line, header) for line, header in possible if header), None)
        if match is None:
            return Header(None, end)
    line, header = match
    end = line.index + 1
    if end < len(lines) and (units := _units(_line(end, *lines[end], delimiter), header, names)):
        header, end = _with_units(header, units, lines[end][0]), end + 1
    return Header(header, end, line.is_comment)


def _line(index: int, number: int, text: str, delimiter: str) -> _Line:
    comment = cells.COMMENT.match(text)
    body = _LABEL.sub("", text[comment.end() :] if comment else cells.without_comment(text))
    splits = [cells.split(body, delimiter, number)]
    if len(body) <= _LONGEST_HEADER:
        # numpy.savetxt writes a header as it was typed, whatever separates the numbers.
        bare = body.replace('"', "").strip()
        splits += [cells.split(bare, mark, number) for mark in ",;|" if mark in bare]
        splits += [_SPACED_HEADING.findall(bare), re.split(r"\s{2,}|\t", bare)]
        splits.append(_AFTER_BRACKET.split(bare))
    return _Line(index, bool(comment), not re.search("[,;|\t]", body.strip()), splits)


def _certain(
    line: _Line, delimiter: str, names: Collection[str], width: int | None
) -> list[str] | None:
    """The cells of a line that names known columns, and so cannot be a title."""
    for split in sorted(line.splits, key=lambda split: len(split) != width):
        headings = [heading(cell, names) for cell in split]
        named = [h for h in headings if h.name in names or h.name not in ROW_NUMBERS]
        # Titles speak of a duration too, so it counts only where a column of lengths would be.
        has_lengths = bool(named) and named[0].is_length and len(split) == width
        unknown = [
            h.written
            for h in (named[1:] if has_lengths else named)
            if not (h.is_time or h.name in names or h.name in ANY_VALUE or h.name in NOTES)
        ]
        if len(named) - len(unknown) < 2:
            continue
        is_row = not line.is_comment and delimiter != " " and split is line.splits[0]
        times = named[:1] if unknown else named
        is_timed = has_lengths or any(h.is_time for h in times)
        is_timed = is_timed and not _PROSE.search(" ".join(unknown))
        # "Drive waveform" has only known words too.
        is_exact = not unknown and all(h.name in names or h.name not in ANY_VALUE for h in named)
        if is_row or is_timed or (is_exact and (not line.is_comment or len(split) == width)):
            return _with_units_attached(split, line, width)
    return None


def _with_units_attached(split: list[str], line: _Line, width: int | None) -> list[str]:
    """Cut at every space, a line may show known words only because its units have come off."""

    def has_loose_unit(row: list[str]) -> bool:
        return any(cell.startswith(("(", "[")) for cell in row)

    if len(split) == width or width == 1 or not has_loose_unit(split):
        return split
    whole = (row for row in line.splits if len(row) == width and not has_loose_unit(row))
    return next(whole, split)


def _possible(line: _Line, names: Collection[str], width: int) -> list[str] | None:
    """The cells of a line that is as wide as the data, unless it reads as a title."""
    for split in line.splits:
        if not split or len(split) != width:
            continue
        headings = [heading(cell, names) for cell in split]
        telling = [h.is_time or h.name in names or bool(h.unit) for h in headings]
        others = " ".join(cell for cell, tells in zip(split, telling, strict=True) if not tells)
        if width == 1:
            name = headings[0].name
            is_known = name in names or (name in ANY_VALUE and headings[0].unit)
            is_header = is_known or (not line.is_comment and split is line.splits[0])
        elif line.is_spaced and _PROSE.search(others):
            is_header = False
        elif any(telling) or not line.is_comment:
            is_header = True
        else:
            are_words = line.is_spaced and max(map(len, split)) > 4 and not _SYMBOL.search(others)
            is_header = not are_words and not _PROSE.search(others)
        if is_header:
            return split
    return None


def _units(line: _Line, header: list[str], names: Collection[str]) -> list[str] | None:
    """The cells of the line below the header, if they are units."""
    is_data = any(cells.is_number(cell) for cell in line.splits[0])
    for split in line.splits[:1] if is_data else line.splits:
        pairs = list(zip(header, split, strict=False))
        is_timed = any(heading(top, names).is_timing and is_time_unit(unit) for top, unit in pairs)
        if not any(split) or len(split) > len(header):
            continue
        if any(cells.is_number(unit) and not (is_timed and unit == "1") for unit in split):
            continue
        # Dashes may be missing values, and only the times would show that a row is lost.
        if not "".join(split).strip("-") and not any(heading(h, names).is_time for h in header):
            continue
        if all(is_unit(unit) for unit in split if unit) or (is_timed and not line.is_comment):
            return split
    return None


def _with_units(header: list[str], units: list[str], number: int) -> list[str]:
    joined = list(header)
    for place, cell in enumerate(units):
        first_unit, unit = heading(header[place]).unit, cell.strip("()[]")
        if first_unit and unit and first_unit != unit.lower():
            raise InputError(f"line {number}: gives {header[place]!r} a second unit, {unit!r}")
        if unit and not first_unit and header[place]:
            joined[place] += f" ({unit})"
    return joined
