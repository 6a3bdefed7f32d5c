"""Small helpers on sparse matrices."""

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
    return sparse.csr_array(sparse.kron(left, right, format="csr"))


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
