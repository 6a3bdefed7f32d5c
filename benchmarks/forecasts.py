"""The range of the time left, over the true one: python benchmarks/forecasts.py [NAME ...]"""

import sys
import time

import numpy as np
from batteries import COARSE, linked, ring, star
from sureness import rugged

import ergopulse as ep

RUNS = {
    "a warm ring of 8": lambda: ring(8).replace({"charger.n_bath": 0.3, "charger.dephasing": 0.02}),
    "the least cost for a ring of 9": lambda: ring(9).replace({"goal": {"at_least": 3.8}}),
    "the shortest time for a chain of 5": lambda: star(
        5, **linked("chain"), **{"goal.at_least": 3.2, "time.optimize": "shortest"}
    ),
    "a chain of 8": lambda: star(8, **COARSE, **linked("chain", 0.06)),
    "a ring of 13": lambda: star(13, **COARSE, **linked("ring", 0.07)),
    "a rugged problem": lambda: rugged(10)[1],
}
SHARES = np.arange(2, 10) / 10


def row(name):
    problem, heard = RUNS[name](), []
    began = time.perf_counter()

    def note(progress):
        if progress.seconds_range is not None:
            heard.append((time.perf_counter() - began, *progress.seconds_range))

    ep.optimize(problem, progress=note)
    whole = time.perf_counter() - began
    table = np.array(heard)
    times, least, most = table[table[:, 0].searchsorted(SHARES * whole) - 1].T
    silence = SHARES * whole - times  # the bar counts down between two reports
    least, most = np.maximum(least - silence, silence / 8), np.maximum(most - silence, silence / 2)
    cells = (
        f"{low / left:.2f} to {high / left:.1f}"
        for low, high, left in zip(least, most, (1 - SHARES) * whole, strict=True)
    )
    return f"| {name} | {whole:.0f} s | {' | '.join(cells)} |"


if __name__ == "__main__":
    ep.optimize(star(3, **{"method.starts": 2, "method.iterations": 2}))
    print(f"| run | time | {' | '.join(f'at {share:.0%}' for share in SHARES)} |")
    print("|---" * (2 + len(SHARES)) + "|")
    for name in sys.argv[1:] or RUNS:
        print(row(name), flush=True)
