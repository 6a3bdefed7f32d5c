"""Frequencies, rates and times in the units in which the user's data sheet has them."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from ergopulse._expressions.unit_names import ELECTRON_VOLT, KELVIN, WAVENUMBER
from ergopulse._problem.values.texts import texts_in

# Each from the largest unit down, with its size in rad/ns or in ns.
Units = tuple[tuple[str, float], ...]
_HERTZ: Units = tuple(
    (f"{prefix}Hz", 2e3 * math.pi / 1000**k) for k, prefix in enumerate(("T", "G", "M", "k", ""))
)
_VOLTS: Units = tuple(
    (f"{prefix}eV", ELECTRON_VOLT / 1000**k) for k, prefix in enumerate(("", "m", "µ", "n"))
)
_SECONDS: Units = tuple(
    (f"{prefix}s", 1e9 / 1000**k) for k, prefix in enumerate(("", "m", "µ", "n", "p", "f"))
)
_KELVINS: Units = (("K", KELVIN), ("mK", KELVIN / 1e3), ("µK", KELVIN / 1e6))
# What a problem's text must hold to be shown in these units, and the Hamiltonian in them.
_FAMILIES = (
    (r"eV\b", _VOLTS, "H"),
    (r"(?i)\bcm\b|\dcm", (("cm⁻¹", WAVENUMBER),), "H/hc"),
    (r"(?i)Hz\b", _HERTZ, "H/h"),
    ("", (("rad/ns", 1.0), ("rad/µs", 1e-3), ("rad/ms", 1e-6), ("rad/s", 1e-9)), "H/ħ"),
)


class LabNotation(NamedTuple):
    """With no `frequencies`, the problem has no units, and numbers stay as they are."""

    frequencies: Units = ()
    hamiltonian: str = "H"

    def frequency(self, value: complex) -> tuple[complex, str]:
        return _scaled(value, self.frequencies)

    def rate(self, value: complex) -> tuple[complex, str]:
        if not (self.frequencies and value):
            return value, ""
        lifetime, unit = _scaled(1 / abs(value), _SECONDS)
        return value / abs(value) / lifetime, f"/{unit}"

    def frequency_text(self, value: float) -> str:
        return _text(value, self.frequencies)

    def time_text(self, value: float) -> str:
        return _text(value, self.frequencies and _SECONDS)

    def temperature_text(self, value: float) -> str:
        return _text(value, self.frequencies and _KELVINS)


def lab_notation(tables: Mapping[str, Any], *, has_units: bool) -> LabNotation:
    """The units of the parts' frequencies decide, or else those of all the problem's `tables`."""
    if not has_units:
        return LabNotation()
    texts = [text for _, text in texts_in(tables)]
    own = [text for key, text in texts_in(tables) if "frequency" in str(key)]
    for some in (own, texts):
        for pattern, units, hamiltonian in _FAMILIES[:-1]:
            if any(re.search(pattern, text) for text in some):
                return LabNotation(units, hamiltonian)
    return LabNotation(*_FAMILIES[-1][1:])


def frequency_unit(angular: float) -> tuple[str, float]:
    """The multiple of the hertz that suits a frequency in rad/ns, and its size in rad/ns."""
    return _suitable(angular, _HERTZ)


def _suitable(value: complex, units: Units) -> tuple[str, float]:
    return next((pair for pair in units if abs(value) >= pair[1] * (1 - 1e-9)), units[-1])


def _scaled(value: complex, units: Units) -> tuple[complex, str]:
    if not (units and value):
        return value, ""
    unit, size = _suitable(value, units)
    return value / size, unit


def _text(value: float, units: Units) -> str:
    number, unit = _scaled(value, units)
    return f"{number.real:.6g} {unit}".strip()
