"""What is quadratic in a state vector, such as a ket's figures, for many rows of states at once."""

import numpy as np

from ergopulse._propagation.compiler.decorators import kernel
from ergopulse._propagation.compiler.signal_checks import new_meter, spend
from ergopulse._propagation.compiler.simd import (
    LANES,
    fma,
    item,
    load,
    number,
    scaled,
    total,
    zeros,
)
from ergopulse._runtime.arrays import Array


def weighted_squares(states: Array, weights: Array) -> Array:
    """Σ_i weights[i] x_i², for each row x of states."""
    sums = np.empty(len(states))
    _weighted_squares(*_flat(states), weights, sums)
    return sums


def quadratic_form(states: Array, pairs: Array, weights: Array) -> Array:
    """Σ_e weights[e] x_i x_j for each row x of states, where row e of `pairs` is (i, j)."""
    sums = np.zeros(len(states))
    if len(weights):
        _quadratic_form(*_flat(states), pairs, weights, sums)
    return sums


def gram_matrices(states: Array, tables: Array) -> Array:
    """R R† for each row of states and each of some tables R of its complex amplitudes.

    `tables` has the axes (table, row, column, part). It says where the real and the imaginary part
    of each amplitude lie in a state, with −1 for zero.
    """
    count, rows, columns, _ = tables.shape
    grams = np.empty((len(states), count, rows, rows), complex)
    room = np.zeros((rows, 2, -(-columns // LANES) * LANES))
    _grams(*_flat(states), tables, room, grams.view(float), new_meter())
    return grams


def _flat(states: Array) -> tuple[Array, int]:
    """The first row and the distance between rows. Kernels read on past its end, so that one
    kernel serves any slice."""
    if states.strides[1] != 8 or states.strides[0] < 0 or not states.flags.writeable:
        states = np.array(states, order="C")
    return states[0] if len(states) else np.zeros(0), states.strides[0] // 8


@kernel
def _weighted_squares(flat: Array, stride: int, weights: Array, sums: Array) -> None:
    whole = len(weights) - len(weights) % (2 * LANES)
    for row in range(len(sums)):
        even = odd = zeros(LANES, flat)
        for at in range(0, whole, 2 * LANES):
            first, second = load(flat, row * stride + at), load(flat, row * stride + at + LANES)
            even = fma(scaled(first, first), load(weights, at), even)
            odd = fma(scaled(second, second), load(weights, at + LANES), odd)
        rest = 0.0
        for at in range(whole, len(weights)):
            rest += number(flat, row * stride + at) ** 2 * number(weights, at)
        sums[row] = total(fma(1.0, even, odd)) + rest


@kernel
def _quadratic_form(flat: Array, stride: int, pairs: Array, weights: Array, sums: Array) -> None:
    last = len(sums) - 1
    for row in range(0, len(sums), 4):  # four sums share each entry, and hide each other's waits
        rows = row, min(row + 1, last), min(row + 2, last), min(row + 3, last)
        p, q, r, s = rows[0] * stride, rows[1] * stride, rows[2] * stride, rows[3] * stride
        a = b = c = d = 0.0
        for entry in range(len(weights)):
            i, j, weight = (
                item(pairs, 2 * entry),
                item(pairs, 2 * entry + 1),
                number(weights, entry),
            )
            a += weight * number(flat, p + i) * number(flat, p + j)
            b += weight * number(flat, q + i) * number(flat, q + j)
            c += weight * number(flat, r + i) * number(flat, r + j)
            d += weight * number(flat, s + i) * number(flat, s + j)
        sums[rows[0]], sums[rows[1]], sums[rows[2]], sums[rows[3]] = a, b, c, d


@kernel
def _grams(
    flat: Array, stride: int, tables: Array, room: Array, grams: Array, meter: Array
) -> None:
    count, rows, columns, _ = tables.shape
    width = room.shape[2]
    for state in range(len(grams)):
        spend(meter, count * rows * (rows + 2) * width // 4)
        for table in range(count):
            for row in range(rows):
                for part in range(2):
                    first, parts = 2 * columns * (table * rows + row) + part, room[row, part]
                    for column in range(columns):
                        place = item(tables, first + 2 * column)
                        parts[column] = number(flat, state * stride + place) if place >= 0 else 0.0
            gram = grams[state, table]
            for row in range(rows):
                for other in range(row + 1):
                    aa = bb = ba = ab = zeros(LANES, room)
                    for at in range(0, width, LANES):
                        a, b = (
                            load(room, 2 * row * width + at),
                            load(room, (2 * row + 1) * width + at),
                        )
                        c = load(room, 2 * other * width + at)
                        d = load(room, (2 * other + 1) * width + at)
                        aa, bb, ba, ab = fma(a, c, aa), fma(b, d, bb), fma(b, c, ba), fma(a, d, ab)
                    real, imaginary = total(fma(1.0, aa, bb)), total(fma(-1.0, ab, ba))
                    gram[other, 2 * row], gram[other, 2 * row + 1] = real, -imaginary
                    gram[row, 2 * other], gram[row, 2 * other + 1] = real, imaginary
