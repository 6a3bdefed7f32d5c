"""The eigenvalues of the battery's state, for kets in sectors of excitations.

They are the squared singular values of the table R of amplitudes, as in kets.py. With R = U Σ V†,
the gradient of Σ_i E_i Σ_i² is 2 U E Σ V†. R is never formed:

- If the state is diagonal in the sectors, each number of the battery's excitations has a table of
  its own. For one ket and a lone charger these are single amplitudes.
- Otherwise R = [[A, B], [C, 0]] with a wide B and a tall C. Their QR decompositions leave a small
  matrix with the same singular values.
"""

import numpy as np

from ergopulse._figures.capabilities import OfWeights
from ergopulse._propagation.eigenvalues import squared_singular_values
from ergopulse._runtime.arrays import Array


class BlockSpectra:
    """Gradients from the `blocks` of a joint basis."""

    def __init__(self, blocks: list[Array]) -> None:
        self._blocks = blocks

    def pulled_back(self, kets: Array, function: OfWeights) -> tuple[float, Array]:
        value, slopes = _pulled_back([table[0] for table in self._tables(kets[None])], function)
        gradient = np.zeros_like(kets)
        for places, slope in zip(self._blocks, slopes, strict=True):
            gradient[:, places] = slope.reshape(len(slope), -1, *places.shape[1:]).swapaxes(0, 1)
        return value, gradient

    def _tables(self, kets: Array) -> list[Array]:
        return [
            kets[:, :, places].swapaxes(1, 2).reshape(len(kets), len(places), -1, places.shape[2])
            for places in self._blocks
        ]


class CornerSpectra:
    """Spectra from the `corners` of a joint basis. Kets have the axes (state, ket, basis state)."""

    def __init__(self, corners: tuple[Array, Array, Array]) -> None:
        self._corners, self.entries = corners, sum(places.size for places in corners)

    def weights(self, kets: Array) -> Array:
        a, b, c = self._tables(kets)
        wide, tall = (np.asarray(np.linalg.qr(table, mode="r")) for table in (b.swapaxes(1, 2), c))
        return squared_singular_values(_joined(a, wide.swapaxes(1, 2), tall))

    def pulled_back(self, kets: Array, function: OfWeights) -> tuple[float, Array]:
        a, b, c = (table[0] for table in self._tables(kets[None]))
        (across, wide), (down, tall) = np.linalg.qr(b.T), np.linalg.qr(c)
        value, (slopes,) = _pulled_back([_joined(a, wide.T, tall)], function)
        top, left = a.shape
        parts = slopes[:top, :left], slopes[:top, left:] @ across.T, down @ slopes[top:, :left]
        # The last column takes what belongs to the pairs that do not exist.
        gradient = np.zeros((len(kets), kets.shape[1] + 1), dtype=complex)
        for places, slope in zip(self._corners, parts, strict=True):
            gradient[:, places] = slope.reshape(len(kets), *places.shape)
        return value, gradient[:, :-1]

    def _tables(self, kets: Array) -> list[Array]:
        count, rank, _ = kets.shape
        kets = np.concatenate([kets, np.zeros((count, rank, 1))], axis=2)
        return [kets[:, :, p].reshape(count, rank * len(p), p.shape[1]) for p in self._corners]


def _joined(a: Array, b: Array, c: Array) -> Array:
    return np.block([[a, b], [c, np.zeros((*c.shape[:-1], b.shape[-1]))]])


def _pulled_back(tables: list[Array], function: OfWeights) -> tuple[float, list[Array]]:
    """A function of the squared singular values of all tables, and its gradient by each table."""
    spectra = [np.linalg.svd(table, full_matrices=False) for table in tables]
    weights = np.concatenate([roots.ravel() ** 2 for _, roots, _ in spectra])
    (value, slopes), first, gradients = function(weights), 0, []
    for left, roots, right in spectra:
        by_weight = slopes[first : (first := first + roots.size)].reshape(roots.shape)
        gradients.append((left * (2 * by_weight * roots)[..., None, :]) @ right)
    return float(value), gradients
