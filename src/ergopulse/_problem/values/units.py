"""Quantities with units. Inside the package, lab time is in ns and frequency in rad/ns.

With ħ = k_B = 1, a quantity is a time or an inverse time. `read` finds its size and which it is, in
the same way for a key and for a parameter, and `convert` holds that against what a key takes.
"""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, lru_cache
from typing import Any, Literal, NamedTuple

from ergopulse._expressions import arithmetic, unit_names
from ergopulse._expressions.unit_names import ELECTRON_VOLT, HERTZ, KELVIN, RATE, TIME, WAVENUMBER
from ergopulse._problem.values.scope import Scope
from ergopulse._problem.values.unbound import tree_of
from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError, shown

Dimension = Literal["frequency", "rate", "time", "temperature"]

_EXAMPLES = {"frequency": "5 GHz", "rate": "0.01 / us", "time": "200 ns", "temperature": "35 mK"}
# A number, then one unit or a quotient. Nothing else reaches Pint, whose parser computes powers.
INVERSE_UNIT = r"((?i:cm|[fpnuµμm]?s))(?:(?:\^|\*\*)?[-−]1|\^[({]-1[)}]|⁻¹)"
_UNIT = r"(?:1\s*)?/\s*[a-zA-Zµμ]+|[a-zA-Zµμ]+(?:\s*/\s*[a-zA-Zµμ]+)?|" + INVERSE_UNIT
_QUANTITY = re.compile(rf"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)\s*({_UNIT})")
_WITH_ARITHMETIC = re.compile(rf"(.+?(?:[0-9.)π]|pi))\s*({_UNIT})")
_PINT_ERRORS = AttributeError, TypeError, ValueError, AssertionError, OverflowError
_PROPER_CASE = {
    unit.lower(): unit
    for unit in (
        *("Hz", "kHz", "GHz", "THz", "K", "mK", "uK", "µK", "eV", "ueV", "µeV"),
        *("s", "us", "µs", "μs", "ns", "ps", "fs", "rad", "cm"),
    )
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


class Quantity(NamedTuple):
    """A `size` in ns or rad/ns. A plain 1/time `is_ambiguous`: it may count cycles or radians."""

    size: float
    dimension: unit_names.Dimension
    is_ambiguous: bool = False


def convert(text: str, dimension: Dimension) -> float:
    """A quantity in ns or rad/ns. Hertz count cycles, so they gain a factor 2π.

    >>> round(convert("5 GHz", "frequency") / math.pi, 9)
    10.0
    """
    quantity = read(text)
    if quantity is None or quantity.dimension.power != (1 if dimension == "time" else -1):
        hint = "; write decimals with a point" if "," in text else ""
        raise InputError(
            f'expected a number, or a {dimension} such as "{_EXAMPLES[dimension]}", got '
            f"{shown(text)}{hint}"
        )
    if quantity.is_ambiguous and dimension != "rate":
        raise _cycles_or_radians(text)
    return quantity.size


@lru_cache(maxsize=1024)
def read(text: str) -> Quantity | None:
    """Arithmetic with a unit after it, or a formula in numbers and units. None for other text."""
    if (plain := split(text)) and plain[1] in ("ns", "rad/ns"):  # as a formula's value arrives
        return Quantity(plain[0], TIME if plain[1] == "ns" else RATE)
    if (parts := _parts(text)) is not None:
        return _with_unit(text, *parts)
    if not is_formula(text):
        return None
    value = Scope().evaluate(text)
    if isinstance(value.number, complex):
        return None
    return Quantity(value.number, value.dimension)


def is_formula(text: str) -> bool:
    """Whether the text names units and nothing else, and not just one at its end."""
    tree = tree_of(text)
    kinds = {node.kind for node in tree.names() if node.text != "pi"} if tree else set()
    return kinds == {"unit"} and _parts(text) is None


def _with_unit(text: str, number: str, symbol: str) -> Quantity | None:
    size, registry = arithmetic.evaluate(number, {}), _registry()
    if inverse := re.fullmatch(INVERSE_UNIT, symbol):
        symbol = f"1/{inverse[1]}"
    symbol = "/".join(_in_proper_case(word.strip()) for word in symbol.split("/"))
    try:
        quantity = registry.Quantity(size, registry.Unit(re.sub("^/", "1/", symbol)))
        quantity.to_base_units()  # a quotient with a unit such as dB fails only here
    except _PINT_ERRORS:
        return None
    name = str(quantity.units)
    if name == "1 / centimeter":
        return Quantity(size * WAVENUMBER, RATE)
    if quantity.is_compatible_with("ns"):
        return Quantity(float(quantity.m_as("ns")), TIME)
    if quantity.is_compatible_with("K"):
        return Quantity(float(quantity.m_as("K")) * KELVIN, RATE)
    if name.endswith("electron_volt") and quantity.is_compatible_with("eV"):
        return Quantity(float(quantity.m_as("eV")) * ELECTRON_VOLT, RATE)
    if not quantity.is_compatible_with("1/ns"):
        return None
    value = float(quantity.m_as("1/ns"))
    if name.endswith("hertz"):
        if arithmetic.uses(number, "pi"):
            raise InputError(
                f"{shown(text)}: hertz count cycles, and gain their 2π here. Leave it out: for "
                'ω/2π = 5 GHz write "5 GHz"'
            )
        return Quantity(2 * math.pi * value, HERTZ)
    if "radian /" in name or name.startswith("1 /"):
        return Quantity(value, RATE, is_ambiguous=name.startswith("1 /"))
    raise _cycles_or_radians(text)


def _cycles_or_radians(text: str) -> InputError:
    return InputError(f"{shown(text)} could count cycles or radians: write it in Hz or in rad/s")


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
    outside, count = parts[1], 1
    while count:
        outside, count = re.subn(r"\([^()]*\)", "", outside)
    if "/" in outside:
        raise InputError(
            f"{shown(text)}: the unit could multiply or divide; put the fraction in brackets"
        )
    return parts[1], parts[2]


def _in_proper_case(unit: str) -> str:
    """The unit in its proper letter case, where only one case makes sense."""
    if unit.lower() == "mhz" and unit not in ("MHz", "mHz"):
        raise InputError(f"the letter case of {shown(unit)} matters: write MHz, or mHz for milli")
    if unit.lower() == "mev" and unit != "meV":
        raise InputError(f"the letter case of {shown(unit)} matters: M is mega, so write meV")
    if unit in ("MK", "Mk", "MS", "Ms"):
        proper = "mK" if unit.lower() == "mk" else "ms"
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
    sizes = {value: size for value in written if (size := in_unit(value, parts[0][1])) is not None}
    if len(sizes) < len(written):
        return None
    middle = sorted(written, key=sizes.__getitem__)[len(written) // 2]
    unit = parts[written.index(middle)][1]
    return Quantities([0.0 if v == 0 else in_unit(v, unit) or 0.0 for v in values], unit)


def in_unit(text: str, unit: str) -> float | None:
    """A quantity's number in this unit, or None if it has none there."""
    if (written := split(text)) and written[1] == unit:
        return written[0]
    for dimension in ("rate", "time"):
        with suppress(InputError):
            origin, unit_step = (convert(f"{k} {unit}", dimension) for k in (0, 1))
            return float(f"{(convert(text, dimension) - origin) / (unit_step - origin):.12g}")
    return None


def time_unit(duration: float | str) -> tuple[str, float]:
    """The unit to show times in, and its length in ns: that of the duration, if it has one."""
    is_quantity = isinstance(duration, str) and not arithmetic.is_arithmetic(duration)
    if is_quantity and (parts := _parts(str(duration))):
        for symbol in ("s", "ms", "µs", "ps", "fs"):
            length = convert(f"1 {symbol}", "time")
            if math.isclose(convert(f"1 {parts[1]}", "time"), length):
                return symbol, length
    return "ns", 1.0
