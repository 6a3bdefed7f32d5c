"""The permutation-invariant basis of N identical qubits, in blocks of total spin j.

Identical local dissipation moves weight between neighbouring j, and keeps the state in the form

    ρ = ⊕_j ρ_j ⊗ 1/d_j,    d_j = C(N, N/2 − j) − C(N, N/2 − j − 1),

where ρ_j acts on the states |j, m⟩, and 1 on their d_j degenerate copies. Only the ρ_j are kept,
which have O(N³) elements in all.

Chase and Geremia, Phys. Rev. A 78, 052101 (2008); Shammah, Ahmed, Lambert, De Liberato and Nori,
Phys. Rev. A 98, 063815 (2018).
"""

from collections.abc import Sequence
from itertools import pairwise
from math import comb

import numpy as np
from scipy.special import xlogy

from ergopulse._network import site_operators
from ergopulse._network.site_operators import SiteSum
from ergopulse._representations.bases.dicke_basis import DickeBasis
from ergopulse._representations.common.sparse_matrices import (
    Compressed,
    Entries,
    compressed,
    expanded,
)
from ergopulse._runtime.arrays import Array


class PermutationInvariantBasis(DickeBasis):
    """The states |j, m⟩. Sector k has j = N/2 − k, and holds from k to N − k excitations."""

    def _enumerate(self, most: int) -> None:
        count = self.group.count
        lowest = np.arange(min(count // 2, most) + 1)
        self._sizes = np.minimum(count - lowest, most) - lowest + 1
        self.sectors, above_lowest = expanded(self._sizes)
        self.excitations = self.sectors + above_lowest
        ways = [0, *(comb(count, k) for k in lowest.tolist())]
        self.copies = np.array([float(more - fewer) for fewer, more in pairwise(ways)])
        # j − m and j + m, which are exact where j and m of a million members would lose digits.
        self._j_minus_m = (count - self.sectors - self.excitations).astype(float)
        self._j_plus_m = above_lowest.astype(float)

    @property
    def occupations(self) -> Array:
        return np.column_stack([self.group.count - self.excitations, self.excitations])

    def collective(self, matrix: Array) -> Compressed:
        below, above, ladder = self._step(0, -1, np.sqrt(self._j_plus_m * (self._j_minus_m + 1)))
        idle, states = self.group.count - self.excitations, np.arange(self.size)
        parts = [
            (states, states, matrix[0, 0] * idle + matrix[1, 1] * self.excitations),
            (below, above, matrix[0, 1] * ladder),
            (above, below, matrix[1, 0] * ladder),
        ]
        return compressed(parts, (self.size, self.size))

    def jumps(self, local: Sequence[SiteSum]) -> list[Compressed]:
        """Jumps between blocks that act as the same jump on each member does (Wigner, Eckart)."""
        half, ahead, behind = self.group.count / 2, self._j_minus_m, self._j_plus_m
        j = half - self.sectors
        safe = np.maximum(j, 0.5)  # from j = 0 the first two rows of amplitudes vanish anyway
        reduced = {
            0: (half + 1) / (2 * safe * (safe + 1)),
            -1: (half + j + 1) / (2 * safe * (2 * safe + 1)),
            1: self.sectors / (2 * (j + 1) * (2 * j + 1)),
        }
        # For each change of j, the amplitudes of σ₋, σz/2 and σ₊.
        root = np.sqrt
        amplitudes = {
            0: (root(behind * (ahead + 1)), (behind - ahead) / 2, root(ahead * (behind + 1))),
            -1: (-root(behind * (behind - 1)), root(ahead * behind), root(ahead * (ahead - 1))),
            1: (
                root((ahead + 1) * (ahead + 2)),
                root((ahead + 1) * (behind + 1)),
                -root((behind + 1) * (behind + 2)),
            ),
        }
        result = []
        for jump in _matrices(local):
            weights = (jump[0, 1], jump[1, 1] - jump[0, 0], jump[1, 0])
            for change_j, row in amplitudes.items():
                parts = zip((-1, 0, 1), weights, row, strict=True)
                steps = [
                    self._step(change_j, change_m, weight * root(reduced[change_j]) * amplitude)
                    for change_m, weight, amplitude in parts
                ]
                if change_j == 0 and self.excitations.max() < half and not any(weights[::2]):
                    steps = [self._step(0, 0, weights[1] * self._above_the_ground(reduced[0]))]
                result.append(compressed(steps, (self.size, self.size)))
        return [jump for jump in result if len(jump.data)]

    def _above_the_ground(self, reduced: Array) -> Array:
        """√reduced · m less its value in the ground state, which a dephasing jump does not feel.
        That value squared is N/4, and would drown the rest in its round-off."""
        half, root = self.group.count / 2, np.sqrt(reduced)
        j = half - self.sectors
        return root * self._j_plus_m + self.sectors / (2 * (j + 1) * (root * j + np.sqrt(half / 2)))

    def shift(self, local: Sequence[SiteSum]) -> Compressed | None:
        # The jumps above are traceless, and a jump's trace acts as a Hamiltonian.
        halves = sum(np.trace(jump).conjugate() / 2 * jump for jump in _matrices(local))
        halves = halves + np.zeros((2, 2))
        field = 0.5j * (halves - halves.conj().T)
        return self.collective(field) if field.any() else None

    def ket(self, amplitudes: Array) -> Array:
        return np.where(self.sectors == 0, self._product_state(self.occupations, amplitudes), 0)

    def _mixture(self, populations: Array) -> Array:
        ground, upper = populations / populations.sum()
        idle = self.group.count - self.excitations
        logs = np.log(self.copies)[self.sectors] + xlogy(self.excitations, upper)
        return np.exp((logs + xlogy(idle, ground)) / 2)

    def _step(self, change_j: int, change_m: int, amplitudes: Array) -> Entries:
        """Σ amplitudes |j + change_j, m + change_m⟩⟨j, m|, over the states that exist."""
        sectors = self.sectors - change_j
        above_lowest = self.excitations + change_m - sectors
        inside = sectors.clip(0, len(self._sizes) - 1)
        exists = (sectors == inside) & (above_lowest >= 0) & (above_lowest < self._sizes[inside])
        sources = np.flatnonzero(exists)
        targets = ((np.cumsum(self._sizes) - self._sizes)[inside] + above_lowest)[sources]
        return targets, sources, amplitudes[sources]


def _matrices(jumps: Sequence[SiteSum]) -> list[Array]:
    return [site_operators.matrix(jump, 2) for jump in jumps]
