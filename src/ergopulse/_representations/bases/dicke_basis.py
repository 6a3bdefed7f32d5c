"""The Dicke basis: the fully symmetric states of a group of N identical members.

A state |n₀, n₁, …⟩ has n_a members at level a, with Σ n_a = N. A collective operator acts as on
bosons:

    Σ_j |a⟩⟨b|_j  |…, n_a, …, n_b, …⟩ = √(n_b (n_a + 1))  |…, n_a + 1, …, n_b − 1, …⟩    (a ≠ b).

For qubits these are the N + 1 states of total spin N/2 (Dicke, Phys. Rev. 93, 99 (1954)). For N = 1
they are the member's own levels.
"""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import gammaln, xlogy

from ergopulse._network import site_operators
from ergopulse._network.network import Group
from ergopulse._network.site_operators import SiteOperator, SiteSum
from ergopulse._representations.bases import member_states
from ergopulse._representations.bases.lookup import Lookup
from ergopulse._representations.common import sparse_matrices
from ergopulse._representations.common.sparse_matrices import Compressed, compressed, expanded
from ergopulse._runtime.arrays import Array, Sparse


def log_falling(count: int, factors: Array) -> Array:
    """ln(count (count − 1) ⋯), summed up term by term so that a large count costs no digits."""
    return np.append(0, np.cumsum(np.log(count - np.arange(factors.max(initial=0)))))[factors]


