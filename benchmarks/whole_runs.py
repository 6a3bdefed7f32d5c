"""Whole optimisations against those of an earlier commit: python benchmarks/whole_runs.py COMMIT

Each run has a process of its own, and its clock starts once the kernels are loaded.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

from batteries import ring, star

import ergopulse as ep

ROOT = Path(__file__).parents[1]

CASES = {
    "dicke": lambda: ep.example("dicke"),
    "transmon": lambda: ep.example("transmon"),
    "shortest, one qubit": lambda: star(
        1, **{"goal.budget": 10, "goal.at_least": 0.8, "time.optimize": "shortest"}
    ),
    "50 cells": lambda: star(50),
    "a ring of 6": lambda: ring(6),
    "a ring of 12": lambda: ring(12),
}
# What an earlier commit may refuse, and the case whose time stands in for it.
STAND_INS = {"a ring of 12": "a ring of 6"}


def measure(name):
    problem = CASES[name]()
    ep.optimize(star(3, **{"method.starts": 2, "method.iterations": 2}))
    began = time.perf_counter()
    result = ep.optimize(problem)
    seconds = time.perf_counter() - began
    figure = "duration" if problem.time.optimize == "shortest" else result.goal
    return seconds, figure, result.summary[figure]


def measured(source, name):
    environment = os.environ | {"PYTHONPATH": str(source)}
    command = [sys.executable, __file__, "--case", name]
    return json.loads(subprocess.check_output(command, env=environment))


def compare(earlier, names):
    print("| problem | then | now | ratio | figure then | figure now |\n" + "|---" * 6 + "|")
    before = {}
    for name in names:
        stand_in = STAND_INS.get(name, name)
        before[stand_in] = before.get(stand_in) or measured(earlier, stand_in)
        (then, _, old), (now, figure, new) = before[stand_in], measured(ROOT / "src", name)
        print(
            f"| {name} | {then:.1f} s | {now:.1f} s | {then / now:.1f}× "
            f"| {f'{old:.6f}' if stand_in == name else stand_in} | {figure} {new:.6f} |",
            flush=True,
        )


if __name__ == "__main__" and sys.argv[1] == "--case":
    print(json.dumps(measure(sys.argv[2])))
elif __name__ == "__main__":
    archive = subprocess.check_output(["git", "archive", sys.argv[1], "src"], cwd=ROOT)
    with (
        tempfile.TemporaryDirectory() as folder,
        tarfile.open(fileobj=io.BytesIO(archive)) as files,
    ):
        files.extractall(folder, filter="data")
        compare(Path(folder) / "src", sys.argv[2:] or CASES)
