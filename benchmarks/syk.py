"""One draw of the SYK battery against QuSpin: python benchmarks/syk.py PYTHON [SPINS]

PYTHON is that of an environment with QuSpin. Each gives the energy at 201 times, and ours also its
other curves, peaks and work. Times include building the model, and leave out imports.
"""

import json
import math
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import ergopulse as ep

DURATION, TIMES = 4, 201
PRODUCT = "dag(jw(s[j])) * dag(jw(s[k])) * jw(s[l]) * jw(s[m])"


def draw(count):
    pairs = math.comb(count, 2)
    return np.random.default_rng(14).normal(0, (2 / count**3) ** 0.5, (2, pairs, pairs))


def ours(count):
    terms = {"field": {"operator": "y(s)/2", "stored": "only"}}
    for name, phase, couplings in zip(("real", "imaginary"), ("1", "1j"), draw(count), strict=True):
        operator = f"{phase} * {PRODUCT} + h.c."
        terms[name] = {"operator": operator, "over": "j < k, l < m", "strength": couplings.ravel()}
    spins = {"count": count, "battery": True, "frequency": 0, "start": {"ket": [1, 1j]}}
    problem = ep.Problem(parts={"s": spins}, terms=terms, time={"duration": DURATION})
    return ep.simulate(problem, times=np.linspace(0, DURATION, TIMES)).curves["energy"]


def main(python, count="14"):
    ours(6), ours(10)
    began = time.perf_counter()
    curve = ours(int(count))
    seconds = time.perf_counter() - began
    given = json.dumps([int(count), *draw(int(count)).tolist(), DURATION, TIMES])
    program = Path(__file__).parent / "peers" / "syk_in_quspin.py"
    theirs, expected = json.loads(subprocess.check_output([python, program], input=given.encode()))
    apart = abs(curve - expected).max()
    print(
        f"ours {seconds:.2f} s, QuSpin {theirs:.2f} s: {theirs / seconds:.2f}×, apart {apart:.0e}"
    )
    assert apart < 1e-8


if __name__ == "__main__":
    main(*sys.argv[1:])
