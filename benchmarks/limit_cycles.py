"""A limit cycle's gradient against plain repetition: python benchmarks/limit_cycles.py

The paper's cells are driven in passes of 2π on 40 steps. Plain repetition gets the fewest passes
that match the limit's value and gradient to 1e-8, and stores the start of each.

A bistable Kerr oscillator's steady state is held against QuTiP's `steadystate`, with the faster of
its direct solvers. For a whole answer QuTiP raises the levels by a quarter until two energies agree
to 1e-8. Ours also has the gap, a pass's curves and the way to the limit, with cutoffs for those.
"""

from functools import partial

import numpy as np
import qutip
from batteries import star
from timing import best_of, landscape

import ergopulse as ep
from ergopulse._problem.problem import resolve
from ergopulse._propagation.liouvillian.propagator import Propagator
from ergopulse._representations.common.cutoffs import Cutoffs
from ergopulse._simulation.baseline import baseline
from ergopulse._simulation.passes import passes_of
from ergopulse._simulation.simulator import Evolution, Simulator, TruncatedModel

PASS = {"time.duration": "2*pi", "time.steps": 40, "time.repeat": "inf"}
PULSE = np.cos((np.arange(40) + 0.5) * 2 * np.pi / 40)[:, None]
ALLOWED = 1e-8
KERR = ep.Problem(
    parts={"a": {"kind": "oscillator", "battery": True, "picture": "interaction", "decay": 1}},
    terms={"kerr": {"operator": "-10*n(a) + 0.25*dag(a)^2*a^2 + 7.5*x(a)"}},
    time={"duration": 1, "repeat": "inf"},
)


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


def in_qutip(levels, options):
    a = qutip.destroy(levels, dtype="csr")
    hamiltonian = -10 * a.dag() * a + 0.25 * a.dag() ** 2 * a**2 + 7.5 * (a + a.dag())
    return qutip.expect(a.dag() * a, qutip.steadystate(hamiltonian, [a], **options))


def converged_in_qutip(options):
    levels, energy = 8, np.inf
    while abs(energy - (energy := in_qutip(levels, options))) > ALLOWED:
        levels += levels // 4
    return energy


def steady_state_rows(levels=55):
    setup, pulse = baseline(resolve(KERR)).played()
    truncated = TruncatedModel(setup, Cutoffs((("a", levels),)))
    tasks = {
        f"built and solved at {levels} levels": (
            lambda: passes_of(Evolution(Simulator(), truncated, pulse), is_rough=True),
            lambda options: in_qutip(levels, options),
        ),
        "the whole answer": (lambda: ep.simulate(KERR), converged_in_qutip),
    }
    assert abs(ep.simulate(KERR).energy - converged_in_qutip({})) < 1e-7
    print("| a steady state | QuTiP | ergopulse |\n" + "|---" * 3 + "|")
    for name, (ours, theirs) in tasks.items():
        solvers = ({"solver": "spsolve"}, {"solver": "spsolve", "use_rcm": True})
        peer = min(best_of(3, partial(theirs, options)) for options in solvers)
        print(f"| {name} | {peer * 1e3:.0f} ms | {best_of(3, ours) * 1e3:.0f} ms |", flush=True)


if __name__ == "__main__":
    print("| cells | passes | plain repetition | the fixed point | ratio |\n" + "|---" * 5 + "|")
    for cells in (1, 8):
        row(cells)
    million = star(1, **PASS | {"time.repeat": 10**6})
    print(f"A million passes of one cell: {best_of(2, lambda: ep.simulate(million, PULSE)):.2f} s")
    steady_state_rows()
