"""The problem: all the tables together, and the variants made by changing keys."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, model_validator

from ergopulse import _limits
from ergopulse._errors import InputError, shown
from ergopulse._problem.devices import Scale, build_device
from ergopulse._problem.fields import check, is_list
from ergopulse._problem.model import Model, as_model
from ergopulse._problem.resolving import build_setup
from ergopulse._problem.setup import Device, Setup
from ergopulse._problem.table import KeyFault, Table, plain
from ergopulse._problem.tables import Battery, Charger, Control, Goal, Method, Time


class _ReadOnly(dict[str, Any]):
    """A dictionary that cannot change, so that a checked problem stays checked."""

    def _refuse(self, *args: Any, **kwargs: Any) -> Any:
        raise TypeError("a problem is immutable; problem.replace({...}) makes a changed copy")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> Any:
        return type(self), (dict(self),)


def _folded_keys(table: Any) -> Any:
    if not isinstance(table, Mapping):
        return table
    folded = {str(key).strip().lower(): value for key, value in table.items()}
    if len(folded) < len(table):
        raise InputError("a name is given twice, in different letter case")
    return folded


def _ensemble(table: Any, prefix: str = "") -> dict[str, tuple[Any, ...]]:
    """The values by dotted key. Without quotes, TOML turns such a key into nested tables."""
    if not isinstance(table, Mapping):
        raise InputError(f"expected a table of keys with lists of values, got {shown(table)}")
    result: dict[str, tuple[Any, ...]] = {}
    for name, values in _folded_keys(table).items():
        key = prefix + name
        if isinstance(values, Mapping):
            result |= _ensemble(values, f"{key}.")
        elif not is_list(values) or not len(values):
            raise KeyFault((key, f"expected a list of values, got {shown(values)}"))
        elif not key.startswith(("charger.", "battery.")) and not key.endswith(".strength"):
            raise KeyFault((key, "expected a key of the charger or battery, or a strength"))
        else:
            result[key] = tuple(plain(value) for value in values)
    return result


class Problem(Table):
    """A charger and battery (or a `Model`), the time, the controls, the goal and the method.

    Each table is an instance of its class, or a dictionary with the keys of the problem file.

    >>> problem = Problem(battery={"coupling": 0.2}, time={"duration": "pi/g"},
    ...                   controls={"drive": {"strength": 0.5}})
    >>> problem.replace({"battery.cells": 3}).battery
    Battery(cells=3, coupling=0.2)
    """

    charger: Charger | None = None
    battery: Battery | None = None
    model: Annotated[Model | None, check(as_model, optional=True)] = None
    time: Time
    controls: Annotated[dict[str, Control], BeforeValidator(_folded_keys)] = Field(
        default_factory=dict
    )
    goal: Goal = Goal()
    method: Method = Method()
    robust: Annotated[dict[str, tuple[Any, ...]], check(_ensemble)] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_together(self) -> "Problem":
        self.__dict__.update(controls=_ReadOnly(self.controls), robust=_ReadOnly(self.robust))
        members(self, resolve(self))
        return self

    def replace(self, changes: Mapping[str, Any]) -> "Problem":
        """A copy with dotted keys changed, as `--set` does it. None takes a key away."""
        return Problem(**with_changes(self.to_dict(), changes))


def with_changes(tables: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Set dotted keys in plain tables, in place."""
    for key, value in changes.items():
        parts = [part.strip().lower() for part in key.split(".")]
        if parts[0] == "robust" and len(parts) > 1:
            parts = ["robust", ".".join(parts[1:]).strip("\"'")]
        table = tables
        for depth, part in enumerate(parts, start=1):
            spelled = next((name for name in table if name.strip().lower() == part), part)
            if depth < len(parts):
                if not isinstance(table.get(spelled), dict):
                    table[spelled] = {}
                table = table[spelled]
            elif value is None:
                table.pop(spelled, None)
            else:
                table[spelled] = plain(value)
    return tables


def resolve(problem: Problem) -> Setup:
    """What the problem means, in plain numbers."""
    scale = Scale()
    physics: Device | Model
    if problem.model is not None:
        if problem.charger is not None or problem.battery is not None:
            raise KeyFault(("model", "takes the place of charger and battery; give one or other"))
        physics = problem.model
    elif problem.battery is None:
        raise KeyFault(("battery", "is required, with at least its coupling"))
    else:
        physics = build_device(problem.charger or Charger(), problem.battery, scale)
    setup = build_setup(
        physics, problem.time, problem.controls, problem.goal, problem.method, scale
    )
    if setup.has_units and problem.model is not None:
        raise KeyFault(("model", "its operators have no units, so no other key may have one"))
    return setup


def grid_points(values: Mapping[str, Sequence[Any]], most: int, name: str) -> list[dict[str, Any]]:
    """Every combination of the values, with the last key changing fastest."""
    count = math.prod(len(axis) for axis in values.values())
    if count > most:
        raise KeyFault((name, f"makes {count} combinations, and the limit is {most}"))
    return [dict(zip(values, point, strict=True)) for point in product(*values.values())]


def members(problem: Problem, nominal: Setup) -> list[tuple[dict[str, Any], Setup]]:
    """The robust ensemble: each member's changes and setup. Without one, the problem itself."""
    if not problem.robust:
        return [({}, nominal)]
    ensemble = []
    for changes in grid_points(problem.robust, _limits.ENSEMBLE_MEMBERS, "robust"):
        try:
            member = resolve(problem.replace({"robust": None, **changes}))
        except KeyFault as error:
            raise KeyFault(*((f"robust.{key}", text) for key, text in error.faults)) from None
        if len(member.channels) != len(nominal.channels):
            raise KeyFault(("robust", "may vary only the controls that the problem has"))
        # All members get one pulse, so its timing and frame stay the nominal ones.
        pairs = zip(nominal.channels, member.channels, strict=True)
        channels = tuple(replace(own, strength=varied.strength) for own, varied in pairs)
        ensemble.append((changes, replace(nominal, physics=member.physics, channels=channels)))
    return ensemble
