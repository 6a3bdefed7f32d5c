"""Where a gradient of eight cells spends its time, against the limit that its loads set."""

import numba
import numpy as np
from peers import paper_model
from timing import best_of, landscape, paper_problem

from ergopulse._propagation.compiler.simd import LANES, fma, item, load, total, zeros
from ergopulse._propagation.liouvillian import kernels
from ergopulse._propagation.liouvillian.legendre import from_moments, moments_needed
from ergopulse._propagation.liouvillian.sliced_diagonals import padded_rows


@numba.njit
def loads_alone(diagonals, weights, state, repeats):
    """The kernel's loads and multiplications in one flat loop: no slices, stores or waiting."""
    a = b = c = d = zeros(LANES, state)
    for _ in range(repeats):
        for at in range(0, len(diagonals) - 7, 8):
            a = fma(load(weights, item(diagonals, at + 1)), load(state, item(diagonals, at)), a)
            b = fma(load(weights, item(diagonals, at + 3)), load(state, item(diagonals, at + 2)), b)
            c = fma(load(weights, item(diagonals, at + 5)), load(state, item(diagonals, at + 4)), c)
            d = fma(load(weights, item(diagonals, at + 7)), load(state, item(diagonals, at + 6)), d)
    return total(a) + total(b) + total(c) + total(d)


if __name__ == "__main__":
    pulse = paper_model.probe_pulse()[:, None]
    hill = landscape(paper_problem(8), pulse)
    (propagator,), size = hill.propagators, hill.objective.size
    forward, adjoint, widths = propagator._forward, propagator._adjoint, propagator._widths
    rows = moments_needed(propagator._phases(pulse).max(), propagator._slope_error)
    tape = padded_rows(len(pulse) * rows, size).reshape(len(pulse), rows, -1)
    work, (state, costate) = padded_rows(kernels.WORK_ROWS + 3 * rows, size), padded_rows(2, size)
    state[LANES : LANES + size] = propagator.system.start
    products = sum(kernels.series_length(x, forward.tolerance) for x in propagator._phases(pulse))
    drives, legendre, gradient = propagator._drives, from_moments(rows), np.zeros(pulse.shape)
    for _ in range(100):  # until the products are unrolled
        hill.value_and_gradient(pulse)
    unflagged = forward.diagonals & np.uint32(2**31 - 1)
    parts = {
        "the loads of one sweep alone": lambda: loads_alone(
            unflagged, forward.weights, state, products
        ),
        "a plain sweep": lambda: propagator.final_state(pulse),
        "the taped sweep": lambda: kernels.propagate_storing(
            forward, widths, pulse, state, tape, work
        ),
        "the sweep back": lambda: kernels.propagate_adjoint(
            adjoint,
            drives,
            drives,
            False,
            widths,
            pulse,
            tape,
            legendre,
            costate,
            np.empty((0, 0)),
            gradient,
            work,
        ),
        "value and gradient": lambda: hill.value_and_gradient(pulse),
    }
    print(f"A sweep takes {products} products of {len(unflagged) // 2} diagonals.")
    for name, part in parts.items():
        print(f"| {name} | {best_of(200, part) * 1e3:.2f} ms |")
