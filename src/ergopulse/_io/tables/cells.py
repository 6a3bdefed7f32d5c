"""The cells of a line of text, and the number in a cell."""

import csv
import re

from ergopulse._runtime.errors import InputError

_DIGITS = r"(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?"
_IMAGINARY_UNIT = r"\*?(?i:im|i|j)"
REAL = re.compile(rf"[-+]?{_DIGITS}")
_COMPLEX = re.compile(
    rf"\(?(?:([-+]?{_DIGITS}) ?(?=[-+]))?(\+?-|\+|) ?({_DIGITS}){_IMAGINARY_UNIT}\)?"
)
# MATLAB and Julia print 0.1 - 0.3i, which is one cell even between spaces.
_SPACED_SIGN = re.compile(rf"(?<=[0-9.]) ([-+]) (?={_DIGITS}{_IMAGINARY_UNIT})")
# A spreadsheet's #REF! or #N/A is a broken cell, and must not vanish as a comment.
COMMENT = re.compile(r'\s*"?(?!#[A-Z/0]+[!?]|#N/[AV])(?:#|%|//)+')
_QUOTED_OR_COMMENT = re.compile(r'("[^"]*")|#(?![A-Z/0]+[!?]|N/[AV]).*')


def is_number(cell: str) -> bool:
    return bool(REAL.fullmatch(cell) or _COMPLEX.fullmatch(cell))


def as_number(cell: str) -> float | complex:
    """The value of a cell for which `is_number` holds."""
    plain = cell.replace(",", ".")
    try:
        return float(plain)
    except ValueError:
        real, sign, imaginary = _COMPLEX.findall(plain)[0]
        return complex(float(real or 0), float(sign[-1:] + imaginary))


def without_comment(line: str) -> str:
    return _QUOTED_OR_COMMENT.sub(r"\1", line) if "#" in line else line


def split(line: str, delimiter: str, number: int) -> list[str]:
    """The cells of the line with this number, without the empty ones at its end."""
    if delimiter == " ":
        line = _SPACED_SIGN.sub(r"\1", line)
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


def find_delimiter(content: list[tuple[int, str]]) -> str:
    """What separates the cells of these numbered lines, of which none is a comment."""
    last = [(number, without_comment(line)) for number, line in content[-20:]]
    number, line = last[-1]
    mark = _delimiter_of_numbers(line)
    if all(map(is_number, split(line, mark, number))):
        return mark
    # Notes may hold any mark, so the one that sets the most numbers apart wins.
    return max(
        (mark, *";|\t, "),
        key=lambda mark: sum(is_number(cell) for n, text in last for cell in split(text, mark, n)),
    )


def _delimiter_of_numbers(line: str) -> str:
    bare = _SPACED_SIGN.sub(r"\1", re.sub(r'"[^"]*"', '""', line)).strip(" ")
    for mark in (";", "|"):
        if mark in bare:
            return mark
    # In "0,5 1,25" the commas are decimal; in "0.5, 1.25" and "0.5,1.25" they separate.
    words = bare.split()
    are_decimal = len(words) > 1 and all(re.fullmatch(r"[^,]+(,[^,]+)?", word) for word in words)
    if "," in bare and not are_decimal:
        return ","
    return "\t" if "\t" in bare.strip() else " "
