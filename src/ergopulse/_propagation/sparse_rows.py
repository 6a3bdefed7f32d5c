"""Weighted sums of sparse matrices, laid out to multiply the rows of a dense one."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ergopulse._propagation.compiler.decorators import part
from ergopulse._propagation.compiler.simd import fma, item, load_like, number, prefetch
from ergopulse._runtime.arrays import Array, Sparse

_CACHED_VALUES = 2**12
# With more items, the source is not in the cache, and is asked for so many items early.
_BEYOND_THE_CACHE, _AHEAD = 2**24, 160


class Rows(NamedTuple):
    """Complex matrices of one shape, with their entries listed together, row after row.

    Each entry is purely real or purely imaginary, so real operators cost no complex arithmetic.
    Row r has its real entries from bounds[2r] and its imaginary ones from bounds[2r + 1]. An
    entry is two items: a column, and a place among the distinct `values`. Those of matrix m lie
    from starts[m] on. `weights` holds them times their matrix's coefficient, so a thread needs
    weights of its own.
    """

    bounds: Array
    entries: Array
    values: Array
    starts: Array
    weights: Array

    def for_thread(self) -> "Rows":
        return self._replace(weights=self.values.copy())


def pack_rows(matrices: Sequence[Sparse], stride: int = 1, precision: type = np.float64) -> Rows:
    """Lay out the matrices, with each column multiplied by the stride."""
    halves = [half for matrix in matrices for half in _parts(matrix.tocsr())]
    counts = np.zeros((halves[0].shape[0], 2), dtype=np.int64)
    for at, half in enumerate(halves):
        counts[:, at % 2] += np.diff(half.indptr)
    bounds = np.append(0, np.cumsum(counts))
    entries = np.empty((bounds[-1], 2), dtype=np.uint32)
    free = bounds[:-1].reshape(-1, 2).T.copy()
    values, starts = [], [0]
    for at, half in enumerate(halves):
        distinct, codes = _coded(half.data)
        lengths = np.diff(half.indptr)
        places = np.repeat(free[at % 2] - half.indptr[:-1], lengths)
        places += np.arange(half.nnz)
        entries[places, 0] = half.indices.astype(np.uint32) * stride
        entries[places, 1] = codes + starts[-1]
        free[at % 2] += lengths
        values.append(distinct)
        starts.append(starts[-1] + len(distinct))
    joined: Array = np.concatenate(values, dtype=precision)
    return Rows(2 * bounds, entries.ravel(), joined, np.array(starts[::2]), joined.copy())


def _coded(data: Array) -> tuple[Array, Array]:
    """The distinct values, and the place of each entry among them."""
    distinct = np.unique(data)
    codes = np.searchsorted(distinct, data).astype(np.uint32)
    if len(distinct) > _CACHED_VALUES:  # in order of use, they can be read as a stream
        last_use = np.empty(len(distinct), dtype=np.uint32)
        last_use[codes] = np.arange(len(codes), dtype=np.uint32)
        order = np.argsort(last_use)
        return distinct[order], np.argsort(order).astype(np.uint32)[codes]
    return distinct, codes


def padded(matrix: Sparse, side: int) -> Sparse:
    """The matrix with empty rows and columns added. It shares the entries, which may be many."""
    matrix = matrix.tocsr()
    bounds = np.pad(matrix.indptr, (0, side - matrix.shape[0]), "edge")
    return sparse.csr_array((matrix.data, matrix.indices, bounds), shape=(side, side))


def _parts(matrix: Sparse) -> tuple[Sparse, Sparse]:
    if not np.iscomplexobj(matrix.data):
        return matrix, sparse.csr_array(matrix.shape)
    real, imaginary = matrix.real.copy(), matrix.imag.copy()
    real.eliminate_zeros()
    imaginary.eliminate_zeros()
    return real, imaginary


@part
def weigh(rows: Rows, matrix: int, coefficient: float) -> None:
    """Set the coefficient of one of the matrices in the sum."""
    for place in range(rows.starts[matrix], rows.starts[matrix + 1]):
        rows.weights[place] = coefficient * rows.values[place]


@part
def row_sum(rows: Rows, half: int, source: Array, offset: int, result: Any) -> Any:
    """result + Σ weight · source[offset + column :] over the entries from bounds[half]."""
    entries, at, end = rows.entries, item(rows.bounds, half), item(rows.bounds, half + 1)
    if len(entries) > _BEYOND_THE_CACHE and end + _AHEAD <= len(entries):
        for later in range(at + _AHEAD, end + _AHEAD, 2):
            prefetch(source, offset + item(entries, later))
    while at < end:
        weight = number(rows.weights, item(entries, at + 1))
        result = fma(weight, load_like(source, offset + item(entries, at), result), result)
        at += 2
    return result
