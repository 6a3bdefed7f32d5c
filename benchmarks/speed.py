"""ergopulse against its peers, in one run: python benchmarks/speed.py [krotov dynamiqs qtrl]

Each peer is installed into an environment of its own under benchmarks/.environments.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

import numpy as np
from peers import paper_model
from timing import adaptive, best_of, krotov_iteration, landscape, paper_problem

import ergopulse as ep
from ergopulse._simulation.simulator import Simulator

HERE = Path(__file__).parent
REQUIREMENTS = {
    "krotov": ["krotov==1.3.0", "numpy<1.27", "scipy<1.13", "setuptools"],
    "dynamiqs": ["dynamiqs"],
    "qtrl": ["qutip-qtrl"],
    "oqupy": ["oqupy"],
}
FIDELITY = 0.92


def energy_of(cells, **changes):
    return paper_problem(cells, **{"goal.maximize": "energy", "method": None}, **changes)


LINKED = {"battery.link_coupling": paper_model.LINK}
UNEQUAL = {"battery.links": "chain", "battery.frequency": list(1 + 0.02 * np.arange(6))}
LOW_RANK, PATIENCE = ("a ring of 6", "full space"), 300
GRADIENTS = {
    "N = 1": (energy_of(1), ["whole ladder"]),
    "N = 8": (energy_of(8), ["whole ladder"]),
    "N = 32": (energy_of(32), ["whole ladder"]),
    "N = 100": (energy_of(100), ["whole ladder", "our space"]),
    "a ring of 6": (
        energy_of(6, **LINKED, **{"battery.links": "ring"}),
        ["full space", "our space"],
    ),
    "6 unequal cells in a chain": (energy_of(6, **LINKED, **UNEQUAL), ["full space"]),
}


def peer(name, *arguments, patience=None):
    """The peer's answer, with one BLAS thread or with all, whichever is faster."""
    home = HERE / ".environments" / name
    python = home / ("Scripts" if os.name == "nt" else "bin") / "python"
    if not (home / "ready").exists():
        venv.create(home, with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "-q", *REQUIREMENTS[name]], check=True)
        (home / "ready").touch()
    answers = []
    for threads in sorted({1, os.cpu_count() or 1}):
        limits = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(threads))
        if threads == 1:
            limits["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
        command = [python, HERE / "peers" / f"with_{name}.py", *map(str, arguments)]
        run = subprocess.run(
            command, env=os.environ | limits, capture_output=True, text=True, timeout=patience
        )
        if run.returncode:
            sys.exit(f"{name} failed:\n{run.stderr}")
        answer = json.loads(run.stdout.splitlines()[-1])
        answers.append(answer | {"settings": f"{answer['settings']}, threads: {threads}"})
    return min(answers, key=lambda answer: answer["seconds"])


def row(work, name, answer, ours, difference, allowed):
    if not difference <= allowed:
        sys.exit(f"{work}: the answers differ by {difference:.1e}, more than {allowed:.0e}")
    print(
        f"| {work} | {name} ({answer['settings']}) | {answer['seconds'] * 1e3:.0f} ms "
        f"| {ours * 1e3:.4g} ms | {answer['seconds'] / ours:.4g}× | {difference:.0e} |",
        flush=True,
    )


def against_krotov():
    answers = {}
    for cells, iterations in ((1, 1000), (3, 300), (4, 100)):
        problem = paper_problem(cells)
        answers[cells] = peer("krotov", cells, problem.controls["drive"].guess)
        seconds, result = krotov_iteration(problem, iterations)
        # Its solver carries its history across the steps of the pulse, which costs it digits.
        difference = abs(result.history["value"][3] - answers[cells]["value"])
        row(f"Krotov iteration, N = {cells}", "krotov", answers[cells], seconds, difference, 2e-3)

    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "ergopulse"]
        path = Path(folder) / "qubit.toml"
        path.write_bytes(subprocess.check_output([*command, "init", "qubit"]))
        command += ["optimize", path, "-o", Path(folder) / "out", "--overwrite", "--json"]
        seconds = best_of(3, lambda: subprocess.run(command, check=True, capture_output=True))
        summary = json.loads((Path(folder) / "out" / "summary.json").read_text())
    ten = answers[1] | {"seconds": 10 * answers[1]["seconds"]}
    difference = abs(summary["fidelity"] - ep.optimize(paper_problem(1)).fidelity)
    row("the whole command, 130 iterations", "10 iterations of krotov", ten, seconds, difference, 0)


