"""Time and memory of large batteries: python benchmarks/large.py [NAME]

Each has a process of its own. Times are those of the processor, summed over the threads.
"""

import subprocess
import sys
import time

import numpy as np
from timing import peak_megabytes

import ergopulse as ep

STAR = ep.example("budget").replace(
    {"goal.budget": 31.4, "time.duration": "5*pi", "time.steps": 200, "method.accuracy": 1e-3}
)
PULSE = 1.5 * np.cos((np.arange(200) + 0.5) * 5 * np.pi / 200)


def linked(cells, links):
    return {"battery.cells": cells, "battery.links": links, "battery.link_coupling": 0.1}


OPTIMISED = {
    "1000 cells, g = 0.02": {"battery.cells": 1000, "battery.coupling": 0.02},
    "a ring of 16": linked(16, "ring"),
}
SIMULATED = {
    "1,000,000 cells, g = 0.0005": {"battery.cells": 10**6, "battery.coupling": 0.0005},
    "12 unequal cells in a chain": linked(12, "chain")
    | {"battery.frequency": list(1 + 0.01 * np.arange(12))},
    "a ring of 20": linked(20, "ring"),
    "a closed chain of 20": linked(20, "chain") | {"charger.decay": 0},
    "a chain of 16": linked(16, "chain"),
}


def row(name):
    began = time.process_time()
    if name in OPTIMISED:
        work, result = "optimised", ep.optimize(STAR.replace(OPTIMISED[name]))
    else:
        problem = STAR.replace(SIMULATED[name] | {"time.ramp": 0})
        work, result = "simulated", ep.simulate(problem, PULSE)
    rank = result.cutoff and result.cutoff.rank
    return (
        f"| {name} | {work} | {result.ergotropy:.6f} | {result.error_estimate:.0e} "
        f"| {result.representation}{f' {rank}' * bool(rank)} "
        f"| {time.process_time() - began:.0f} s | {peak_megabytes():.0f} MB |"
    )


if __name__ == "__main__" and len(sys.argv) > 1:
    print(row(sys.argv[1]), flush=True)
elif __name__ == "__main__":
    print("| battery | | ergotropy | error | representation | time | memory |\n" + "|---" * 7 + "|")
    for name in [*SIMULATED, *OPTIMISED]:
        subprocess.run([sys.executable, __file__, name], check=True)
