"""A limit cycle's gradient against plain repetition: python benchmarks/limit_cycles.py

The paper's cells are driven in passes of 2π on 40 steps. Plain repetition gets the fewest passes
that match the limit's value and gradient to 1e-8, and stores the start of each.
"""

import numpy as np
from batteries import star
from timing import best_of, landscape

import ergopulse as ep
from ergopulse._propagation.liouvillian.propagator import Propagator

PASS = {"time.duration": "2*pi", "time.steps": 40, "time.repeat": "inf"}
PULSE = np.cos((np.arange(40) + 0.5) * 2 * np.pi / 40)[:, None]
ALLOWED = 1e-8


def plainly(propagator, goal, passes):
    starts = [propagator.system.start]
    for _ in range(passes - 1):
        starts.append(propagator.final_state(PULSE, starts[-1]))
    value, gradient, costate = propagator.pull_back(PULSE, goal, starts.pop())
    for start in reversed(starts):
        _, term, costate = propagator.pull_back(PULSE, lambda _, own=costate: (0, own), start)
        gradient += term
    return np.append(value, gradient)


def row(cells):
    ours = landscape(star(cells, **PASS, **{"goal.maximize": "energy"}), PULSE)
    (member,), exact = ours.objective.members, np.append(*ours.value_and_gradient(PULSE))
    propagator = Propagator(member.system, ours.schedule.edges, 1e-11)
    goal, passes = member.goal.value_and_costate, 16
    while np.abs(plainly(propagator, goal, passes) - exact).max() > ALLOWED:
        passes = int(1.1 * passes)
    plain = best_of(10, lambda: plainly(propagator, goal, passes))
    direct = best_of(30, lambda: ours.value_and_gradient(PULSE))
    times = f"{plain * 1e3:.1f} ms | {direct * 1e3:.2f} ms | {plain / direct:.1f}×"
    print(f"| {cells} | {passes} | {times} |", flush=True)


if __name__ == "__main__":
    print("| cells | passes | plain repetition | the fixed point | ratio |\n" + "|---" * 5 + "|")
    for cells in (1, 8):
        row(cells)
    million = star(1, **PASS | {"time.repeat": 10**6})
    print(f"A million passes of one cell: {best_of(2, lambda: ep.simulate(million, PULSE)):.2f} s")
