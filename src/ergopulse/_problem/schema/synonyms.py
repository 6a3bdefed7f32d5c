"""What papers and calibration sheets call our keys. They get a hint, and are never read."""

from collections.abc import Collection

from ergopulse._problem.schema.control_kinds import KINDS
from ergopulse._runtime.errors import suggestion

_CALLED = {
    "charger.decay": ("gamma", "γ", "kappa", "κ", "linewidth"),
    "charger.frequency": ("omega", "ω", "f01"),
    "charger.anharmonicity": ("alpha", "α"),
    "charger.dephasing": ("gamma_phi",),
    "charger.t2": ("t2star", "t2*", "t2_star", "t2echo", "t2e"),
    "battery.coupling": ("g",),
    "battery.cells": ("n",),
    "time.duration": ("tau", "τ"),
    "controls.drive.strength": ("mu", "μ", "µ", "rabi"),
}
_MEANT = {name: key for key, names in _CALLED.items() for name in names}
# The same thing under another key, in the tables of a network.
_ALSO = {"decay": "rate", "coupling": "strength", "cells": "count"}


def hint(unknown: str, keys: Collection[str]) -> str:
    """The end of the message about an unknown key, in a table that has these `keys`."""
    if unknown in KINDS and "controls" in keys:
        return f"did you mean [controls.{unknown}]?"
    if (meant := _MEANT.get(unknown)) is None:
        return suggestion(unknown, keys)
    last = meant.rpartition(".")[2]
    nearest = next((key for key in (last, _ALSO.get(last)) if key in keys), meant)
    return f"did you mean '{nearest}'?"