def against_dynamiqs():
    for name, (problem, spaces) in GRADIENTS.items():
        pulse = paper_model.probe_pulse()[:, None]
        hill = landscape(problem, pulse, threads=os.cpu_count())
        value, gradient = hill.value_and_gradient(pulse)
        # The products are unrolled once they have run often, as they do in any search.
        repeats = 100 if hill.objective.size < 2000 else 5
        seconds = best_of(repeats, lambda hill=hill, u=pulse: hill.value_and_gradient(u))
        for space in spaces:
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder) / "problem.npz"
                arrays = operators(problem, pulse, space)
                np.savez(path, reference=np.append(value, gradient), **arrays)
                answer = peer("dynamiqs", path)
                work = f"value and gradient, {name}"
                row(work, f"dynamiqs, {space}", answer, seconds, answer["error"], 1e-8)
                if (name, space) == LOW_RANK:
                    at_low_rank(work, path, seconds)


def at_low_rank(work, path, seconds):
    """An approximation, shown for what it costs and how far it is off."""
    try:
        answer = peer("dynamiqs", path, 16, patience=PATIENCE)
    except subprocess.TimeoutExpired:
        print(f"| {work} | dynamiqs (LowRank 16) | no answer in {PATIENCE} s | | | |", flush=True)
    else:
        row(work, "dynamiqs", answer, seconds, np.nan_to_num(answer["error"], nan=np.inf), np.inf)


def operators(problem, pulse, space):
    """For the peer: in a space that its users would write down, or in the very one that we use."""
    battery = problem.battery
    if space != "our space":
        frequencies = np.broadcast_to(battery.frequency, battery.cells)
        links = {"ring": battery.cells, "chain": battery.cells - 1}.get(battery.links, 0)
        found = paper_model.energy_problem(frequencies, links, space == "whole ladder")
    else:
        ours = Simulator().representation(adaptive(problem, pulse).truncated[0]).operators
        energy = np.kron(np.eye(ours.outer.size), ours.stored.toarray())
        start = (ours.start @ ours.start.conj().T).toarray()
        found = *(term.toarray() for term in (*ours.generating, *ours.jumps)), start, energy
    return dict(zip(("drift", "control", "jump", "start", "target"), found, strict=True))


def against_qtrl():
    settings = {"method": {"name": "grape", "starts": 1, "iterations": 300}, "goal.budget": 1000}
    problem = paper_problem(1, **settings)
    with tempfile.TemporaryDirectory() as folder:
        answer = peer("qtrl", FIDELITY, Path(folder) / "pulse.npy")
        replayed = ep.simulate(problem, np.load(Path(folder) / "pulse.npy")).fidelity

    def until_reached():
        began, reached = time.perf_counter(), []

        def note(progress):
            if progress.value >= FIDELITY:
                reached.append(time.perf_counter() - began)

        ep.optimize(problem, progress=note)
        return reached[0]

    seconds = min(until_reached() for _ in range(5))
    difference = abs(replayed - answer["value"])
    row(f"set-up and time to fidelity {FIDELITY}", "qutip-qtrl", answer, seconds, difference, 1e-8)


if __name__ == "__main__":
    benchmarks = {"krotov": against_krotov, "dynamiqs": against_dynamiqs, "qtrl": against_qtrl}
    print(
        "| work | peer | peer's time | ergopulse | ratio | answers differ by |\n" + "|---" * 6 + "|"
    )
    for name in sys.argv[1:] or benchmarks:
        benchmarks[name]()
