"""Whole answers against the scripts that they replace, on one core (Linux).

    python benchmarks/whole_answers.py [cases] [further] [map] [ensemble] [--quspin PYTHON]

Ours is `ep.simulate(ep.Problem(...))` with its defaults, and nothing kept from an earlier model.
A script gives the ergotropy at 201 times. It is timed with `mesolve`'s default, and with each other
method that may be faster. PYTHON is that of an environment with QuSpin.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import scripts
from threadpoolctl import threadpool_limits
from timing import forget

import ergopulse as ep

AGREEMENT = 1e-5  # the scripts' tolerances and cutoffs leave up to a few 1e-6
# Dense methods lose by far beyond so many unknowns.
DENSE = 700


def timed(work, before=lambda: None, fewest=1):
    """The least time of up to five calls within a second, and the answer."""
    times = []
    while len(times) < fewest or (len(times) < 5 and sum(times) < 1):
        before()
        began = time.process_time()
        answer = work()
        times.append(time.process_time() - began)
    return min(times), answer


def script_times(build):
    """The seconds of each method whose curve agrees with the default's, and that curve."""
    script, methods = build(), ["adams", "vern7"]
    unknowns = script.start.shape[0] ** (2 if script.jumps else 1)
    if unknowns <= DENSE and not isinstance(script.hamiltonian, list):
        methods += ["diag", "expm"]
    runs = {method: timed(partial(scripts.ergotropies, build, method)) for method in methods}
    curve = runs["adams"][1]
    return {m: s for m, (s, own) in runs.items() if abs(own - curve).max() < AGREEMENT}, curve


def compare(name, case, quspin=None):
    ours, _ = timed(lambda: ep.simulate(case.problem()), forget, fewest=2)
    curve = ep.simulate(case.problem(), times=scripts.TIMES).to_xarray().ergotropy.values
    seconds, expected = script_times(case.script)
    if quspin and name.startswith("a chain"):
        program = Path(__file__).parent / "peers" / "with_quspin.py"
        printed = subprocess.check_output([quspin, program, name.split()[-1]])
        seconds["QuSpin"], theirs = json.loads(printed)
        assert abs(curve - theirs).max() < AGREEMENT, name
    apart, best = abs(curve - expected).max(), min(seconds, key=seconds.get)
    print(
        f"| {name} | {ours * 1e3:.0f} ms | {seconds['adams'] / ours:.1f}× "
        f"| {seconds[best] / ours:.1f}× ({best}) | {apart:.0e} |",
        flush=True,
    )
    assert apart < AGREEMENT, name


def further_cases(seed=2027):
    """The models of `scripts`, at sizes and numbers on which nothing was tuned."""
    rng = np.random.default_rng(seed)

    def draw(low, high):
        return round(rng.uniform(low, high), 2)

    cells, lossy, spins = (int(rng.integers(*span)) for span in ((10, 25), (3, 6), (9, 14)))
    dicke = partial(scripts.both, scripts.dicke_problem, scripts.dicke_script)
    chain = partial(scripts.both, scripts.chain_problem, scripts.chain_script)
    laser = partial(scripts.both, scripts.laser_problem, scripts.laser_script)
    pair = partial(scripts.both, scripts.pair_problem, scripts.pair_script)
    frequencies = [draw(0.7, 1.3) for _ in range(spins)]
    return {
        "two other qubits": pair(draw(0.05, 1), draw(0.05, 1)),
        f"Dicke, {cells} cells": dicke(cells, 0.0, draw(0.2, 0.5), draw(4, 12)),
        f"lossy Dicke, {lossy} cells": dicke(lossy, draw(0.05, 0.5), draw(0.2, 0.5), draw(4, 12)),
        f"{spins} disordered spins": chain(frequencies, 3, draw(0.3, 1), draw(4, 12)),
        "3 noisy cells under a later pulse": laser(3, draw(0.05, 0.2), draw(3, 6), draw(10, 15)),
    }


