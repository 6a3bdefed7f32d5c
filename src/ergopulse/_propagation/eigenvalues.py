"""The eigenvalues of many small Hermitian matrices, with one matrix in each lane of a vector.

A curve of the ergotropy needs them at every time, and LAPACK, which takes one matrix at a time,
would cost more than the propagation. The method is LAPACK's own: Householder's reflections leave a
tridiagonal matrix, and the QR iteration without square roots finds its eigenvalues.

Parlett, The Symmetric Eigenvalue Problem (SIAM, 1998), sections 7.4 and 8.15.
"""

from typing import Any

import numpy as np

from ergopulse._propagation.compiler.alignment import aligned
from ergopulse._propagation.compiler.decorators import kernel, part
from ergopulse._propagation.compiler.signal_checks import new_meter, spend
from ergopulse._propagation.compiler.simd import (
    added,
    divided,
    fma,
    if_positive,
    load_like,
    root,
    scaled,
    store,
    total,
    zeros,
)
from ergopulse._runtime.arrays import Array

# Two registers, so that one works while the other waits for a division.
_WIDTH = 16
# Larger matrices leave the cache, and fewer would leave most lanes idle.
_LARGEST, _FEWEST = 64, 6
_TINY, _SQUARED_ROUND_OFF, _MOST_ITERATIONS = 1e-70, 1e-32, 40


def eigenvalues_of(matrices: Array) -> Array:
    """The ascending eigenvalues, for any leading axes. The matrices' norms are about 1 or less."""
    size = matrices.shape[-1]
    if size == 1:
        return matrices[..., 0].real.copy()
    if not size or size > _LARGEST or matrices.size < _FEWEST * size**2:
        return np.linalg.eigvalsh(matrices)
    parts = np.ascontiguousarray(matrices, dtype=complex).view(float).reshape(-1, 2 * size**2)
    values = np.empty((len(parts), size))
    _diagonalise(parts, values, aligned(2 * _WIDTH * (size + 3) * size), new_meter())
    return values.reshape(matrices.shape[:-1])


@part
def _at(work: Array, place: int) -> Any:
    return load_like(work, _WIDTH * place, zeros(_WIDTH, work))


@part
def _put(work: Array, place: int, vector: Any) -> None:
    store(work, _WIDTH * place, vector)


