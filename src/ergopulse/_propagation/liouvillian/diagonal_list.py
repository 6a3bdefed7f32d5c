"""The diagonals of sparse matrices within each slice of LANES rows, with equal ones found."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ergopulse._propagation.compiler.decorators import kernel, part
from ergopulse._propagation.compiler.signal_checks import new_meter, spend
from ergopulse._propagation.compiler.simd import LANES
from ergopulse._runtime.arrays import Array, Sparse

# An odd number with no pattern in its bits: 2⁶⁴ over the golden ratio, as a signed integer.
_MIXER = 0x9E3779B97F4A7C15 - 2**64


class _Stack(NamedTuple):
    """Matrices in compressed rows, with a row of `starts` for each.

    A diagonal is named by its first column in a padded state. Those of one slice are put in
    `found`, and `marks` has for each column the last slice in which it was.
    """

    starts: Array
    columns: Array
    values: Array
    found: Array
    marks: Array
    meter: Array


def diagonals_of(matrices: Sequence[Sparse]) -> tuple[Array, Array]:
    """For each diagonal, its first row and column in a padded state and the number of its weights;
    and the distinct weights by number, matrix and lane, in the order of their first use."""
    by_rows, span = [matrix.tocsr() for matrix in matrices], matrices[0].shape[0] + 2 * LANES
    firsts = np.cumsum([0, *(len(matrix.data) for matrix in by_rows[:-1])])
    stack = _Stack(
        np.array([matrix.indptr for matrix in by_rows], np.int64) + firsts[:, None],
        np.concatenate([matrix.indices for matrix in by_rows], dtype=np.int32),
        np.concatenate([matrix.data for matrix in by_rows], dtype=float),
        np.empty(span, np.int64),
        np.full(span, -1, np.int64),
        new_meter(),
    )
    count = _count(stack)
    stack.marks[:] = -1
    listed, weights = np.empty((count, 3), np.int64), np.zeros((count, len(by_rows) * LANES))
    hashed = np.full(2 << count.bit_length(), -1, np.int32)
    distinct = _list(
        stack, np.empty(span, np.int64), listed, weights, weights.view(np.int64), hashed
    )
    return listed, weights[:distinct].reshape(distinct, len(by_rows), LANES)


@part
def _find(stack: _Stack, top: int) -> int:
    """Put the diagonals of the slice from this row into `found`, and return how many they are."""
    count, size = 0, stack.starts.shape[1] - 1
    for matrix in range(len(stack.starts)):
        starts = stack.starts[matrix]
        for row in range(top, min(top + LANES, size)):
            spend(stack.meter, 16 * (starts[row + 1] - starts[row]))
            for entry in range(starts[row], starts[row + 1]):
                column = stack.columns[entry] - (row - top) + LANES
                if stack.marks[column] != top:
                    stack.marks[column], stack.found[count] = top, column
                    count += 1
    return count


@kernel
def _count(stack: _Stack) -> int:
    count = 0
    for top in range(0, stack.starts.shape[1] - 1, LANES):
        count += _find(stack, top)
    return count


@kernel
def _list(
    stack: _Stack, places: Array, listed: Array, weights: Array, bits: Array, hashed: Array
) -> int:
    """Fill `listed` and the distinct `weights`, whose `bits` are the same numbers as integers.

    A slice's weights are gathered behind those that are known, and the new ones move up.
    """
    found, size, done, distinct = stack.found, stack.starts.shape[1] - 1, 0, 0
    for top in range(0, size, LANES):
        count, gathered = _find(stack, top), distinct
        for k in range(1, count):  # by insertion, since the columns nearly ascend
            column, place = found[k], k
            while place and found[place - 1] > column:
                found[place] = found[place - 1]
                place -= 1
            found[place] = column
        for k in range(count):
            places[found[k]] = gathered + k
        for matrix in range(len(stack.starts)):
            for row in range(top, min(top + LANES, size)):
                for entry in range(stack.starts[matrix, row], stack.starts[matrix, row + 1]):
                    place = places[stack.columns[entry] - (row - top) + LANES]
                    weights[place, matrix * LANES + row - top] += stack.values[entry]
        for k in range(count):
            slot = _slot(bits, gathered + k, hashed)
            is_new = hashed[slot] < 0
            for at in range(bits.shape[1]):
                number, bits[gathered + k, at] = bits[gathered + k, at], 0
                if is_new:
                    bits[distinct, at] = number
            if is_new:
                hashed[slot] = distinct
                distinct += 1
            listed[done, 0], listed[done, 1], listed[done, 2] = top + LANES, found[k], hashed[slot]
            done += 1
    return distinct


@part
def _slot(bits: Array, row: int, hashed: Array) -> int:
    """The place in the hash table that holds a row equal to this one, or else a free place."""
    code = 0
    for at in range(bits.shape[1]):
        code = (code + bits[row, at]) * _MIXER
        code ^= code >> 29
    slot = (code * _MIXER >> 32) & (len(hashed) - 1)
    while hashed[slot] >= 0:
        is_equal = True
        for at in range(bits.shape[1]):
            is_equal &= bits[row, at] == bits[hashed[slot], at]
        if is_equal:
            break
        slot = (slot + 1) & (len(hashed) - 1)
    return slot