def peak_of_a_map(problem, over):
    """In megabytes, and in a process of its own, which has not loaded QuTiP."""
    program = (
        "import json, sys, ergopulse as ep, peak_memory;"
        "tables, over, folder = json.loads(sys.argv[1]);"
        "ep.simulate(ep.Problem(**tables), over=over, workers=1, output=folder);"
        "print(peak_memory.peak_megabytes())"
    )
    with tempfile.TemporaryDirectory() as folder:
        job = json.dumps([problem.to_dict(), over, folder])
        command = [sys.executable, "-W", "ignore", "-c", program, job]
        return float(subprocess.check_output(command, cwd=Path(__file__).parent))


def two_qubit_map():
    seconds, _ = script_times(scripts.pair_script)
    for rows in (1, 10, 100):  # the first loads the kernels
        couplings, drives = np.linspace(0.5, 0.05, rows), np.linspace(0.05, 0.5, 100)
        over = {"parameters.g": couplings.tolist(), "parameters.F": drives.tolist()}
        with tempfile.TemporaryDirectory() as folder:
            began = time.process_time()
            scan = ep.simulate(scripts.pair_problem(), over=over, workers=1, output=folder)
            each = (time.process_time() - began) / (100 * rows)
            disk = sum(file.stat().st_size for file in Path(folder).rglob("*")) / 1e6
            last = scan.to_xarray().ergotropy.values[-1, -1]
        expected = scripts.ergotropies(partial(scripts.pair_script, couplings[-1], drives[-1]))
        assert abs(last - expected[-1]) < AGREEMENT
        if rows > 1:
            memory = peak_of_a_map(scripts.pair_problem(), over)
            print(
                f"| a map of {rows} × 100 | {each * 1e3:.2f} ms a point "
                f"| {seconds['adams'] / each:.0f}× | {min(seconds.values()) / each:.0f}× "
                f"| {abs(last - expected[-1]):.0e} | {memory:.0f} MB, {disk:.0f} MB on disk"
            )


def disordered_chain(draws=1000, checked=5):
    """The loop's time is that of its first few draws."""
    spins = {"count": 6, "frequency": "1 + d", "battery": [0, 1, 2]}
    problem = ep.Problem(
        parameters={"d": {"uniform": [-0.3, 0.3], "count": 6}},
        parts={"s": spins},
        terms={"link": {"operator": "x(s[j]) * x(s[k])", "over": "chain", "strength": 0.6}},
        time={"duration": 8},
        method={"samples": draws},
    )
    ours, result = timed(lambda: ep.simulate(problem), forget, fewest=2)
    default = best = apart = 0.0
    for draw in range(checked):
        frequencies = 1 + np.array(result.member_at(draw)["parameters.d"])
        seconds, curve = script_times(partial(scripts.chain_script, frequencies.tolist(), 3))
        default, best = default + seconds["adams"], best + min(seconds.values())
        found = result.member_figures["ergotropy"][draw]
        apart = max(apart, abs(found - curve[-1] * frequencies[:3].mean()))
    each = ours / draws * checked
    print(
        f"| {draws} draws of a chain of 6 | {ours * 1e3:.0f} ms | {default / each:.0f}× "
        f"| {best / each:.0f}× | {apart:.0e} |"
    )
    assert apart < AGREEMENT


def main():
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=["map", "ensemble", "cases", "further"])
    parser.add_argument("--quspin")
    arguments = parser.parse_args()
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    print("| case | ours | the default script | its best | answers differ by |")
    if "map" in arguments.parts:
        two_qubit_map()
    if "ensemble" in arguments.parts:
        disordered_chain()
    cases = scripts.CASES if "cases" in arguments.parts else {}
    for name, case in (cases | (further_cases() if "further" in arguments.parts else {})).items():
        compare(name, case, arguments.quspin)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*local master equation")  # the scripts use the same one
    with threadpool_limits(1):
        main()
