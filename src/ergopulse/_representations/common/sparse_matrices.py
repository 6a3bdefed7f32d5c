"""Small helpers on sparse matrices."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ergopulse._propagation.sparse_sums import summed_by_rows
from ergopulse._runtime.arrays import Array, Sparse

# Rows, columns and values. Those at the same place add up.
Entries = tuple[Array, Array, Array]
_NO_ENTRIES = np.zeros(0, int), np.zeros(0, int), np.zeros(0)
# Beyond so many entries, SciPy repays its overhead.
_FEW_ENTRIES = 5000
_BAND = 2**16


class Compressed(NamedTuple):
    """A matrix in compressed rows, under SciPy's names, and as good as SciPy's to these helpers.

    Making one of SciPy's takes longer than filling a small one, so only final results become one.
    """

    data: Array
    indices: Array
    indptr: Array
    shape: tuple[int, int]

    def as_sparse(self) -> Sparse:
        if self.shape[0] > _FEW_ENTRIES:
            return sparse.csr_array(self[:3], shape=self.shape)
        matrix = copy(_empty(self.shape))  # its constructor would check what is known here
        matrix.data, matrix.indices, matrix.indptr = self[:3]
        return matrix


@lru_cache(maxsize=64)
def _empty(shape: tuple[int, int]) -> Sparse:
    return sparse.csr_array(shape)


def compressed(parts: Sequence[Entries], shape: tuple[int, int]) -> Compressed:
    """The sum of the parts, with no zeros, and real where it can be."""
    if len(parts) == 1:
        rows, columns, values = parts[0]
    else:
        rows, columns, values = map(np.concatenate, zip(*parts or [_NO_ENTRIES], strict=True))
    if len(values) <= _FEW_ENTRIES and shape[1] < 2**31:
        return Compressed(*summed_by_rows(rows, columns, values, shape[0]), shape)
    if values.dtype.kind == "c" and not values.imag.any():
        values = values.real.copy()
    index = np.int32 if max(*shape, len(values)) < 2**31 else np.int64
    places = rows.astype(index, copy=False), columns.astype(index, copy=False)
    matrix = sparse.csr_array((values, places), shape=shape)
    matrix.eliminate_zeros()
    return Compressed(matrix.data, matrix.indices, matrix.indptr, shape)


def in_bands(parts_of: Callable[[slice], Sequence[Entries]], shape: tuple[int, int]) -> Sparse:
    """A matrix from the parts of each band of its rows, which count from the band's first.

    Listed entries take several times the memory of the matrix, so only a band's are held.
    """
    rows = [slice(first, min(first + _BAND, shape[0])) for first in range(0, shape[0], _BAND)]
    bands = [from_parts(parts_of(band), (band.stop - band.start, shape[1])) for band in rows]
    return bands[0] if len(bands) == 1 else sparse.vstack(bands, format="csr")


def of_dense(matrix: Array) -> Compressed:
    rows, columns = matrix.nonzero()
    return compressed([(rows, columns, matrix[rows, columns])], matrix.shape)


def transposed(matrix: Sparse) -> Compressed:
    rows, columns, values = entries(matrix)
    return compressed([(columns, rows, values)], matrix.shape[::-1])


def adjoint(matrix: Sparse) -> Compressed:
    turned = transposed(matrix)
    return turned._replace(data=turned.data.conj())


def product(left: Sparse, right: Sparse) -> Compressed:
    """The matrix product left · right."""
    left, right, shape = _by_rows(left), _by_rows(right), (left.shape[0], right.shape[1])
    counts = (right.indptr[1:] - right.indptr[:-1])[left.indices]
    if counts.sum() > _FEW_ENTRIES:
        factors = (m.as_sparse() if isinstance(m, Compressed) else m for m in (left, right))
        matrix = next(factors) @ next(factors)
        return Compressed(matrix.data, matrix.indices, matrix.indptr, shape)
    rows, middles, values = entries(left)
    owners, places = expanded(counts)
    places += right.indptr[middles[owners]]
    part = rows[owners], right.indices[places], values[owners] * right.data[places]
    return compressed([part], shape)


def diagonal(values: Array) -> Sparse:
    return _diagonal(values).as_sparse()


def identity(size: int) -> Sparse:
    return diagonal(np.ones(size))


def unit_matrix(size: int) -> Compressed:
    return _diagonal(np.ones(size))


def _diagonal(values: Array) -> Compressed:
    places = np.arange(len(values) + 1, dtype=np.int32)
    return Compressed(values, places[:-1].copy(), places, (len(values), len(values)))


def kron(left: Sparse, right: Sparse) -> Sparse:
    return sum_of_krons([(left, right)])


def sum_of_krons(pairs: Sequence[tuple[Sparse, Sparse]]) -> Sparse:
    (height, width), (inner_height, inner_width) = (factor.shape for factor in pairs[0])
    parts = [entries_of_kron(left, right) for left, right in pairs]
    return from_parts(parts, (height * inner_height, width * inner_width))


def entries_of_kron(left: Sparse, right: Sparse) -> Entries:
    (rows, columns, values), (inner_rows, inner_columns, factors) = map(entries, (left, right))
    height, width = right.shape
    index = np.int32 if max(left.shape) * max(right.shape) < 2**31 else np.int64
    rows = np.add.outer(rows * height, inner_rows, dtype=index).ravel()
    columns = np.add.outer(columns * width, inner_columns, dtype=index).ravel()
    return rows, columns, np.multiply.outer(values, factors).ravel()


def rows_of_kron(
    left: Sparse, right: Sparse, left_rows: Array, right_rows: Array
) -> tuple[Array, Array, Array, Array]:
    """Some rows of left ⊗ right: each entry's place among those rows, two columns, and value."""
    left, right = _by_rows(left), _by_rows(right)
    first_left, first_right = left.indptr[left_rows], right.indptr[right_rows]
    per_left = left.indptr[left_rows + 1] - first_left
    per_right = right.indptr[right_rows + 1] - first_right
    rows, ranks = expanded(per_left.astype(np.int64) * per_right)
    in_left, in_right = np.divmod(ranks, per_right[rows])
    in_left += first_left[rows]
    in_right += first_right[rows]
    values = left.data[in_left] * right.data[in_right]
    return rows, left.indices[in_left], right.indices[in_right], values


