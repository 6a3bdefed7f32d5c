"""Subsystems as networks of their own, whose groups lie within those of a larger one."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from ergopulse._network import site_operators
from ergopulse._network.groups import distributed, merged
from ergopulse._network.measures import Subsystem
from ergopulse._network.network import Group, Network
from ergopulse._network.operator_strings import Operator, from_terms, on_each, total
from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError


class Parted(NamedTuple):
    """The members of some subsystems as the battery of a `network`, which stores the operator of
    the first. For each of its groups, `owners` has the larger network's group that holds it, and
    `sides` the number of its subsystem."""

    network: Network
    owners: tuple[int, ...]
    sides: tuple[int, ...]


def parted(whole: Network, subsystems: Sequence[Subsystem], apart: Collection[int] = ()) -> Parted:
    """Like members stay together, unless the number of their subsystem is among those `apart`."""
    pieces = cut(whole, subsystems, apart)
    network, labels = pieces.network, dict[object, int]()
    if all(whole.groups[owner].count == 1 for owner in pieces.owners):
        return pieces
    # A term for each group of the whole and each side keeps `merged` from joining across them.
    marks, by_place = [], {}
    for k, (group, owner, side) in enumerate(zip(network.groups, *pieces[1:], strict=True)):
        label = labels.setdefault(k if side in apart else (owner, side), len(labels) + 1)
        marks.append(label * on_each(k, site_operators.number(group.site.size), group.count))
        by_place[group.places[0]] = owner, side
    network = replace(merged(replace(network, drift=total(marks))), drift=Operator())
    owners, sides = zip(*(by_place[group.places[0]] for group in network.groups), strict=True)
    return Parted(network, owners, sides)


def averaged_on(whole: Network, subsystem: Subsystem) -> Operator:
    """The subsystem's operator on a network's groups, with the same mean in each of its states."""
    network, owners, _ = cut(whole, [subsystem])
    terms = []
    for string, value in network.stored.strings.items():
        spread = tuple((owners[k], site_op) for k, site_op in string)
        terms.append((spread, value * (network.multiplicity(string) / whole.multiplicity(spread))))
    return from_terms(terms)


def shared_places(first: Sequence[int], second: Sequence[int]) -> Sequence[int]:
    """The places that are in both, without listing a long run of them."""
    for some, run in ((first, second), (second, first)):
        if isinstance(some, range) and isinstance(run, range) and run.step == 1:
            below, up_to = (len(range(some.start, end, some.step)) for end in (run.start, run.stop))
            return some[below:up_to]
    fewer, more = sorted((first, second), key=len)
    require_listable(len(fewer))
    among = more if isinstance(more, range) else set(more)
    return tuple(place for place in fewer if place in among)


def require_listable(count: int) -> None:
    if count > limits.LISTED_MEMBERS:
        raise InputError(
            f"would list {count:,} members, and the limit is {limits.LISTED_MEMBERS:,}; "
            "take one slice of the part, with no step"
        )


def cut(whole: Network, subsystems: Sequence[Subsystem], apart: Collection[int] = ()) -> Parted:
    """As `parted`, but the pieces keep their order, and none are joined."""
    of_singles = {group.places[0]: k for k, group in enumerate(whole.groups) if group.count == 1}
    groups, owners, sides = list[Group](), list[int](), list[int]()
    numbers = defaultdict(list)
    for side, subsystem in enumerate(subsystems):
        for number, piece in enumerate(subsystem.pieces):
            for owner, shared in _by_group(whole, of_singles, piece):
                group = whole.groups[owner]
                site = replace(group.site, battery=True)
                for places in [(place,) for place in shared] if side in apart else [shared]:
                    numbers[side, number].append(len(groups))
                    groups.append(Group(group.part, site, places))
                    owners.append(owner)
                    sides.append(side)
    stored = distributed(
        subsystems[0].operator,
        {number: new for (side, number), new in numbers.items() if not side},
        [group.count for group in groups],
    )
    network = Network(whole.parts, tuple(groups), Operator(), Operator(), stored, whole.quantum)
    return Parted(replace(network, gap=whole.gap), tuple(owners), tuple(sides))


def _by_group(
    whole: Network, of_singles: Mapping[int, int], piece: Sequence[int]
) -> Iterator[tuple[int, Sequence[int]]]:
    if len(piece) == 1 and piece[0] in of_singles:
        yield of_singles[piece[0]], tuple(piece)
        return
    for k, group in enumerate(whole.groups):
        if shared := shared_places(piece, group.places):
            yield k, shared
