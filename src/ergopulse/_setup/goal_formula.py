"""A goal that is a formula in figures, observables, their means over the pulse, and parameters."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ergopulse._expressions.derivatives import value_and_slope
from ergopulse._expressions.syntax import Node

# In the tree, a figure's name follows one of these if it is not read from the final state.
MEAN, START = "mean ", "start "


@dataclass(frozen=True)
class GoalFormula:
    """Each name in the `tree` is one of the `constants`, "tau", "cost", or a reading.

    A reading is "work_in", or a figure under its name among the curves, such as "entropy",
    "observables.photons", "mean energy" or "start energy". `figures` are those that the user named.
    """

    text: str
    tree: Node
    readings: tuple[str, ...]
    figures: tuple[str, ...]
    constants: tuple[tuple[str, Any], ...] = ()

    @classmethod
    def of_figure(cls, name: str) -> "GoalFormula":
        return cls(name, Node("name", name, 0), (name,), (name,))

    @property
    def has_running_terms(self) -> bool:
        """Whether it reads the states during the pulse."""
        return any(name == "work_in" or name.startswith(MEAN) for name in self.readings)

    def value(self, readings: Mapping[str, Any], duration: float, cost: float) -> float | None:
        """None if a reading is, or if the formula is not finite."""
        own = {name: readings.get(name) for name in self.readings}
        if None in own.values():
            return None
        names = {**dict(self.constants), **own, "tau": duration, "cost": cost}
        value = float(value_and_slope(self.tree, names, {})[0])
        return value if math.isfinite(value) else None
