"""The table `[events]` as maps of a network, and the fresh parts as a reset between passes."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import NamedTuple, cast

from ergopulse._expressions.syntax import TextFault
from ergopulse._network import site_operators
from ergopulse._network.events import Event, EventKind
from ergopulse._network.network import Network
from ergopulse._network.operator_strings import IDENTITY, Operator, charge, on_each, total
from ergopulse._problem.schema import tables
from ergopulse._problem.schema.part_kinds import Population
from ergopulse._problem.translation import fermions, operator_products
from ergopulse._problem.translation.group_layout import Layout, Placed, adjoint, singled_out, times
from ergopulse._problem.translation.operator_products import Factor
from ergopulse._problem.translation.operator_sums import Keys, OperatorSum, Symbols, read_sum
from ergopulse._problem.values import fields
from ergopulse._problem.values.key_fault import KeyFault, faults_of
from ergopulse._runtime import limits
from ergopulse._runtime.unsupported import Unsupported

_KINDS = "unitary", "kraus", "reset", "measure"
_ROUND_OFF = 1e-10
# Beyond so many pairs of gates, none is tested for commuting.
_MOST_TESTED = 20_000
# A pair of members, one that shares a member with it, and one that shares none.
_STAND_INS = (-1, -2), (-1, -3), (-3, -4)


class ParsedEvent(NamedTuple):
    """`sums` are the operators of one of an `Event`'s maps, and `members` those of a reset."""

    key: str
    kind: EventKind
    sums: Sequence[OperatorSum] = ()
    members: Sequence[Factor] = ()
    outcomes: tuple[float, ...] = ()
    keep: float | None = None
    between_passes: bool = False

    def singled_out(self, parts: Mapping[str, Population]) -> set[str]:
        """Of the events with `over`, only gates that commute are collective."""
        apart = {factor.part for factor in self.members if factor.member is not None}
        for parsed in self.sums:
            apart |= singled_out(parsed, parts, is_jump=False)
            apart |= set() if self.kind == "unitary" and _are_collective(parsed) else parsed.running
        return apart


def read_events(
    events: Mapping[str, tables.Event], fresh: Sequence[str], symbols: Symbols
) -> list[ParsedEvent]:
    """The reset of the `fresh` parts comes last."""
    if len(events) > limits.EVENTS:
        raise KeyFault(("events", f"expected at most {limits.EVENTS}; `at` takes a list of times"))
    parsed = [_read(f"events.{name}", event, symbols) for name, event in events.items()]
    if fresh:
        members = [Factor(part, None, (), 0) for part in fresh]
        key = symbols.parts[fresh[0]].key
        parsed.append(ParsedEvent(key, "reset", members=members, between_passes=True))
    return parsed


def _read(key: str, event: tables.Event, symbols: Symbols) -> ParsedEvent:
    given = [kind for kind in _KINDS if getattr(event, kind) is not None]
    if len(given) != 1:
        got = f", got {' and '.join(given)}; give each its own event" if given else ""
        raise KeyFault((key, f"expected one of {', '.join(_KINDS)}{got}"))
    kind = cast(EventKind, given[0])
    for field in ("feedback", "keep"):
        if getattr(event, field) is not None and kind != "measure":
            raise KeyFault((f"{key}.{field}", "goes with measure"))
    if event.reset is not None:
        if event.over is not None:
            raise KeyFault((f"{key}.over", 'a reset takes a part, or members such as "s[0]"'))
        members = [_member(f"{key}.reset", text, symbols) for text in event.reset]
        return ParsedEvent(key, kind, members=members)

    def operator(field: str, text: str) -> OperatorSum:
        keys = Keys(f"{key}.{field}", f"{key}.over", key)
        return read_sum(keys, text, event.over, 1.0, symbols, "event")

    texts, feedback = event.kraus or (getattr(event, kind),), dict(event.feedback or {})
    sums = [operator(kind, text) for text in texts]
    sums += [operator(f"feedback.{outcome}", text) for outcome, text in feedback.items()]
    outcomes = tuple(map(fields.number(), feedback))
    if event.keep is not None and (others := [m for m in outcomes if m != event.keep]):
        message = f"never acts after the outcome {others[0]:g}, as only {event.keep:g} is kept"
        raise KeyFault((f"{key}.feedback", message))
    return ParsedEvent(key, kind, sums, outcomes=outcomes, keep=event.keep)


def _member(key: str, text: str, symbols: Symbols) -> Factor:
    with faults_of(key, text):
        member = operator_products.member(text, symbols.parts, symbols.scope)
        if isinstance(member.member, str):
            raise TextFault("expected a part, or a member by its number", member.place)
    return member


def placed_event(parsed: ParsedEvent, layout: Layout) -> Event:
    maps: list[tuple[Operator, ...]]
    if parsed.kind == "reset":
        numbers = {k for member in parsed.members for k in layout.groups_of(member)}
        groups = ((k, layout.groups[k]) for k in sorted(numbers))
        maps = [
            (total(on_each(k, site_operators.number(g.site.size), g.count) for k, g in groups),)
        ]
    elif parsed.kind == "unitary":
        maps = [(generator,) for generator in _generators(parsed.sums[0], layout)]
    else:
        maps = list(_of_each_entry(parsed, layout))
    return Event(
        parsed.key, parsed.kind, tuple(maps), parsed.outcomes, parsed.keep, parsed.between_passes
    )


