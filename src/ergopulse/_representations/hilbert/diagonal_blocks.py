"""A block-diagonal matrix as one flat list of its blocks' elements."""

import numpy as np

from ergopulse._figures.capabilities import OfWeights
from ergopulse._representations.common.sparse_matrices import expanded
from ergopulse._runtime.arrays import Array


def elements_within(sizes: Array) -> Array:
    """The rows and the columns of all elements of diagonal blocks, block after block."""
    blocks, places = expanded(sizes**2)
    return np.array(np.divmod(places, sizes[blocks])) + (np.cumsum(sizes) - sizes)[blocks]


class DiagonalBlocks:
    """Basis states of one label form a block. `order` lists them block by block, as the labels
    ascend, and `length` counts the elements."""

    def __init__(self, labels: Array) -> None:
        _, self._blocks, self._sizes = np.unique(labels, return_inverse=True, return_counts=True)
        self.order, sizes = np.argsort(labels, kind="stable"), self._sizes
        self._ranks = np.argsort(self.order) - (np.cumsum(sizes) - sizes)[self._blocks]
        self._firsts = np.cumsum(sizes**2) - sizes**2
        self.length = int(np.sum(sizes**2))
        starts = np.flatnonzero(np.diff(sizes, prepend=0))
        counts = np.diff(starts, append=len(sizes))
        self._runs = np.column_stack([self._firsts[starts], counts, sizes[starts]]).tolist()

    def elements(self) -> Array:
        """The row and the column of each element."""
        return self.order[elements_within(self._sizes)]

    def places(self, rows: Array, columns: Array) -> Array:
        """Where elements lie in the list, or −1 for those between two blocks."""
        blocks = self._blocks[rows]
        places = self._firsts[blocks] + self._ranks[rows] * self._sizes[blocks]
        return np.where(blocks == self._blocks[columns], places + self._ranks[columns], -1)

    def spectral(self, flat: Array, function: OfWeights) -> tuple[float, Array]:
        """A function of one matrix's eigenvalues, and the elements of its gradient."""
        spectra = list(map(np.linalg.eigh, self.stacks(flat)))
        weights = np.concatenate([values.ravel() for values, _ in spectra])
        (value, slopes), parts = function(weights), []
        for values, kets in spectra:
            levels, slopes = np.split(slopes, [values.size])
            witness = (kets * levels.reshape(len(values), 1, -1)) @ kets.conj().swapaxes(1, 2)
            parts.append(witness.ravel())
        return float(value), np.concatenate(parts)

    def stacks(self, flat: Array) -> list[Array]:
        """The blocks, with neighbours of one size stacked, for any leading axes."""
        return [
            flat[..., first : first + count * size**2].reshape(*flat.shape[:-1], count, size, size)
            for first, count, size in self._runs
        ]
