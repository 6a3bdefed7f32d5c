"""Simulations that have no quick script, against an earlier commit, on one core (Linux).

    python benchmarks/long_simulations.py COMMIT [NAME ...]

Each runs in a process of its own, after a short one of its kind has loaded the kernels. Times are
those of the processor. The earlier commit is stopped at PATIENCE times today's time.
"""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
import warnings

import numpy as np
from batteries import COARSE, linked, star
from peak_memory import peak_megabytes
from whole_runs import ROOT, unpacked

import ergopulse as ep

PATIENCE, LEAST_PATIENCE = 30, 60.0
RING = {"over": "ring", "strength": 0.8}


def kicked_ring(is_short):
    terms = {
        "zz": RING | {"operator": "z(s[j]) * z(s[k])", "shape": "step(1 - t)"},
        "kick": {"operator": "x(s)", "strength": 0.7, "shape": "step(t - 1)"},
    }
    parts = {"s": {"count": 4 if is_short else 12, "battery": True}}
    return (ep.Problem(parts=parts, terms=terms, time={"duration": 2, "repeat": 24}),)


def warm_ring(is_short):
    terms = {
        "xx": RING | {"operator": "x(s[j]) * x(s[k])", "strength": 0.4, "stored": True},
        "field": {"operator": "x(s)", "strength": 0.7},
    }
    parts = {"s": {"count": 7 if is_short else 10, "battery": True, "start": {"gibbs": 0.5}}}
    return (ep.Problem(parts=parts, terms=terms, time={"duration": 2}),)


def kerr(is_short):
    terms = {
        "exchange": {"operator": "dag(a) * b + h.c.", "strength": 0.2},
        "drive": {"operator": "x(a)", "strength": 0.5},
        "kerr": {"operator": "dag(b)^2 * b^2", "strength": 0.05, "stored": True},
    }
    parts = {
        "a": {"kind": "oscillator", "decay": 0.3, "picture": "interaction"},
        "b": {"kind": "oscillator", "battery": True, "picture": "interaction"},
    }
    return (ep.Problem(parts=parts, terms=terms, time={"duration": 2 if is_short else 30}),)


def closed_chain(is_short):
    changes = COARSE | linked("chain") | {"charger.decay": 0, "time.duration": "5*pi"}
    pulse = 1.5 * np.cos((np.arange(200) + 0.5) * 5 * np.pi / 200)
    return star(13 if is_short else 20, **changes, **{"time.ramp": 0}), pulse


CASES = {
    "a kicked ring of 12, 24 passes": kicked_ring,
    "a ring of 10 from its Gibbs state": warm_ring,
    "two oscillators with a Kerr term": kerr,
    "a closed chain of 20": closed_chain,
}


def measure(name, patience):
    """Print the seconds, the ergotropy and the megabytes. The signal ends too long a run."""
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    warnings.simplefilter("ignore")
    ep.simulate(*CASES[name](True))
    signal.setitimer(signal.ITIMER_PROF, patience)
    began = time.process_time()
    result = ep.simulate(*CASES[name](False))
    print(json.dumps([time.process_time() - began, result.ergotropy, peak_megabytes()]))


def measured(source, name, patience=0.0):
    command = [sys.executable, __file__, "--measure", name, str(patience)]
    environment = os.environ | {"PYTHONPATH": str(source), "OPENBLAS_NUM_THREADS": "1"}
    run = subprocess.run(command, env=environment, capture_output=True, text=True)
    if run.returncode == -signal.SIGPROF:
        return None
    if run.returncode:
        sys.exit(f"{name} failed:\n{run.stderr}")
    return json.loads(run.stdout)


def row(earlier, name):
    now, ergotropy, memory = measured(ROOT / "src", name)
    patience, today = max(PATIENCE * now, LEAST_PATIENCE), f"{now:.3g} s, {memory:.0f} MB"
    if (old := measured(earlier, name, patience)) is None:
        return f"| {name} | over {patience:.0f} s | {today} | over {patience / now:.0f}× | |"
    then = f"{old[0]:.3g} s, {old[2]:.0f} MB"
    return f"| {name} | {then} | {today} | {old[0] / now:.1f}× | {abs(old[1] - ergotropy):.0e} |"


if __name__ == "__main__" and sys.argv[1] == "--measure":
    measure(sys.argv[2], float(sys.argv[3]))
elif __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        earlier = unpacked(sys.argv[1], folder)
        print("| case | then | now | ratio | answers differ by |\n" + "|---" * 5 + "|")
        for name in sys.argv[2:] or CASES:
            print(row(earlier, name), flush=True)
