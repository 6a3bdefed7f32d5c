"""The dissipative step of a low-rank state: one jump's Kraus operators, then a truncation.

    ρ = Σ_i |ψ_i⟩⟨ψ_i|  ↦  Σ_a Σ_i K_a |ψ_i⟩⟨ψ_i| K_a†.

The Kraus operators K_a turn r kets into 2r or 3r branches K_a|ψ_i⟩. The r leading eigenvectors of
the branches' Gram matrix combine them into the nearest state of rank r, which is scaled to trace 1.
McCaul, Jacobs and Bondar, Phys. Rev. Research 3, 013017 (2021), call this ensemble rank truncation.

The kets are the columns of a complex matrix stored row by row. BLAS reads that as its transpose,
with a ket in each row.
"""

from collections.abc import Sequence
from math import nan, sqrt
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ergopulse._propagation.compiler.decorators import part
from ergopulse._propagation.compiler.lapack import (
    ADJOINT,
    LOWER,
    PLAIN,
    WITH_VECTORS,
    Routines,
    call,
)
from ergopulse._propagation.compiler.signal_checks import spend
from ergopulse._propagation.compiler.simd import LANES, fma, item, store, times_i, zeros
from ergopulse._propagation.compiler.thread_pool import ThreadPool, barrier, share
from ergopulse._propagation.sparse_rows import Rows, pack_rows, row_sum, weigh
from ergopulse._runtime.arrays import Array, Sparse

MOST_OPERATORS = 3
_POWERS = 5


class Kraus(NamedTuple):
    """The operators of no jump, one and two in a time t, as polynomials in √t. With K = L†L:

        1 − tK/2 + t²K²/8,    √t (L − t (KL + LK)/4),    t L²/√2.

    They err by t³. Jump j has counts[j] of them, since L² often vanishes. Their rows alternate in
    `rows` from firsts[j] on, or else `rows` has the adjoint of that tall matrix.
    """

    rows: Rows
    firsts: Array
    counts: Array


class Truncation(NamedTuple):
    """Working arrays that all threads share. `dropped` adds up the weight that is truncated.

    `one` and `zero` are those complex numbers, in the precision of the `routines`.
    """

    rank: int
    columns: int
    routines: Routines
    one: Array
    zero: Array
    branches: Array
    grams: Array
    weights: Array
    rotation: Array
    complex_work: Array
    real_work: Array
    integer_work: Array
    failure: Array
    dropped: Array


def pack_kraus(
    jumps: Sequence[Sparse], size: int, stride: int, precision: type, *, adjoint: bool
) -> Kraus:
    """Lay out jumps of this size for kets whose rows are `stride` numbers apart."""
    width = MOST_OPERATORS * size
    powers, counts = [[sparse.csr_array((0, width))] for _ in range(_POWERS)], []
    for jump in jumps:
        loss, twice = jump.conj().T @ jump, jump @ jump
        count = MOST_OPERATORS if twice.count_nonzero() else 2
        terms = (
            [(0, sparse.eye_array(size))],
            [(1, jump)],
            [(0, -loss / 2), (2, twice / sqrt(2))][: count - 1],
            [(1, -(loss @ jump + jump @ loss) / 4)],
            [(0, loss @ loss / 8)],
        )
        for blocks, listed in zip(powers, terms, strict=True):
            tall, *more = (sparse.kron(term, np.eye(count)[:, [k]], "csr") for k, term in listed)
            tall = sum(more, tall)
            block = sparse.csr_array(tall.conj().T if adjoint else tall)
            block.resize(block.shape[0], width)
            blocks.append(block)
        counts.append(count)
    firsts = np.cumsum([block.shape[0] for block in powers[0]])
    rows = pack_rows([sparse.vstack(blocks) for blocks in powers], stride, precision)
    return Kraus(rows, firsts, np.array(counts, dtype=np.int64))


@part
def _multiply(
    rows: Rows, skipped: int, first: int, last: int, stride: int, source: Array, out: Array
) -> None:
    nothing = zeros(LANES, out)
    for row in range(first, last):
        half = 2 * (skipped + row)
        for lane in range(0, stride, LANES):
            result = row_sum(rows, half, source, lane, nothing)
            if item(rows.bounds, half + 1) < item(rows.bounds, half + 2):
                imaginary = row_sum(rows, half + 1, source, lane, nothing)
                result = fma(1.0, times_i(imaginary), result)
            store(out, stride * row + lane, result)


@part
def _choose_rotation(truncation: Truncation, side: int, thread_count: int) -> None:
    """Find the combinations of the branches with the largest weights, scaled to a trace of 1."""
    gram, weights = truncation.grams[0], truncation.weights
    for thread in range(1, thread_count):
        for at in range(2 * side * side):
            gram[at] += truncation.grams[thread, at]
    problem = (WITH_VECTORS, LOWER, side, gram, side, weights)
    complex_work = (truncation.complex_work, len(truncation.complex_work) // 2)
    real_work = (truncation.real_work, len(truncation.real_work))
    integer_work = (truncation.integer_work, len(truncation.integer_work), truncation.failure)
    call(truncation.routines.heevd, problem + complex_work + real_work + integer_work)
    kept = lost = 0.0
    for at in range(side):
        if at < side - truncation.rank:
            lost += weights[at]
        else:
            kept += weights[at]
    truncation.dropped[0] += max(lost, 0.0) / (kept + lost)
    scale = nan if truncation.failure[0] else 1 / sqrt(kept)
    for ket in range(truncation.columns):
        for at in range(2 * side):
            entry = scale * gram[2 * side * (side - 1 - ket) + at]
            truncation.rotation[2 * side * ket + at] = entry if ket < truncation.rank else 0.0


@part
def dissipative_step(
    kraus: Kraus,
    jump: int,
    width: float,
    state: Array,
    taped: Array,
    backward: bool,
    truncation: Truncation,
    pool: ThreadPool,
) -> None:
    """Apply one jump's dissipator for the time `width`, and tape the truncation's rotation.

    Going `backward`, take a co-state back through the step with that rotation held fixed.
    """
    for power in range(_POWERS):
        weigh(kraus.rows, power, sqrt(width) ** power)
    columns, count, skipped = truncation.columns, kraus.counts[jump], kraus.firsts[jump]
    stride, side = 2 * columns, count * columns
    first, last = share(pool, len(state) // stride)
    spend(pool.meter, side * side * (last - first + 16 * side))
    kets, branches = state[stride * first :], truncation.branches[2 * side * first :]
    one, zero = truncation.one, truncation.zero
    if backward:
        spread = (PLAIN, PLAIN, side, last - first, columns, one, taped, side, kets, columns)
        call(truncation.routines.gemm, (*spread, zero, branches, side))
        barrier(pool)
        _multiply(kraus.rows, skipped, first, last, stride, truncation.branches, state)
    else:
        _multiply(
            kraus.rows, skipped, count * first, count * last, stride, state, truncation.branches
        )
        gram = truncation.grams[pool.thread]
        overlaps = (LOWER, PLAIN, side, last - first, one, branches, side, zero, gram, side)
        call(truncation.routines.herk, overlaps)
        barrier(pool)
        if pool.thread == 0:
            _choose_rotation(truncation, side, pool.size)
            for at in range(stride * side if len(taped) else 0):
                taped[at] = truncation.rotation[at]
        barrier(pool)
        mix = (ADJOINT, PLAIN, columns, last - first, side, one, truncation.rotation, side)
        call(truncation.routines.gemm, (*mix, branches, side, zero, kets, columns))
    barrier(pool)
