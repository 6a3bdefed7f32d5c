"""The problem: all the tables together, and the variants made by changing keys."""

import math
import re
import weakref
from collections.abc import Mapping
from dataclasses import replace
from html import escape
from pathlib import Path
from typing import Annotated, Any

import tomli_w
from pydantic import BeforeValidator, Field, model_validator

from ergopulse._files.atomic_writes import write_file
from ergopulse._files.text import PathName
from ergopulse._problem.dotted_keys import value_at, with_changes
from ergopulse._problem.ensemble import (
    PHYSICS,
    Ensemble,
    combinations_of,
    in_robust,
    random_names,
    robust_values,
    varied_names,
)
from ergopulse._problem.lab_notation import LabNotation, lab_notation
from ergopulse._problem.parameters.binding import bound, parameters_in
from ergopulse._problem.parameters.definitions import definitions
from ergopulse._problem.parameters.evaluation import scope_of
from ergopulse._problem.parameters.free import free_names, require_smooth_uses
from ergopulse._problem.schema.base_table import Table, is_plain, native, plain
from ergopulse._problem.schema.model import Model, as_model
from ergopulse._problem.schema.tables import (
    Bath,
    Battery,
    Charger,
    Control,
    Event,
    Goal,
    Jump,
    Method,
    Part,
    Stage,
    Start,
    Term,
    Time,
)
from ergopulse._problem.translation import shorthand
from ergopulse._problem.translation.assembly import Assembly, assemble, read_jumps, read_observables
from ergopulse._problem.translation.baths import read_baths
from ergopulse._problem.translation.channels import read_controls
from ergopulse._problem.translation.event_times import with_events
from ergopulse._problem.translation.events import read_events
from ergopulse._problem.translation.formula_text import RESERVED_NAMES, is_formula
from ergopulse._problem.translation.model_network import model_controls, model_network
from ergopulse._problem.translation.operator_sums import Symbols
from ergopulse._problem.translation.setup_builder import build_setup
from ergopulse._problem.translation.stages import read_timeline, stages_named, with_stage_ends
from ergopulse._problem.translation.start_table import read_start
from ergopulse._problem.values.fields import check, operator
from ergopulse._problem.values.key_fault import KeyFault
from ergopulse._problem.values.unit_system import Scale
from ergopulse._pulses.pulse import QUADRATURE_COLUMNS
from ergopulse._runtime.errors import InputError
from ergopulse._setup.equations import equations_html
from ergopulse._setup.setup import Setup

# Names that an operator, the summary's `cutoff` or a pulse file already gives a meaning.
_RESERVED = {
    "parts": ("pi", "error", "excitations", "rank"),
    "controls": ("t", "time", "t_start", "t_end", *QUADRATURE_COLUMNS),
}
_SINGLE_TABLES = ("charger", "battery", "start", "time", "goal", "method")
_NAMED_TABLES = ("parts", "terms", "jumps", "baths", "stages", "events", "controls")
# In characters: a table in the `repr`, and the file in a notebook.
_WIDEST, _LONGEST_SHOWN = 200, 5000
# Each problem's setup, by its id. A problem is immutable, and resolving a network takes a while.
_RESOLVED: dict[int, Setup] = {}


class _ReadOnly(dict[str, Any]):
    """A dictionary that cannot change, so that a checked problem stays checked."""

    # The user's own spelling of the names, which are kept in lower case.
    spellings: Mapping[str, str] = {}

    def _refuse(self, *args: Any, **kwargs: Any) -> Any:
        raise TypeError("a problem is immutable; problem.replace({...}) makes a changed copy")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> Any:
        return type(self), (dict(self),), vars(self)

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self))


def _folded_keys(table: Any) -> Any:
    if not isinstance(table, Mapping):
        return table
    folded = {str(key).strip().lower(): value for key, value in table.items()}
    if len(folded) < len(table):
        raise InputError("a name is given twice, in different letter case")
    return folded


_Named = BeforeValidator(_folded_keys)


