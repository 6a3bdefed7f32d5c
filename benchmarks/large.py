"""Time and memory of large batteries: python benchmarks/large.py [NAME]

Each has a process of its own. Times are those of the processor, summed over the threads.
"""

import subprocess
import sys
import time

import numpy as np
from batteries import COARSE, linked, star
from peak_memory import peak_megabytes

import ergopulse as ep

GRID = COARSE | {"time.duration": "5*pi"}
PULSE = 1.5 * np.cos((np.arange(200) + 0.5) * 5 * np.pi / 200)

# The cells of each, and its changes to the star.
OPTIMISED = {
    "1000 cells, g = 0.02": (1000, {"battery.coupling": 0.02}),
    "a ring of 16": (16, linked("ring")),
}
SIMULATED = {
    "1,000,000 cells, g = 0.0005": (10**6, {"battery.coupling": 0.0005}),
    "12 unequal cells in a chain": (
        12,
        linked("chain") | {"battery.frequency": list(1 + 0.01 * np.arange(12))},
    ),
    "a ring of 20": (20, linked("ring")),
    "a chain of 16": (16, linked("chain")),
}


def row(name):
    began = time.process_time()
    cells, changes = (OPTIMISED | SIMULATED)[name]
    if name in OPTIMISED:
        work, result = "optimised", ep.optimize(star(cells, **GRID, **changes))
    else:
        problem = star(cells, **GRID, **changes, **{"time.ramp": 0})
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
