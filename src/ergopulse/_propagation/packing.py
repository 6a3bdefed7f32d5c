"""Generators laid out for the kernels."""

from collections.abc import Sequence
from math import factorial
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from ergopulse._arrays import Array, Sparse
from ergopulse._propagation.simd import LANES

# The dense step has one accumulator for each power of ε, written out in the kernel.
POWERS = 8
# Above this size the dense table leaves the first-level cache, and Taylor steps are faster.
_DENSE_SIZE = 40


class Packed(NamedTuple):
    """Generators cut into slices of LANES rows, each slice stored by its diagonals.

    Diagonal d multiplies the LANES coordinates from diagonals[d, 0] by the LANES weights from
    diagonals[d, 1]. Equal weights are stored once, which keeps them in the cache. Generator g
    has the diagonals bounds[i] to bounds[i + 1] in slice s, where i = s · generators + g.

    A small system with one control also has `table`: the step over `table_width` as a polynomial
    in ε / table_range, indexed by slice, column, power and lane.
    """

    bounds: Array
    diagonals: Array
    weights: Array
    norms: Array
    tolerance: float
    table: Array
    table_width: float
    table_range: float


def padded_rows(rows: int, size: int) -> Array:
    """Zeroed states. Each has LANES spare entries at both ends, for diagonals that stick out."""
    width = (_slices(size) + 2) * LANES
    return _aligned(rows * width).reshape(rows, width)


def pack(generators: Sequence[Sparse], norms: Array, tolerance: float, width: float) -> Packed:
    """Lay out generators for steps of this accuracy, mostly of this width."""
    size = generators[0].shape[0]
    span = size + 2 * LANES
    keys, lanes, values = [], [], []
    for number, generator in enumerate(generators):
        entries = generator.tocoo()
        row_slice, lane = np.divmod(entries.row.astype(np.int64), LANES)
        keys.append((row_slice * len(generators) + number) * span + entries.col - lane + LANES)
        lanes.append(lane)
        values.append(entries.data)
    found, diagonal = np.unique(np.concatenate(keys), return_inverse=True)
    weights = np.zeros((len(found), LANES))
    weights[diagonal, np.concatenate(lanes)] = np.concatenate(values)
    distinct, place = np.unique(weights.view(f"V{8 * LANES}").ravel(), return_inverse=True)
    pool = _aligned(len(distinct) * LANES)
    pool[:] = distinct.view(float)
    owner, column = np.divmod(found, span)
    bounds = np.searchsorted(owner, np.arange(_slices(size) * len(generators) + 1))
    table, table_range = _polynomial_step(generators, norms, tolerance, width)
    return Packed(
        bounds.astype(np.uint32),
        np.column_stack([column, place * LANES]).astype(np.uint32),
        pool,
        norms,
        tolerance,
        table,
        width,
        table_range,
    )


def _polynomial_step(
    generators: Sequence[Sparse], norms: Array, tolerance: float, width: float
) -> tuple[Array, float]:
    size = generators[0].shape[0]
    if len(generators) != 2 or size > _DENSE_SIZE or norms[1] == 0 or width * norms[0] > 1:
        return _aligned(0), -1.0
    # Chebyshev interpolation errs by at most max‖∂ⁿU‖ / (2ⁿ⁻¹ n!), and
    # ‖∂ⁿU‖ ≤ reachⁿ exp(width ‖A₀‖ + reach), where reach = width ‖A₁‖ range stays below ½.
    growth = np.exp(width * norms[0] + 0.5)
    reach = (tolerance * 2 ** (POWERS - 1) * factorial(POWERS) / growth) ** (1 / POWERS)
    table_range = reach / (width * norms[1])
    nodes = np.cos(np.pi * (np.arange(POWERS) + 0.5) / POWERS)
    drift, control = (width * generator.toarray() for generator in generators)
    steps = expm(drift + table_range * nodes[:, None, None] * control)
    powers = np.linalg.solve(np.vander(nodes, increasing=True), steps.reshape(POWERS, -1))
    slices = _slices(size)
    square = np.zeros((POWERS, slices * LANES, slices * LANES))
    square[:, :size, :size] = powers.reshape(POWERS, size, size)
    table = _aligned(square.size)
    table[:] = square.reshape(POWERS, slices, LANES, -1).transpose(1, 3, 0, 2).ravel()
    return table, float(table_range)


def _slices(size: int) -> int:
    return -(-size // LANES)


def _aligned(length: int) -> Array:
    """Zeros that start on a cache line, so that a whole vector is one access."""
    room = np.zeros(length + LANES)
    skip = -room.ctypes.data // 8 % LANES
    return room[skip : skip + length]