class Problem(Table):
    """A network of parts, terms and jumps, with the time, the controls, the goal and the method.

    `charger` and `battery` are shorthand for a network, and `model` is one given by matrices.
    Each table is an instance of its class, or a dictionary with the keys of the problem file. Where
    a key is a formula in `parameters`, the table's attribute is its value, and `to_dict` the
    formula.

    >>> problem = Problem(battery={"coupling": 0.2}, time={"duration": "pi/g"},
    ...                   controls={"drive": {"strength": 0.5}})
    >>> problem.replace({"battery.cells": 3}).battery
    Battery(cells=3, coupling=0.2)
    """

    parameters: Annotated[dict[str, Any], check(definitions)] = Field(default_factory=dict)
    """Values by name, which may stand wherever a number may. Each is a number, a quantity, a list,
    a formula in the others, random: {normal = [mean, deviation]} or {uniform = [low, high]},
    or free: {value = 0.2, range = [0, 1]}, which `optimize` chooses. Those two take a `count` for a
    list. The letter case of their names counts."""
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
    baths: Annotated[dict[str, Bath], _Named] = Field(default_factory=dict)
    """The baths that have a spectrum, by name."""
    start: Start | None = None
    """One initial state of several parts."""
    observables: Annotated[dict[str, Annotated[str, check(operator)]], _Named] = Field(
        default_factory=dict
    )
    """What to report over time and at the end, by name: the mean of a Hermitian operator, such as
    photons = "n(cavity)", or a formula in measures, such as C = "concurrence(s[0], s[1])"."""
    model: Annotated[Model | None, check(as_model, optional=True)] = None
    """Your own matrices, in place of all the tables above."""
    stages: Annotated[dict[str, Stage], _Named] = Field(default_factory=dict)
    """The stages of the run by name, in their order."""
    events: Annotated[dict[str, Event], _Named] = Field(default_factory=dict)
    """The kicks, channels, resets and measurements, by name."""
    time: Time = Time()
    """The duration and its grid."""
    controls: Annotated[dict[str, Control], _Named] = Field(default_factory=dict)
    """What the pulse acts on, by name."""
    goal: Goal = Goal()
    """What to aim for; by default the most ergotropy."""
    method: Method = Method()
    """The optimiser and its settings."""
    robust: Annotated[dict[str, tuple[Any, ...]], check(robust_values)] = Field(
        default_factory=dict
    )
    """Dotted keys of parameters, parts, terms, jumps, baths and events, or the controls' strengths,
    each with a list of values. One pulse is optimised for the mean over all their combinations."""

    def __init__(self, /, *unnamed: Any, **given: Any) -> None:
        super().__init__(*unnamed, **given)
        for key, names in given.items():
            if key.strip().lower() == "observables" and isinstance(self.observables, _ReadOnly):
                written = (str(name).strip() for name in names)
                self.observables.spellings = {name.lower(): name for name in written}

    @model_validator(mode="before")
    @classmethod
    def _check_names(cls, given: dict[str, Any]) -> dict[str, Any]:
        """Refuse a parameter that has a part's name as written, before that is in lower case."""
        parameters, parts = given.get("parameters"), given.get("parts")
        if isinstance(parameters, Mapping) and isinstance(parts, Mapping):
            _refuse_shared_names(parameters, parts)
        return given

    @model_validator(mode="after")
    def _check_together(self) -> "Problem":
        _bind(self)
        self.__dict__["parameters"] = _ReadOnly(self.parameters)
        for table in (*_NAMED_TABLES, "observables"):
            self.__dict__[table] = _ReadOnly(getattr(self, table))
            for name in () if self.model else getattr(self, table):
                if not re.fullmatch(r"[^\W\d]\w*", name) or name in _RESERVED.get(table, ()):
                    taken = "".join(f", not {word}" for word in _RESERVED.get(table, ())[:4])
                    message = f"expected a name of letters, digits and _{taken}"
                    raise KeyFault((f"{table}.{name}"[:80], message))
        if free_names(self.parameters):
            varied = varied_names(self.parameters, self.robust)
            require_smooth_uses(self.parameters, parameter_uses(self), varied)
        nominal, given = _nominal(self), self.robust
        self.__dict__["robust"] = {}
        try:
            stored = {key: tuple(storable(self, key, v) for v in given[key]) for key in given}
        except KeyFault as error:
            raise in_robust(error) from None
        self.__dict__["robust"] = _ReadOnly(stored)
        _remember(self, nominal)
        return self

    def replace(self, changes: Mapping[str, Any]) -> "Problem":
        """A copy with dotted keys changed, as `--set` does it. None takes a key away."""
        return Problem(**with_changes(as_written(self), changes))

    def save(self, path: PathName, *, overwrite: bool = False) -> None:
        """Write a problem file, which `load` and the commands read back as this problem."""
        write_file(Path(path), as_toml(self).encode(), overwrite=overwrite)

    def __repr__(self) -> str:
        tables = (f"    {name}={table!r}," for name, table in as_written(self).items())
        lines = (line if len(line) <= _WIDEST else f"{line[: _WIDEST - 1]}…" for line in tables)
        return "\n".join(["Problem(", *lines, ")"])

    __str__ = __repr__

    def _repr_html_(self) -> str:
        listing = file_listing(self, _LONGEST_SHOWN)
        return f"{typeset(self)}<details><summary>As a problem file</summary>{listing}</details>"


