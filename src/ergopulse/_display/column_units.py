"""The unit in which a sweep's table and plots show each column."""

from ergopulse._problem.display_units import Display
from ergopulse._results.dimensions import dimension_of


def column_unit(name: str, display: Display) -> tuple[str, float]:
    """The unit of a time, a power or a rate, and its size in the stored unit."""
    if display.time_unit and dimension_of(name) == "time":
        return display.time_unit, display.time_scale
    if display.time_unit and dimension_of(name) in ("power", "rate"):
        return f"per {display.time_unit}", 1 / display.time_scale
    return "", 1.0
