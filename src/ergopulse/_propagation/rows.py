"""Weighted sums of sparse matrices, laid out to multiply the rows of a dense one."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ergopulse._arrays import Array, Sparse
from ergopulse._propagation.compiling import part
from ergopulse._propagation.simd import item
from ergopulse._propagation.wide import fma, load, number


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


def pack_rows(matrices: Sequence[Sparse], stride: int = 1) -> Rows:
    """Lay out the matrices, with each column multiplied by the stride."""
    parts = [_parts(matrix.tocsr()) for matrix in matrices]
    counts = sum(np.column_stack([np.diff(half.indptr) for half in pair]) for pair in parts)
    bounds = np.append(0, np.cumsum(counts, dtype=np.int64))
    entries = np.empty((bounds[-1], 2), dtype=np.uint32)
    free = bounds[:-1].reshape(-1, 2).T.copy()
    values, starts = [], [0]
    for pair in parts:
        distinct = np.union1d(*(np.unique(half.data) for half in pair))
        for half, next_free in zip(pair, free, strict=True):
            lengths = np.diff(half.indptr)
            places = np.repeat(next_free - half.indptr[:-1], lengths)
            places += np.arange(half.nnz)
            entries[places, 0] = half.indices * stride
            entries[places, 1] = np.searchsorted(distinct, half.data) + starts[-1]
            next_free += lengths
        values.append(distinct)
        starts.append(starts[-1] + len(distinct))
    joined = np.concatenate(values, dtype=float)
    return Rows(2 * bounds, entries.ravel(), joined, np.array(starts), joined.copy())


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
    for place in range(rows.starts[matrix], rows.starts[matrix + 1]):
        rows.weights[place] = coefficient * rows.values[place]


@part
def row_sum(rows: Rows, half: int, source: Array, offset: int, result: Any) -> Any:
    """result + Σ weight · source[offset + column :] over the entries from bounds[half]."""
    entries, at, end = rows.entries, item(rows.bounds, half), item(rows.bounds, half + 1)
    while at < end:
        weight = number(rows.weights, item(entries, at + 1))
        result = fma(weight, load(source, offset + item(entries, at), result), result)
        at += 2
    return result