def spelled(problem: Problem, observable: str) -> str:
    """An observable's name in the user's own letter case."""
    return getattr(problem.observables, "spellings", {}).get(observable, observable)


def as_written(problem: Problem) -> dict[str, Any]:
    """`to_dict`, with the observables' names in the user's own letter case."""
    tables = problem.to_dict()
    if observables := tables.get("observables"):
        tables["observables"] = {spelled(problem, name): text for name, text in observables.items()}
    return tables


def as_toml(problem: Problem) -> str:
    def without_none(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: without_none(item) for key, item in value.items() if item is not None}
        return [without_none(item) for item in value] if isinstance(value, list) else value

    return tomli_w.dumps(without_none(as_written(problem)))


def file_listing(problem: Problem, most: int) -> str:
    """The problem file as HTML, cut off after so many characters."""
    text = as_toml(problem)
    text = text if len(text) <= most else f"{text[:most]}\n…"
    return f"<pre>{escape(text)}</pre>"


def notation_of(problem: Problem) -> LabNotation:
    return lab_notation(problem.to_dict(), has_units=resolve(problem).has_units)


def typeset(problem: Problem) -> str:
    """The Hamiltonian and the jumps, as HTML."""
    lab = notation_of(problem)
    return equations_html(resolve(problem), lab.frequency, lab.rate, lab.hamiltonian)


def _refuse_shared_names(parameters: Mapping[str, Any], parts: Mapping[str, Any]) -> None:
    if shared := [name for name in parameters if name in parts]:
        raise KeyFault((f"parameters.{shared[0]}", "is also the name of a part; choose another"))


def storable(problem: Problem, key: str, value: Any) -> Any:
    """A key's value in a form that a file can hold, and that means what the value did.

    Only the constructor knows what a complex number or an object means, so it is asked.
    """
    if is_plain(value := native(value)):
        return value
    return value_at(problem.replace({key: value}).to_dict(), key)


def resolve(problem: Problem) -> Setup:
    """What the problem means, in plain numbers."""
    return _RESOLVED.get(id(problem)) or _remember(problem, _nominal(problem))


def shapes_of(problem: Problem) -> dict[str, Any]:
    """The shapes of terms and jumps as written, by their keys and in the order of a setup's."""
    return {f"{key}.shape": table.shape for key, table in _shaped_tables(problem).items()}


def _shaped_tables(problem: Problem) -> dict[str, Term | Jump]:
    """A jump that acts in some stages has a shape too, which is 1 in those."""
    terms = {f"terms.{name}": t for name, t in problem.terms.items() if t.shape is not None}
    jumps = ((name, j) for name, j in problem.jumps.items() if j.shape is not None or j.during)
    return {**terms, **{f"jumps.{name}": jump for name, jump in jumps}}


def parameter_uses(problem: Problem) -> dict[str, set[str]]:
    """Each key outside `[parameters]` that uses parameters, with their names."""
    scope = scope_of(problem.parameters)
    observables = problem.observables
    uses = {f"observables.{name}": scope.used_in(text) for name, text in observables.items()}
    for key, table in _tables(problem).items():
        uses |= parameters_in(key, table, scope)
    return {key: names for key, names in uses.items() if names}


def _tables(problem: Problem) -> dict[str, Table]:
    """A problem's tables by key. The battery comes before the time, which may use its coupling."""
    tables = {key: getattr(problem, key) for key in _SINGLE_TABLES}
    for kind in _NAMED_TABLES:
        tables |= {f"{kind}.{name}": table for name, table in getattr(problem, kind).items()}
    return {key: table for key, table in tables.items() if table is not None}


def _bind(problem: Problem) -> None:
    """Put the values of the formulas into the tables of a problem that is being made."""
    scope = scope_of(problem.parameters)
    faults: list[tuple[str, str]] = []
    for key, table in _tables(problem).items():
        known = scope
        if isinstance(table, Time | Stage) and not faults and any(parameters_in(key, table, scope)):
            known = scope.with_values(**shorthand.coupling_as_parameter(problem.battery))
        kind, _, name = key.partition(".")
        holder = getattr(problem, kind) if name else problem.__dict__
        try:
            holder[name or kind] = bound(key, table, known)
        except KeyFault as error:
            faults += error.faults
    if faults:
        raise KeyFault(*faults)


