"""The four compiled propagations of a linear system, and the exponential step that they share.

Over a step of width h with constant controls ε,

    x ↦ exp(hA) x,    A = A₀ + Σ_k ε_k A_k.

The exponential is a Taylor series, whose length follows from a bound on the phase h‖A‖, or one
product with a tabulated polynomial in ε where that applies. A long step with next to no loss takes
Chebyshev's series (chebyshev.py), which needs a quarter of the products.

States are padded rows (sliced_diagonals.padded_rows). The sparse products meter their work, so any
loop of them can be interrupted. Tabulated steps need not: the longest grid of them takes under a
second.
"""

from math import sqrt

from ergopulse._propagation.chebyshev import set_coefficients
from ergopulse._propagation.compiler.decorators import kernel, part
from ergopulse._propagation.compiler.signal_checks import spend
from ergopulse._propagation.compiler.simd import (
    LANES,
    fma,
    item,
    load,
    number,
    prefetch,
    scaled,
    store,
    total,
    zeros,
)
from ergopulse._propagation.liouvillian.gaussian_overlap import overlap_gradient
from ergopulse._propagation.liouvillian.sliced_diagonals import POWERS, Packed
from ergopulse._propagation.liouvillian.unrolled_product import LAST, run_unrolled
from ergopulse._runtime.arrays import Array

# The largest width · ‖A‖ of one series. Beyond it the terms grow enough to cost digits.
LARGEST_PHASE = 3.0
_MOST_TERMS = 40
# If the loss is at most this share of ‖A‖, Chebyshev's polynomials of A grow by under 3 % a term.
# In a series of the longest phase their norms then stay below _GROWTH (Crouzeix and Palencia).
_LONGEST_PHASE, _SLIGHT_LOSS, _GROWTH = 48.0, 1e-4, 50.0
# Rows of the work array. A gradient needs three more for each moment.
_ZERO, _EVEN, _ODD, _PAIRED = range(4)
WORK_ROWS = 4


@part
def set_controls(packed: Packed, controls: Array) -> None:
    for at in range(0, packed.driven, LANES):
        weights = load(packed.originals[0], at)
        for k in range(len(controls)):
            weights = fma(controls[k], load(packed.originals[k + 1], at), weights)
        store(packed.weights, at, weights)


@part
def apply_sparse(
    packed: Packed, weights: Array, scale: float, state: Array, base: Array, out: Array
) -> None:
    """out = base + scale · A · state, where A has these weights."""
    spend(packed.meter, len(packed.diagonals))
    if packed.unrolled[0]:
        run_unrolled(packed.unrolled[0], scale, (weights, state, base, out))
        return
    packed.tally[0] += 1
    diagonals, factor = packed.diagonals, scale
    at = 0
    for row in range(LANES, len(state) - LANES, LANES):
        even = odd = zeros(LANES, out)
        column = 0
        while column < LAST:
            column = item(diagonals, at)
            even = fma(
                load(weights, item(diagonals, at + 1)), load(state, column & (LAST - 1)), even
            )
            odd = fma(
                load(weights, item(diagonals, at + 3)), load(state, item(diagonals, at + 2)), odd
            )
            at += 4
        store(out, row, fma(factor, odd, fma(factor, even, load(base, row))))


@part
def _copy(state: Array, out: Array) -> None:
    for row in range(LANES, len(out) - LANES, LANES):
        store(out, row, load(state, row))


@part
def _dot(left: Array, right: Array) -> float:
    products = zeros(LANES, left)
    for row in range(LANES, len(left) - LANES, LANES):
        products = fma(load(left, row), load(right, row), products)
    return total(products)


@part
def _integral(legendre: Array, backward: Array, forward: Array) -> float:
    """The mean over a step of a dot product, from the moments of its two factors."""
    products, length = zeros(LANES, forward), forward.shape[1]
    for order in range(len(legendre)):
        sign = -1.0 if order % 2 else 1.0  # the two count time in opposite directions
        for row in range(LANES, length - LANES, LANES):
            left = right = zeros(LANES, forward)
            for moment in range(order + 1):
                weight = number(legendre, order * len(legendre) + moment)
                left = fma(weight, load(backward, moment * length + row), left)
                right = fma(weight, load(forward, moment * length + row), right)
            products = fma(scaled(sign, left), right, products)
    return total(products)


