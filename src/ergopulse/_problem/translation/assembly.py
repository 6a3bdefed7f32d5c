"""One network, put together from parts, terms, jumps and controls."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import count
from typing import NamedTuple

from ergopulse._network import site_operators
from ergopulse._network.groups import merged
from ergopulse._network.network import Group, Network
from ergopulse._network.operator_strings import Operator, on_each, total
from ergopulse._problem.schema.part_kinds import Population
from ergopulse._problem.schema.tables import Jump
from ergopulse._problem.translation.baths import ParsedBath, placed_baths
from ergopulse._problem.translation.channels import ParsedControl
from ergopulse._problem.translation.events import ParsedEvent, placed_event, require_own_starts
from ergopulse._problem.translation.fermions import require_physical_starts
from ergopulse._problem.translation.group_layout import Layout, TermsBySupport, singled_out
from ergopulse._problem.translation.joint_start import with_joint_starts
from ergopulse._problem.translation.operator_sums import Keys, OperatorSum, Symbols, read_sum
from ergopulse._problem.translation.shorthand import ParsedTerm
from ergopulse._problem.translation.stages import stages_named
from ergopulse._problem.translation.start_table import ParsedStart, with_start_hamiltonian
from ergopulse._problem.values.key_fault import KeyFault


class Assembly(NamedTuple):
    """A network, with the keys of the terms and jumps that may rule out a rotating frame.

    Unless it is made of matrices, it has the `layout` of its members and its `stored` terms.
    `switches` has each stage's number among the network's `staged` terms, or None.
    """

    network: Network
    lab_only: list[str]
    layout: Layout | None = None
    stored: Sequence[OperatorSum] = ()
    switches: Sequence[int | None] = ()


def read_jumps(
    jumps: Mapping[str, Jump], symbols: Symbols, stages: Sequence[str]
) -> list[ParsedTerm]:
    parsed_jumps = []
    for name, jump in jumps.items():
        keys = Keys(*(f"jumps.{name}.{field}" for field in ("operator", "over", "rate")))
        parsed = read_sum(keys, jump.operator, jump.over, jump.rate, symbols, "jump")
        if jump.allow_negative and jump.shape is None:
            raise KeyFault(
                (f"jumps.{name}.allow_negative", "applies to a shape, and there is none")
            )
        during = stages_named(f"jumps.{name}", jump.during, stages)
        is_shaped = jump.shape is not None or jump.during is not None
        flags = jump.allow_negative, during, jump.postselect
        parsed_jumps.append(ParsedTerm(parsed, False, is_shaped, *flags))
    return parsed_jumps


def read_observables(observables: Mapping[str, str], symbols: Symbols) -> dict[str, OperatorSum]:
    return {
        name: read_sum(Keys(*[f"observables.{name}"] * 3), text, None, 1.0, symbols, "observable")
        for name, text in observables.items()
    }


def assemble(
    parts: Mapping[str, Population],
    terms: Sequence[ParsedTerm],
    written_jumps: Sequence[ParsedTerm],
    baths: Sequence[ParsedBath],
    events: Sequence[ParsedEvent],
    controls: Sequence[ParsedControl],
    observables: Mapping[str, OperatorSum],
    start: ParsedStart | None,
    stages: int,
    bare_unit: float,
) -> Assembly:
    """Build the network of so many `stages`. `bare_unit` is the figures' unit if the cells have no
    frequency."""
    # Each jump with the number of the control or shape that multiplies it. Jumps' shapes come last.
    numbers = count(len(controls) + sum(term.is_shaped for term in terms) + 1)
    timed = [(jump.sum, next(numbers) if jump.is_shaped else 0) for jump in written_jumps]
    signed = [k for jump, (_, k) in zip(written_jumps, timed, strict=True) if jump.may_be_negative]
    timed = [
        pair for jump, pair in zip(written_jumps, timed, strict=True) if not jump.is_postselected
    ]
    timed += [(control.jump, k) for k, control in enumerate(controls, 1) if control.jump]
    jumps = [jump for jump, _ in timed]
    sums = [*(term.sum for term in terms), *observables.values()]
    postselected = [jump for jump in written_jumps if jump.is_postselected]
    others = [*(bath.sum for bath in baths), *(jump.sum for jump in postselected)]
    apart = _singled_out(parts, sums, [*jumps, *others], controls)
    apart = apart.union(*(event.singled_out(parts) for event in events))
    # A bath of its own tells a member from the others, as it remembers what that one did.
    layout = Layout(parts, apart.union(*(bath.sum.running for bath in baths)))
    cells = {k for k, group in enumerate(layout.groups) if group.site.battery}

    def is_one_sided(groups: frozenset[int]) -> bool:
        return groups <= cells or not groups & cells

    placed = [(term, layout.hermitian(term.sum)) for term in terms]
    constant = [(term, pieces) for term, pieces in placed if not term.is_shaped]
    static = [pieces for term, pieces in constant if not term.during and term.stored != "only"]
    staged, switches = _by_stage(
        [(term.during, p.total()) for term, p in constant if term.during], stages
    )
    switched = total(pieces.total() for term, pieces in placed if term.stored == "only")
    energies = [on_each(k, g.site.energy or (), g.count) for k, g in enumerate(layout.groups)]
    rotating = [energy for energy, g in zip(energies, layout.groups, strict=True) if g.site.rotates]

    def no_jump(jump: ParsedTerm) -> Operator:
        return -0.5j * layout.loss(jump.sum) if jump.is_postselected else Operator()

    own = [*rotating, *(no_jump(jump) for jump in postselected if not jump.is_shaped)]
    held = [*own, switched, *(pieces.total(is_one_sided) for pieces in static)]

    operators, taken = [], set[frozenset[int]]()
    for control in controls:
        if control.jump is not None:
            operators.append(Operator())
            continue
        if control.sum is None:
            operators.append(control.strength * _coupling(control, layout, static, cells, taken))
            continue
        pieces = layout.hermitian(control.sum)
        operators.append(control.strength * pieces.total())
        if not operators[-1].largest:
            raise KeyFault((control.sum.keys.operator, "is zero or a constant, so it does nothing"))
        held.append(control.rest * control.strength * pieces.total(is_one_sided))

    stored = [(term, pieces) for term, pieces in placed if term.stored]
    for term, pieces in stored:
        key = term.sum.keys.operator.removesuffix("operator") + "stored"
        if term.stored == "only" and pieces.touches(lambda groups: not groups <= cells):
            cause = "`during`" if term.during else '"only"'
            message = f"with {cause}, every product of the term must lie wholly within the battery"
            raise KeyFault((key, message))
        if not pieces.touches(lambda groups: groups <= cells):
            raise KeyFault((key, "no product of this term lies wholly within the battery"))
    groups, shared_jumps = _with_own_terms(layout, [pieces for _, pieces in stored], timed)
    inside = total(pieces.total(lambda groups: groups <= cells) for _, pieces in stored)
    measured = {name: layout.hermitian(parsed).total() for name, parsed in observables.items()}
    energy = total([*(energies[k] for k in cells), inside])
    quantum = _mean_gap([groups[k] for k in cells])
    if not quantum and not energy.largest:
        message = "is zero and no term is stored, so the battery holds no energy in any state"
        raise KeyFault((f"{parts[groups[min(cells)].part].key}.frequency", message))
    in_the_energy = {k for string in energy.strings for k, _ in string}
    if endless := [groups[k] for k in cells - in_the_energy if groups[k].site.size is None]:
        message = "is zero and no term on it is stored, so its endless levels have no passive state"
        raise KeyFault((f"{parts[endless[0].part].key}.frequency", message))
    network = Network(
        parts=tuple((name, part.count) for name, part in parts.items()),
        groups=tuple(groups),
        drift=total([*own, *(pieces.total(lambda g: g not in taken) for pieces in static)]),
        held=total(held),
        stored=energy,
        quantum=quantum or bare_unit,
        gap=1.0 if quantum else energy.largest / bare_unit,
        controls=tuple(operators),
        shaped=(
            *(pieces.total() for term, pieces in placed if term.is_shaped),
            *(no_jump(jump) for jump in written_jumps if jump.is_shaped),
        ),
        jumps=tuple(jump for jump, _ in shared_jumps),
        jump_terms=_if_any(term for _, term in shared_jumps),
        signed_terms=tuple(signed),
        switched=switched,
        staged=staged,
        observables=tuple(measured.items()),
        baths=tuple(bath for parsed in baths for bath in placed_baths(parsed, layout)),
        events=tuple(placed_event(event, layout) for event in events),
        postselected=tuple(
            jump.sum.keys.operator.removesuffix("operator") + "postselect" for jump in postselected
        ),
    )
    lab_only = [
        t.sum.keys.operator for t, pieces in placed if not network.conserves(pieces.total())
    ]
    lab_only += [f"observables.{n}" for n, op in measured.items() if not network.conserves(op)]
    unsteady = (bath for bath in network.baths if not network.is_steady_in_a_frame(bath))
    lab_only += [f"{bath.environment.key}.operator" for bath in unsteady]
    if start and start.state.is_equilibrium:
        network = with_start_hamiltonian(network, start, energies, placed)
    require_own_starts(network := with_joint_starts(network, inside, parts, start))
    require_physical_starts(network, {name: f"{part.key}.start" for name, part in parts.items()})
    lab_only += [f"{e.key}.{e.kind}" for e in network.timed_events if not network.has_no_phase(e)]
    lab_only += [j.sum.keys.operator for j in postselected if not network.conserves(no_jump(j))]
    lab_only += [jump.keys.operator for jump in jumps]
    network = merged(network)
    return Assembly(network, lab_only, layout, [term.sum for term, _ in stored], switches)


def _by_stage(
    terms: Sequence[tuple[Collection[int], Operator]], stages: int
) -> tuple[tuple[Operator, ...], list[int | None]]:
    """The sum of each set of terms that act together, and the number of each stage's set."""
    acting = [tuple(k for k, (during, _) in enumerate(terms) if s in during) for s in range(stages)]
    sets = [numbers for numbers in dict.fromkeys(acting) if numbers]
    sums = tuple(total(terms[k][1] for k in numbers) for numbers in sets)
    return sums, [sets.index(numbers) if numbers else None for numbers in acting]


