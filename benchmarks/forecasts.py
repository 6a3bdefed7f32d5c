"""The time left as it is shown, over the true one: python benchmarks/forecasts.py [NAME ...]"""

import sys
import time

import numpy as np
from batteries import ring, star
from whole_runs import CASES

import ergopulse as ep

RUNS = {
    "transmon": CASES["transmon"],
    "the least cost for 16 cells": lambda: star(16, **{"goal.budget": None, "goal.at_least": 4}),
    "the shortest time for 8 cells": lambda: star(
        8, **{"goal.at_least": 4, "time.optimize": "shortest"}
    ),
    "a ring of 10": lambda: ring(10),
    "a ring of 12": CASES["a ring of 12"],
}
SHARES = np.arange(2, 10) / 10


def row(name):
    problem, heard = RUNS[name](), []
    began = time.perf_counter()

    def note(progress):
        if progress.seconds_left is not None:
            heard.append((time.perf_counter() - began, progress.seconds_left))

    ep.optimize(problem, progress=note)
    whole = time.perf_counter() - began
    times, forecasts = np.array(heard).T
    latest = times.searchsorted(SHARES * whole) - 1
    silence = SHARES * whole - times[latest]  # the bar counts down between two reports
    ratios = np.maximum(forecasts[latest] - silence, silence / 4) / ((1 - SHARES) * whole)
    return f"| {name} | {whole:.0f} s | {' | '.join(f'{ratio:.2f}' for ratio in ratios)} |"


if __name__ == "__main__":
    ep.optimize(star(3, **{"method.starts": 2, "method.iterations": 2}))
    print(f"| run | time | {' | '.join(f'at {share:.0%}' for share in SHARES)} |")
    print("|---" * (2 + len(SHARES)) + "|")
    for name in sys.argv[1:] or RUNS:
        print(row(name), flush=True)
