"""A time that is given as an argument, with or without a unit."""

from typing import Any

from ergopulse._problem.values.fields import checked, number
from ergopulse._problem.values.units import as_text, convert
from ergopulse._runtime.errors import InputError


def as_time(name: str, time: Any, has_units: bool) -> float:
    if isinstance(time := as_text(time), str) and has_units:
        try:
            time = convert(time, "time")
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    return float(checked(name, number("not negative"), time))
