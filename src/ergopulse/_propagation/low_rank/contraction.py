"""Sums over chosen elements of a density matrix that is held as kets, without forming it.

Each function takes `kets` with the axes (state, ket, basis state), for ρ = Σ |ket⟩⟨ket|. The
kernels have a row for each basis state, so that an element of ρ is a product of two rows.
"""

from typing import Any

import numpy as np

from ergopulse._propagation.compiler.decorators import kernel, part
from ergopulse._propagation.compiler.simd import (
    LANES,
    fma,
    item,
    lanes_of,
    load_like,
    number,
    scaled,
    times_i,
    total,
    zeros,
)
from ergopulse._runtime.arrays import Array, Sparse

_ONE_KET = 2


def contracted(
    kets: Array, rows: Array, columns: Array, weights: Array, targets: Array, size: int
) -> Array:
    """Each state's `size` sums, of which targets[e] gains weights[e] · ρ[rows[e], columns[e]]."""
    result = np.zeros((len(kets), size), dtype=complex)
    rows, columns, targets = (np.ascontiguousarray(x, np.int32) for x in (rows, columns, targets))
    weights = np.ascontiguousarray(weights, dtype=float)
    for state, sums in zip(kets, result, strict=True):
        _contract(_by_basis_state(state), rows, columns, targets, weights, sums.view(float))
    return result


def traces(kets: Array, matrix: Sparse) -> Array:
    """tr(matrix · ρ) for each state. The matrix is in compressed rows."""
    bounds, columns = (np.ascontiguousarray(x, np.int32) for x in (matrix.indptr, matrix.indices))
    data = np.ascontiguousarray(matrix.data, np.result_type(matrix.data, float)).view(float)
    return np.array([complex(*_trace(_by_basis_state(x), bounds, columns, data)) for x in kets])


def _by_basis_state(state: Array) -> Array:
    return np.ascontiguousarray(state.T).view(float)


@part
def _contract_in(
    like: Any,
    parts: Array,
    rows: Array,
    columns: Array,
    targets: Array,
    weights: Array,
    sums: Array,
) -> None:
    width, real, imaginary = parts.shape[1], like, like
    for entry in range(len(rows)):
        first, second = width * item(rows, entry), width * item(columns, entry)
        for lane in range(0, width, lanes_of(like)):
            left = scaled(number(weights, entry), load_like(parts, first + lane, like))
            right = load_like(parts, second + lane, like)
            real, imaginary = fma(left, right, real), fma(left, times_i(right), imaginary)
        target = item(targets, entry)
        if entry + 1 == len(rows) or item(targets, entry + 1) != target:
            sums[2 * target] += total(real)
            sums[2 * target + 1] += total(imaginary)
            real, imaginary = like, like


@kernel
def _contract(
    parts: Array, rows: Array, columns: Array, targets: Array, weights: Array, sums: Array
) -> None:
    if parts.shape[1] % LANES:
        _contract_in(zeros(_ONE_KET, parts), parts, rows, columns, targets, weights, sums)
    else:
        _contract_in(zeros(LANES, parts), parts, rows, columns, targets, weights, sums)


@part
def _trace_in(like: Any, parts: Array, bounds: Array, columns: Array, data: Array) -> Any:
    width, is_complex = parts.shape[1], len(data) > len(columns)
    summed, turned = like, like
    for row in range(len(bounds) - 1):
        for lane in range(0, width, lanes_of(like)):
            real, imaginary = like, like
            for entry in range(item(bounds, row), item(bounds, row + 1)):
                right = load_like(parts, width * item(columns, entry) + lane, like)
                if is_complex:
                    real = fma(number(data, 2 * entry), right, real)
                    imaginary = fma(number(data, 2 * entry + 1), right, imaginary)
                else:
                    real = fma(number(data, entry), right, real)
            image = fma(1.0, times_i(imaginary), real)
            left = load_like(parts, width * row + lane, like)
            summed, turned = fma(left, image, summed), fma(times_i(left), image, turned)
    return total(summed), total(turned)


@kernel
def _trace(parts: Array, bounds: Array, columns: Array, data: Array) -> Any:
    if parts.shape[1] % LANES:
        return _trace_in(zeros(_ONE_KET, parts), parts, bounds, columns, data)
    return _trace_in(zeros(LANES, parts), parts, bounds, columns, data)