class DickeBasis:
    """The symmetric states of a group with `levels` each, and at most `most` excitations in all.

    `sectors` gives each state's sector, which no Hamiltonian leaves, and `copies` each sector's
    degeneracy. The Dicke basis has one sector, and the permutation-invariant basis has several.
    """

    def __init__(self, group: Group, levels: int, most: int | None) -> None:
        self.group, self.levels = group, levels
        self._strings: dict[tuple[SiteOperator, ...], Compressed] = {}
        self.copies = np.ones(1)
        self._enumerate(group.count * (levels - 1) if most is None else most)

    def of(self, group: Group) -> Self:
        """The basis for another group of as many members. The two share the matrices they make."""
        other = copy(self)
        other.group = group
        return other

    def _enumerate(self, most: int) -> None:
        if self.group.count == 1:
            self.excitations = np.arange(self.levels)
        else:
            table, left = np.zeros((1, 0), dtype=int), np.array([[self.group.count, most]])
            for level in range(1, self.levels):
                owners, taken = expanded(np.minimum(left[:, 0], left[:, 1] // level) + 1)
                table = np.column_stack([table[owners], taken])
                left = left[owners] - np.outer(taken, [1, level])
            order = np.argsort(-left[:, 1], kind="stable")
            self._occupations = np.column_stack([left[:, 0], table])[order]
            self.excitations = most - left[order, 1]
        self.sectors = np.zeros(len(self.excitations), dtype=int)

    @property
    def size(self) -> int:
        return len(self.excitations)

    @property
    def occupations(self) -> Array:
        """For each state, the number of members at each level."""
        return np.eye(self.levels, dtype=int) if self.group.count == 1 else self._occupations

    @property
    def log_configurations(self) -> Array:
        """For each state, ln of the number of ways to give the members these levels."""
        if self.group.count == 1:
            return np.zeros(self.size)
        excited = self.occupations[:, 1:]
        return log_falling(self.group.count, excited.sum(1)) - gammaln(excited + 1).sum(1)

    def states_with(self, occupations: Array) -> Array:
        """The state with each row of occupations, which may leave out the highest levels."""
        if self.group.count == 1:
            return occupations.argmax(1)
        return self._lookup.find(self._lookup.codes_of(occupations[:, 1:]))

    def reaches(self, level: int) -> Array:
        """For each state, whether some member is at this level or above."""
        if self.group.count == 1:
            return self.excitations >= level
        return self._occupations[:, max(level, 0) :].sum(1) > 0

    def collective(self, matrix: Array) -> Compressed:
        """The sum over the members of an operator on one."""
        if self.group.count == 1:
            return sparse_matrices.of_dense(matrix)
        occupations, entries = self._occupations, []
        keys = np.append(0, self._lookup.keys)
        for up, down in zip(*np.nonzero(matrix), strict=True):
            sources = np.flatnonzero(occupations[:, down])
            targets = self._lookup.find(self._lookup.codes[sources] + keys[[up]] - keys[[down]])
            sources, targets = sources[targets >= 0], targets[targets >= 0]
            arriving = 0.0 if up == down else 1.0
            squares = occupations[sources, down] * (occupations[sources, up] + arriving)
            entries.append((targets, sources, matrix[up, down] * np.sqrt(squares)))
        return compressed(entries, (self.size, self.size))

    def string(self, string: Sequence[SiteOperator]) -> Compressed:
        """The transpose of the matrix of an operator string on this group."""
        if (key := tuple(string)) not in self._strings:
            factors = [site_operators.matrix(((one, 1),), self.levels).T for one in string]
            self._strings[key] = self._on_distinct(factors)
        return self._strings[key]

    def _on_distinct(self, factors: list[Array]) -> Compressed:
        *rest, last = factors
        if not rest:
            return self.collective(last)
        # The product of the sums, less the terms in which the last factor meets another.
        terms = [sparse_matrices.product(self._on_distinct(rest), self.collective(last))]
        for k, other in enumerate(rest):
            if (met := other @ last).any():
                terms.append(self._on_distinct([*rest[:k], -met, *rest[k + 1 :]]))
        return compressed(list(map(sparse_matrices.entries, terms)), (self.size, self.size))

    def jumps(self, local: Sequence[SiteSum]) -> list[Compressed]:
        """The matrices for these jumps on each member."""
        assert self.group.count == 1 or not local, "local jumps leave this basis"
        return [self.collective(site_operators.matrix(jump, self.levels)) for jump in local]

    def shift(self, local: Sequence[SiteSum]) -> Compressed | None:
        """What has to be added to the Hamiltonian for `jumps` to act as the members' own do."""
        return None

    def ket(self, amplitudes: Array) -> Array:
        """The product state in which every member has these amplitudes."""
        if self.group.count == 1:
            return amplitudes
        return self._product_state(self._occupations, amplitudes)

    def state_of(self, levels: Sequence[int]) -> int:
        """The symmetric state with some members at these levels and the rest at 0, or −1."""
        if max(levels, default=0) >= self.levels:
            return -1
        fits = (self.excitations == sum(levels)) & (self.sectors == 0)
        if self.group.count > 1 and self.levels > 2:
            wanted = np.bincount(np.array(levels, dtype=int), minlength=self.levels)
            fits &= (self._occupations[:, 1:] == wanted[1:]).all(1)
        return int(fits.argmax()) if fits.any() else -1

    def _product_state(self, occupations: Array, amplitudes: Array) -> Array:
        ways = gammaln(self.group.count + 1) - gammaln(occupations + 1).sum(1)
        moduli = np.exp(ways / 2 + xlogy(occupations, np.abs(amplitudes)).sum(1))
        angles = occupations @ np.angle(amplitudes)
        return moduli * np.exp(1j * angles) if angles.any() else moduli

    def start(self) -> Array:
        """The start's amplitudes or, if it is mixed, the roots of its populations.

        The amplitudes of a joint state are not the group's alone, and count as ones here.
        """
        start = self.group.site.start
        if start.part and start.kind != "dicke":
            return np.ones(self.size)
        if start.is_pure:
            return self.ket(member_states.amplitudes(start, self.levels))
        return self._mixture(member_states.populations(start, self.levels))

    def rotation(self) -> Sparse:
        """The unitary that takes `start` to the state in which each member has its matrix."""
        generator = self.collective(member_states.rotation(self.group.site.start, self.levels))
        angles, axes = sparse_matrices.eigenstates(generator.as_sparse(), self.sectors)
        return axes @ sparse_matrices.diagonal(np.exp(-1j * angles)) @ axes.conj().T

    def _mixture(self, populations: Array) -> Array:
        return np.sqrt(populations)

    @cached_property
    def _lookup(self) -> Lookup:
        # One entry to spare, so that a step beyond the cutoff lands on no other state's code.
        table = self._occupations[:, 1:]
        return Lookup(table, (table.max(0) + 2).tolist())
