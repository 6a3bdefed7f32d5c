"""Notes on quantities that a reader may take for 2π times more or less than they are."""

import re

from ergopulse._problem.problem import Problem, resolve
from ergopulse._problem.values import units
from ergopulse._problem.values.texts import texts_in
from ergopulse._runtime.errors import InputError

_PER_HERTZ = re.compile(r"/.*(hz|hertz)", re.IGNORECASE)


def unit_notes(problem: Problem) -> list[str]:
    """A note for each time that is written with hertz below the line."""
    if not resolve(problem).has_units:
        return []
    return [
        f'{key} = "{text}" is {quantity.size:.6g} ns. The unit /GHz is a nanosecond, while a '
        "frequency below the line, as in 1/(1 GHz) or 1/f, is angular and gives 1/2π of that."
        for key, text in texts_in(problem.to_dict())
        if _PER_HERTZ.search(text) and (quantity := _read(text)) and quantity.dimension.power == 1
    ]


def _read(text: str) -> units.Quantity | None:
    try:
        return units.read(text)
    except InputError:  # it has a meaning only with the parameters
        return None
