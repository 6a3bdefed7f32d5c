"""The units in which tables and plots show a problem's figures."""

from typing import NamedTuple

from ergopulse._problem.problem import Problem, resolve
from ergopulse._problem.units import time_unit


class Display(NamedTuple):
    """Times and costs are divided by `time_scale`, and are then in `time_unit`."""

    time_unit: str
    time_scale: float
    energy_label: str

    def label(self, name: str) -> str:
        return f"{name} ({self.time_unit})" if self.time_unit else name


def display_of(problem: Problem) -> Display:
    unit, scale = time_unit(problem.time.duration) if resolve(problem).has_units else ("", 1.0)
    return Display(unit, scale, "energy" if problem.model else "energy (battery quanta)")
