"""All tables as parts and terms: `[charger]` and `[battery]` are shorthand for some."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ergopulse._expressions.unit_names import PURE, RATE
from ergopulse._problem.schema.part_kinds import Population, population
from ergopulse._problem.schema.tables import Battery, Charger, Members, Part, Term
from ergopulse._problem.translation.operator_sums import Keys, OperatorSum, Symbols, read_sum
from ergopulse._problem.translation.stages import stages_named
from ergopulse._problem.values.key_fault import KeyFault
from ergopulse._problem.values.scope import Value
from ergopulse._problem.values.unit_system import Scale
from ergopulse._setup.timeline import During


class ParsedTerm(NamedTuple):
    """A Hamiltonian term or a jump, parsed. It `is_shaped` if a shape multiplies it."""

    sum: OperatorSum
    stored: bool | str = False
    is_shaped: bool = False
    may_be_negative: bool = False
    during: During = None
    is_postselected: bool = False


def all_parts(
    charger: Charger | None, battery: Battery | None, parts: Mapping[str, Part], scale: Scale
) -> dict[str, Population]:
    for name, table in (("charger", charger), ("battery", battery)):
        if table is not None and name in parts:
            raise KeyFault((f"parts.{name}", f"is given twice, also as [{name}]"))
    populations = []
    if charger is not None or (battery is not None and "charger" not in parts):
        charger = charger or Charger()
        populations.append(population("charger", "charger", _keys(charger), 1, False, scale))
    if battery is not None:
        cells = population("battery", "battery", _keys(battery), battery.cells, True, scale)
        populations.append(cells)
    for name, part in parts.items():
        members = population(name, f"parts.{name}", _keys(part), part.count, part.battery, scale)
        if part.fresh and any(site.battery for site in members.sites):
            message = "the battery cannot be replaced; it is what is charged"
            raise KeyFault((f"{members.key}.fresh", message))
        populations.append(members)
    if not any(site.battery for part in populations for site in part.sites):
        message = "is required, with at least its coupling; or give a part battery = true"
        raise KeyFault(("battery", message))
    return {part.name: part for part in populations}


def fresh_parts(charger: Charger | None, parts: Mapping[str, Part]) -> list[str]:
    tables = {"charger": charger, **parts}
    return [name for name, table in tables.items() if table is not None and table.fresh]


def _keys(table: Members) -> dict[str, Any]:
    return {field: getattr(table, field) for field in Members.model_fields}


def all_terms(
    battery: Battery | None, terms: Mapping[str, Term], symbols: Symbols, stages: Sequence[str]
) -> list[ParsedTerm]:
    parsed_terms = [] if battery is None else _battery_terms(battery, symbols)
    for name, term in terms.items():
        key = f"terms.{name}"
        if term.stored and term.shape is not None:
            raise KeyFault((f"{key}.stored", "a term that changes in time cannot be stored"))
        during = stages_named(key, term.during, stages)
        if term.stored == "only" and term.during is not None:
            message = '"only" is off throughout the pulse; with `during`, write stored = true'
            raise KeyFault((f"{key}.stored", message))
        keys = Keys(f"{key}.operator", f"{key}.over", f"{key}.strength")
        parsed = read_sum(keys, term.operator, term.over, term.strength, symbols)
        stored = "only" if term.stored and during else term.stored
        parsed_terms.append(ParsedTerm(parsed, stored, term.shape is not None, during=during))
    return parsed_terms


def typical_coupling(battery: Battery | None) -> dict[str, float]:
    """The value of the name g in arithmetic: the root mean square of the battery's couplings."""
    if battery is None:
        return {}
    couplings = Scale().each("", battery.coupling, "frequency")
    values = couplings if isinstance(couplings, tuple) else (couplings,)
    is_even = len(set(values)) == 1
    return {"g": abs(values[0]) if is_even else math.hypot(*values) / math.sqrt(len(values))}


def coupling_as_parameter(battery: Battery | None) -> dict[str, Value]:
    """The typical coupling g with its dimension, for a formula that uses parameters too."""
    (scale := Scale()).each("", battery and battery.coupling, "frequency")
    dimension = RATE if scale.has_units else PURE
    return {name: Value(size, dimension) for name, size in typical_coupling(battery).items()}


def _battery_terms(battery: Battery, symbols: Symbols) -> list[ParsedTerm]:
    exchange = "dag(charger) * battery[j] + h.c."
    keys = Keys("battery.coupling", "battery.coupling", "battery.coupling")
    if battery.counter_rotating:
        exchange = "x(charger) * x(battery[j])"
        keys = Keys("battery.counter_rotating", keys.over, keys.weights)
    terms = [ParsedTerm(read_sum(keys, exchange, "each", battery.coupling, symbols))]
    if battery.links != "none":
        if battery.link_coupling is None:
            raise KeyFault(("battery.link_coupling", "is required when there are links"))
        keys = Keys("battery.links", "battery.links", "battery.link_coupling")
        hop = "dag(battery[j]) * battery[k] + h.c."
        links = read_sum(keys, hop, battery.links, battery.link_coupling, symbols)
        if links.weights and not links.is_empty:
            terms.append(ParsedTerm(links, battery.count_links))
    return terms
