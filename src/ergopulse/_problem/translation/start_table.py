"""The table `[start]`: which parts share a state, and the Hamiltonian that it may be one of."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from ergopulse._network.network import Network, State
from ergopulse._network.operator_strings import Operator, total
from ergopulse._problem.schema.base_table import Table
from ergopulse._problem.schema.member_start import equilibrium
from ergopulse._problem.schema.part_kinds import Population
from ergopulse._problem.schema.tables import Start
from ergopulse._problem.translation.group_layout import TermsBySupport
from ergopulse._problem.translation.shorthand import ParsedTerm
from ergopulse._problem.values.key_fault import KeyFault
from ergopulse._problem.values.unit_system import Scale
from ergopulse._runtime.errors import shown, suggestion


class ParsedStart(NamedTuple):
    """One `state` of some `parts`, as written at a `key`."""

    key: str
    parts: Sequence[Population]
    state: State
    terms: tuple[str, ...] | None = None

    @property
    def name(self) -> str:
        return " + ".join(part.name for part in self.parts)

    def groups_in(self, network: Network) -> list[int]:
        owners = [group.part for group in network.groups]
        return [k for part in self.parts for k, owner in enumerate(owners) if owner == part.name]


def read_start(
    start: Start | None, tables: Mapping[str, Table], parts: Mapping[str, Population], scale: Scale
) -> ParsedStart | None:
    """`tables` are all of the problem's, by key."""
    if start is None:
        return None
    if not start.parts:
        raise KeyFault(("start.parts", "expected the name of at least one part"))
    terms = [key.removeprefix("terms.") for key in tables if key.startswith("terms.")]
    for kind, names, known in (("parts", start.parts, list(parts)), ("terms", start.terms, terms)):
        for name in (name for name in names or () if name not in known):
            hint = f"; {suggestion(name, known)}" if known else ""
            raise KeyFault((f"start.{kind}", f"[{kind}] has no {shown(name)}{hint}"))
    chosen = [parts[name] for name in start.parts]
    for part in chosen:
        if part.key in tables and "start" in tables[part.key].model_fields_set:
            raise KeyFault((f"{part.key}.start", f"[start] has {part.name} too; give one or other"))
    state = start.state
    if start.terms is not None and not state.is_equilibrium:
        raise KeyFault(("start.terms", 'applies to "lowest" and gibbs only'))
    state = equilibrium("start.state", state, scale) if state.kind == "gibbs" else state
    return ParsedStart("start.state", chosen, state, start.terms)


def with_start_hamiltonian(
    network: Network,
    start: ParsedStart,
    energies: Sequence[Operator],
    terms: Sequence[tuple[ParsedTerm, TermsBySupport]],
) -> Network:
    """`energies` are each group's own."""
    groups, counted = frozenset(start.groups_in(network)), []
    for term, pieces in terms:
        name = term.sum.keys.operator.removeprefix("terms.").removesuffix(".operator")
        if start.terms is None:
            is_off = term.is_shaped or (term.during and not term.stored)
            counted += [] if is_off else [pieces]
        elif name in start.terms:
            if not pieces.touches(groups.issuperset):
                message = f"no product of terms.{name} lies wholly within {start.name}"
                raise KeyFault(("start.terms", message))
            counted.append(pieces)
    among = [pieces.total(groups.issuperset) for pieces in counted]
    hamiltonian = total([*(energies[k] for k in sorted(groups)), *among])
    in_the_energy = {k for string in hamiltonian.strings for k, _ in string}
    for group in (network.groups[k] for k in groups - in_the_energy):
        if group.site.size is None:
            message = f"{group.part} has endless levels of one energy, so it has no such state"
            raise KeyFault((start.key, message))
    return replace(network, start_hamiltonian=hamiltonian)
