"""The four compiled sweeps, and the exponential step that they share.

States are padded rows (packing.padded_rows). A step is a Taylor series whose length follows from
a bound on the generator's norm, or one product with a tabulated polynomial where that applies.
The sparse products meter their work, so any loop of them hears signals. Tabulated steps need not:
the longest grid of them takes under a second.
"""

from math import sqrt

from ergopulse._arrays import Array
from ergopulse._propagation.compiling import kernel, part
from ergopulse._propagation.overlap import overlap_gradient
from ergopulse._propagation.packing import LAST, POWERS, Packed
from ergopulse._propagation.pausing import spend
from ergopulse._propagation.simd import LANES, fma, item, load, prefetch, splat, store, total

# The largest width · ‖A‖ of one series. Beyond it the terms grow enough to cost digits.
LARGEST_PHASE = 3.0
_MOST_TERMS = 40
# Rows of the work array.
_ZERO, _EVEN, _ODD, _PAIRED = range(4)
WORK_ROWS = 4


@part
def _set_controls(packed: Packed, controls: Array) -> None:
    for at in range(0, packed.driven, LANES):
        weights = load(packed.originals[0], at)
        for k in range(len(controls)):
            weights = fma(splat(controls[k]), load(packed.originals[k + 1], at), weights)
        store(packed.weights, at, weights)


@part
def _apply(packed: Packed, scale: float, state: Array, base: Array, out: Array) -> None:
    """out = base + scale · A · state, for the controls last set."""
    spend(packed.meter, len(packed.diagonals))
    diagonals, weights, factor = packed.diagonals, packed.weights, splat(scale)
    at = 0
    for row in range(LANES, len(state) - LANES, LANES):
        even = odd = splat(0.0)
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
def _add(left: Array, right: Array, out: Array) -> None:
    for row in range(LANES, len(out) - LANES, LANES):
        store(out, row, fma(splat(1.0), load(left, row), load(right, row)))


@part
def _apply_and_probe(
    packed: Packed, scale: float, state: Array, out: Array, control: int, probe: Array
) -> float:
    """out = scale · A · state, and from the same loads probe · A_control · state."""
    spend(packed.meter, len(packed.diagonals))
    diagonals, weights, own = packed.diagonals, packed.weights, packed.originals[control + 1]
    zero, factor = splat(0.0), splat(scale)
    at, probed = 0, zero
    for row in range(LANES, len(state) - LANES, LANES):
        even = odd = own_even = own_odd = zero
        column = 0
        while column < LAST:
            column = item(diagonals, at)
            first, second = load(state, column & (LAST - 1)), load(state, item(diagonals, at + 2))
            first_place, second_place = item(diagonals, at + 1), item(diagonals, at + 3)
            even = fma(load(weights, first_place), first, even)
            odd = fma(load(weights, second_place), second, odd)
            own_even = fma(load(own, first_place), first, own_even)
            own_odd = fma(load(own, second_place), second, own_odd)
            at += 4
        store(out, row, fma(factor, odd, fma(factor, even, zero)))
        prefetch(probe, row - 2 * len(probe))  # a tape is read backward, row by row
        probed = fma(load(probe, row), fma(splat(1.0), own_even, own_odd), probed)
    return total(probed)


@part
def _phase(packed: Packed, controls: Array, width: float) -> float:
    norm = packed.norms[0]
    for k in range(len(controls)):
        norm += abs(controls[k]) * packed.norms[k + 1]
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
    table, z = packed.table, splat(control / packed.table_range)
    derivative = splat(0.0)
    at = 0
    for row in range(LANES, len(state) - LANES, LANES):
        p0 = p1 = p2 = p3 = p4 = p5 = p6 = p7 = splat(0.0)
        for column in range(LANES, len(state) - LANES):
            x = splat(state[column])
            p0 = fma(load(table, at), x, p0)
            p1 = fma(load(table, at + LANES), x, p1)
            p2 = fma(load(table, at + 2 * LANES), x, p2)
            p3 = fma(load(table, at + 3 * LANES), x, p3)
            p4 = fma(load(table, at + 4 * LANES), x, p4)
            p5 = fma(load(table, at + 5 * LANES), x, p5)
            p6 = fma(load(table, at + 6 * LANES), x, p6)
            p7 = fma(load(table, at + 7 * LANES), x, p7)
            at += POWERS * LANES
        value, slope = p7, splat(0.0)
        for coefficient in (p6, p5, p4, p3, p2, p1, p0):
            slope = fma(slope, z, value)
            value = fma(value, z, coefficient)
        store(out, row, value)
        derivative = fma(slope, load(probe, row), derivative)
    return total(derivative) / packed.table_range


