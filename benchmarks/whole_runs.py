"""Whole commands against an earlier commit: python benchmarks/whole_runs.py COMMIT [NAME ...]

Each time is that of `ergopulse optimize`, from its start to its saved result, report and plot. A
run that had to compile a kernel is made again. With no names, all cases but the ring of 16 run.
The earlier commit's dependencies must be installed: 41ad380 needs igraph.
"""

import compileall
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

from batteries import COARSE, linked

ROOT = Path(__file__).parents[1]
EXAMPLES = Path("ergopulse", "_examples")
STAR = {"time.steps": 200, "goal.budget": 31.4}

# An example, and the changes to it. Any other name is that of a plain example.
CASES = {
    "a ring of 12": ("budget", STAR | COARSE | linked("ring") | {"battery.cells": 12}),
    "12 cells that decay": ("budget", STAR | {"battery.cells": 12, "battery.decay": 0.005}),
    "a chain of 6": ("budget", STAR | linked("chain") | {"battery.cells": 6}),
    "a ring of 16": ("budget", STAR | COARSE | linked("ring") | {"battery.cells": 16}),
}
LONGEST = "a ring of 16"
# A run this short is made several times, and its best time counts.
SHORT_SECONDS, REPEATS = 20, 3


def command(source, name, patience=None):
    """The seconds and the summary of one run, with the package in the folder `source`."""
    example, changes = CASES.get(name, (name, {}))
    arguments = [sys.executable, "-m", "ergopulse", "optimize", "--json"]
    arguments += [source / EXAMPLES / f"{example}.toml"]
    arguments += [f"--set={key}={value}" for key, value in changes.items()]
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        run = subprocess.run(
            [*arguments, "-o", Path(folder) / "out"],
            env=os.environ
            | {"PYTHONPATH": os.pathsep.join([str(source), os.environ.get("PYTHONPATH", "")])},
            capture_output=True,
            text=True,
            timeout=patience,
        )
        seconds = time.perf_counter() - began
    if not run.stdout:
        sys.exit(f"{name} failed:\n{run.stderr}")
    if "Compiling the kernels" in run.stderr:
        return command(source, name, patience)
    return seconds, json.loads(run.stdout)


def described(summary):
    is_plain = summary["status"] in ("converged", "optimal")
    return f"{summary[summary['goal']]:.5f}" + f" ({summary['status']})" * (not is_plain)


def row(earlier, name):
    (then, old), (now, new) = command(earlier, name), command(ROOT / "src", name)
    for _ in range((REPEATS - 1) * (then < SHORT_SECONDS)):
        then, now = min(then, command(earlier, name)[0]), min(now, command(ROOT / "src", name)[0])
    return (
        f"| {name} | {then:.1f} s | {now:.1f} s | {then / now:.2f}× "
        f"| {new['goal']} {described(old)} | {described(new)} |"
    )


def unpacked(commit, folder):
    """The source of a commit. Both it and today's are compiled to bytecode, as pip would."""
    archive = subprocess.check_output(["git", "archive", commit, "src"], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    for root in (Path(folder), ROOT):
        compileall.compile_dir(root / "src", quiet=1)
    return Path(folder) / "src"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        earlier = unpacked(sys.argv[1], folder)
        examples = sorted(path.stem for path in (earlier / EXAMPLES).glob("*.toml"))
        print("| problem | then | now | ratio | figure then | figure now |\n" + "|---" * 6 + "|")
        for name in sys.argv[2:] or [*(name for name in CASES if name != LONGEST), *examples]:
            print(row(earlier, name), flush=True)
