"""The problem: all the tables together, and the variants made by changing keys."""

import math
import re
import weakref
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, model_validator

from ergopulse._problem.schema.base_table import Table, is_plain, native
from ergopulse._problem.schema.model import Model, as_model
from ergopulse._problem.schema.tables import (
    Battery,
    Charger,
    Control,
    Goal,
    Jump,
    Method,
    Part,
    Term,
    Time,
)
from ergopulse._problem.translation import shorthand
from ergopulse._problem.translation.assembly import Assembly, assemble, read_jumps, read_observables
from ergopulse._problem.translation.channels import read_controls
from ergopulse._problem.translation.model_network import model_controls, model_network
from ergopulse._problem.translation.setup_builder import build_setup
from ergopulse._problem.values.fields import check, is_list, operator
from ergopulse._problem.values.key_fault import KeyFault
from ergopulse._problem.values.unit_system import Scale
from ergopulse._pulses.pulse import QUADRATURE_COLUMNS
from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError, shown
from ergopulse._setup.setup import Setup, Variant

# Names that an operator, the summary's `cutoff` or a pulse file already gives a meaning.
_RESERVED = {
    "parts": ("pi", "error", "excitations", "rank"),
    "controls": ("t", "time", "t_start", "t_end", *QUADRATURE_COLUMNS),
}
_PHYSICS = ("charger", "battery", "parts", "terms", "jumps")
# Each problem's setup, by its id. A problem is immutable, and resolving a network takes a while.
_RESOLVED: dict[int, Setup] = {}


class _ReadOnly(dict[str, Any]):
    """A dictionary that cannot change, so that a checked problem stays checked."""

    def _refuse(self, *args: Any, **kwargs: Any) -> Any:
        raise TypeError("a problem is immutable; problem.replace({...}) makes a changed copy")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> Any:
        return type(self), (dict(self),)

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self))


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
        elif key.partition(".")[0] not in _PHYSICS and not key.endswith(".strength"):
            message = (
                "expected a key of the charger, the battery, a part, term or jump, or a strength"
            )
            raise KeyFault((key, message))
        else:
            result[key] = tuple(values)
    return result


_Named = BeforeValidator(_folded_keys)


class Problem(Table):
    """A network of parts, terms and jumps, with the time, the controls, the goal and the method.

    `charger` and `battery` are shorthand for a network, and `model` is one given by matrices.
    Each table is an instance of its class, or a dictionary with the keys of the problem file.

    >>> problem = Problem(battery={"coupling": 0.2}, time={"duration": "pi/g"},
    ...                   controls={"drive": {"strength": 0.5}})
    >>> problem.replace({"battery.cells": 3}).battery
    Battery(cells=3, coupling=0.2)
    """

    charger: Charger | None = None
    """Shorthand for a part called `charger`."""
    battery: Battery | None = None
    """Shorthand for a part called `battery`, coupled to the charger."""
    parts: Annotated[dict[str, Part], _Named] = Field(default_factory=dict)
    """The network's parts, by name."""
    terms: Annotated[dict[str, Term], _Named] = Field(default_factory=dict)
    """The Hamiltonian's terms beyond the parts' own energies, by name."""
    jumps: Annotated[dict[str, Jump], _Named] = Field(default_factory=dict)
    """The jumps beyond the parts' own decay and dephasing, by name."""
    observables: Annotated[dict[str, Annotated[str, check(operator)]], _Named] = Field(
        default_factory=dict
    )
    """Hermitian operators by name, such as photons = "n(cavity)". The mean of each is reported over
    time and at the end."""
    model: Annotated[Model | None, check(as_model, optional=True)] = None
    """Your own matrices, in place of all the tables above."""
    time: Time
    """The duration and its grid."""
    controls: Annotated[dict[str, Control], _Named] = Field(default_factory=dict)
    """What the pulse acts on, by name."""
    goal: Goal = Goal()
    """What to aim for; by default the most ergotropy."""
    method: Method = Method()
    """The optimiser and its settings."""
    robust: Annotated[dict[str, tuple[Any, ...]], check(_ensemble)] = Field(default_factory=dict)
    """Dotted keys of the parts, terms and jumps, or the controls' strengths, each with a list of
    values. One pulse is optimised for the mean over all their combinations."""

    @model_validator(mode="after")
    def _check_together(self) -> "Problem":
        for table in ("parts", "terms", "jumps", "observables", "controls"):
            self.__dict__[table] = _ReadOnly(getattr(self, table))
            for name in () if self.model else getattr(self, table):
                if not re.fullmatch(r"[^\W\d]\w*", name) or name in _RESERVED.get(table, ()):
                    taken = "".join(f", not {word}" for word in _RESERVED.get(table, ())[:4])
                    message = f"expected a name of letters, digits and _{taken}"
                    raise KeyFault((f"{table}.{name}"[:80], message))
        nominal, given = _nominal(self), self.robust
        self.__dict__["robust"] = {}
        try:
            stored = {key: tuple(storable(self, key, v) for v in given[key]) for key in given}
        except KeyFault as error:
            raise _in_the_ensemble(error) from None
        self.__dict__["robust"] = _ReadOnly(stored)
        _remember(self, nominal)
        return self

    def replace(self, changes: Mapping[str, Any]) -> "Problem":
        """A copy with dotted keys changed, as `--set` does it. None takes a key away."""
        return Problem(**with_changes(self.to_dict(), changes))


