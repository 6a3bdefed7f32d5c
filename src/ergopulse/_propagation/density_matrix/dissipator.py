"""The jump terms Σ LρL† of the dissipator, laid out for the panels of a density matrix.

For M = Re ρ + Im ρ, each jump L needs the products L Mᵀ (Re L)ᵀ and −iL Mᵀ (Im L)ᵀ. Their imaginary
parts add to dM/dt, and so do the transposes of their real parts.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ergopulse._propagation.compiler.simd import LANES
from ergopulse._propagation.density_matrix.tiles import PANEL
from ergopulse._propagation.sparse_rows import Rows, pack_rows, padded
from ergopulse._runtime.arrays import Array, Sparse


class Dissipator(NamedTuple):
    """Products left · Mᵀ · rightᵀ with a real `right`. A real jump needs one, a complex one two.

    Panel p of Mᵀ · rightᵀ is the transpose of PANEL rows of right · M. It is summed from layers,
    each of which takes one row of M for each lane: `sources` has their offsets in a panel, and
    `weights` their factors. Product s has the layers from layer_bounds[s, p], and needs only the
    `tiles` from tile_bounds[s], which are listed by their first rows. `left` holds the rows that
    are not empty, those of product s from row_bounds[s], and `targets` their offsets in a panel.
    """

    layer_bounds: Array
    sources: Array
    weights: Array
    tile_bounds: Array
    tiles: Array
    row_bounds: Array
    targets: Array
    left: Rows


def pack_dissipator(jumps: Sequence[Sparse], panels: int) -> Dissipator:
    side = PANEL * panels
    pairs = [
        (sparse.csr_array(left), right)
        for jump in jumps
        for left, part in ((jump, jump.real), (-1j * jump, jump.imag))
        if (right := _without_zeros(part, side)).nnz
    ]
    layer_bounds = np.zeros((len(pairs), panels + 1), dtype=np.int64)
    sources, weights, tiles, targets = ([np.empty(0, dtype=np.int64)] for _ in range(4))
    lefts, layers = [sparse.csr_array((0, side))], 0
    for bounds, (left, right) in zip(layer_bounds, pairs, strict=True):
        lengths = np.diff(right.indptr)
        depths = np.append(0, np.cumsum(lengths.reshape(panels, PANEL).max(1)))
        rows = np.repeat(np.arange(side), lengths)
        layer = depths[rows // PANEL] + np.arange(right.nnz) - right.indptr[rows]
        for packed, values in ((sources, PANEL * right.indices), (weights, right.data)):
            packed.append(np.zeros(PANEL * depths[-1], dtype=values.dtype))
            packed[-1][PANEL * layer + rows % PANEL] = values
        bounds[:], layers = layers + depths, layers + depths[-1]
        left = _without_zeros(left, side)
        filled = np.flatnonzero(np.diff(left.indptr))
        tiles.append(LANES * np.unique(left.indices // LANES))
        targets.append(PANEL * filled)
        lefts.append(left[filled])
    return Dissipator(
        layer_bounds=layer_bounds,
        sources=np.concatenate(sources),
        weights=np.concatenate(weights, dtype=float),
        tile_bounds=np.cumsum([len(listed) for listed in tiles]),
        tiles=np.concatenate(tiles),
        row_bounds=np.cumsum([len(listed) for listed in targets]),
        targets=np.concatenate(targets),
        left=pack_rows([sparse.vstack(lefts)], PANEL),
    )


def _without_zeros(matrix: Sparse, side: int) -> Sparse:
    copy = padded(matrix, side).copy()
    copy.eliminate_zeros()
    return copy
