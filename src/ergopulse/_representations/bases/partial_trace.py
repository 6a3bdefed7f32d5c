"""A joint basis written in the states of a subsystem and those of all other members.

Only states that occur are listed, so symmetries and sectors keep their savings.
"""

from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ergopulse._figures.capabilities import require_entries
from ergopulse._network.operator_strings import Operator
from ergopulse._network.subsystems import Parted
from ergopulse._representations.bases.dicke_basis import DickeBasis
from ergopulse._representations.bases.group_pieces import in_pieces, labels_of, matching
from ergopulse._representations.bases.joint_basis import JointBasis
from ergopulse._representations.bases.product_basis import Basis
from ergopulse._runtime.arrays import Array


class _Side(NamedTuple):
    """As in a `PartialTrace`, for one side of the battery's boundary, which has some `pieces`."""

    sources: Array
    kept: Array
    traced: Array
    amplitudes: Array
    table: Array
    pieces: list[int]


class PartialTrace:
    """The joint state `sources` has the term `amplitudes` · |`kept`⟩|`traced`⟩.

    Row i of the `table` has the state of each of the subsystem's groups in its state i. Their
    `bases` have room for the subsystem's operator to act, and above the cutoff too if it `leaves`
    the levels.
    """

    def __init__(self, joint: JointBasis, parted: Parted, *, leaves: bool = False) -> None:
        self._room = headroom(parted.network.stored)
        self.bases: dict[int, DickeBasis] = {}
        for k, (group, owner) in enumerate(zip(parted.network.groups, parted.owners, strict=True)):
            basis = joint.group_bases[owner]
            more = self._room if leaves and group.site.size is None else 0
            kind = DickeBasis if group.count == 1 else type(basis)
            most = int(basis.excitations.max()) + self._room
            self.bases[k] = kind(group, basis.levels + more, most)
        outer, inner = (_side(basis, parted, self.bases) for basis in (joint.outer, joint.inner))
        states, outside = matching(outer.sources, joint.pairs[0])
        rows, inside = matching(inner.sources, joint.pairs[1][states])
        self.sources, outside = states[rows], outside[rows]
        self.kept = labels_of(outer.kept[outside], inner.kept[inside])
        self.traced = labels_of(outer.traced[outside], inner.traced[inside])
        self.amplitudes = outer.amplitudes[outside] * inner.amplitudes[inside]
        if any(group.site.is_fermion for group in parted.network.groups):
            self.amplitudes = self.amplitudes * joint.exchange_signs(parted.owners)[self.sources]
        firsts = np.unique(self.kept, return_index=True)[1]
        self.table = np.empty((len(firsts), len(self.bases)), np.int32)
        for side, terms in ((outer, outside), (inner, inside)):
            self.table[:, side.pieces] = side.table[side.kept[terms[firsts]]]

    @cached_property
    def space(self) -> tuple[Basis, Array]:
        """A basis in which operators can be built, and the subsystem's states among its own."""
        quanta = sum(basis.excitations[self.table[:, k]] for k, basis in self.bases.items())
        least, most = max(int(np.min(quanta)) - self._room, 0), int(np.max(quanta)) + self._room
        counts = np.ones(1)
        for basis in self.bases.values():
            counts = np.convolve(counts, np.bincount(basis.excitations))[: most + 1]
        require_entries(float(counts[least:].sum()) * len(self.bases))
        space = Basis(self.bases, most, (), least)
        return space, space.states_with(self.table)


def headroom(operator: Operator) -> int:
    """The most excitations that a product in the operator moves."""
    return max(sum(abs(one.charge) for _, one in string) for string in (*operator.strings, ()))


def _side(basis: Basis, parted: Parted, bases: Mapping[int, DickeBasis]) -> _Side:
    table, sources, amplitudes = basis.configurations()
    rows, kept, traced = np.argsort(sources, kind="stable"), list[Array](), list[Array]()
    amplitudes, by_owner, pieces = amplitudes[rows], defaultdict(list), list[int]()
    for piece, owner in enumerate(parted.owners):
        by_owner[owner].append(piece)
    for slot, (k, group_basis) in enumerate(basis.group_bases.items()):
        pieces += by_owner[k]
        if not by_owner[k] or group_basis.group.count == 1:
            (kept if by_owner[k] else traced).append(table[rows, slot])
            continue
        terms = in_pieces(group_basis, [bases[piece] for piece in by_owner[k]])
        owners, found = matching(terms.sources, table[rows, slot].astype(np.int64))
        rows, amplitudes = rows[owners], amplitudes[owners] * terms.amplitudes[found]
        kept = [*(column[owners] for column in kept), *terms.states[found].T]
        traced = [*(column[owners] for column in traced), terms.traced[found]]
    labels = labels_of(0 * rows, *kept)
    firsts = np.unique(labels, return_index=True)[1]
    states = np.array([column[firsts] for column in kept], int).reshape(len(kept), len(firsts)).T
    return _Side(sources[rows], labels, labels_of(0 * rows, *traced), amplitudes, states, pieces)
