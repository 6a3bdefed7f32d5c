"""The states |a⟩|i⟩ of the members outside the battery and of the battery together.

These are all pairs of the two sides' basis states or, in sectors of a conserved number of
excitations or of its parity, only the pairs that have such a number. Operators are built on these
pairs directly.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from ergopulse._network.sectors import Sectors
from ergopulse._representations.bases.exchange_signs import exchange_signs
from ergopulse._representations.bases.product_basis import Basis
from ergopulse._representations.common.sparse_matrices import (
    Entries,
    entries_of_kron,
    expanded,
    from_entries,
    in_bands,
    kron,
    rows_of_kron,
)
from ergopulse._runtime.arrays import Array, Sparse


class JointBasis:
    """Pairs of a state of `outer` and one of `inner`, in the order of their tensor product."""

    def __init__(
        self, outer: Basis, inner: Basis, sectors: Sectors | None, parity: int | None = None
    ) -> None:
        self.outer, self.inner, self.sectors, self.parity = outer, inner, sectors, parity
        self.is_product = sectors is None and parity is None
        self.group_bases = {**outer.group_bases, **inner.group_bases}
        self.size = outer.size * inner.size if self.is_product else len(self._codes)

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        """For each state, its state outside the battery and its state within."""
        return np.divmod(self._codes, self.inner.size)

    def block_labels(self) -> Array:
        """For each state a number, such that ρ has elements only between states with the same."""
        sides = self.outer, self.inner
        outside, inside = (np.repeat(np.arange(len(side.sizes)), side.sizes) for side in sides)
        labels = self.added(outside * len(self.inner.sizes), inside)
        if self.sectors is None or not self.sectors.is_diagonal:
            return labels
        numbers = self.added(self.outer.excitations, self.inner.excitations)
        return labels * (self.sectors.highest + 1) + numbers

    def exchange_signs(self, first: Iterable[int]) -> Array:
        """For each state, the sign of listing the fermions among these groups before all others."""
        sides = zip((self.outer, self.inner), self.pairs, strict=True)
        filled = {k: flags[states] for side, states in sides for k, flags in side.filled.items()}
        return np.broadcast_to(exchange_signs(filled, first), self.size)

    def added(self, outside: Array, inside: Array) -> Array:
        """For each state, the sum of the values that go with its two sides."""
        if self.is_product:
            return np.add.outer(outside, inside).ravel()
        return outside[self.pairs[0]] + inside[self.pairs[1]]

    def find(self, outside: Array, inside: Array) -> Array:
        """The number of each pair, or −1."""
        codes = outside.astype(np.int64) * self.inner.size + inside
        if self.parity is not None:
            return self._numbers[codes]
        places = np.searchsorted(self._codes, codes).clip(max=self.size - 1)
        return np.where(self._codes[places] == codes, places, -1)

    def operator(self, pairs: Sequence[tuple[Sparse, Sparse]]) -> Sparse:
        """The elements among these states of Σ left ⊗ right, over pairs of a left and a right."""
        return in_bands(
            lambda band: [self._entries(*p, band) for p in pairs], (self.size, self.size)
        )

    def _entries(self, left: Sparse, right: Sparse, band: slice) -> Entries:
        if self.is_product and band == slice(0, self.size):
            return entries_of_kron(left, right)
        rows, outside, inside, values = rows_of_kron(
            left, right, *(side[band] for side in self.pairs)
        )
        if self.is_product:
            return rows, outside.astype(np.int64) * self.inner.size + inside, values
        kept = (columns := self.find(outside, inside)) >= 0
        return rows[kept], columns[kept], values[kept]

    def kets(self, left: Sparse, right: Sparse) -> Sparse:
        """The products of each column of `left` with each of `right`, as columns."""
        if self.is_product:
            return kron(left, right)
        rows, outside, inside, values = rows_of_kron(left, right, *self.pairs)
        shape = self.size, left.shape[1] * right.shape[1]
        return from_entries(rows, outside.astype(np.int64) * right.shape[1] + inside, values, shape)

    def traced(self, rows: Array, columns: Array) -> tuple[Array, Array, Array]:
        """The elements of a joint state that add up to the battery's at (`rows`, `columns`).

        Each is given as the place in those lists of the one that it adds to, a row and a column.
        """
        order = np.argsort(self.pairs[1], kind="stable")
        counts = np.bincount(self.pairs[1], minlength=self.inner.size)
        owners, ranks = expanded(counts[rows])
        left = order[(np.cumsum(counts) - counts)[rows[owners]] + ranks]
        kept = (right := self.find(self.pairs[0][left], columns[owners])) >= 0
        return owners[kept], left[kept], right[kept]

    @property
    def has_blocks(self) -> bool:
        """Whether the pairs fill tables that share no state of the battery."""
        return self.sectors is None or self.sectors.is_diagonal

    @cached_property
    def blocks(self) -> list[Array]:
        """The states as tables, with a column for each state of a block of the battery's state.

        There is a table for each number of the battery's excitations, or each parity of that, with
        a row for each state outside. Tables of one shape are stacked. It needs `has_blocks`.
        """
        if self.is_product:
            return [np.arange(self.size).reshape(1, self.outer.size, self.inner.size)]
        numbers = self.inner.excitations[self.pairs[1]]
        numbers = numbers if self.parity is None else numbers % 2
        order, by_shape = np.argsort(numbers, kind="stable"), dict[object, list[Array]]()
        for states in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
            table = states.reshape(len(np.unique(self.pairs[0][states])), -1)
            by_shape.setdefault(table.shape, []).append(table)
        return list(map(np.array, by_shape.values()))

    @cached_property
    def corners(self) -> tuple[Array, Array, Array]:
        """The table of all pairs as [[A, B], [C, nothing]], with A as small as it can be.

        Many excitations outside the battery never go with many within. A pair that does not
        exist is −1.
        """
        assert self.sectors is not None
        outside, inside = self.outer.excitations, self.inner.excitations
        highest = self.sectors.highest
        limits = np.arange(-1, outside.max() + 1)
        rows = np.searchsorted(np.sort(outside), limits, side="right")
        most = limits[(rows + np.searchsorted(np.sort(inside), highest - limits)).argmin()]
        top, left = outside <= most, inside < highest - most
        a, b, c = (
            self.find(np.flatnonzero(down)[:, None], np.flatnonzero(across))
            for down, across in ((top, left), (top, ~left), (~top, left))
        )
        return a, b, c

    def battery_rank(self, rank: float) -> float:
        """The most eigenvalues that the battery's state has if the joint state has this rank."""
        whole = float(self.inner.copies @ self.inner.sizes)
        if self.is_product or not 0 < rank < np.inf:
            return min(whole, rank * self.outer.size)
        if not self.has_blocks:
            (top, left), (_, right), (bottom, _) = (corner.shape for corner in self.corners)
            return min(rank * top + min(rank * bottom, left), left + min(rank * top, right))
        shapes = (tables.shape for tables in self.blocks)
        return sum(count * min(rank * rows, columns) for count, rows, columns in shapes)

    @cached_property
    def _numbers(self) -> Array:
        """For each state of the tensor product, its number here or −1."""
        numbers = np.full(self.outer.size * self.inner.size, -1, np.int32)
        numbers[self._codes] = np.arange(self.size)
        return numbers

    @cached_property
    def _codes(self) -> Array:
        """Each state's number in the tensor product."""
        if self.is_product:
            return np.arange(self.size)
        if self.sectors is None:
            odd = [(side.excitations % 2).astype(bool) for side in (self.outer, self.inner)]
            return np.flatnonzero(np.not_equal.outer(*odd) == self.parity)
        order = np.argsort(self.inner.excitations, kind="stable")
        numbers, outside = self.inner.excitations[order], self.outer.excitations
        firsts = np.searchsorted(numbers, self.sectors.lowest - outside)
        ends = np.searchsorted(numbers, self.sectors.highest - outside, side="right")
        owners, ranks = expanded(ends - firsts)
        return np.sort(owners * self.inner.size + order[firsts[owners] + ranks])
