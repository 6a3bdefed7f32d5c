"""The three forms of a generator A = A₀ + Σ_k ε_k A_k, and what a series asks of each.

    set_controls(generator, controls)                       chooses the ε_k
    add_product(generator, scale, state, base, out, pool)   out = base + scale · A · state
    add_term(generator, k, scale, state, out, pool)         out += scale · A_k · state

An empty base stands for zero, and `out` may be the base. A product has the whole state to read when
it begins, and all threads have finished it when it ends.
"""

from typing import NamedTuple

from ergopulse._propagation.compiler.decorators import by_first_argument, subroutine
from ergopulse._propagation.compiler.signal_checks import spend
from ergopulse._propagation.compiler.simd import TILE
from ergopulse._propagation.compiler.thread_pool import ThreadPool, barrier, share
from ergopulse._propagation.density_matrix.dissipator import Dissipator
from ergopulse._propagation.density_matrix.matrix_kernel import Workspace, apply_generator
from ergopulse._propagation.liouvillian import kernels
from ergopulse._propagation.liouvillian.sliced_diagonals import Packed
from ergopulse._propagation.low_rank.unitary_step import recur
from ergopulse._propagation.sparse_rows import Rows, weigh
from ergopulse._runtime.arrays import Array


class Stored(NamedTuple):
    """A stored real generator, and its `terms` A_k alone. `zero` is a padded state of zeros."""

    whole: Packed
    terms: Packed
    zero: Array


class OnKets(NamedTuple):
    """−iH on `panels` of kets, each of `length` numbers in rows of `lanes`, as in unitary_step.py.

    `terms` has the A_k below each other. `centre` holds that of the spectrum as last set.
    """

    whole: Rows
    terms: Rows
    centres: Array
    centre: Array
    panels: int
    lanes: int
    length: int


class OnMatrix(NamedTuple):
    """The master equation on a density matrix, as in matrix_kernel.py."""

    whole: Rows
    jumps: Dissipator
    terms: Rows
    no_jumps: Dissipator
    halves: Array
    workspace: Workspace


def _set_stored(generator: Stored, controls: Array) -> None:
    kernels.set_controls(generator.whole, controls)


def _stored_product(
    generator: Stored, scale: float, state: Array, base: Array, out: Array, pool: ThreadPool
) -> None:
    whole, zero = generator.whole, generator.zero
    kernels.apply_sparse(
        whole, whole.weights, scale, state[: len(zero)], base if len(base) else zero, out
    )


def _stored_term(
    generator: Stored, k: int, scale: float, state: Array, out: Array, pool: ThreadPool
) -> None:
    terms = generator.terms
    kernels.apply_sparse(
        terms, terms.originals[k + 1], scale, state[: len(generator.zero)], out, out
    )


def _set_on_kets(generator: OnKets, controls: Array) -> None:
    generator.centre[0] = generator.centres[0]
    for k in range(len(controls)):
        weigh(generator.whole, k + 1, controls[k])
        generator.centre[0] += controls[k] * generator.centres[k + 1]


def _product_on_kets(
    generator: OnKets, scale: float, state: Array, base: Array, out: Array, pool: ThreadPool
) -> None:
    factors = scale, generator.centre[0], 1.0 if len(base) else 0.0
    earlier, no_rows = base if len(base) else state, 0 * len(base)  # a literal would compile twice
    _on_panels(generator, generator.whole, no_rows, factors, state, earlier, out, pool)


def _term_on_kets(
    generator: OnKets, k: int, scale: float, state: Array, out: Array, pool: ThreadPool
) -> None:
    skipped, factors = (
        k * (generator.length // generator.lanes),
        (scale, generator.centres[k + 1], 1.0),
    )
    _on_panels(generator, generator.terms, skipped, factors, state, out, out, pool)


@subroutine
def _on_panels(
    generator: OnKets,
    rows: Rows,
    skipped: int,
    factors: tuple[float, float, float],
    state: Array,
    base: Array,
    out: Array,
    pool: ThreadPool,
) -> None:
    first, last = share(pool, generator.length // TILE)
    span = TILE * first, TILE * last
    barrier(pool)
    for at in range(0, generator.panels * generator.length, generator.length):
        spend(pool.meter, len(rows.entries) + generator.length)
        recur(generator.lanes, rows, skipped, span, factors, state[at:], base[at:], out[at:])
    barrier(pool)


def _set_on_matrix(generator: OnMatrix, controls: Array) -> None:
    for k in range(len(controls)):
        weigh(generator.whole, k + 1, controls[k])


def _product_on_matrix(
    generator: OnMatrix, scale: float, state: Array, base: Array, out: Array, pool: ThreadPool
) -> None:
    _on_matrix(generator, generator.whole, generator.jumps, scale, state, base, out, pool)


def _term_on_matrix(
    generator: OnMatrix, k: int, scale: float, state: Array, out: Array, pool: ThreadPool
) -> None:
    for other in range(len(generator.terms.starts) - 1):
        weigh(generator.terms, other, 1.0 if other == k else 0.0)
    _on_matrix(generator, generator.terms, generator.no_jumps, scale, state, out, out, pool)


@subroutine
def _on_matrix(
    generator: OnMatrix,
    rows: Rows,
    jumps: Dissipator,
    scale: float,
    state: Array,
    base: Array,
    out: Array,
    pool: ThreadPool,
) -> None:
    barrier(pool)
    apply_generator(
        rows, jumps, scale, state, base, generator.halves, out, generator.workspace, pool
    )


set_controls = by_first_argument(
    {Stored: _set_stored, OnKets: _set_on_kets, OnMatrix: _set_on_matrix}
)
add_product = by_first_argument(
    {Stored: _stored_product, OnKets: _product_on_kets, OnMatrix: _product_on_matrix}
)
add_term = by_first_argument(
    {Stored: _stored_term, OnKets: _term_on_kets, OnMatrix: _term_on_matrix}
)
