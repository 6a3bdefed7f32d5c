"""The units that a formula may use, in ns and rad/ns, with ħ = k_B = 1."""

import math
from typing import NamedTuple

# k_B / ħ for one kelvin, 1 eV / ħ, and 2πc for one wave in a centimetre.
# All the constants are exact in the SI.
KELVIN = 2 * math.pi * 1.380649e-23 / 6.62607015e-34 * 1e-9
ELECTRON_VOLT = 2 * math.pi * 1.602176634e-19 / 6.62607015e-34 * 1e-9
WAVENUMBER = 2 * math.pi * 29.9792458


class Dimension(NamedTuple):
    """The `power` of time in a value's unit, or None for a zero, which is the same in every unit.

    A frequency that was given in hertz `has_two_pi` in it already.
    """

    power: float | None = 0.0
    has_two_pi: bool = False


PURE, TIME, RATE = Dimension(), Dimension(1.0), Dimension(-1.0)
HERTZ = Dimension(-1.0, has_two_pi=True)
_SMALL = {"": 1.0, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6}
_LARGE = {"": 1.0, "k": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}

UNITS: dict[str, tuple[float, Dimension]] = {
    "rad": (1.0, PURE),
    **{f"{prefix}Hz": (2e-9 * math.pi * size, HERTZ) for prefix, size in _LARGE.items()},
    **{f"{prefix}s": (1e9 * size, TIME) for prefix, size in _SMALL.items()},
    **{"ns": (1.0, TIME), "ps": (1e-3, TIME), "fs": (1e-6, TIME)},
    **{f"{prefix}K": (KELVIN * size, RATE) for prefix, size in _SMALL.items()},
    **{f"{prefix}eV": (ELECTRON_VOLT * size, RATE) for prefix, size in _SMALL.items()},
    "neV": (ELECTRON_VOLT * 1e-9, RATE),
    "cm": (WAVENUMBER, RATE),  # stands for all of cm^-1, the only form that the parser takes
}