@part
def _plus_product(real: Any, imaginary: Any, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    """(real + i imaginary) + (a + ib)(c + id)."""
    return fma(a, c, fma(scaled(-1.0, b), d, real)), fma(a, d, fma(b, c, imaginary))


@part
def _reflect(matrix: Array, size: int, first: int, beta: Any, u: Array, q: Array) -> None:
    """Apply 1 − β u u† from both sides to the lower triangle, from the row and column `first`."""
    zero = overlap = zeros(_WIDTH, matrix)
    for row in range(first, size):
        u_real, u_imaginary = _at(u, 2 * row), _at(u, 2 * row + 1)
        centre = _at(matrix, 2 * row * (size + 1))
        real, imaginary = scaled(centre, u_real), scaled(centre, u_imaginary)
        for column in range(first, row):
            place, at = 2 * (row * size + column), 2 * column
            a, b = _at(matrix, place), _at(matrix, place + 1)
            real, imaginary = _plus_product(real, imaginary, a, b, _at(u, at), _at(u, at + 1))
            above = _plus_product(
                _at(q, at), _at(q, at + 1), a, scaled(-1.0, b), u_real, u_imaginary
            )
            _put(q, at, above[0])
            _put(q, at + 1, above[1])
        _put(q, 2 * row, real)
        _put(q, 2 * row + 1, imaginary)
    for at in range(2 * first, 2 * size):
        overlap = fma(_at(u, at), _at(q, at), overlap)
    share = scaled(-0.5, scaled(beta, overlap))
    for at in range(2 * first, 2 * size):  # with the sign turned, so that the update is a sum
        _put(q, at, fma(scaled(-1.0, beta), fma(share, _at(u, at), _at(q, at)), zero))
    for row in range(first, size):
        u_real, u_imaginary = _at(u, 2 * row), _at(u, 2 * row + 1)
        q_real, q_imaginary = _at(q, 2 * row), _at(q, 2 * row + 1)
        for column in range(first, row + 1):
            place, at = 2 * (row * size + column), 2 * column
            a, b = _at(matrix, place), _at(matrix, place + 1)
            a, b = _plus_product(
                a, b, u_real, u_imaginary, _at(q, at), scaled(-1.0, _at(q, at + 1))
            )
            a, b = _plus_product(
                a, b, q_real, q_imaginary, _at(u, at), scaled(-1.0, _at(u, at + 1))
            )
            _put(matrix, place, a)
            _put(matrix, place + 1, b)


@part
def _tridiagonalise(matrix: Array, size: int, u: Array, q: Array, d: Array, squares: Array) -> None:
    """Set the diagonal `d`, and the `squares` of the moduli beside it."""
    for k in range(size):
        _put(d, k, _at(matrix, 2 * k * (size + 1)))
        if k + 1 == size:
            return
        for row in range(k + 1, size):
            _put(u, 2 * row, _at(matrix, 2 * (row * size + k)))
            _put(u, 2 * row + 1, _at(matrix, 2 * (row * size + k) + 1))
        # A column of zeros has no direction, and is given one.
        real, imaginary = _at(u, 2 * k + 2), _at(u, 2 * k + 3)
        real = added(if_positive(real, _TINY, -_TINY), real)
        square = first_square = fma(real, real, scaled(imaginary, imaginary))
        for at in range(2 * k + 4, 2 * size):
            square = fma(_at(u, at), _at(u, at), square)
        _put(squares, k, square)
        if k + 2 < size:
            modulus, norm = root(first_square), root(square)
            stretch = added(1.0, divided(norm, modulus))
            _put(u, 2 * k + 2, scaled(stretch, real))
            _put(u, 2 * k + 3, scaled(stretch, imaginary))
            _reflect(matrix, size, k + 1, divided(1.0, fma(modulus, norm, square)), u, q)


@part
def _iterate(d: Array, squares: Array, last: int) -> None:
    """One QR step with Wilkinson's shift, on the rows up to the last."""
    corner, square = _at(d, last), _at(squares, last - 1)
    half = scaled(0.5, fma(-1.0, corner, _at(d, last - 1)))
    radius = root(fma(half, half, added(_TINY**2, square)))
    shift = fma(-1.0, divided(square, fma(if_positive(half, 1.0, -1.0), radius, half)), corner)
    sine = zeros(_WIDTH, d)
    cosine, gamma = added(1.0, sine), fma(-1.0, shift, _at(d, 0))
    pivot = scaled(gamma, gamma)
    for row in range(last):
        square, following = added(_TINY**2, _at(squares, row)), _at(d, row + 1)
        both = added(pivot, square)
        if row:
            _put(squares, row - 1, scaled(sine, both))
        inverse, earlier, if_singular = divided(1.0, both), gamma, scaled(cosine, square)
        cosine, sine = scaled(pivot, inverse), scaled(square, inverse)
        gamma = fma(cosine, fma(-1.0, shift, following), scaled(-1.0, scaled(sine, earlier)))
        _put(d, row, added(earlier, fma(-1.0, gamma, following)))
        is_regular = added(-(_TINY**2), cosine)
        pivot = if_positive(is_regular, divided(scaled(gamma, gamma), cosine), if_singular)
    _put(squares, last - 1, scaled(sine, pivot))
    _put(d, last, added(shift, gamma))


@kernel
def _diagonalise(parts: Array, values: Array, work: Array, meter: Array) -> None:
    size = values.shape[1]
    row_length = 2 * _WIDTH * size
    u, q = work[size * row_length :], work[(size + 1) * row_length :]
    d = work[(size + 2) * row_length :]
    squares = d[_WIDTH * size :]
    for first in range(0, len(values), _WIDTH):
        spend(meter, 8 * size**3)
        for lane in range(_WIDTH):
            matrix = parts[min(first + lane, len(values) - 1)]
            for row in range(size):
                for place in range(2 * row * size, 2 * row * (size + 1) + 2):
                    work[_WIDTH * place + lane] = matrix[place]
        _tridiagonalise(work, size, u, q, d, squares)
        # A state's small weights mostly come last. Found first, they keep their own digits.
        for last in range(size - 1, 0, -1):
            for _ in range(_MOST_ITERATIONS):
                size_here = scaled(_at(d, last), _at(d, last - 1))
                allowed = scaled(if_positive(size_here, 1.0, -1.0), size_here)
                excess = fma(-_SQUARED_ROUND_OFF, allowed, added(-_TINY, _at(squares, last - 1)))
                if not total(if_positive(excess, 1.0, 0.0)):
                    break
                _iterate(d, squares, last)
        for lane in range(min(_WIDTH, len(values) - first)):
            ascending = values[first + lane]
            for known in range(size):
                value, place = d[_WIDTH * (size - 1 - known) + lane], known
                while place and ascending[place - 1] > value:
                    ascending[place] = ascending[place - 1]
                    place -= 1
                ascending[place] = value


def squared_singular_values(rows: Array) -> Array:
    if rows.shape[-2] > rows.shape[-1]:
        rows = rows.swapaxes(-1, -2)
    return eigenvalues_of(rows @ rows.conj().swapaxes(-1, -2))