def expanded(counts: Array) -> tuple[Array, Array]:
    """Each index i repeated counts[i] times, and the rank of each repeat."""
    owners = np.arange(len(counts)).repeat(counts)
    return owners, np.arange(len(owners)) - (counts.cumsum() - counts)[owners]


def eigenstates(hermitian: Sparse, labels: Array) -> tuple[Array, Sparse]:
    """The levels and kets within each block of one label, which keeps the kets sparse."""
    (rows, columns, values), size = entries(hermitian), len(labels)
    values = values if np.imag(values).any() else values.real
    order, sides = np.argsort(labels, kind="stable"), np.bincount(labels)[labels]
    levels, parts = np.empty(size), []
    for side in np.unique(sides).tolist():
        members, places = order[sides[order] == side].reshape(-1, side), np.zeros(size, int)
        places[members.ravel()] = np.arange(members.size)
        kept = (sides[rows] == side) & (labels[rows] == labels[columns])
        stack = np.zeros((members.size, side), np.result_type(values, float))
        np.add.at(stack, (places[rows[kept]], places[columns[kept]] % side), values[kept])
        levels[members], axes = np.linalg.eigh(stack.reshape(-1, side, side))
        block, row, column = filled = np.nonzero(axes)
        parts.append((members[block, row], members[block, column], axes[filled]))
    return levels, from_parts(parts, (size, size))


def entries(matrix: Sparse) -> Entries:
    """The rows, the columns and the values of what a matrix stores."""
    matrix = _by_rows(matrix)
    rows = np.arange(matrix.shape[0]).repeat(matrix.indptr[1:] - matrix.indptr[:-1])
    return rows, matrix.indices.astype(np.int64), matrix.data


def _by_rows(matrix: Sparse) -> Sparse:
    return matrix if isinstance(matrix, Compressed) else matrix.tocsr()


def from_entries(rows: Array, columns: Array, values: Array, shape: tuple[int, int]) -> Sparse:
    return from_parts([(rows, columns, values)], shape)


def from_parts(parts: Sequence[Entries], shape: tuple[int, int]) -> Sparse:
    return compressed(parts, shape).as_sparse()


def shifted(matrix: Sparse, shift: float, factor: complex = 1.0) -> Sparse:
    """The square matrix factor · (matrix + shift)."""
    (rows, columns, values), places = entries(matrix), np.arange(matrix.shape[0])
    on_diagonal = [(places, places, np.full(len(places), shift))] if shift else []
    result = compressed([(rows, columns, values), *on_diagonal], matrix.shape)
    return result._replace(data=factor * result.data).as_sparse()


def commutator(left: Sparse, right: Sparse) -> Sparse:
    """i [left, right], for Hermitian matrices."""
    if not is_diagonal(right):
        return 1j * (left @ right - right @ left)
    rows, columns, values = entries(upper_commutator(left, right))
    return from_parts(
        [(rows, columns, 1j * values), (columns, rows, -1j * values.conj())], left.shape
    )


def upper_commutator(left: Sparse, right: Sparse) -> Sparse:
    """The upper triangle of [left, right], for a Hermitian left and a real, diagonal right."""
    levels = right.diagonal().real

    def parts_of(band: slice) -> list[Entries]:
        rows, columns, values = entries(left if left.shape[0] <= _BAND else left[band])
        steps = levels[columns] - levels[band][rows]
        kept = np.flatnonzero((steps != 0) & (columns > rows + band.start))
        return [(rows[kept], columns[kept], values[kept] * steps[kept])]

    return in_bands(parts_of, left.shape)


def is_diagonal(matrix: Sparse) -> bool:
    return bool(np.count_nonzero(matrix.data) == np.count_nonzero(matrix.diagonal()))


def real_form(matrix: Sparse) -> Sparse:
    """A complex matrix as a real one, which acts on real parts followed by imaginary ones."""
    (rows, columns, values), (height, width) = entries(matrix), matrix.shape
    parts = []
    if values.real.any():
        parts += [(rows, columns, values.real), (rows + height, columns + width, values.real)]
    if values.imag.any():
        parts += [(rows, columns + width, -values.imag), (rows + height, columns, values.imag)]
    return from_parts(parts, (2 * height, 2 * width))