def _remember(problem: Problem, nominal: Setup) -> Setup:
    setup = _RESOLVED[id(problem)] = _with_ensemble(problem, nominal)
    weakref.finalize(problem, _RESOLVED.pop, id(problem), None)
    return setup


def _with_ensemble(problem: Problem, nominal: Setup) -> Setup:
    draws = problem.method.samples if random_names(problem.parameters) else 0
    if not draws and not problem.robust:
        return nominal
    varied = varied_names(problem.parameters, problem.robust)
    for key, names in parameter_uses(problem).items():
        is_shared = key.startswith("method.") or key.endswith((".shape", ".maximize", ".minimize"))
        is_shared |= key.startswith("stages.") or key.endswith((".at", ".every"))
        if (used := names & varied) and is_shared:
            message = f"all members of the ensemble share it, so it cannot use {min(used)}"
            hint = "; vary a strength" if key.endswith(".shape") else ""
            raise KeyFault((key, message + hint))
    tables = with_changes(problem.to_dict(), {"robust": None})
    combinations = combinations_of(problem.robust, draws)
    members = Ensemble(tables, combinations, draws, problem.method.seed, nominal, _setup_of)
    if not draws:
        return replace(nominal, ensemble=tuple(members))
    for index in set(members.likely_faulty()):
        members[index]
    return replace(nominal, ensemble=members, draws=draws)


def _setup_of(tables: dict[str, Any]) -> Setup:
    return resolve(Problem(**tables))


def _nominal(problem: Problem) -> Setup:
    scale, scope, stages = Scale(), scope_of(problem.parameters), list(problem.stages)
    if (model := problem.model) is not None:
        if others := [table for table in (*PHYSICS, "observables") if getattr(problem, table)]:
            raise KeyFault(("model", f"takes the place of {others[0]}; give one or other"))
        controls = model_controls(model, problem.controls, scale)
        assembly, symbols = (
            Assembly(model_network(model, controls), [], switches=[None] * len(stages)),
            Symbols({}, scope, scale),
        )
    else:
        parts = shorthand.all_parts(problem.charger, problem.battery, problem.parts, scale)
        _refuse_shared_names(scope.values, parts)
        symbols = Symbols(parts, scope, scale)
        terms = shorthand.all_terms(problem.battery, problem.terms, symbols, stages)
        jumps, controls = (
            read_jumps(problem.jumps, symbols, stages),
            read_controls(problem.controls, symbols),
        )
        texts = problem.observables
        operators = {k: text for k, text in texts.items() if not is_formula(text, texts, symbols)}
        observables = read_observables(operators, symbols)
        baths = read_baths(problem.baths, symbols)
        scale.refuse_mixture()
        bare_unit = 2 * math.pi if scale.has_units else 1.0  # with units, h × 1 GHz
        start = read_start(problem.start, _tables(problem), parts, scale)
        is_repeated = problem.time.repeat != 1
        fresh = shorthand.fresh_parts(problem.charger, problem.parts) if is_repeated else []
        events = read_events(problem.events, fresh, symbols)
        assembly = assemble(
            parts, terms, jumps, baths, events, controls, observables, start, len(stages), bare_unit
        )
    tables = problem.time, problem.goal, problem.method
    names = shorthand.typical_coupling(problem.battery)
    timeline = read_timeline(problem.stages, problem.time, assembly.switches, names, scale)
    taken = {
        "a parameter": scope.values,
        "a part": symbols.parts,
        "an observable": problem.observables,
        "a figure or a constant": (*RESERVED_NAMES, *names),
    }
    symbols = symbols._replace(scope=with_stage_ends(scope, timeline, taken, scale))
    with_coupling = symbols.scope.with_values(**shorthand.coupling_as_parameter(problem.battery))
    timeline = with_events(
        timeline, problem.events, problem.time, symbols._replace(scope=with_coupling)
    )
    shapes = {
        f"{key}.shape": (
            1.0 if table.shape is None else table.shape,
            stages_named(key, table.during, stages),
        )
        for key, table in _shaped_tables(problem).items()
    }
    setup = build_setup(
        assembly, problem.observables, controls, shapes, timeline, tables, names, symbols
    )
    if setup.has_units and model is not None:
        raise KeyFault(("model", "its operators have no units, so no other key may have one"))
    values = ((name, plain(value.as_plain())) for name, value in scope.values.items())
    return replace(setup, parameters=tuple(values), free=tuple(free_names(problem.parameters)))
