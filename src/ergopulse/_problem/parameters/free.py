"""Free parameters: where they may stand, and their values as coordinates from 0 to 1."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ergopulse._problem.parameters.definitions import Definition, Free
from ergopulse._problem.parameters.evaluation import depending_on, free_range, needs, scope_of
from ergopulse._problem.values import units
from ergopulse._problem.values.key_fault import KeyFault
from ergopulse._problem.values.scope import Scope, Value
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.unsupported import Unsupported

# The keys whose value only changes numbers in the master equation, or in what is read from it.
_SMOOTH = (
    *("frequency", "energies", "anharmonicity", "coupling", "link_coupling", "strength"),
    *("decay", "t1", "n_bath", "temperature", "dephasing", "t2", "rate", "operator", "carrier"),
    *("shape", "guess", "baseline", "duration", "hold", "maximize", "minimize", "start", "state"),
    *("unitary", "kraus", "measure", "feedback", "at", "every"),
)
_STRUCTURE = (
    *("count", "cells", "levels", "spin", "battery", "links", "over", "on", "steps", "repeat"),
    *("reset", "keep"),
)


def free_names(parameters: Mapping[str, Definition]) -> list[str]:
    return [name for name, definition in parameters.items() if isinstance(definition, Free)]


def require_smooth_uses(
    parameters: Mapping[str, Definition], uses: Mapping[str, set[str]], varied: set[str]
) -> None:
    """`uses` has the parameters in each key, and `varied` those that an ensemble varies."""
    names, needed = free_names(parameters), needs(parameters)
    moving = depending_on(parameters, names) | varied
    for name in names:
        if name in varied or needed[name] & moving:
            message = "is free, so no ensemble may vary it and it may use no free or random name"
            raise KeyFault((f"parameters.{name}", message))
        reach = depending_on(parameters, [name])
        for key in (key for key, used in uses.items() if used & reach):
            last = "" if key.startswith("baths.") else key.rpartition(".")[2]
            if last in _SMOOTH or key.startswith("observables."):
                continue
            why = "it would change the structure" if last in _STRUCTURE else "it has no gradient"
            raise KeyFault((key, Unsupported.FREE_KEY.message(name=name, reason=why)))


@dataclass(frozen=True)
class FreeParameter:
    """`nominal` has an entry for each number. A file gives them in a `unit` of this `size`."""

    name: str
    low: float
    high: float
    nominal: tuple[float, ...]
    is_list: bool
    unit: str
    size: float

    def numbers(self, shares: Array) -> list[float]:
        """The numbers in the `unit`, at these shares of the way from low to high."""
        low, high = self.low / self.size, self.high / self.size
        return np.clip(low * (1 - shares) + high * shares, low, high).tolist()

    def plain(self, shares: Array) -> Any:
        written = [f"{x!r} {self.unit}" if self.unit else x for x in self.numbers(shares)]
        return written if self.is_list else written[0]


class FreeParameters:
    """A problem's free numbers. Each has a coordinate that is 0 and 1 at the ends of its range.

    With `names`, they are those of some of the free parameters only.
    """

    def __init__(
        self, parameters: Mapping[str, Definition], names: Collection[str] | None = None
    ) -> None:
        scope = scope_of(parameters)
        self.each = [
            _read(name, definition, scope)
            for name, definition in parameters.items()
            if isinstance(definition, Free) and (names is None or name in names)
        ]
        self.owners = [free for free in self.each for _ in free.nominal]
        if len(self.owners) > limits.FREE_NUMBERS:
            raise KeyFault(("parameters", f"expected at most {limits.FREE_NUMBERS} free numbers"))
        self.labels = [
            f"{free.name}[{k}]" if free.is_list else free.name
            for free in self.each
            for k in range(len(free.nominal))
        ]
        shares = [
            (x - free.low) / (free.high - free.low) for free in self.each for x in free.nominal
        ]
        self.nominal = np.clip(shares, 0.0, 1.0)

    def __len__(self) -> int:
        return len(self.owners)

    def changes(self, shares: Array) -> dict[str, Any]:
        """The keys that give the parameters their values at these coordinates."""
        return {
            f"parameters.{free.name}.value": free.plain(part) for free, part in self._cut(shares)
        }

    def numbers(self, shares: Array) -> dict[str, float]:
        """The numbers by label, in the unit of the range."""
        numbers = [x for free, part in self._cut(shares) for x in free.numbers(part)]
        return dict(zip(self.labels, numbers, strict=True))

    def _cut(self, shares: Array) -> list[tuple[FreeParameter, Array]]:
        ends = np.cumsum([len(free.nominal) for free in self.each], dtype=int)
        return list(zip(self.each, np.split(shares, ends), strict=False))


def _read(name: str, free: Free, scope: Scope) -> FreeParameter:
    (low, high), value = free_range(free, scope).number, scope.values[name]
    unit, size = "", 1.0
    if value.dimension.power:
        texts = (units.split(end) for end in free.range[::-1] if not scope.used_in(end))
        plain = units.split(Value(1.0, value.dimension).as_plain())
        unit = next(filter(None, (*texts, plain)))[1]
        size = scope_of({name: f"1 {unit}"}).values[name].number
    is_list = isinstance(value.number, tuple)
    nominal = value.number if is_list else (value.number,)
    return FreeParameter(name, low, high, nominal, is_list, unit, size)
