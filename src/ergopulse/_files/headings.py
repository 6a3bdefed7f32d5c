"""What the heading of a column says: its name, its unit, and whether it holds times."""

import re
from collections.abc import Collection
from dataclasses import dataclass

from ergopulse._errors import InputError, shown
from ergopulse._problem import units

# Names of a column of values that do not say which values they are.
ANY_VALUE = frozenset(
    {"value", "values", "amplitude", "amp", "pulse", "epsilon", "eps", "ε", "field", "u", "y"}
    | {"signal", "waveform", "envelope"}
)
NOTES = frozenset(
    {"note", "notes", "comment", "comments", "remark", "remarks", "label", "description"}
)
ROW_NUMBERS = frozenset({"", "index"})

_TIME = re.compile(r"t_?start|t_?end|t|times?|t_?list")
_TIME_UNIT = r"[fpnuµμm]?s|[pnuµμm]?secs?|(?:pico|nano|micro|milli)?seconds?"
_NO_UNIT = r"a\.? ?u\.?|arb\.?(?: ?u\.?| units?)?|norm\.?|normali[sz]ed|dimensionless|-"
_UNIT = rf"{_TIME_UNIT}|{_NO_UNIT}|[kmg]?hz|[kmg]?rad(?:/\w+)?|[uµμm]?v|volts?|dbm?|deg|%"
_WITH_UNIT = (
    re.compile(r"(.+?)[\s_]*[(\[]([^()\[\]]*)[)\]]"),
    re.compile(r"(\S+) in (\S+)"),
    re.compile(rf"(.+?)(?:\s*/\s*|[\s_-]+)({_UNIT})"),
)
_LONGEST_HEADING = 80


@dataclass(frozen=True)
class Heading:
    """`name` and `unit` are in lower case. The unit is "" for plain numbers."""

    written: str
    name: str
    unit: str = ""
    is_time: bool = False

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
    """A heading in one spelling. One of `names` stands for itself, whatever else it resembles.

    >>> round(heading("Time (µs)").nanoseconds()), heading("Drive I [a.u.]").name
    (1000, 'drive_i')
    """
    text = cell.strip().lower()
    if text in names or len(text) > _LONGEST_HEADING:
        return Heading(cell, text)
    text, unit = text.replace("(t)", ""), ""
    if _joined(text) not in names and not _TIME.fullmatch(_joined(text)):
        for pattern in _WITH_UNIT:
            if parts := pattern.fullmatch(text):
                text, unit = parts[1], parts[2].strip()
                break
    name = text if text in names else _joined(text)
    unit = "" if re.fullmatch(rf"{_NO_UNIT}|1", unit) else unit
    return Heading(cell, name, unit, name not in names and bool(_TIME.fullmatch(name)))


def is_unit(cell: str) -> bool:
    return bool(re.fullmatch(rf"{_UNIT}|\[[^\]]*\]|\([^)]*\)", cell.lower()))


def is_time_unit(cell: str) -> bool:
    return bool(re.fullmatch(_TIME_UNIT, cell.lower().strip("()[]")))


def _joined(text: str) -> str:
    return re.sub(r"[\s\-/(\[]+", "_", text.rstrip(")]")).strip("_")
