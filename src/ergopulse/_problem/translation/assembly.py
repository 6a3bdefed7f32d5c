"""From parts, terms, jumps and controls to one network."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from ergopulse._network import site_operators
from ergopulse._network.groups import merged
from ergopulse._network.network import Group, Network, State
from ergopulse._network.operator_strings import Operator, on_each, total
from ergopulse._problem.schema.part_kinds import Population
from ergopulse._problem.schema.tables import Control, Jump
from ergopulse._problem.translation.channels import ParsedControl
from ergopulse._problem.translation.group_layout import Layout, TermsBySupport, singled_out
from ergopulse._problem.translation.operator_sums import Keys, OperatorSum, read_sum
from ergopulse._problem.translation.shorthand import ParsedTerm
from ergopulse._problem.values.key_fault import KeyFault
from ergopulse._problem.values.unit_system import Scale


class Assembly(NamedTuple):
    """A network, with the keys of the terms and jumps that may rule out a rotating frame."""

    network: Network
    lab_only: list[str]


def read_jumps(
    jumps: Mapping[str, Jump], parts: Mapping[str, Population], scale: Scale
) -> list[OperatorSum]:
    found = []
    for name, jump in jumps.items():
        keys = Keys(*(f"jumps.{name}.{field}" for field in ("operator", "over", "rate")))
        rates = scale.each(keys.weights, jump.rate, "rate")
        found.append(read_sum(keys, jump.operator, jump.over, rates, parts))
    return found


def assemble(
    parts: Mapping[str, Population],
    terms: Sequence[ParsedTerm],
    jumps: Sequence[OperatorSum],
    controls: Sequence[ParsedControl],
    tables: Mapping[str, Control],
) -> Assembly:
    layout = Layout(parts, _singled_out(parts, terms, jumps, controls))
    cells = {k for k, group in enumerate(layout.groups) if group.site.battery}

    def is_one_sided(groups: frozenset[int]) -> bool:
        return groups <= cells or not groups & cells

    placed = [(term, layout.hermitian(term.sum)) for term in terms]
    static = [pieces for term, pieces in placed if not term.shaped]
    own = [
        on_each(k, group.site.energy or (), group.count) for k, group in enumerate(layout.groups)
    ]
    rotating = [energy for energy, g in zip(own, layout.groups, strict=True) if g.site.rotates]
    held = [*rotating, *(pieces.total(is_one_sided) for pieces in static)]

    operators, taken = [], set[frozenset[int]]()
    for control in controls:
        if control.sum is None:
            operators.append(control.strength * _coupling(control, layout, static, cells, taken))
            continue
        pieces = layout.hermitian(control.sum)
        operators.append(control.strength * pieces.total())
        if not operators[-1].largest:
            raise KeyFault((control.sum.keys.operator, "is zero or a constant, so it does nothing"))
        low, high = tables[control.name].range or (0, 0)
        held.append(min(max(0, low), high) * control.strength * pieces.total(is_one_sided))

    stored = [(term, pieces) for term, pieces in placed if term.stored]
    for term, pieces in stored:
        if not pieces.touches(lambda groups: groups <= cells):
            key = term.sum.keys.operator.removesuffix("operator") + "stored"
            raise KeyFault((key, "no product of this term lies wholly within the battery"))
    groups, shared_jumps = _with_own_terms(layout, [pieces for _, pieces in stored], jumps)
    inside = total(pieces.total(lambda groups: groups <= cells) for _, pieces in stored)
    network = Network(
        parts=tuple((name, part.count) for name, part in parts.items()),
        groups=tuple(_with_lowest_start(groups, inside, parts)),
        drift=total([*rotating, *(pieces.total(lambda g: g not in taken) for pieces in static)]),
        held=total(held),
        stored=total([*(own[k] for k in cells), inside]),
        quantum=_mean_gap([groups[k] for k in cells]),
        controls=tuple(operators),
        shaped=tuple(pieces.total() for term, pieces in placed if term.shaped),
        jumps=tuple(shared_jumps),
    )
    lab_only = [
        t.sum.keys.operator for t, pieces in placed if not network.conserves(pieces.total())
    ]
    return Assembly(merged(network), lab_only + [jump.keys.operator for jump in jumps])


def _singled_out(
    parts: Mapping[str, Population],
    terms: Sequence[ParsedTerm],
    jumps: Sequence[OperatorSum],
    controls: Sequence[ParsedControl],
) -> set[str]:
    hermitian = [*(term.sum for term in terms), *(c.sum for c in controls if c.sum is not None)]
    return set().union(
        *(singled_out(parsed, parts, is_jump=False) for parsed in hermitian),
        *(singled_out(parsed, parts, is_jump=True) for parsed in jumps),
        (c.on.part for c in controls if c.on is not None and c.on.member is not None),
    )


def _coupling(
    control: ParsedControl,
    layout: Layout,
    static: Sequence[TermsBySupport],
    cells: set[int],
    taken: set[frozenset[int]],
) -> Operator:
    """The products that the control takes over from the drift. It adds their groups to `taken`."""
    assert control.on is not None
    own, key, before = set(layout.groups_of(control.on)), f"controls.{control.name}", set(taken)

    def joins(groups: frozenset[int]) -> bool:
        if not (groups & own and groups & cells and groups - cells):
            return False
        if groups in before:
            raise KeyFault((key, "multiplies a term that another coupling control has already"))
        taken.add(groups)
        return True

    operator = total(pieces.total(joins) for pieces in static)
    if taken == before:
        message = f"no term joins {control.on.part} across the battery's boundary; give an operator"
        raise KeyFault((key, message))
    return operator


def _with_own_terms(
    layout: Layout, stored: Sequence[TermsBySupport], jumps: Sequence[OperatorSum]
) -> tuple[list[Group], list[Operator]]:
    """The groups with what acts on one member alone, and the jumps that act on several."""
    own_jumps, shared = defaultdict(list), []
    for jump in (jump for parsed in jumps for jump in layout.jumps(parsed)):
        if isinstance(jump, Operator):
            shared.append(jump)
        else:
            own_jumps[jump[0]].append(jump[1])
    groups = []
    for k, group in enumerate(layout.groups):
        site = group.site
        more = [term for pieces in stored for term in pieces.on_one.get(k, ()) if site.battery]
        energy = site_operators.local(
            t for t in (*(site.energy or ()), *more) if t[0] != site_operators.ONE
        )
        site = replace(site, jumps=(*site.jumps, *own_jumps[k]), energy=energy)
        groups.append(replace(group, site=site))
    return groups, shared


def _with_lowest_start(
    groups: list[Group], inside: Operator, parts: Mapping[str, Population]
) -> list[Group]:
    lowest = [group for group in groups if group.site.start.kind == "lowest"]
    if not inside.largest:  # the bare cells are lowest one by one
        ground = State("ground")
        return [
            replace(g, site=replace(g.site, start=ground)) if g in lowest else g for g in groups
        ]
    if lowest and len(lowest) < sum(group.site.battery for group in groups):
        message = '"lowest" is a state of the whole battery, so all its members must start in it'
        raise KeyFault((f"{parts[lowest[0].part].key}.start", message))
    return groups


def _mean_gap(cells: Sequence[Group]) -> float:
    if len({group.site.frequency for group in cells}) == 1:
        return cells[0].site.frequency
    weighted = math.fsum(group.site.frequency * group.count for group in cells)
    return weighted / sum(group.count for group in cells)
