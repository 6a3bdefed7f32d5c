"""A setup or a network as a list of its numbers, and another like it from other numbers."""

from collections.abc import Callable, Iterator
from dataclasses import fields
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from ergopulse._network.events import Event
from ergopulse._network.measures import Formulas, Measure, Subsystem
from ergopulse._network.network import Group, Network, Site, State
from ergopulse._network.operator_strings import Operator
from ergopulse._runtime.arrays import Array
from ergopulse._setup.setup import Channel, Setup

_FIELDS: dict[type, list[str]] = {
    kind: [slot.name for slot in fields(kind)]
    for kind in (Setup, Channel, Network, Group, Site, State, Event, Formulas, Measure, Subsystem)
}


class Flat(NamedTuple):
    """The real and complex `numbers`, and `all_else` that there is."""

    numbers: Array
    all_else: list[Any]


def _children(node: Any) -> list[Any] | None:
    if type(node) is tuple:
        return list(node)
    if type(node) is Operator and node.matrix is None:
        return list(node.strings.values())
    return [getattr(node, name) for name in _FIELDS[type(node)]] if type(node) in _FIELDS else None


def flattened(whole: Setup | Network) -> Flat:
    numbers, all_else = list[complex](), list[Any]()

    def visit(node: Any) -> None:
        if isinstance(node, float | complex):
            numbers.append(node)
            all_else.append(isinstance(node, float))
        elif (children := _children(node)) is None:
            all_else.append(node)
        else:
            all_else.append(tuple(node.strings) if type(node) is Operator else len(children))
            for child in children:
                visit(child)

    visit(whole)
    return Flat(np.array(numbers, complex), all_else)


def builder(node: Any, flags: Iterator[tuple[int, bool]]) -> Callable[[list[complex]], Any] | None:
    """A function that makes the node from a list of numbers, or None if it has no flagged one."""
    if isinstance(node, float | complex):
        place, is_flagged = next(flags)
        if not is_flagged:
            return None
        return (
            (lambda numbers: numbers[place].real) if isinstance(node, float) else itemgetter(place)
        )
    children = _children(node) or []
    builders = [(k, build) for k, child in enumerate(children) if (build := builder(child, flags))]

    def build_node(numbers: list[complex]) -> Any:
        parts = children.copy()
        for k, build in builders:
            parts[k] = build(numbers)
        if type(node) is Operator:
            return Operator(dict(zip(node.strings, parts, strict=True)))
        return tuple(parts) if type(node) is tuple else type(node)(*parts)

    return build_node if builders else None
