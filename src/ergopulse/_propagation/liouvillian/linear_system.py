"""The real linear system that every model becomes."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from ergopulse._propagation.eigenvalue_bound import spectral_radius_bound
from ergopulse._runtime.arrays import Array, Sparse

# So small a matrix is quicker to handle whole.
_DENSE_UP_TO = 100


@dataclass(frozen=True)
class LinearSystem:
    """ẋ = (generators[0] + Σ ε_k generators[k + 1]) x, from x(0) = start."""

    generators: tuple[Sparse, ...]
    start: Array
    # Whether every generator is known to be antisymmetric.
    is_lossless: bool = False
    _fewer: dict[int, "LinearSystem"] = field(default_factory=dict, init=False, repr=False)

    @property
    def size(self) -> int:
        return len(self.start)

    @cached_property
    def norms(self) -> Array:
        """Upper bounds on the generators' spectral norms.

        A coordinate that never changes feeds a Taylor series once and does not slow its
        convergence, so its column is left out. A large displacement then costs no extra terms.
        """
        changes = np.any([np.diff(generator.indptr) for generator in self.generators], axis=0)
        return np.array([_norm_bound(generator, changes) for generator in self.generators])

    @cached_property
    def losses(self) -> Array:
        """Upper bounds on the norms of the generators' symmetric parts, as of their transposes'."""
        return np.array([0.0 if self.is_lossless else _loss_bound(g) for g in self.generators])

    def with_controls(self, count: int) -> "LinearSystem":
        """The system under its first so many controls alone."""
        if count + 1 == len(self.generators):
            return self
        if count not in self._fewer:
            self._fewer[count] = LinearSystem(
                self.generators[: count + 1], self.start, self.is_lossless
            )
        return self._fewer[count]

    @cached_property
    def exponentials(self) -> dict[tuple[bytes, float], list[Array]]:
        """The dense steps that `constant_runs.py` has formed, by their controls and width."""
        return {}

    @cached_property
    def derived(self) -> dict[type, Any]:
        """Propagators that serve any grid, by their class."""
        return {}

    def reachable(self) -> Array:
        """The coordinates that some pulse can make non-zero."""
        listed = [_entries(generator) for generator in self.generators]
        targets, sources = (np.concatenate([e[k][e[2] != 0] for e in listed]) for k in (0, 1))
        seeds = np.flatnonzero(self.start)
        root = self.size
        arrows = (np.append(sources, np.full(len(seeds), root)), np.append(targets, seeds))
        if root <= _DENSE_UP_TO:
            links, is_reached = np.eye(root + 1, dtype=np.float32), np.zeros(root + 1, bool)
            links[arrows] = 1
            while ((more := links[root] > 0) != is_reached).any():
                links, is_reached = np.sign(links @ links), more
            return np.flatnonzero(is_reached[:-1])
        graph = sparse.csr_array((np.ones(len(arrows[0])), arrows), shape=(root + 1, root + 1))
        return np.sort(breadth_first_order(graph, root, return_predecessors=False))[:-1]

    def restricted(self, kept: Array) -> "LinearSystem":
        if len(kept) == self.size:
            return self
        generators = tuple(term[kept][:, kept] for term in self.generators)
        return LinearSystem(generators, self.start[kept], self.is_lossless)


def side_by_side(systems: Sequence[LinearSystem]) -> LinearSystem:
    """Independent systems under the same controls, as one."""
    terms = zip(*(system.generators for system in systems), strict=True)
    return LinearSystem(
        tuple(sparse.csr_array(sparse.block_diag(blocks)) for blocks in terms),
        np.concatenate([system.start for system in systems]),
    )


def _entries(matrix: Sparse) -> tuple[Array, Array, Array]:
    rows = np.arange(matrix.shape[0]).repeat(matrix.indptr[1:] - matrix.indptr[:-1])
    return rows, matrix.indices, matrix.data


def _norm_bound(matrix: Sparse, is_counted: Array) -> float:
    """A bound on the norm of some columns, from ‖A‖² ≤ the spectral radius of |A|ᵀ|A|."""
    if matrix.shape[0] <= _DENSE_UP_TO:
        magnitude = np.abs(matrix.toarray()) * is_counted
    else:
        magnitude = abs(matrix)
        magnitude.data *= is_counted[magnitude.indices]
    transpose = magnitude.T
    square = spectral_radius_bound(lambda v: transpose @ (magnitude @ v), matrix.shape[1], 6)
    return float(np.sqrt(square))


def _loss_bound(matrix: Sparse) -> float:
    matrix = matrix.toarray() if matrix.shape[0] <= _DENSE_UP_TO else matrix
    return float(abs(matrix + matrix.T).sum(0).max(initial=0) / 2)
