"""Quantities with units. Inside the package, lab time is in ns and frequency in rad/ns."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any, Literal, NamedTuple

from ergopulse import _limits
from ergopulse._errors import InputError, shown

Dimension = Literal["frequency", "rate", "time", "temperature"]

_EXAMPLES = {"frequency": "5 GHz", "rate": "0.01 / us", "time": "200 ns", "temperature": "35 mK"}
# A number, then one unit or a quotient. Nothing else reaches Pint, whose parser computes powers.
_QUANTITY = re.compile(
    r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)\s*"
    r"((?:1\s*)?/\s*[a-zA-Zµμ]+|[a-zA-Zµμ]+(?:\s*/\s*[a-zA-Zµμ]+)?)"
)
# k_B / ħ in rad/ns per kelvin; both constants are exact in the SI.
_KELVIN = 2 * math.pi * 1.380649e-23 / 6.62607015e-34 * 1e-9


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def as_text(value: Any) -> Any:
    """A Pint quantity as a file would have it. Anything else is returned as it is."""
    if not (hasattr(value, "magnitude") and hasattr(value, "units")):
        return value
    if getattr(value, "ndim", 0):
        return [as_text(item) for item in value]
    return f"{float(value.magnitude)!r} {value.units:~C}"


@cache
def convert(text: str, dimension: Dimension) -> float:
    """A quantity in ns or rad/ns. Hertz count cycles, so they gain a factor 2π.

    >>> round(convert("5 GHz", "frequency") / math.pi, 9)
    10.0
    """
    refusal = InputError(
        f'expected a number, or a {dimension} such as "{_EXAMPLES[dimension]}", got {shown(text)}'
    )
    parts = (
        _QUANTITY.fullmatch(text.strip()) if len(text) <= _limits.EXPRESSION_CHARACTERS else None
    )
    if parts is None:
        raise refusal
    symbol = "1" + parts[2] if parts[2].startswith("/") else parts[2]
    registry = _registry()
    wanted = {"time": "ns", "temperature": "K"}.get(dimension, "1/ns")
    try:
        unit = registry.Unit(symbol)
        value = float(registry.Quantity(float(parts[1]), unit).to(wanted).magnitude)
    except (AttributeError, TypeError, ValueError, AssertionError):  # Pint's errors are of these
        raise refusal from None
    name = str(unit)
    if dimension == "temperature":
        return value * _KELVIN
    if dimension == "time":
        return value
    if name.endswith("hertz"):
        return 2 * math.pi * value
    if name.startswith("radian /") or (dimension == "rate" and name.startswith("1 /")):
        return value
    raise InputError(f"{shown(text)} could count cycles or radians: write it in Hz or in rad/s")


def split(value: Any) -> tuple[float, str] | None:
    """The number and the unit of a quantity as written, or None for anything else."""
    parts = _QUANTITY.fullmatch(value.strip()) if isinstance(value, str) else None
    return None if parts is None else (float(parts[1]), parts[2])


class Quantities(NamedTuple):
    numbers: list[float]
    unit: str


def in_one_unit(values: Sequence[Any]) -> Quantities | None:
    """Quantities of one kind, among which may be a bare zero, in the unit of the middle one.

    >>> in_one_unit([0, "500 kHz", "10 MHz", "1 MHz"])
    Quantities(numbers=[0.0, 0.5, 10.0, 1.0], unit='MHz')
    """
    written = [value for value in values if value != 0]
    parts = [part for value in written if (part := split(value))]
    if not parts or len(parts) < len(written):
        return None
    if len({unit for _, unit in parts}) == 1:
        return Quantities([(split(value) or (0.0,))[0] for value in values], parts[0][1])
    for dimension in ("rate", "time", "temperature"):
        with suppress(InputError):
            sizes = {value: convert(value, dimension) for value in written}
            middle = sorted(written, key=sizes.__getitem__)[len(written) // 2]
            unit = parts[written.index(middle)][1]
            origin, one = (convert(f"{k} {unit}", dimension) for k in (0, 1))
            numbers = ((sizes.get(value, 0) - origin) / (one - origin) for value in values)
            return Quantities([float(f"{number:.12g}") for number in numbers], unit)
    return None


def time_unit(duration: float | str) -> tuple[str, float]:
    """The unit to show times in, and its length in ns: that of the duration, if it has one."""
    if (parts := split(duration)) and parts[1].isalpha() and parts[1].lower() not in ("pi", "g"):
        for symbol in ("s", "ms", "µs", "ps"):
            length = convert(f"1 {symbol}", "time")
            if math.isclose(convert(f"1 {parts[1]}", "time"), length):
                return symbol, length
    return "ns", 1.0
