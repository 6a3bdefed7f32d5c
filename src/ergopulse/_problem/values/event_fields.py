"""The values of an event's keys. Their text is read later, with the parts and the stages."""

from collections.abc import Callable, Mapping
from typing import Any

from ergopulse._problem.values import fields, units
from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError, shown


class Feedback(dict[str, str]):
    """Operators by outcome. It can be hashed, as all of a table's values can."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


def moment(value: Any) -> float | str:
    value = units.as_text(value)
    return fields.formula(value) if isinstance(value, str) else fields.number()(value)


def moments(value: Any) -> float | str | tuple[float | str, ...]:
    return (
        _listed(moment, "times", limits.OCCURRENCES)(value)
        if fields.is_list(value)
        else moment(value)
    )


def _listed(parse: Callable[[Any], Any], what: str, most: int) -> Callable[[Any], tuple[Any, ...]]:
    def parse_each(value: Any) -> tuple[Any, ...]:
        listed = [value] if isinstance(value, str) else value
        if not fields.is_list(listed) or not 0 < len(listed) <= most:
            raise InputError(f"expected a list of 1 to {most:,} {what}, got {shown(value)}")
        return tuple(map(parse, listed))

    return parse_each


operators = _listed(fields.operator, "operators", limits.KRAUS_OPERATORS)
members = _listed(fields.name, "parts or members", limits.DISTINCT_MEMBERS)


def feedback(value: Any) -> Feedback:
    if not isinstance(value, Mapping) or not 0 < len(value) <= limits.KRAUS_OPERATORS:
        expected = 'operators by outcome, such as {"-1" = "pi/2 * z(b)"}'
        raise InputError(f"expected {expected}, got {shown(value)}")
    outcomes = set()
    for outcome in value:
        try:
            outcomes.add(fields.number()(outcome))
        except InputError:
            raise InputError(f"expected a number as the outcome, got {shown(outcome)}") from None
    if len(outcomes) < len(value):
        raise InputError("an outcome is given twice")
    return Feedback({str(m).strip(): fields.operator(text) for m, text in value.items()})