@part
def _add_outer_products(
    pattern: Packed, legendre: Array, width: float, backward: Array, forward: Array, work: Array
) -> None:
    """Add ∫ λ_i x_j dt over a step to the weight of each entry (i, j) of the pattern.

    That is the gradient by the entry, so one pass serves any number of generators.
    """
    count, length = len(legendre), forward.shape[1]
    for order in range(count):
        signed = -width if order % 2 else width  # the two count time in opposite directions
        for row in range(LANES, length - LANES, LANES):
            left = right = zeros(LANES, forward)
            for moment in range(order + 1):
                weight = number(legendre, order * count + moment)
                left = fma(weight, load(backward, moment * length + row), left)
                right = fma(weight, load(forward, moment * length + row), right)
            store(work, order * length + row, scaled(signed, left))
            store(work, (count + order) * length + row, right)
    spend(pattern.meter, count * len(pattern.diagonals))
    diagonals, sums, at = pattern.diagonals, pattern.weights, 0
    for row in range(LANES, length - LANES, LANES):
        column = 0
        while column < LAST:
            column, other = item(diagonals, at), item(diagonals, at + 2)
            even = odd = zeros(LANES, forward)
            for order in range(count):
                left, start = load(work, order * length + row), (count + order) * length
                even = fma(left, load(work, start + (column & (LAST - 1))), even)
                odd = fma(left, load(work, start + other), odd)
            first, second = item(diagonals, at + 1), item(diagonals, at + 3)
            store(sums, first, fma(1.0, even, load(sums, first)))
            store(sums, second, fma(1.0, odd, load(sums, second)))
            at += 4


@part
def _phase(norms: Array, controls: Array, width: float) -> float:
    norm = norms[0]
    for k in range(len(controls)):
        norm += abs(controls[k]) * norms[k + 1]
    return width * norm


@kernel
def series_length(phase: float, tolerance: float) -> int:
    """The fewest terms m, from 2 up, with phase^(m+1) / (m+1)! within the tolerance."""
    terms, power, allowed = 2, phase * phase * phase, 6.0 * tolerance
    while power > allowed and terms < _MOST_TERMS:
        terms += 1
        power *= phase
        allowed *= terms + 1
    return terms


@part
def _is_tabulated(packed: Packed, controls: Array, width: float) -> bool:
    return (
        packed.table_range > 0
        and width == packed.table_width
        and abs(controls[0]) <= packed.table_range
    )


@part
def _tabulated_step(
    packed: Packed, control: float, state: Array, out: Array, probe: Array
) -> float:
    """out = U(control) · state, and the derivative probe · U′(control) · state."""
    table, z = packed.table, control / packed.table_range
    derivative = zeros(LANES, table)
    at = 0
    for row in range(LANES, len(state) - LANES, LANES):
        p0 = p1 = p2 = p3 = p4 = p5 = p6 = p7 = zeros(LANES, table)
        for column in range(LANES, len(state) - LANES):
            x = state[column]
            p0 = fma(x, load(table, at), p0)
            p1 = fma(x, load(table, at + LANES), p1)
            p2 = fma(x, load(table, at + 2 * LANES), p2)
            p3 = fma(x, load(table, at + 3 * LANES), p3)
            p4 = fma(x, load(table, at + 4 * LANES), p4)
            p5 = fma(x, load(table, at + 5 * LANES), p5)
            p6 = fma(x, load(table, at + 6 * LANES), p6)
            p7 = fma(x, load(table, at + 7 * LANES), p7)
            at += POWERS * LANES
        value, slope = p7, zeros(LANES, table)
        for coefficient in (p6, p5, p4, p3, p2, p1, p0):
            slope = fma(z, slope, value)
            value = fma(z, value, coefficient)
        store(out, row, value)
        derivative = fma(slope, load(probe, row), derivative)
    return total(derivative) / packed.table_range


