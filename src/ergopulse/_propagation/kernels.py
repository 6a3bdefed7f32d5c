"""The three compiled sweeps, and the exponential step that they share.

States are padded rows (packing.padded_rows). A step is a Taylor series whose length follows from
a bound on the generator's norm, or one product with a tabulated polynomial where that applies.
"""

from math import sqrt
from typing import Any

from ergopulse._arrays import Array
from ergopulse._propagation.compiling import kernel, part
from ergopulse._propagation.overlap import overlap_gradient
from ergopulse._propagation.packing import POWERS, Packed
from ergopulse._propagation.simd import LANES, fma, load, splat, store, total

# The largest width · ‖A‖ of one series. Beyond it the terms grow enough to cost digits.
LARGEST_PHASE = 3.0
MOST_TERMS = 32
# Rows of the work array. The terms of a series start at _TERMS.
_ZERO, _EVEN, _ODD, _PAIRED, _TERMS = range(5)
WORK_ROWS = _TERMS + MOST_TERMS


@part
def _slice_product(packed: Packed, index: int, state: Array) -> Any:
    """LANES rows of one generator times the state."""
    result = splat(0.0)
    for d in range(packed.bounds[index], packed.bounds[index + 1]):
        weights = load(packed.weights, packed.diagonals[d, 1])
        result = fma(weights, load(state, packed.diagonals[d, 0]), result)
    return result


@part
def _apply(
    packed: Packed, controls: Array, scale: float, state: Array, base: Array, out: Array
) -> None:
    """out = base + scale · A(controls) · state."""
    index = 0
    for row in range(LANES, len(state) - LANES, LANES):
        result = _slice_product(packed, index, state)
        for k in range(len(controls)):
            result = fma(splat(controls[k]), _slice_product(packed, index + k + 1, state), result)
        index += len(controls) + 1
        store(out, row, fma(splat(scale), result, load(base, row)))


@part
def _sandwich(packed: Packed, control: int, left: Array, right: Array) -> float:
    """left · A_control · right."""
    result = splat(0.0)
    index = control + 1
    for row in range(LANES, len(right) - LANES, LANES):
        result = fma(load(left, row), _slice_product(packed, index, right), result)
        index += len(packed.norms)
    return total(result)


@part
def _phase(packed: Packed, controls: Array, width: float) -> float:
    norm = packed.norms[0]
    for k in range(len(controls)):
        norm += abs(controls[k]) * packed.norms[k + 1]
    return width * norm


@part
def _series_length(phase: float, tolerance: float) -> int:
    """The fewest terms m, from 2 up, with phase^(m+1) / (m+1)! within the tolerance."""
    terms, power, allowed = 2, phase * phase * phase, 6.0 * tolerance
    while power > allowed and terms < MOST_TERMS:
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
    terms = _series_length(phase / pieces, packed.tolerance / pieces)
    base = state
    for _ in range(pieces):
        partial = base
        for term in range(terms, 0, -1):  # Horner's rule
            target = out if term == 1 else work[_EVEN + term % 2]
            _apply(packed, controls, width / (pieces * term), partial, base, target)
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
def gradient_sweep(
    packed: Packed,
    adjoint: Packed,
    widths: Array,
    pulse: Array,
    states: Array,
    costates: Array,
    gradient: Array,
    work: Array,
) -> None:
    """Add ∂(costates[0] · final state)/∂pulse to the gradient, differentiating each step exactly.

    `states` holds the state before each step, and no step may exceed LARGEST_PHASE. The co-state
    at the start lands in row len(widths) mod 2 of `costates`.
    """
    for done, k in enumerate(range(len(widths) - 1, -1, -1)):
        controls, width = pulse[k], widths[k]
        later, earlier = costates[done % 2], costates[1 - done % 2]
        if _is_tabulated(adjoint, controls, width):
            gradient[k, 0] += _tabulated_step(adjoint, controls[0], later, earlier, states[k])
            continue
        terms = _series_length(_phase(packed, controls, width), packed.tolerance)
        previous = states[k]
        for term in range(1, terms):
            _apply(packed, controls, width / term, previous, work[_ZERO], work[_TERMS + term])
            previous = work[_TERMS + term]
        partial = later
        for term in range(terms, 0, -1):
            forward = states[k] if term == 1 else work[_TERMS + term - 1]
            for c in range(len(controls)):
                gradient[k, c] += width / term * _sandwich(adjoint, c, forward, partial)
            target = earlier if term == 1 else work[_EVEN + term % 2]
            _apply(adjoint, controls, width / term, partial, later, target)
            partial = target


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
) -> bool:
    """Before each step k, add gains[k] · ∂⟨co-state, state⟩/∂ε to pulse[k], then take the step.

    `costates` runs backward in time. The pairing is a dot product, or the Gaussian overlap if
    `overlap_scratch` is not empty. The modulus of a control and its partner (itself, if it has
    none) is clipped to its ceiling. The final state lands in row len(widths) mod 2 of `states`.
    Returns False on giving up, once the pulse has grown past the allowance for ∫‖A‖dt.
    """
    for k in range(len(widths)):
        state, costate, controls = states[k % 2], costates[len(widths) - k], pulse[k]
        if len(overlap_scratch):
            overlap_gradient(state, costate, overlap_scratch, work[_PAIRED])
            costate = work[_PAIRED]
        for c in range(len(controls)):
            controls[c] += gains[k, c] * _sandwich(packed, c, costate, state)
        for c in range(len(controls)):
            other = partners[c]
            square = controls[c] ** 2 + (controls[other] ** 2 if other != c else 0.0)
            if square > ceilings[k, c] ** 2:
                shrink = ceilings[k, c] / sqrt(square)
                controls[c], controls[other] = shrink * controls[c], shrink * controls[other]
        phase_allowance -= _phase(packed, controls, widths[k])
        if not phase_allowance >= 0:  # true of NaN too
            return False
        _step(packed, controls, widths[k], state, states[1 - k % 2], work)
    return True
