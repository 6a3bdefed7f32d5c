"""The indices j and k of a sum: where an operator uses them, and the values that they run over."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np

from ergopulse._expressions import arithmetic
from ergopulse._expressions.syntax import Node, TextFault
from ergopulse._problem.schema.part_kinds import Population, require_few
from ergopulse._problem.schema.tables import Pairs
from ergopulse._problem.translation.operator_products import is_part
from ergopulse._problem.values.key_fault import KeyFault
from ergopulse._problem.values.scope import Scope
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array

# The values of j, or of j and k.
Entry = tuple[int, ...]


@dataclass(frozen=True)
class IndexUses:
    """The `members` whose index holds j or k, as nodes, and the `count` that these run over.

    They `are_bare` if they stand nowhere but as a whole index, as in s[j]. `missing` is one that
    `over` runs over and no member uses.
    """

    members: tuple[Node, ...]
    count: int
    are_bare: bool
    missing: str

    @property
    def parts(self) -> frozenset[str]:
        return frozenset(str(node.text) for node in self.members)


def index_uses(
    tree: Node, over: Pairs | None, parts: Mapping[str, Population], scope: Scope
) -> IndexUses:
    def is_bare(node: Node) -> bool:
        index = node.children[0]
        is_index = index.kind == "name" and index.text in ("j", "k")
        return is_index and index.written not in scope.values

    def indices_in(node: Node, *, is_number: bool = False) -> Iterator[Node]:
        if node.kind == "index" and is_part(node, parts, scope.values) and is_bare(node):
            yield node.children[0]
        elif node.kind == "name" and node.written in ("j", "k"):
            if is_number or node.text not in parts:
                yield node
        else:
            for child in node.children:
                yield from indices_in(child, is_number=is_number or node.kind == "index")

    require_running(everywhere := list(indices_in(tree)), over)
    indexed = (n for n in tree.names() if n.kind == "index" and is_part(n, parts, scope.values))
    members = tuple(node for node in indexed if any(indices_in(node)))
    bare = [node for node in members if is_bare(node)]
    for node in bare:
        if parts[node.text].count != parts[bare[0].text].count:
            message = f"{node.text} and {bare[0].text} differ in their number of members"
            raise TextFault(message, node.place)
    count = max((parts[node.text].count for node in bare or members), default=1)
    used = {index.text for node in members for index in indices_in(node)}
    missing = min(set(_running(over)) - used, default="")
    return IndexUses(members, count, len(everywhere) == len(bare), missing)


def require_running(nodes: Iterable[Node], over: Pairs | None) -> None:
    for node in nodes:
        if node.text not in _running(over):
            wanted = '"each"' if node.text == "j" else '"chain", "ring", "all" or a list of pairs'
            raise TextFault(f"the index {node.text} needs over = {wanted}", node.place)


def check_pairs(key: str, over: Pairs | None, count: int) -> None:
    seen: set[frozenset[int]] = set()
    for pair in over if isinstance(over, tuple) else ():
        if pair[0] == pair[1] or max(pair) >= count or frozenset(pair) in seen:
            message = (
                f"expected each pair once, of two different members from 0 to {count - 1}, "
                f"got {list(pair)}"
            )
            raise KeyFault((key, message))
        seen.add(frozenset(pair))


def entries(key: str, over: Pairs | None, count: int) -> list[Entry]:
    if not isinstance(over, str):
        return [()] if over is None else list(over)
    require_few(key, count)
    members = range(count)
    if over == "each":
        return [(member,) for member in members]
    if over == "all":
        if math.comb(count, 2) > limits.PRODUCTS:
            raise KeyFault((key, "makes too many pairs of unlike members"))
        return list(combinations(members, 2))
    closing = [(members[-1], 0)] if over == "ring" and count > 2 else []
    return [*pairwise(members), *closing]


def columns(entries: Sequence[Entry], over: Pairs | None) -> dict[str, Array]:
    """The values of j and of k, each as an array over the entries."""
    names = _running(over)
    return dict(zip(names, np.reshape(entries, (len(entries), len(names))).T, strict=True))


def within_the_parts(
    entries: Sequence[Entry], uses: IndexUses, parts: Mapping[str, Population], scope: Scope
) -> tuple[Entry, ...]:
    """The entries for which every index names a member."""
    if not entries:
        return ()
    is_kept = np.ones(len(entries), dtype=bool)
    values = dict(zip("jk", np.array(entries).T, strict=False))
    for node in uses.members:
        index = node.children[0]
        if index.kind == "name":
            numbers = values[index.text]
        else:
            numbers = arithmetic.value_of(index, scope.numbers(index) | values)
        places = arithmetic.whole_numbers(numbers, index, f"a member of {node.text}")
        is_kept &= (places >= 0) & (places < parts[node.text].count)
    return tuple(entry for entry, keeps in zip(entries, is_kept, strict=True) if keeps)


def _running(over: Pairs | None) -> tuple[str, ...]:
    return () if over is None else ("j",) if over == "each" else ("j", "k")