@part
def _long_step(
    packed: Packed, phase: float, width: float, state: Array, out: Array, work: Array
) -> None:
    pieces, coefficients = int(phase / _LONGEST_PHASE) + 1, packed.coefficients
    count = set_coefficients(phase / pieces, packed.tolerance / (_GROWTH * pieces), coefficients)
    _copy(state, out)
    for _ in range(pieces):
        _copy(out, work[_EVEN])
        _copy(work[_ZERO], work[_ODD])
        _copy(work[_ZERO], out)
        for order in range(count):
            term, last = work[_EVEN + order % 2], work[_ODD - order % 2]
            if order:
                apply_sparse(
                    packed, packed.weights, min(order, 2) * width / phase, last, term, term
                )
            for row in range(LANES, len(out) - LANES, LANES):
                store(out, row, fma(coefficients[order], load(term, row), load(out, row)))


@part
def _damped_step(
    packed: Packed, phase: float, width: float, state: Array, out: Array, work: Array
) -> None:
    """A long step in pieces, each of whose series ends as soon as its terms allow.

    The fastest modes have mostly decayed, so that is far sooner than the bound on ‖A‖ promises.
    """
    pieces = int(phase / LARGEST_PHASE) + 1
    terms = series_length(phase / pieces, packed.tolerance / pieces)
    # The full series, which a gradient takes, stays about this far below the tolerance too.
    negligible = (packed.tolerance / (8 * pieces)) ** 2 * _dot(state, state)
    _copy(state, out)
    for _ in range(pieces):
        last = out
        for order in range(1, terms + 1):
            term, squares = work[_EVEN + order % 2], zeros(LANES, out)
            apply_sparse(packed, packed.weights, width / (pieces * order), last, work[_ZERO], term)
            for row in range(LANES, len(out) - LANES, LANES):
                added = load(term, row)
                store(out, row, fma(1.0, added, load(out, row)))
                squares = fma(added, added, squares)
            # From here each term is at most half the one before, so the rest is below this one.
            if order + 1 >= 2 * LARGEST_PHASE and total(squares) <= negligible:
                break
            last = term


@part
def _step(
    packed: Packed, controls: Array, width: float, state: Array, out: Array, work: Array
) -> None:
    """out = exp(width · A(controls)) · state."""
    if _is_tabulated(packed, controls, width):
        _tabulated_step(packed, controls[0], state, out, state)
        return
    phase = _phase(packed.norms, controls, width)
    set_controls(packed, controls)
    if phase > LARGEST_PHASE and _phase(packed.losses, controls, width) <= _SLIGHT_LOSS * phase:
        _long_step(packed, phase, width, state, out, work)
        return
    if phase > LARGEST_PHASE:
        _damped_step(packed, phase, width, state, out, work)
        return
    partial = state
    for term in range(series_length(phase, packed.tolerance), 0, -1):  # Horner's rule
        target = out if term == 1 else work[_EVEN + term % 2]
        apply_sparse(packed, packed.weights, width / term, partial, state, target)
        partial = target


@kernel
def propagate(packed: Packed, widths: Array, pulse: Array, states: Array, work: Array) -> None:
    """Step on from states[0]. The state after step k lands in row (k + 1) mod len(states)."""
    row = 0
    for k in range(len(widths)):
        following = row + 1 if row + 1 < len(states) else 0
        _step(packed, pulse[k], widths[k], states[row], states[following], work)
        row = following


