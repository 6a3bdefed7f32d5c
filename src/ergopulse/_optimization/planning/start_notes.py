"""Notes on a start that is not what its name suggests."""

import json
from collections.abc import Iterator

import numpy as np

from ergopulse._optimization.planning.unused_keys import each, part_tables
from ergopulse._problem.problem import Problem, resolve
from ergopulse._problem.schema.tables import Battery, Members
from ergopulse._problem.values.unit_system import Scale


def start_notes(problem: Problem) -> list[str]:
    return [
        f"{key}.start = {'{gibbs = kT}' if kind == 'gibbs' else json.dumps(kind)} {meaning}."
        for key, table in part_tables(problem).items()
        if "start" in table.model_fields_set
        for kind, meaning in _meanings(problem, table)
        if any(start.kind == kind for start in each(table.start))
    ]


def _meanings(problem: Problem, table: Members) -> Iterator[tuple[str, str]]:
    battery, network = problem.battery, resolve(problem).network
    has_links = battery and battery.count_links and battery.links != "none" and battery.cells > 1
    has_stored_terms = has_links or any(term.stored for term in problem.terms.values())
    is_battery = isinstance(table, Battery) or getattr(table, "battery", False)
    is_warm = any(each(table.n_bath)) or any(each(table.temperature))
    if not is_battery:
        yield "lowest", "is the bare ground state, as the part is outside the battery"
        if getattr(table, "count", 1) > 1:
            yield "gibbs", "is each member's own Gibbs state, as the part is outside the battery"
    elif has_stored_terms:
        reason = "is each member's own {} state, not that of the battery with its stored terms"
        yield (
            "thermal",
            reason.format("thermal") + ", so it may hold ergotropy; that is {gibbs = kT}",
        )
        if any(
            string and not any(one.down for _, one in string) for string in network.stored.strings
        ):
            yield "ground", reason.format("ground") + ', which is "lowest"'
    if not is_warm and not any(key.endswith(("n_bath", "temperature")) for key in problem.robust):
        yield "thermal", "is the ground state, as the part has no n_bath or temperature"
    elif any(each(table.temperature)) and _has_unequal_gaps(table):
        yield (
            "thermal",
            "fills the levels as if every gap were the first, unlike a Gibbs state, {gibbs = kT}",
        )


def _has_unequal_gaps(table: Members) -> bool:
    if table.energies is None:
        return any(each(table.anharmonicity))
    gaps = np.diff(Scale().each("", table.energies, "frequency"))
    return not np.allclose(gaps, gaps[0], rtol=1e-9, atol=0)