def _generators(parsed: OperatorSum, layout: Layout) -> list[Operator]:
    """Gates that commute are one gate, whose generator keeps the symmetries of their sum."""
    whole, entries = layout.hermitian(parsed).total(), layout.entries(parsed)
    if len(entries) <= 1 or _are_collective(parsed):
        return [whole]
    gates = [layout.placed(parsed, at) for at, _ in entries]
    generators = [_hermitian(parsed, layout.operator(gate)) for gate in gates]
    sharing = defaultdict(list)
    for number, gate in enumerate(gates):
        for k in {k for _, groups, _ in gate for k in groups}:
            sharing[k].append(number)
    if sum(len(numbers) ** 2 for numbers in sharing.values()) > _MOST_TESTED:
        return generators
    pairs = {pair for numbers in sharing.values() for pair in combinations(numbers, 2)}
    return [whole] if all(_commute(gates[a], gates[b], layout) for a, b in pairs) else generators


def _are_collective(parsed: OperatorSum) -> bool:
    """Whether the gates treat all of a part's members or pairs alike, and commute."""
    parts = parsed.symbols.parts
    if not parsed.running or parsed.running & singled_out(parsed, parts, is_jump=False):
        return False
    layout = Layout(parts, {f.part for f in parsed.factors if isinstance(f.member, int)})
    first, *others = (layout.placed(parsed, {"j": j, "k": k}) for j, k in _STAND_INS)
    return all(_commute(first, other, layout) for other in others)


def _commute(first: Placed, second: Placed, layout: Layout) -> bool:
    forward, back = layout.operator(times(first, second)), layout.operator(times(second, first))
    return _size(forward - back) <= 1e-12 * _size(forward)


def _of_each_entry(event: ParsedEvent, layout: Layout) -> Iterator[tuple[Operator, ...]]:
    entries = [layout.entries(parsed) for parsed in event.sums]
    if any(own != entries[0] for own in entries):
        raise KeyFault((f"{event.key}.over", "its operators must run over the same members"))
    for at, _ in entries[0]:
        placed = [layout.placed(parsed, at) for parsed in event.sums]
        operators = tuple(map(layout.operator, placed))
        if event.kind == "kraus":
            for operator in operators:
                fermions.require_one_parity(f"{event.key}.kraus", operator)
            _require_trace(event.key, placed, layout)
            yield operators
        else:
            _require_levels(event.sums[0], operators[0], layout)
            yield tuple(map(_hermitian, event.sums, operators))


def _size(operator: Operator) -> float:
    return max(map(abs, operator.strings.values()), default=0.0)


def _hermitian(parsed: OperatorSum, operator: Operator) -> Operator:
    fermions.require_even(parsed.keys.operator, operator)
    if _size(operator - operator.adjoint()) > 1e-12 * _size(operator):
        raise KeyFault((parsed.keys.operator, 'is not Hermitian; "+ h.c." would add its adjoint'))
    return operator


def _require_trace(key: str, kraus: Sequence[Placed], layout: Layout) -> None:
    squares = total(layout.operator(times(adjoint(one), one)) for one in kraus)
    if (defect := _size(squares - IDENTITY)) > _ROUND_OFF:
        message = (
            f"does not keep the trace: Σ K†K differs from 1 by a term of size {defect:.3g}. A "
            "part's name without an index is the sum over its members; to drop runs, use measure "
            "with keep"
        )
        raise KeyFault((f"{key}.kraus", message))


def _require_levels(parsed: OperatorSum, measured: Operator, layout: Layout) -> None:
    if not measured.largest:
        raise KeyFault((parsed.keys.operator, "is zero or a constant, so it has one outcome"))
    for string in measured.strings:
        modes = [(k, one) for k, one in string if layout.groups[k].site.size is None]
        if charge(pair for pair in modes if not pair[1].is_level):
            raise KeyFault((parsed.keys.operator, Unsupported.CONTINUOUS_OUTCOMES.message()))


def require_own_starts(network: Network) -> None:
    """Members that are reset must not share their start with others."""
    for event in (event for event in network.events if event.kind == "reset"):
        sharing: dict[tuple[str, bool], set[int]] = {}
        for k, group in enumerate(network.groups):
            if (start := group.site.start).part or start.is_of_the_battery:
                sharing.setdefault((start.part, start.is_of_the_battery), set()).add(k)
        for groups in sharing.values():
            if (ours := groups & event.groups) and (others := groups - ours):
                name, other = (
                    network.label(network.groups[min(g)].places[0]) for g in (ours, others)
                )
                key = f"{event.key}.{'fresh' if event.between_passes else 'reset'}"
                raise KeyFault((key, Unsupported.RESET_AND_JOINT.message(name=name, other=other)))
