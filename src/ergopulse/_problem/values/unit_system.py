"""Quantities as plain numbers, with units everywhere or nowhere."""

import math
from typing import Any

from ergopulse._problem.values import fields, units
from ergopulse._problem.values.key_fault import KeyFault


class Scale:
    """Converts quantities, and remembers which of them had a unit."""

    def __init__(self) -> None:
        self._bare: dict[str, None] = {}
        self._with_unit: dict[str, None] = {}

    def __call__(self, key: str, value: Any, dimension: units.Dimension) -> float:
        if value == fields.FOREVER:  # the same in every unit
            return math.inf
        if isinstance(value, str):
            self.has_a_unit(key)
            return units.convert(value, dimension)
        if value:  # zero is the same in every unit
            self._bare[key] = None
        return value or 0.0

    def each(self, key: str, value: Any, dimension: units.Dimension) -> float | tuple[float, ...]:
        if isinstance(value, tuple):
            return tuple(self(key, entry, dimension) for entry in value)
        return self(key, value, dimension)

    def has_a_unit(self, key: str) -> None:
        """Note a key whose units were converted within its formula."""
        self._with_unit[key] = None

    @property
    def has_units(self) -> bool:
        return bool(self._with_unit)

    def refuse_mixture(self) -> None:
        if self._with_unit and self._bare:
            message = (
                f"is a bare number or a default, but {next(iter(self._with_unit))} has a unit; "
                "give units to all frequencies, rates, times, temperatures and budgets, or to none"
            )
            raise KeyFault(*((key, message) for key in self._bare))
