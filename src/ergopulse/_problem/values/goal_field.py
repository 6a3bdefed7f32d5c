"""The name of a goal's figure. Different quantities have names that look much alike."""

from collections.abc import Callable
from dataclasses import fields
from difflib import get_close_matches
from typing import Any

from ergopulse._results.summary import Figures
from ergopulse._runtime.errors import InputError, shown

# Names this alike differ by a typo. "local_ergotropy" and "cell_ergotropy" are at 0.83.
_TYPO_SIMILARITY = 0.88
_LOCAL = (
    "the local ergotropy counts the energy of the couplings, and is not computed. cell_ergotropy "
    "counts each cell's own energy alone, so it differs from it where couplings are stored"
)


def goal_figure(*choices: str) -> Callable[[Any], str]:
    def parse(value: Any) -> str:
        name = value.strip().lower()[:60] if isinstance(value, str) else ""
        if name in choices:
            return name
        hint = ""
        if name.startswith("local"):
            hint = f"; {_LOCAL}"
        elif name in (own.name for own in fields(Figures)):
            hint = "; it is reported, but cannot be a goal here"
        elif nearest := get_close_matches(name, choices, n=1, cutoff=_TYPO_SIMILARITY):
            hint = f"; did you mean '{nearest[0]}'?"
        raise InputError(f"expected one of {', '.join(choices)}, got {shown(value)}{hint}")

    return parse