@part
def _step(
    packed: Packed, controls: Array, width: float, state: Array, out: Array, work: Array
) -> None:
    """out = exp(width · A(controls)) · state."""
    if _is_tabulated(packed, controls, width):
        _tabulated_step(packed, controls[0], state, out, state)
        return
    phase = _phase(packed, controls, width)
    pieces = int(phase / LARGEST_PHASE) + 1
    terms = series_length(phase / pieces, packed.tolerance / pieces)
    _set_controls(packed, controls)
    base = state
    for _ in range(pieces):
        partial = base
        for term in range(terms, 0, -1):  # Horner's rule
            target = out if term == 1 else work[_EVEN + term % 2]
            _apply(packed, width / (pieces * term), partial, base, target)
            partial = target
        base = out


@kernel
def sweep(packed: Packed, widths: Array, pulse: Array, states: Array, work: Array) -> None:
    """Step on from states[0]. The state after step k lands in row (k + 1) mod len(states)."""
    row = 0
    for k in range(len(widths)):
        following = row + 1 if row + 1 < len(states) else 0
        _step(packed, pulse[k], widths[k], states[row], states[following], work)
        row = following


@kernel
def taped_sweep(packed: Packed, widths: Array, pulse: Array, tape: Array) -> int:
    """Step on from tape[0], with a new row for every partial sum. Returns the final state's row.

    No step may exceed LARGEST_PHASE.
    """
    row = 0
    for k in range(len(widths)):
        controls, width, state = pulse[k], widths[k], tape[row]
        if _is_tabulated(packed, controls, width):
            _tabulated_step(packed, controls[0], state, tape[row + 1], state)
            row += 1
            continue
        _set_controls(packed, controls)
        for term in range(series_length(_phase(packed, controls, width), packed.tolerance), 0, -1):
            _apply(packed, width / term, tape[row], state, tape[row + 1])
            row += 1
    return row


@kernel
def gradient_sweep(
    adjoint: Packed,
    widths: Array,
    pulse: Array,
    tape: Array,
    costate: Array,
    gradient: Array,
    work: Array,
) -> None:
    """Undo a taped sweep, adding ∂(costate · final state)/∂pulse to the gradient.

    This differentiates the very sums that were taken, so it is exact for any width. The tape
    must end with the final state, and the co-state ends up as that at the start.
    """
    row = len(tape) - 1
    for k in range(len(widths) - 1, -1, -1):
        controls, width = pulse[k], widths[k]
        if _is_tabulated(adjoint, controls, width):
            row -= 1
            gradient[k, 0] += _tabulated_step(adjoint, controls[0], costate, work[_ODD], tape[row])
            _add(work[_ODD], work[_ZERO], costate)
            continue
        _set_controls(adjoint, controls)
        previous = costate
        for term in range(
            1, series_length(_phase(adjoint, controls, width), adjoint.tolerance) + 1
        ):
            row -= 1
            scale, following = width / term, work[_EVEN + term % 2]
            for c in range(len(controls)):
                gradient[k, c] += scale * _apply_and_probe(
                    adjoint, scale, previous, following, c, tape[row]
                )
            _add(costate, following, costate)
            previous = following


@kernel
def feedback_sweep(
    packed: Packed,
    widths: Array,
    pulse: Array,
    gains: Array,
    ceilings: Array,
    partners: Array,
    costates: Array,
    states: Array,
    work: Array,
    overlap_scratch: Array,
    phase_allowance: float,
) -> float:
    """Before each step k, add gains[k] · ∂⟨co-state, state⟩/∂ε to pulse[k], then take the step.

    `costates` runs backward in time. The pairing is a dot product, or the Gaussian overlap if
    `overlap_scratch` is not empty. The modulus of a control and its partner (itself, if it has
    none) is clipped to its ceiling. The final state lands in row len(widths) mod 2 of `states`.
    Returns what is left of the allowance for ∫‖A‖dt, or −1 on giving up once it is spent.
    """
    for k in range(len(widths)):
        state, costate, controls = states[k % 2], costates[len(widths) - k], pulse[k]
        if len(overlap_scratch):
            overlap_gradient(state, costate, overlap_scratch, work[_PAIRED], packed.meter)
            costate = work[_PAIRED]
        for c in range(len(controls)):
            slope = _apply_and_probe(packed, 0.0, state, work[_EVEN], c, costate)
            controls[c] += gains[k, c] * slope
        for c in range(len(controls)):
            other = partners[c]
            square = controls[c] ** 2 + (controls[other] ** 2 if other != c else 0.0)
            if square > ceilings[k, c] ** 2:
                shrink = ceilings[k, c] / sqrt(square)
                controls[c], controls[other] = shrink * controls[c], shrink * controls[other]
        phase_allowance -= _phase(packed, controls, widths[k])
        if not phase_allowance >= 0:  # true of NaN too
            return -1.0
        _step(packed, controls, widths[k], state, states[1 - k % 2], work)
    return phase_allowance
