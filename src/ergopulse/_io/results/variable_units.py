"""The `units` attribute of each number in a result's or a sweep's NetCDF file."""

from collections.abc import Iterable

from ergopulse._problem.problem import Problem, resolve
from ergopulse._results.dimensions import dimension_of


def units_of(names: Iterable[str], problem: Problem, goal: str | None) -> dict[str, str]:
    """The units of the names that have a dimension. `goal` is the figure of a "value"."""
    setup = resolve(problem)
    energy = "units of battery_hamiltonian" if problem.model else "battery quanta"
    with_time = {
        "time": "ns",
        "power": f"{energy} / ns",
        "rate": "1 / ns",
        "frequency": "rad / ns",
        "spectrum": "ns^2 / rad",
    }
    units = with_time if setup.has_units else dict.fromkeys(with_time, "1") | {"power": energy}
    units |= {"energy": energy, "energy²": f"({energy})^2", "number": "1", "entropy": "nat"}
    units |= {"per cent": "percent", "angle": "rad", "observable": "units of the operator"}
    if goal:
        units["goal"] = "units of the goal" if setup.goal else units[dimension_of(goal) or "energy"]
    dimensions = {name: dimension_of(name) for name in names}
    return {name: units[kind] for name, kind in dimensions.items() if kind in units}
