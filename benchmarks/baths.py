"""Exact baths against QuTiP and OQuPy: python benchmarks/baths.py [qutip oqupy cells]

The problem is the example `bath` under the pulse cos t. We and QuTiP get the cheapest settings that
are as accurate as stated, and OQuPy has one. `cells` optimises 3 and 8 cells, on Linux.
"""

import json
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np
from peak_memory import peak_megabytes
from speed import peer, row
from timing import best_of

import ergopulse as ep
from ergopulse._problem.problem import resolve
from ergopulse._representations.common.cutoffs import Cutoffs
from ergopulse._simulation.simulator import Simulator, TruncatedModel

PROBLEM = ep.example("bath").replace({"time.ramp": 0})
EDGES = resolve(PROBLEM).edges
PULSE = np.cos((EDGES[1:] + EDGES[:-1]) / 2)[:, None]
ENERGY, ALLOWED = 0.832859, 3e-5
LARGER = {3: {"goal.budget": 10}, 8: {"goal.budget": 31.4, "method.accuracy": 1e-3}}


def ours(allowed):
    """The smallest hierarchy that is so accurate: its propagator, its energy and its cutoffs."""
    for count in range(4, 16, 2):
        simulator, cutoffs = Simulator(), Cutoffs(exponentials=count, depth=2, spread=1.0)
        model = TruncatedModel(resolve(PROBLEM), cutoffs)
        propagator = simulator.representation(model).propagator(EDGES, 1, 1e-6)
        energy = simulator.representation(model).observables["energy"]
        if abs(energy.values(propagator.final_state(PULSE)[None])[0] - ENERGY) <= allowed:
            return propagator, energy, cutoffs
    raise SystemExit("no hierarchy of depth 2 is accurate enough")


def against_qutip():
    """QuTiP gets our fit, which is smaller than its own at this error."""
    import qutip
    from qutip.solver.heom import HEOMSolver

    from ergopulse._api.qutip_system import _bath
    from ergopulse._representations.common.bath_fits import fit_of

    (propagator, _, cutoffs), system = ours(ALLOWED), ep.to_qutip(PROBLEM, PULSE)
    fit = fit_of(resolve(PROBLEM).network.baths[0], cutoffs)
    bath = _bath(qutip, fit, qutip.sigmax() & qutip.qeye(2))
    start, trials = qutip.ket2dm(system.start), []
    for method, tolerance in product(("adams", "dop853", "vern7"), (1e-5, 1e-6, 1e-7, 1e-8)):
        options = {"method": method, "atol": tolerance / 10, "rtol": tolerance, "nsteps": 10**6}
        solver = HEOMSolver(system.hamiltonian, bath, 2, options=options | {"progress_bar": ""})
        state = solver.run(start, EDGES[[0, -1]]).states[-1].ptrace(system.battery)
        if (error := abs(qutip.expect(system.battery_hamiltonian, state) - ENERGY)) <= ALLOWED:
            seconds = best_of(3, lambda solver=solver: solver.run(start, EDGES[[0, -1]]))
            trials.append(
                {"seconds": seconds, "settings": f"{method}, {tolerance}", "error": error}
            )
    best = min(trials, key=lambda trial: trial["seconds"])
    seconds = best_of(300, lambda: propagator.final_state(PULSE))
    row("one propagation", "QuTiP's HEOMSolver", best, seconds, best["error"], ALLOWED)


def against_oqupy():
    answer = peer("oqupy")
    propagator, energy, _ = ours(abs(answer["value"] - ENERGY))

    def gradient():
        return propagator.value_and_gradient(PULSE, energy.value_and_costate)

    value, slopes = gradient()
    difference = np.abs(np.append(slopes[:, 0] - answer["gradient"], value - answer["value"])).max()
    row("value and gradient", "OQuPy", answer, best_of(300, gradient), difference, 1e-3)
    seconds, megabytes = min(command(1, {})[:2] for _ in range(2))  # the first may compile
    set_up = answer | {"seconds": answer["set_up"]}
    row(f"whole optimize, in {megabytes:.0f} MB", "OQuPy's set-up", set_up, seconds, 0, 0)


def command(cells, changes):
    """The seconds, the memory and the summary of an optimisation in a process of its own."""
    began = time.perf_counter()
    arguments = [sys.executable, __file__, json.dumps({"battery.cells": cells, **changes})]
    megabytes, summary = json.loads(subprocess.check_output(arguments))
    return time.perf_counter() - began, megabytes, summary


def larger_batteries():
    for cells, changes in LARGER.items():
        seconds, megabytes, own = command(cells, changes)
        print(
            f"| {cells} cells | {own['ergotropy']:.5f} | {own['error_estimate']:.0e} "
            f"| {own['sinusoid']['ergotropy']:.5f} | {own['dimension']:,} | {seconds:.0f} s "
            f"| {megabytes:.0f} MB |",
            flush=True,
        )


if __name__ == "__main__":
    if sys.argv[-1].startswith("{"):
        with tempfile.TemporaryDirectory() as folder:
            problem = ep.example("bath").replace(json.loads(sys.argv[-1]))
            summary = ep.optimize(problem, output=Path(folder)).summary
        print(json.dumps([peak_megabytes(), summary]))
    else:
        benchmarks = {"qutip": against_qutip, "oqupy": against_oqupy, "cells": larger_batteries}
        for name in sys.argv[1:] or benchmarks:
            benchmarks[name]()
