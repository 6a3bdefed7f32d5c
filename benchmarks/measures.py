"""What the curves of two measures add to a simulation of 24 lossy cells in a cavity, on one core.

    python benchmarks/measures.py

Times are the least of three for the whole answer, after a small run has loaded the kernels.
"""

import os
import time
import warnings

import ergopulse as ep

CELLS, RUNS = 24, 3
MEASURES = {"C": "concurrence(s[0], s[1])", "charger": "negativity(c, s)"}
CHARGERS = {
    "24 photons": lambda cells: ({"start": {"fock": cells}}, {}),
    "a drive": lambda cells: ({}, {"drive": {"operator": "x(c)", "strength": 0.1}}),
}


def cavity(cells, charger, observables):
    start, drive = CHARGERS[charger](cells)
    resonant = {"picture": "interaction"}
    parts = {
        "c": {"kind": "oscillator", "decay": 0.1} | resonant | start,
        "s": {"count": cells, "battery": True, "decay": 0.01, "dephasing": 0.02} | resonant,
    }
    terms = {"exchange": {"operator": "dag(c) * s + h.c.", "strength": 0.2 / cells**0.5}} | drive
    return ep.Problem(parts=parts, terms=terms, observables=observables, time={"duration": 10})


def seconds(*arguments):
    began = time.process_time()
    result = ep.simulate(cavity(*arguments))
    return time.process_time() - began, result


if __name__ == "__main__":
    os.environ["ERGOPULSE_CORES"] = "1"
    warnings.simplefilter("ignore")
    print("| charged by | plain | with both | added | samples |\n" + "|---" * 5 + "|")
    for charger in CHARGERS:
        seconds(4, charger, MEASURES)
        plain = min(seconds(CELLS, charger, {})[0] for _ in range(RUNS))
        runs = [seconds(CELLS, charger, MEASURES) for _ in range(RUNS)]
        both, samples = min(taken for taken, _ in runs), len(runs[0][1].curves["time"])
        print(f"| {charger} | {plain:.2g} s | {both:.2g} s | {both / plain - 1:.2f}× | {samples} |")
