"""What the heading of a column says: its name, its unit, and whether it holds times."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from ergopulse._problem.values import units
from ergopulse._runtime.errors import InputError, shown

# Names of a column of values that do not say which values they are.
ANY_VALUE = frozenset(
    {"value", "values", "amplitude", "amp", "pulse", "epsilon", "eps", "ε", "field", "u", "y"}
    | {"signal", "waveform", "envelope", "ampl"}
)
NOTES = frozenset(
    {"note", "notes", "comment", "comments", "remark", "remarks", "label", "description"}
)
ROW_NUMBERS = frozenset({"", "index"})

_TIME = re.compile(r"t_?start|t_?end|t|times?|t_?list")
_LENGTH = re.compile(r"(?:d|δ|∆|delta)_?ts?|(?:step_?)?durations?|step_?(?:length|width)s?")
_PART = re.compile(r"(re|im|real|imag) ?[(\[{]([^()\[\]{}]+)[)\]}]")
_TIME_UNIT = r"[fpnuµμm]?s|[pnuµμm]?secs?|(?:pico|nano|micro|milli)?seconds?"
_NO_UNIT = r"a\.? ?u\.?|arb\.?(?: ?u\.?| units?)?|norm\.?|normali[sz]ed|(?:dimension|unit)less|-"
_RATE_UNIT = rf"[kmgt]?hz|[kmg]?rad(?:/\w+)?|[nuµμm]?ev|1/(?:cm|{_TIME_UNIT})|{units.INVERSE_UNIT}"
_UNIT = rf"{_TIME_UNIT}|{_NO_UNIT}|{_RATE_UNIT}|[uµμm]?v|volts?|dbm?|deg|%|iu"
_WITH_UNIT = (
    re.compile(r"(.+?)[\s_]*[(\[]([^()\[\]]*)[)\]]"),
    re.compile(r"(\S+) in (\S+)"),
    re.compile(rf"(.+?)(?:\s*/\s*|[\s_-]+)({_UNIT})"),
)
_LONGEST_HEADING = 80


@dataclass(frozen=True)
class Heading:
    """A column's heading, with `name` and `unit` in lower case. Plain numbers have the unit "".

    A column holds points in time if `is_time`, and the lengths of the steps if `is_length`.
    """

    written: str
    name: str
    unit: str = ""
    is_time: bool = False
    is_length: bool = False

    @property
    def is_timing(self) -> bool:
        return self.is_time or self.is_length

    def nanoseconds(self) -> float:
        """The factor that turns a column of times into the package's own."""
        if not self.unit:
            return 1.0
        if not is_time_unit(self.unit):
            raise InputError(
                f"the column {shown(self.written)}: expected a unit of time such as ns, or none "
                "for times in the unit of time.duration"
            )
        return units.convert(f"1 {re.sub('secs?$', 's', self.unit)}", "time")


def heading(cell: str, names: Collection[str] = ()) -> Heading:
    """A heading in canonical form. One of `names` stands for itself, whatever it resembles.

    >>> round(heading("Time (µs)").nanoseconds()), heading("Drive I [a.u.]").name
    (1000, 'drive_i')
    """
    text = cell.strip().lower()
    if text in names or len(text) > _LONGEST_HEADING:
        return Heading(cell, text)
    text, unit = _with_part_named(text.replace("(t)", ""), names), ""
    if _joined(text) not in names and not _TIME.fullmatch(_joined(text)):
        for pattern in _WITH_UNIT:
            if parts := pattern.fullmatch(text):
                text, unit = parts[1], parts[2].strip()
                break
    name = text if text in names else _joined(text)
    unit = "" if re.fullmatch(rf"{_NO_UNIT}|1", unit) else unit
    if name in names:
        return Heading(cell, name, unit)
    return Heading(cell, name, unit, bool(_TIME.fullmatch(name)), bool(_LENGTH.fullmatch(name)))


def is_unit(cell: str) -> bool:
    return bool(re.fullmatch(rf"{_UNIT}|\[[^\]]*\]|\([^)]*\)", cell.lower()))


def is_time_unit(cell: str) -> bool:
    return bool(re.fullmatch(_TIME_UNIT, cell.lower().strip("()[]")))


def _with_part_named(text: str, names: Collection[str]) -> str:
    """A heading such as Re(drive) as a column's name. Its brackets hold a name, not a unit."""
    if not (match := _PART.match(text)):
        return text
    part, whole, rest = match[1][:2], match[2].strip(), text[match.end() :]
    if (column := f"{whole}_{'i' if part == 're' else 'q'}") in names:
        return column + rest
    return part + rest if whole in ANY_VALUE else text


def _joined(text: str) -> str:
    return re.sub(r"[\s\-/(\[]+", "_", text.rstrip(")]")).strip("_")
