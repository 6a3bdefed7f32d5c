"""The indices of a sum: where an operator uses them, and the values that they run over."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np

from ergopulse._expressions import arithmetic, syntax
from ergopulse._expressions.syntax import Node, TextFault
from ergopulse._problem.schema.part_kinds import Population, require_few
from ergopulse._problem.schema.tables import Pairs
from ergopulse._problem.translation.operator_products import INDICES, is_an_index, is_part
from ergopulse._problem.values import fields
from ergopulse._problem.values.key_fault import KeyFault, faults_of
from ergopulse._problem.values.scope import Scope
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array

# The values of the indices that run, such as j and k.
Entry = tuple[int, ...]
# Conditions are tried on so many sets of values at most.
_MOST_TRIED = 2**22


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
    names = running(over, scope)

    def is_bare(node: Node) -> bool:
        return is_an_index(node.children[0], scope.values)

    def indices_in(node: Node, *, is_number: bool = False) -> Iterator[Node]:
        if node.kind == "index" and is_part(node, parts, scope.values) and is_bare(node):
            yield node.children[0]
        elif node.kind == "name" and node.written in ("j", "k", *names):
            if is_number or node.text not in parts:
                yield node
        else:
            for child in node.children:
                yield from indices_in(child, is_number=is_number or node.kind == "index")

    require_running(everywhere := list(indices_in(tree)), names)
    indexed = (n for n in tree.names() if n.kind == "index" and is_part(n, parts, scope.values))
    members = tuple(node for node in indexed if any(indices_in(node)))
    bare = [node for node in members if is_bare(node)]
    for node in bare:
        if parts[node.text].count != parts[bare[0].text].count:
            message = f"{node.text} and {bare[0].text} differ in their number of members"
            raise TextFault(message, node.place)
    count = max((parts[node.text].count for node in bare or members), default=1)
    used = {index.text for node in members for index in indices_in(node)}
    missing = min(set(names) - used, default="")
    return IndexUses(members, count, len(everywhere) == len(bare), missing)


def require_running(nodes: Iterable[Node], names: Sequence[str]) -> None:
    usual = {"j": '"each"', "k": '"chain", "ring", "all" or a list of pairs'}
    for node in nodes:
        if node.text not in names:
            wanted = usual.get(str(node.text), '"j < k, l < m", or other conditions that name it')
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


def entries(key: str, over: Pairs | None, count: int, scope: Scope) -> list[Entry]:
    if not isinstance(over, str):
        return [()] if over is None else list(over)
    require_few(key, count)
    if fields.conditions(over):
        return _under_conditions(key, over, count, scope)
    members = range(count)
    if over == "each":
        return [(member,) for member in members]
    if over == "all":
        if math.comb(count, 2) > limits.PRODUCTS:
            raise KeyFault((key, "makes too many pairs of unlike members"))
        return list(combinations(members, 2))
    closing = [(members[-1], 0)] if over == "ring" and count > 2 else []
    return [*pairwise(members), *closing]


def _under_conditions(key: str, over: str, count: int, scope: Scope) -> list[Entry]:
    """In the order of nested loops, with j outermost. A bare index has no condition."""
    if count ** len(names := running(over, scope)) > _MOST_TRIED or not names:
        many = f"{len(names)} indices over {count} members are too many"
        raise KeyFault((key, many if names else f"expected conditions on {', '.join(INDICES)}"))
    grid = np.indices([count] * len(names), np.int32).reshape(len(names), -1)
    for text in fields.conditions(over):
        with faults_of(key, text):
            if not is_an_index(tree := syntax.parse(text), scope.values):
                scope.require_indices(tree)
                values = dict(zip(names, grid.astype(float), strict=True))
                holds = arithmetic.holds(tree, scope.numbers(tree) | values)
                grid = grid[:, np.broadcast_to(holds, grid.shape[1])]
    if grid.shape[1] > limits.PRODUCTS:
        raise KeyFault((key, f"makes more than the limit of {limits.PRODUCTS:,} products"))
    return list(map(tuple, grid.T.tolist()))


def columns(entries: Sequence[Entry], names: Sequence[str]) -> dict[str, Array]:
    """The values of each index, as an array over the entries."""
    return dict(zip(names, np.reshape(entries, (len(entries), len(names))).T, strict=True))


def within_the_parts(
    entries: Sequence[Entry],
    names: Sequence[str],
    uses: IndexUses,
    parts: Mapping[str, Population],
    scope: Scope,
) -> tuple[Entry, ...]:
    """The entries for which every index names a member."""
    if not entries:
        return ()
    is_kept = np.ones(len(entries), dtype=bool)
    values = columns(entries, names)
    for node in uses.members:
        index = node.children[0]
        if index.kind == "name":
            numbers = values[index.text]
        else:
            numbers = arithmetic.value_of(index, scope.numbers(index) | values)
        places = arithmetic.whole_numbers(numbers, index, f"a member of {node.text}")
        is_kept &= (places >= 0) & (places < parts[node.text].count)
    return tuple(entry for entry, keeps in zip(entries, is_kept, strict=True) if keeps)


def running(over: Pairs | None, scope: Scope) -> tuple[str, ...]:
    """The indices that run."""
    if conditions := fields.conditions(over):
        nodes = (node for text in conditions for node in syntax.parse(text).names())
        named = {node.text for node in nodes if is_an_index(node, scope.values)}
        return tuple(name for name in INDICES if name in named)
    return () if over is None else ("j",) if over == "each" else ("j", "k")