def _singled_out(
    parts: Mapping[str, Population],
    sums: Sequence[OperatorSum],
    jumps: Sequence[OperatorSum],
    controls: Sequence[ParsedControl],
) -> set[str]:
    hermitian = [*sums, *(c.sum for c in controls if c.sum is not None)]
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
    targets, key, before = set(layout.groups_of(control.on)), f"controls.{control.name}", set(taken)

    def joins(groups: frozenset[int]) -> bool:
        if not (groups & targets and groups & cells and groups - cells):
            return False
        if groups in before:
            raise KeyFault((key, "multiplies a term that another coupling control has already"))
        taken.add(groups)
        return True

    operator = total(pieces.total(joins) for pieces in static)
    if taken == before:
        message = f"no term joins {control.on.part} across the battery's boundary"
        raise KeyFault((key, f"{message} throughout; give an operator"))
    return operator


def _if_any(terms: Iterable[int]) -> tuple[int, ...]:
    return numbers if any(numbers := tuple(terms)) else ()


def _with_own_terms(
    layout: Layout, stored: Sequence[TermsBySupport], jumps: Sequence[tuple[OperatorSum, int]]
) -> tuple[list[Group], list[tuple[Operator, int]]]:
    """The groups with what acts on one member alone, and the jumps that act on several."""
    own_jumps, shared = defaultdict(list), []
    for jump, term in ((jump, term) for parsed, term in jumps for jump in layout.jumps(parsed)):
        if isinstance(jump, Operator):
            shared.append((jump, term))
        else:
            own_jumps[jump[0]].append((jump[1], term))
    groups = []
    for k, group in enumerate(layout.groups):
        site = group.site
        more = [term for pieces in stored for term in pieces.on_one.get(k, ()) if site.battery]
        energy = site_operators.local(
            t for t in (*(site.energy or ()), *more) if t[0] != site_operators.ONE
        )
        odd = [jump for jump in site.jumps if site.is_fermion and jump[0][0].charge]
        shared += [
            (on_each(k, tuple((op._replace(is_odd=True), x) for op, x in j), 1), 0) for j in odd
        ]
        pairs = [*((jump, 0) for jump in site.jumps if jump not in odd), *own_jumps[k]]
        local, terms = tuple(jump for jump, _ in pairs), _if_any(term for _, term in pairs)
        site = replace(site, jumps=local, jump_terms=terms, energy=energy)
        groups.append(replace(group, site=site))
    return groups, shared


def _mean_gap(cells: Sequence[Group]) -> float:
    """The mean frequency of the cells that have one, or zero."""
    cells = [group for group in cells if group.site.frequency] or cells
    if len({group.site.frequency for group in cells}) == 1:
        return cells[0].site.frequency
    weighted = math.fsum(group.site.frequency * group.count for group in cells)
    return weighted / sum(group.count for group in cells)
