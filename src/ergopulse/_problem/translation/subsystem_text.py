"""From text such as "c + s[0:N/2]" to a subsystem, with its energy where that is needed."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, combinations

from ergopulse._expressions import arithmetic
from ergopulse._expressions.syntax import Node, TextFault
from ergopulse._network.groups import distributed
from ergopulse._network.measures import Subsystem
from ergopulse._network.network import Network, Site
from ergopulse._network.operator_strings import Operator, on_each, total
from ergopulse._network.subsystems import require_listable, shared_places
from ergopulse._problem.translation.group_layout import Layout
from ergopulse._problem.translation.operator_sums import OperatorSum
from ergopulse._problem.values.scope import Scope
from ergopulse._runtime.errors import shown, suggestion

# The places of some members, in runs that share none.
Members = Sequence[Sequence[int]]


def members_named(node: Node, network: Network, scope: Scope) -> list[Sequence[int]]:
    """The members of a part, of one of them, of a slice, or of a sum of these."""
    named = list(_named(node, network, scope))
    for (_, first), (place, second) in combinations(named, 2):
        if shared := shared_places(first, second):
            raise TextFault(f"names {network.label(shared[0])} twice", place)
    return [places for _, places in named]


def _named(node: Node, network: Network, scope: Scope) -> Iterator[tuple[int, Sequence[int]]]:
    if node.kind == "sum" and "-" not in node.text:
        for child in node.children:
            yield from _named(child, network, scope)
        return
    counts = dict(network.parts)
    if node.kind not in ("name", "unit", "index") or node.written in scope.values:
        message = (
            "expected a part, a member such as s[0], a slice such as s[0:2], or a sum of these"
        )
        raise TextFault(message, node.place)
    if node.text == "battery" and node.text not in counts and not node.children:
        yield from ((node.place, places) for places in battery_members(network))
        return
    if node.text not in counts:
        message = f"there is no part called {shown(node.text)}; {suggestion(node.text, counts)}"
        raise TextFault(message, node.place)
    first = sum(list(counts.values())[: list(counts).index(node.text)])
    own = range(count := counts[node.text])
    for index in node.children:
        scope.require_indices(index)
        if index.kind == "slice":
            own = arithmetic.members_in(index, count, scope.numbers(index))
            continue
        value = arithmetic.value_of(index, scope.numbers(index))
        if (
            not -count
            <= (member := int(arithmetic.whole_numbers(value, index, "a member")))
            < count
        ):
            message = f"expected a member of {node.text}, from 0 to {count - 1}, got {member}"
            raise TextFault(message, index.place)
        own = range(member % count, member % count + 1)
    yield node.place, range(first + own.start, first + own[-1] + 1, own.step)


def battery_members(network: Network) -> list[Sequence[int]]:
    return [network.groups[k].places for k in network.cells]


class Energies:
    """Subsystems with the members' own energies and the products of the `stored` terms."""

    def __init__(self, layout: Layout, stored: Sequence[OperatorSum]) -> None:
        self._layout, self._stored = layout, stored

    def sites(self, members: Members) -> list[Site]:
        return [self._layout.groups[k].site for k in self._pieces(members)]

    def within(self, text: str, members: Members) -> Subsystem:
        pieces = self._pieces(members)
        energy = self._energy({k: len(places) for k, places in pieces.items()})
        numbers = {k: [new] for new, k in enumerate(pieces)}
        counts = list(map(len, pieces.values()))
        return Subsystem(text, tuple(pieces.values()), distributed(energy, numbers, counts))

    def of_all(self, text: str, members: Members) -> tuple[Subsystem, Subsystem] | None:
        """These members one by one, and all members with their energy, beginning with those.

        None if no stored product joins them to the rest.
        """
        groups, inside = self._layout.groups, self._pieces(members)
        energy = self._energy({k: group.count for k, group in enumerate(groups)})
        left = {k: group.count - len(inside.get(k, ())) for k, group in enumerate(groups)}

        def joins(owners: Sequence[int]) -> bool:
            return len(owners) > 1 and any(map(inside.get, owners)) and any(map(left.get, owners))

        if not any(joins([k for k, _ in string]) for string in energy.strings):
            return None
        require_listable(sum(map(len, inside.values())))
        pieces: list[tuple[int, Sequence[int]]] = [(k, (p,)) for k in inside for p in inside[k]]
        own = Subsystem(text, tuple(places for _, places in pieces))
        for k, group in enumerate(groups):
            pieces += [(k, places) for places in _without(group.places, inside.get(k, ()))]
        numbers = defaultdict(list)
        for new, (k, _) in enumerate(pieces):
            numbers[k].append(new)
        operator = distributed(energy, numbers, [len(places) for _, places in pieces])
        return own, Subsystem(text, tuple(places for _, places in pieces), operator)

    def _energy(self, counts: Mapping[int, int]) -> Operator:
        groups = self._layout.groups
        own = (on_each(k, groups[k].site.energy or (), count) for k, count in counts.items())
        return total([*own, *(self._layout.within(term, counts) for term in self._stored)])

    def _pieces(self, members: Members) -> dict[int, Sequence[int]]:
        """The members in each of the layout's groups that has any."""
        singles = {places[0] for places in members if len(places) == 1}
        runs, pieces = [places for places in members if len(places) > 1], {}
        for k, group in enumerate(self._layout.groups):
            lone = [(place,) for place in singles if place in group.places]
            shared = [some for places in runs if (some := shared_places(places, group.places))]
            if len(shared := shared + lone) > 1:
                require_listable(sum(map(len, shared)))
                shared = [tuple(sorted(chain(*shared)))]
            if shared:
                pieces[k] = shared[0]
        return pieces


def _without(places: Sequence[int], taken: Sequence[int]) -> list[Sequence[int]]:
    """The runs of a group's members that lie between some of them."""
    ends = [places.index(place) for place in sorted(taken)]
    runs = (places[a + 1 : b] for a, b in zip([-1, *ends], [*ends, len(places)], strict=True))
    return [run for run in runs if run]
