"""The unitary step of a low-rank state: |ψ⟩ ↦ exp(−iH · width) |ψ⟩ for each of its kets.

With the spectrum of H within c ± Δ, this is Chebyshev's series (chebyshev.py) for X = −i(H − c)/Δ
and the phase φ = Δ · width, up to the common factor exp(−ic · width).

The kets are the columns of a complex matrix. A few at a time are copied to a narrow panel, which
goes through the whole series while it is in the cache.
"""

from typing import Any, NamedTuple

from ergopulse._propagation.chebyshev import set_coefficients
from ergopulse._propagation.compiler.decorators import part
from ergopulse._propagation.compiler.signal_checks import spend
from ergopulse._propagation.compiler.simd import (
    TILE,
    fma,
    item,
    lanes_of,
    load_like,
    store,
    times_i,
    total,
    zeros,
)
from ergopulse._propagation.compiler.thread_pool import ThreadPool, barrier, pool_if, share
from ergopulse._propagation.sparse_rows import Rows, row_sum, weigh
from ergopulse._propagation.staged_propagator import Plan
from ergopulse._runtime.arrays import Array

# The largest half-spread of H times the width of one series. Longer ones would save terms, but
# lose more on the gradient's nodes.
LARGEST_UNITARY_PHASE = 6.0
MOST_TERMS = 40
# So many terms are added to the sums in one pass.
KEPT_TERMS = 4
# Real numbers in a row of a panel: one ket, four or eight.
NARROW, MIDDLING, BROAD = 2, 8, 16


class UnitaryStep(NamedTuple):
    """Hamiltonians and working space. Each thread has its own `rows` and `coefficients`.

    Threads work `apart`, on panels and in space of their own, or else share the rows of each panel.
    `centres` are the middles of the spectra. Leaving them out only changes the kets' common phase.
    """

    rows: Rows
    controls: Rows
    centres: Array
    lanes: int
    apart: bool
    terms: Array
    summed: Array
    at_nodes: Array
    coefficients: Array


@part
def _recur_rows(
    like: Any,
    rows: Rows,
    skipped: int,
    span: tuple[int, int],
    factors: tuple[float, float, float],
    source: Array,
    earlier: Array,
    out: Array,
) -> None:
    scale, centre, kept = factors
    lanes = lanes_of(like)
    for row in range(span[0] // lanes, span[1] // lanes):
        half, at = 2 * (skipped + row), lanes * row
        product = row_sum(rows, half, source, 0, fma(-centre, load_like(source, at, like), like))
        result = fma(-scale, times_i(product), fma(kept, load_like(earlier, at, like), like))
        if item(rows.bounds, half + 1) < item(rows.bounds, half + 2):
            result = fma(scale, row_sum(rows, half + 1, source, 0, like), result)
        store(out, at, result)


@part
def recur(
    lanes: int,
    rows: Rows,
    skipped: int,
    span: tuple[int, int],
    factors: tuple[float, float, float],
    source: Array,
    earlier: Array,
    out: Array,
) -> None:
    """out = −i scale (H − centre) source + kept · earlier, over a span of a panel."""
    if lanes == NARROW:
        _recur_rows(zeros(NARROW, out), rows, skipped, span, factors, source, earlier, out)
    elif lanes == MIDDLING:
        _recur_rows(zeros(MIDDLING, out), rows, skipped, span, factors, source, earlier, out)
    else:
        _recur_rows(zeros(BROAD, out), rows, skipped, span, factors, source, earlier, out)


@part
def _add_terms(
    terms: Array, coefficients: Array, first: int, last: int, span: tuple[int, int], out: Array
) -> None:
    for at in range(span[0], span[1], TILE):
        block = load_like(out, at, zeros(TILE, out)) if first else zeros(TILE, out)
        for order in range(first, last):
            term = load_like(terms, (order - first) * terms.shape[1] + at, block)
            block = fma(coefficients[order], term, block)
        store(out, at, block)


@part
def unitary_step(
    unitary: UnitaryStep,
    plan: Plan,
    stage: int,
    allowed: float,
    state: Array,
    taped: Array,
    gradient: Array,
    backward: bool,
    pool: ThreadPool,
) -> None:
    """Take the kets through one stage, or a co-state back through it."""
    rows, terms, coefficients = unitary.rows, unitary.terms, unitary.coefficients
    lanes, size = unitary.lanes, len(unitary.summed)
    step, width, phase = plan.steps[stage], plan.widths[stage], plan.phases[stage]
    centre = unitary.centres[0]
    for control in range(plan.pulse.shape[1]):
        weigh(rows, control + 1, plan.pulse[step, control])
        centre += plan.pulse[step, control] * unitary.centres[control + 1]
    scale = (-width if backward else width) / phase if phase > 0 else 0.0
    nodes = len(plan.nodes) if len(taped) else 0
    for node in range(nodes):
        set_coefficients(phase * plan.nodes[node], allowed, coefficients[node])
    count = set_coefficients(phase, allowed, coefficients[nodes])

    over_panels, over_rows = pool_if(unitary.apart, pool), pool_if(not unitary.apart, pool)
    first, last = share(over_rows, size // TILE)
    span, panels, pair = (TILE * first, TILE * last), len(state) // size, zeros(NARROW, state)
    no_rows = 0 * panels  # a literal 0 would have the products compiled a second time
    first, last = share(over_panels, panels)
    for p in range(first, last):
        for at in range(span[0], span[1], lanes):
            for lane in range(0, lanes, NARROW):
                store(terms, at + lane, load_like(state, panels * at + lanes * p + lane, pair))
        own_tape = taped[p * nodes * size :]
        at_nodes = unitary.at_nodes if backward else own_tape
        for order in range(count):
            if order:
                spend(pool.meter, len(rows.entries) + size)
                barrier(over_rows)
                factors = (2 * scale, centre, 1.0) if order > 1 else (scale, centre, 0.0)
                source, out = terms[(order - 1) % KEPT_TERMS], terms[order % KEPT_TERMS]
                earlier = terms[max(order - 2, 0) % KEPT_TERMS]
                recur(lanes, rows, no_rows, span, factors, source, earlier, out)
            if (order + 1) % KEPT_TERMS == 0 or order + 1 == count:
                for node in range(nodes + 1):
                    out = at_nodes[node * size :] if node < nodes else unitary.summed
                    oldest = order - order % KEPT_TERMS
                    _add_terms(terms, coefficients[node], oldest, order + 1, span, out)
        for at in range(span[0], span[1], lanes):
            for lane in range(0, lanes, NARROW):
                summed = load_like(unitary.summed, at + lane, pair)
                store(state, panels * at + lanes * p + lane, summed)
        barrier(over_rows)
        for node in range(nodes if backward else 0):
            # The nodes are symmetric, and the co-state met them in reverse.
            kets, costate = own_tape[node * size :], at_nodes[(nodes - 1 - node) * size :]
            for control in range(plan.pulse.shape[1]):
                spend(pool.meter, len(unitary.controls.entries) + size)
                factors = (width * plan.node_weights[node], unitary.centres[control + 1], 0.0)
                skipped, out = control * (size // lanes), unitary.summed
                recur(lanes, unitary.controls, skipped, span, factors, kets, kets, out)
                slope = zeros(TILE, out)
                for at in range(span[0], span[1], TILE):
                    slope = fma(load_like(costate, at, slope), load_like(out, at, slope), slope)
                gradient[step, control] += total(slope)
    barrier(over_panels)
