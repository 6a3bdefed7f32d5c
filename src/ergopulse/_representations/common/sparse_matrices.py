"""Small helpers on sparse matrices."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy import sparse

from ergopulse._runtime.arrays import Array, Sparse


def diagonal(values: Array) -> Sparse:
    places = np.arange(len(values) + 1)
    return sparse.csr_array((values, places[:-1], places), shape=(len(values), len(values)))


def identity(size: int) -> Sparse:
    return diagonal(np.ones(size))


def kron(left: Sparse, right: Sparse) -> Sparse:
    if left.shape == (1, 1):
        return sparse.csr_array(left.toarray().item() * right)
    return sum_of_krons([(left, right)])


def sum_of_krons(pairs: Sequence[tuple[Sparse, Sparse]]) -> Sparse:
    """Σ left ⊗ right as one new matrix, since making a small one costs more than filling it."""
    parts = []
    for left, right in pairs:
        (rows, columns, values), (inner_rows, inner_columns, factors) = map(entries, (left, right))
        height, width = right.shape
        rows = np.add.outer(rows * height, inner_rows).ravel()
        columns = np.add.outer(columns * width, inner_columns).ravel()
        parts.append((rows, columns, np.multiply.outer(values, factors).ravel()))
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True)) if parts[1:] else parts[0]
    shape = left.shape[0] * height, left.shape[1] * width
    index = np.int32 if max(*shape, len(values)) < 2**31 else np.int64
    return sparse.csr_array((values, (rows.astype(index), columns.astype(index))), shape=shape)


def rows_of_kron(
    left: Sparse, right: Sparse, left_rows: Array, right_rows: Array
) -> tuple[Array, Array, Array, Array]:
    """Some rows of left ⊗ right: each entry's place among those rows, two columns, and value."""
    left, right = left.tocsr(), right.tocsr()
    per_right = np.diff(right.indptr)[right_rows]
    rows, ranks = expanded(np.diff(left.indptr)[left_rows].astype(np.int64) * per_right)
    in_left, in_right = np.divmod(ranks, per_right[rows])
    in_left += left.indptr[left_rows[rows]]
    in_right += right.indptr[right_rows[rows]]
    values = left.data[in_left] * right.data[in_right]
    return rows, left.indices[in_left], right.indices[in_right], values


def expanded(counts: Array) -> tuple[Array, Array]:
    """Each index i repeated counts[i] times, and the rank of each repeat."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]


def eigenstates(hermitian: Sparse, labels: Array) -> tuple[Array, Sparse]:
    """The levels and kets within each block of one label, which keeps the kets sparse."""
    order, ends = np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))
    ordered, back = hermitian[order][:, order], np.argsort(order)
    spectra = [np.linalg.eigh(ordered[a:b, a:b].toarray()) for a, b in pairwise([0, *ends])]
    kets = sparse.csr_array(sparse.block_diag([sparse.csr_array(axes) for _, axes in spectra]))
    return np.concatenate([levels for levels, _ in spectra])[back], kets[back][:, back]


def entries(matrix: Sparse) -> tuple[Array, Array, Array]:
    """The rows, the columns and the values of what a matrix stores."""
    matrix = matrix.tocsr()
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return rows, matrix.indices.astype(np.int64), matrix.data


def from_entries(rows: Array, columns: Array, values: Array, shape: tuple[int, int]) -> Sparse:
    """A sparse matrix, real where it can be, in which entries at the same place add up."""
    if np.iscomplexobj(values) and not values.imag.any():
        values = values.real.copy()
    matrix = sparse.csr_array((values, (rows, columns)), shape=shape)
    matrix.eliminate_zeros()
    return matrix


def from_parts(parts: Sequence[tuple[Array, Array, Array]], shape: tuple[int, int]) -> Sparse:
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    return from_entries(rows, columns, values, shape)


def is_diagonal(matrix: Sparse) -> bool:
    return bool(np.count_nonzero(matrix.data) == np.count_nonzero(matrix.diagonal()))


def real_form(matrix: Sparse) -> Sparse:
    """A complex matrix as a real one, which acts on real parts followed by imaginary ones."""
    matrix = matrix.astype(complex)
    blocks = [[matrix.real, -matrix.imag], [matrix.imag, matrix.real]]
    result = sparse.csr_array(sparse.block_array(blocks))
    result.eliminate_zeros()
    return result
