"""Small helpers on sparse matrices."""

from collections.abc import Sequence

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
        parts.append(
            (
                np.add.outer(rows * height, inner_rows).ravel(),
                np.add.outer(columns * width, inner_columns).ravel(),
                np.multiply.outer(values, factors).ravel(),
            )
        )
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True)) if parts[1:] else parts[0]
    shape = left.shape[0] * height, left.shape[1] * width
    index = np.int32 if max(*shape, len(values)) < 2**31 else np.int64
    return sparse.csr_array((values, (rows.astype(index), columns.astype(index))), shape=shape)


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


def is_diagonal(matrix: Sparse) -> bool:
    return bool(np.count_nonzero(matrix.data) == np.count_nonzero(matrix.diagonal()))


def real_form(matrix: Sparse) -> Sparse:
    """A complex matrix as a real one, which acts on real parts followed by imaginary ones."""
    matrix = matrix.astype(complex)
    blocks = [[matrix.real, -matrix.imag], [matrix.imag, matrix.real]]
    result = sparse.csr_array(sparse.block_array(blocks))
    result.eliminate_zeros()
    return result