def with_changes(tables: dict[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Set dotted keys in plain tables, in place. Only the constructor judges the values."""
    if not isinstance(changes, Mapping) or not all(isinstance(key, str) for key in changes):
        raise InputError(f"changes: expected dotted keys with values, got {shown(changes)}")
    for key, value in changes.items():
        *path, last = _path(key)
        table = tables
        for part in path:
            spelled = _spelled(table, part)
            inner = table.get(spelled)
            if isinstance(inner, Table | Model):
                inner = inner.to_dict() if isinstance(inner, Table) else inner.as_plain()
            if not isinstance(inner, Mapping) and value is None:
                break  # taking a key away must not make its table
            table[spelled] = dict(inner) if isinstance(inner, Mapping) else {}
            table = table[spelled]
        else:
            if value is None:
                table.pop(_spelled(table, last), None)
            else:
                table[_spelled(table, last)] = value
    return tables


def _path(key: str) -> list[str]:
    parts = [part.strip().lower() for part in key.split(".")]
    if parts[0] == "robust" and len(parts) > 1:
        return ["robust", ".".join(parts[1:]).strip("\"'")]
    return ["lambda" if part == "lambda_" and parts[0] == "method" else part for part in parts]


def _spelled(table: Mapping[Any, Any], part: str) -> Any:
    spellings = (part, "lambda_") if part == "lambda" else (part,)
    return next((name for name in table if str(name).strip().lower() in spellings), part)


def storable(problem: Problem, key: str, value: Any) -> Any:
    """A key's value in a form that a file can hold, and that means what the value did.

    Only the constructor knows what a complex number or an object means, so it is asked.
    """
    if is_plain(value := native(value)):
        return value
    found = problem.replace({key: value}).to_dict()
    for part in _path(key):
        found = found[part]
    return found


def resolve(problem: Problem) -> Setup:
    """What the problem means, in plain numbers."""
    return _RESOLVED.get(id(problem)) or _remember(problem, _nominal(problem))


def _remember(problem: Problem, nominal: Setup) -> Setup:
    setup = _RESOLVED[id(problem)] = replace(nominal, ensemble=_variants(problem, nominal))
    weakref.finalize(problem, _RESOLVED.pop, id(problem), None)
    return setup


def _nominal(problem: Problem) -> Setup:
    scale, shapes, tables = Scale(), {}, problem.controls
    if (model := problem.model) is not None:
        if others := [table for table in (*_PHYSICS, "observables") if getattr(problem, table)]:
            raise KeyFault(("model", f"takes the place of {others[0]}; give one or other"))
        controls = model_controls(model, tables, scale)
        tables = {name: tables.get(name, Control()) for name in model.controls}
        assembly = Assembly(model_network(model, controls, tables), [])
    else:
        parts = shorthand.all_parts(problem.charger, problem.battery, problem.parts, scale)
        terms = shorthand.all_terms(problem.battery, problem.terms, parts, scale)
        jumps, controls = (
            read_jumps(problem.jumps, parts, scale),
            read_controls(tables, parts, scale),
        )
        scale.refuse_mixture()
        observables = read_observables(problem.observables, parts)
        bare_unit = 2 * math.pi if scale.has_units else 1.0  # with units, h × 1 GHz
        assembly = assemble(parts, terms, jumps, controls, tables, observables, bare_unit)
        shapes = {
            f"terms.{t.shaped}.shape": problem.terms[t.shaped].shape for t in terms if t.shaped
        }
    setup = build_setup(
        assembly,
        [(control, tables[control.name]) for control in controls],
        shapes,
        (problem.time, problem.goal, problem.method),
        shorthand.typical_coupling(problem.battery),
        scale,
    )
    if setup.has_units and model is not None:
        raise KeyFault(("model", "its operators have no units, so no other key may have one"))
    return setup


def grid_points(values: Mapping[str, Sequence[Any]], most: int, name: str) -> list[dict[str, Any]]:
    """Every combination of the values, with the last key changing fastest."""
    count = math.prod(len(axis) for axis in values.values())
    if count > most:
        raise KeyFault((name, f"makes {count} combinations, and the limit is {most}"))
    return [dict(zip(values, point, strict=True)) for point in product(*values.values())]


def _variants(problem: Problem, nominal: Setup) -> tuple[Variant, ...]:
    if not problem.robust:
        return ()
    ensemble = []
    for changes in grid_points(problem.robust, limits.ENSEMBLE_MEMBERS, "robust"):
        if shape := next((key for key in changes if re.match(r"terms\.\w+(\.shape)?$", key)), None):
            raise KeyFault((f"robust.{shape}", "all members share the shapes; vary a strength"))
        try:
            member = resolve(problem.replace({"robust": None, **changes}))
        except KeyFault as error:
            raise _in_the_ensemble(error) from None
        if member.columns != nominal.columns:
            raise KeyFault(("robust", "may vary only the controls that the problem has"))
        ensemble.append(Variant(changes, member.network))
    return tuple(ensemble)


def _in_the_ensemble(error: KeyFault) -> KeyFault:
    return KeyFault(*((f"robust.{key}", text) for key, text in error.faults))
