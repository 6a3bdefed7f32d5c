"""Time and memory where the excitations are conserved: python benchmarks/sectors.py [NAME]

Each case has a process of its own. Times are those of the processor, summed over the threads.
"""

import subprocess
import sys
import time

from peak_memory import peak_megabytes

import ergopulse as ep


def chain(count, battery, **noise):
    """The first qubit is excited."""
    start = ["excited"] + ["ground"] * (count - 1)
    hopping = {"operator": "dag(s[j]) * s[k] + h.c.", "over": "chain", "strength": 1}
    return ep.Problem(
        parts={"s": {"count": count, "start": start, "battery": list(battery), **noise}},
        terms={"hopping": hopping},
        time={"duration": 0.55 * count},
    )


def tavis_cummings(cells, **noise):
    """The cavity holds a photon for each cell."""
    return ep.Problem(
        charger={"kind": "oscillator", "start": {"fock": cells}, **noise},
        battery={"cells": cells, "coupling": 0.1 / cells**0.5},
        time={"duration": 20},
    )


CASES = {
    "a chain of 60, its last qubit the battery": lambda: chain(60, [59]),
    "a chain of 60, its second half the battery": lambda: chain(60, range(30, 60)),
    "the same with decay": lambda: chain(60, range(30, 60), decay=0.01),
    "the same closed, with two qubits in (0 + 1)/√2": lambda: chain(60, range(30, 60)).replace(
        {"parts.s.start": [{"ket": [1, 1]}] * 2 + ["ground"] * 58}
    ),
    "Tavis–Cummings, N = 1000": lambda: tavis_cummings(1000),
    "Tavis–Cummings, N = 50, a leaking cavity": lambda: tavis_cummings(50, decay=0.01),
}


def row(name):
    ep.simulate(tavis_cummings(2))  # loads the compiled code
    began = time.process_time()
    result = ep.simulate(CASES[name]())
    return (
        f"| {name} | {result.energy:.6f} | {result.dimension:,} "
        f"| {time.process_time() - began:.1f} s | {peak_megabytes():.0f} MB |"
    )


if __name__ == "__main__" and len(sys.argv) > 1:
    print(row(sys.argv[1]), flush=True)
elif __name__ == "__main__":
    print("| battery | energy | coordinates | time | memory |\n" + "|---" * 5 + "|")
    for name in CASES:
        subprocess.run([sys.executable, __file__, name], check=True)
