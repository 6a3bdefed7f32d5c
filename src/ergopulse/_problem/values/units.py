"""Quantities with units. Inside the package, lab time is in ns and frequency in rad/ns."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any, Literal, NamedTuple

from ergopulse._expressions import arithmetic
from ergopulse._expressions.unit_names import ELECTRON_VOLT, KELVIN
from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError, shown

Dimension = Literal["frequency", "rate", "time", "temperature"]

_EXAMPLES = {"frequency": "5 GHz", "rate": "0.01 / us", "time": "200 ns", "temperature": "35 mK"}
# A number, then one unit or a quotient. Nothing else reaches Pint, whose parser computes powers.
_UNIT = r"(?:1\s*)?/\s*[a-zA-Zµμ]+|[a-zA-Zµμ]+(?:\s*/\s*[a-zA-Zµμ]+)?"
_QUANTITY = re.compile(rf"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)\s*({_UNIT})")
_WITH_ARITHMETIC = re.compile(rf"(.+?(?:[0-9.)π]|pi))\s*({_UNIT})")
_PROPER_CASE = {
    unit.lower(): unit
    for unit in ("Hz", "kHz", "GHz", "THz", "K", "mK", "uK", "µK", "ns", "us", "eV", "ueV", "µeV")
}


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


@lru_cache(maxsize=1024)
def convert(text: str, dimension: Dimension) -> float:
    """A quantity in ns or rad/ns. Hertz count cycles, so they gain a factor 2π.

    >>> round(convert("5 GHz", "frequency") / math.pi, 9)
    10.0
    """
    if (plain := split(text)) and plain[1] == ("ns" if dimension == "time" else "rad/ns"):
        return plain[0]  # the form in which a formula's value arrives
    refusal = f'expected a number, or a {dimension} such as "{_EXAMPLES[dimension]}", got '
    refusal += shown(text)
    if (parts := _parts(text)) is None:
        raise InputError(refusal + "; write decimals with a point" * ("," in text))
    size, symbol = arithmetic.evaluate(parts[0], {}), _in_proper_case(parts[1], dimension)
    registry = _registry()
    wanted = {"time": "ns", "temperature": "K"}.get(dimension, "1/ns")
    try:
        unit = registry.Unit("1" + symbol if symbol.startswith("/") else symbol)
        if dimension != "time" and str(unit).endswith("electron_volt"):
            return float(registry.Quantity(size, unit).to("eV").magnitude) * ELECTRON_VOLT
        value = float(registry.Quantity(size, unit).to(wanted).magnitude)
    except (AttributeError, TypeError, ValueError, AssertionError):  # Pint's errors are of these
        raise InputError(refusal) from None
    name = str(unit)
    if dimension == "temperature":
        return value * KELVIN
    if dimension == "time":
        return value
    if name.endswith("hertz"):
        if arithmetic.uses(parts[0], "pi"):
            raise InputError(
                f"{shown(text)}: hertz count cycles, and gain their 2π here. Leave it out: for "
                'ω/2π = 5 GHz write "5 GHz"'
            )
        return 2 * math.pi * value
    if "radian /" in name or (dimension == "rate" and name.startswith("1 /")):
        return value
    raise InputError(f"{shown(text)} could count cycles or radians: write it in Hz or in rad/s")


def _parts(text: str) -> tuple[str, str] | None:
    """The arithmetic in front, and the unit."""
    if len(text) > limits.EXPRESSION_CHARACTERS:
        return None
    if plain := _QUANTITY.fullmatch(text.strip()):
        return plain[1], plain[2]
    parts = _WITH_ARITHMETIC.fullmatch(text.strip())
    if parts is None or "," in text or not arithmetic.is_arithmetic(parts[1]):
        return None
    # The unit of "1/150 us" may belong above or below the line.
    if "/" in re.sub(r"\([^()]*\)", "", parts[1]):
        raise InputError(
            f"{shown(text)}: the unit could multiply or divide; put the fraction in brackets"
        )
    return parts[1], parts[2]


def _in_proper_case(unit: str, dimension: Dimension) -> str:
    """The unit in its proper letter case, where only one case makes sense."""
    if unit.lower() == "mhz" and unit not in ("MHz", "mHz"):
        raise InputError(f"the letter case of {shown(unit)} matters: write MHz, or mHz for milli")
    if unit.lower() == "mev" and unit != "meV":
        raise InputError(f"the letter case of {shown(unit)} matters: M is mega, so write meV")
    if unit in ("MK", "Mk", "MS", "Ms") and dimension in ("time", "temperature"):
        proper = "mK" if dimension == "temperature" else "ms"
        raise InputError(f"the letter case of {shown(unit)} matters: M is mega, so write {proper}")
    return _PROPER_CASE.get(unit.lower(), unit)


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
    is_quantity = isinstance(duration, str) and not arithmetic.is_arithmetic(duration)
    if is_quantity and (parts := _parts(str(duration))):
        for symbol in ("s", "ms", "µs", "ps"):
            length = convert(f"1 {symbol}", "time")
            if math.isclose(convert(f"1 {parts[1]}", "time"), length):
                return symbol, length
    return "ns", 1.0
