"""Generators laid out for the kernels."""

from collections.abc import Sequence
from math import factorial
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from ergopulse._propagation.compiler.alignment import aligned
from ergopulse._propagation.compiler.signal_checks import new_meter
from ergopulse._propagation.compiler.simd import LANES
from ergopulse._propagation.liouvillian.diagonal_list import diagonals_of
from ergopulse._propagation.liouvillian.unrolled_product import LAST, Unrolled, unrolled
from ergopulse._runtime.arrays import Array, Sparse

# The dense step has one accumulator for each power of ε, written out in the kernel.
POWERS = 8
# Above this size the dense table leaves the first-level cache, and Taylor steps are faster.
_DENSE_SIZE = 24
# Enough for the longest Chebyshev series of the kernels.
_COEFFICIENTS = 128


class Packed(NamedTuple):
    """Generators cut into slices of LANES rows, each slice stored by its diagonals.

    A diagonal multiplies the LANES coordinates from some column by LANES of the `weights`. Equal
    weights are stored once, which keeps them in the cache. `diagonals` lists (column, weights,
    column, weights), slice after slice, for all generators together; the first column carries
    the flag LAST in the last entry of a slice. One short loop a slice is what makes it fast.

    Row g of `originals` has the weights of generator g. Each step sets the first `driven` weights
    to their sum under its controls, so a thread needs weights of its own, as it does a `meter`
    of its work (signal_checks.py), a `tally` of its products (unrolled_product.py) and space for
    a series' `coefficients`. `losses` bounds the norm of each generator's symmetric part.

    A small system with one control also has `table`: the step over `table_width` as a polynomial
    in ε / table_range, indexed by slice, column, power and lane.
    """

    diagonals: Array
    weights: Array
    originals: Array
    driven: int
    norms: Array
    losses: Array
    tolerance: float
    coefficients: Array
    table: Array
    table_width: float
    table_range: float
    meter: Array
    unrolled: Array
    tally: Array

    def for_thread(self) -> "Packed":
        return self._replace(
            weights=_aligned_copy(self.originals[0]),
            coefficients=self.coefficients.copy(),
            meter=new_meter(),
            tally=self.tally.copy(),
        )

    def with_own_drift(self) -> "Packed":
        """The packing with copies of all that a change of the drift changes."""
        originals = _aligned_copy(self.originals.ravel()).reshape(self.originals.shape)
        return self._replace(
            originals=originals, norms=self.norms.copy(), losses=self.losses.copy()
        )


def padded_rows(rows: int, size: int, precision: type = np.float64) -> Array:
    """Zeroed states. Each has LANES spare entries at both ends, for diagonals that stick out."""
    width = (_slices(size) + 2) * LANES
    return aligned(rows * width, precision).reshape(rows, width)


def pack(
    generators: Sequence[Sparse],
    norms: Array,
    losses: Array,
    tolerance: float,
    width: float,
    precision: type = np.float64,
    constants: int = 0,
) -> tuple[Packed, Unrolled]:
    """Lay out generators for steps of this accuracy, mostly of this width.

    The last so many are `constants`, whose weights no step has to set.
    """
    slices = _slices(generators[0].shape[0])
    listed, weights = diagonals_of(generators)
    is_driven = weights[:, 1 : len(generators) - constants].any((1, 2))
    order = np.argsort(~is_driven, kind="stable")
    listed[:, 2] = LANES * np.argsort(order)[listed[:, 2]]
    pool = np.concatenate([weights[order], np.zeros((1, *weights.shape[1:]))]).swapaxes(0, 1)
    originals = _aligned_copy(pool.ravel().astype(precision)).reshape(len(generators), -1)

    # Fill each slice up to a positive, even number of diagonals, with the zeros at the pool's end.
    counts = np.bincount(listed[:, 0] // LANES - 1, minlength=slices)
    missing = np.where(counts, counts % 2, 2)
    fillers = LANES * (np.repeat(np.arange(slices), missing) + 1)
    zeros = np.full(len(fillers), LANES * len(weights))
    merged = np.vstack([listed, np.column_stack([fillers, fillers, zeros])])
    diagonals = merged[np.argsort(merged[:, 0], kind="stable"), 1:].reshape(-1, 4)
    diagonals[np.cumsum(counts + missing) // 2 - 1, 0] += LAST

    width_of_table = np.inf if constants else width
    table, table_range = _polynomial_step(generators, norms, tolerance, width_of_table)
    indices = diagonals.astype(np.uint32).ravel()
    code = unrolled(indices, LANES * len(weights), originals.itemsize)
    packed = Packed(
        diagonals=indices,
        weights=originals[0],
        originals=originals,
        driven=LANES * int(is_driven.sum()),
        norms=norms,
        losses=losses,
        tolerance=tolerance,
        coefficients=np.zeros(_COEFFICIENTS),
        table=_aligned_copy(table.astype(precision)),
        table_width=width,
        table_range=table_range,
        meter=new_meter(),
        unrolled=code.address,
        tally=np.zeros(1, dtype=np.int64),
    )
    return packed, code


def _polynomial_step(
    generators: Sequence[Sparse], norms: Array, tolerance: float, width: float
) -> tuple[Array, float]:
    size = generators[0].shape[0]
    is_small = len(generators) == 2 and size <= _DENSE_SIZE
    if not (is_small and norms[1] != 0 and width * float(norms[0]) <= 1):
        return np.empty(0), -1.0
    # Chebyshev interpolation errs by at most max‖∂ⁿU‖ / (2ⁿ⁻¹ n!), and
    # ‖∂ⁿU‖ ≤ reachⁿ exp(width ‖A₀‖ + reach), where reach = width ‖A₁‖ range stays below ½.
    # Setting the constant term to the exact U(0), so that rest stays rest, at most doubles that.
    growth = 2 * np.exp(width * norms[0] + 0.5)
    reach = (tolerance * 2 ** (POWERS - 1) * factorial(POWERS) / growth) ** (1 / POWERS)
    table_range = reach / (width * norms[1])
    nodes = np.cos(np.pi * (np.arange(POWERS) + 0.5) / POWERS)
    drift, control = (width * generator.toarray() for generator in generators)
    steps = expm(drift + table_range * nodes[:, None, None] * control)
    powers = np.linalg.solve(np.vander(nodes, increasing=True), steps.reshape(POWERS, -1))
    powers[0] = expm(drift).ravel()
    slices = _slices(size)
    square = np.zeros((POWERS, slices * LANES, slices * LANES))
    square[:, :size, :size] = powers.reshape(POWERS, size, size)
    table = square.reshape(POWERS, slices, LANES, -1).transpose(1, 3, 0, 2).ravel()
    return table, float(table_range)


def _slices(size: int) -> int:
    return -(-size // LANES)


def _aligned_copy(values: Array) -> Array:
    copy = aligned(len(values), values.dtype.type)
    copy[:] = values
    return copy