@part
def _step_with_moments(
    packed: Packed,
    controls: Array,
    width: float,
    state: Array,
    moments: Array,
    work: Array,
    soon: Array,
) -> None:
    """Take a step of one series in place, and keep its last partial sums (see legendre.py).

    Meanwhile, fetch the part of the tape that is needed `soon`.
    """
    # A step far shorter than the longest keeps as many moments, which need terms of their own.
    terms = max(
        series_length(_phase(packed.norms, controls, width), packed.tolerance), 2 * len(moments)
    )
    set_controls(packed, controls)
    partial, fetched = state, 0
    portion = LANES * (soon.size // (LANES * terms) + 1)
    for term in range(terms, 0, -1):
        for at in range(fetched, fetched + portion, LANES):
            prefetch(soon, at)
        fetched += portion
        if term == 1:
            target = state
        else:
            target = moments[term - 2] if term - 2 < len(moments) else work[_EVEN + term % 2]
        apply_sparse(packed, packed.weights, width / term, partial, state, target)
        partial = target


@kernel
def propagate_storing(
    packed: Packed, widths: Array, pulse: Array, state: Array, tape: Array, work: Array
) -> None:
    """Step on in place. tape[k] gets the moments of step k, or its start if it is tabulated.

    No step may exceed LARGEST_PHASE.
    """
    for k in range(len(widths)):
        controls, width = pulse[k], widths[k]
        if _is_tabulated(packed, controls, width):
            _copy(state, tape[k, 0])
            _tabulated_step(packed, controls[0], tape[k, 0], state, state)
        else:
            soon = tape[min(k + 1, len(tape) - 1)]
            _step_with_moments(packed, controls, width, state, tape[k], work, soon)


@kernel
def propagate_adjoint(
    adjoint: Packed,
    drives: Packed,
    constants: Packed,
    has_constants: bool,
    widths: Array,
    pulse: Array,
    tape: Array,
    legendre: Array,
    costate: Array,
    sources: Array,
    gradient: Array,
    work: Array,
) -> None:
    """Take a co-state back over a tape, and set the gradient to ∂(costate · final state)/∂pulse.

    The co-state ends up as that at the start. If there are `sources`, row k is added to it at the
    end of step k. If it `has_constants`, their weights gather the gradient by each weight.
    """
    count = len(legendre)
    moments, driven = work[WORK_ROWS : WORK_ROWS + count], work[WORK_ROWS + count :]
    for k in range(len(widths) - 1, -1, -1):
        controls, width = pulse[k], widths[k]
        if len(sources):
            for place in range(sources.shape[1]):
                costate[LANES + place] += sources[k, place]
        if _is_tabulated(adjoint, controls, width):
            _copy(costate, work[_ODD])
            gradient[k, 0] = _tabulated_step(adjoint, controls[0], work[_ODD], costate, tape[k, 0])
            continue
        _step_with_moments(adjoint, controls, width, costate, moments, work, tape[k])
        for c in range(len(controls)):
            for j in range(count):
                apply_sparse(
                    drives, drives.originals[c + 1], width, tape[k, j], work[_ZERO], driven[j]
                )
            gradient[k, c] = _integral(legendre, moments, driven)
        if has_constants:
            _add_outer_products(constants, legendre, width, moments, tape[k], driven)


@kernel
def propagate_with_feedback(
    packed: Packed,
    drives: Packed,
    widths: Array,
    pulse: Array,
    gains: Array,
    centres: Array,
    ceilings: Array,
    partners: Array,
    costates: Array,
    states: Array,
    work: Array,
    overlap_scratch: Array,
    phase_allowance: float,
) -> float:
    """Add gains[k] · ∂⟨co-state, state⟩/∂ε to pulse[k] before taking each step k.

    This is the sequential update of Krotov's method.

    `costates` runs backward in time. The pairing is a dot product, or the Gaussian overlap if
    `overlap_scratch` is not empty. The modulus of a control and its partner (itself, if it has
    none), from its centre, is clipped to its ceiling. The final state lands in row
    len(widths) mod 2 of `states`.
    Returns what is left of the allowance for ∫‖A‖dt, or −1 on giving up once it is spent.
    """
    for k in range(len(widths)):
        state, costate, controls = states[k % 2], costates[len(widths) - k], pulse[k]
        if len(overlap_scratch):
            overlap_gradient(state, costate, overlap_scratch, work[_PAIRED], packed.meter)
            costate = work[_PAIRED]
        for c in range(len(controls)):
            apply_sparse(drives, drives.originals[c + 1], 1.0, state, work[_ZERO], work[_EVEN])
            controls[c] += gains[k, c] * _dot(costate, work[_EVEN])
        for c in range(len(controls)):
            other = partners[c]
            away = controls[c] - centres[k, c]
            square = away**2 + (controls[other] ** 2 if other != c else 0.0)
            if square > ceilings[k, c] ** 2:
                shrink = ceilings[k, c] / sqrt(square)
                controls[other] *= shrink
                controls[c] = centres[k, c] + shrink * away
        phase_allowance -= _phase(packed.norms, controls, widths[k])
        if not phase_allowance >= 0:  # true of NaN too
            return -1.0
        _step(packed, controls, widths[k], state, states[1 - k % 2], work)
    return phase_allowance
