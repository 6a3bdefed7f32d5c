"""Where a gradient of eight cells spends its time, against the limit that its loads set."""

import numba
import numpy as np
from peers import paper_model
from timing import best_of, landscape, paper_problem

from ergopulse._propagation import kernels
from ergopulse._propagation.packing import padded_rows
from ergopulse._propagation.simd import LANES, fma, item, load, splat, total


@numba.njit
def loads_alone(diagonals, weights, state, repeats):
    """The kernel's loads and multiplications in one flat loop: no slices, stores or waiting."""
    a = b = c = d = splat(0.0)
    for _ in range(repeats):
        for at in range(0, len(diagonals) - 7, 8):
            a = fma(load(weights, item(diagonals, at + 1)), load(state, item(diagonals, at)), a)
            b = fma(load(weights, item(diagonals, at + 3)), load(state, item(diagonals, at + 2)), b)
            c = fma(load(weights, item(diagonals, at + 5)), load(state, item(diagonals, at + 4)), c)
            d = fma(load(weights, item(diagonals, at + 7)), load(state, item(diagonals, at + 6)), d)
    return total(a) + total(b) + total(c) + total(d)


if __name__ == "__main__":
    hill, pulse = landscape(paper_problem(8)), paper_model.probe_pulse()[:, None]
    propagator, size = hill.propagator, hill.objective.system.size
    forward, adjoint, widths = propagator._forward, propagator._adjoint, propagator._widths
    tape, work = padded_rows(12_000, size), padded_rows(kernels.WORK_ROWS + 1, size)
    tape[0, LANES : LANES + size] = hill.objective.system.start
    products = kernels.taped_sweep(forward, widths, pulse, tape)
    used, gradient = tape[: products + 1], np.zeros(pulse.shape)
    unflagged = forward.diagonals & np.uint32(2**31 - 1)
    parts = {
        "the loads of one sweep alone": lambda: loads_alone(
            unflagged, forward.weights, tape[0], products
        ),
        "a plain sweep": lambda: propagator.final_state(pulse),
        "the taped sweep": lambda: kernels.taped_sweep(forward, widths, pulse, tape),
        "the sweep back": lambda: kernels.gradient_sweep(
            adjoint, widths, pulse, used, work[-1], gradient, work
        ),
        "value and gradient": lambda: hill.value_and_gradient(pulse),
    }
    print(f"A sweep takes {products} products of {len(unflagged) // 2} diagonals.")
    for name, part in parts.items():
        print(f"| {name} | {best_of(200, part) * 1e3:.2f} ms |")
