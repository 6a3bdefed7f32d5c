"""The units in which tables and plots show a problem's figures."""

from typing import NamedTuple

from ergopulse._problem.problem import Problem, resolve
from ergopulse._problem.values.units import time_unit
from ergopulse._results.dimensions import dimension_of


class Display(NamedTuple):
    """Times and costs are divided by `time_scale`, and are then in `time_unit`."""

    time_unit: str
    time_scale: float
    energy_unit: str
    power_label: str

    def label(self, name: str) -> str:
        return f"{name} ({self.time_unit})" if self.time_unit else name

    def time_text(self, time: float) -> str:
        return f"{time / self.time_scale:.6g} {self.time_unit}".strip()

    def column_unit(self, name: str) -> tuple[str, float]:
        """The unit of a time, a power or a rate, and its size in the stored unit."""
        if self.time_unit and dimension_of(name) == "time":
            return self.time_unit, self.time_scale
        if self.time_unit and dimension_of(name) in ("power", "rate"):
            return f"per {self.time_unit}", 1 / self.time_scale
        return "", 1.0

    def figure_label(self, name: str) -> str:
        words, is_energy = name.replace("_", " "), dimension_of(name) == "energy"
        return f"{words} ({self.energy_unit})" if is_energy and self.energy_unit else words


def display_of(problem: Problem) -> Display:
    setup = resolve(problem)
    written = problem.time.duration or next(iter(problem.stages.values())).duration
    unit, scale = time_unit(written) if setup.has_units else ("", 1.0)
    if unit == "ns" and setup.duration < 0.1:  # a formula has no unit of its own
        unit, scale = ("ps", 1e-3) if setup.duration >= 1e-3 else ("fs", 1e-6)
    if problem.model:
        return Display(unit, scale, "", f"dE/dt (per {unit})" if unit else "dE/dt")
    return Display(unit, scale, "quanta", f"dE/dt (quanta / {unit or 'time'})")
