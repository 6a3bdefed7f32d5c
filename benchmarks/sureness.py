"""Five seeds on rugged problems: python benchmarks/sureness.py [NUMBER ...]

Problem 0 is one that the search was tuned on. The others are drawn at random, with strong coupling,
little loss and a generous budget, which is what gives a landscape many optima.
"""

import sys
import time

import numpy as np
from batteries import star

import ergopulse as ep

SEEDS, DRAWN, AGREEMENT = range(5), 10, 1e-3


def rugged(number):
    cells, coupling, decay, budget, duration = 10, 0.3, 0.02, 120, 15.708
    if number:
        random = np.random.default_rng([1224, number])
        cells, coupling = int(random.integers(4, 8)), round(random.uniform(0.25, 0.4), 2)
        decay, duration = round(random.uniform(0.01, 0.03), 3), round(random.uniform(12, 18), 1)
        budget = round(cells * random.uniform(8, 14))
    changes = {
        "battery.coupling": coupling,
        "charger.decay": decay,
        "goal.budget": budget,
        "time.duration": duration,
        "time.steps": round(20 * duration),
    }
    name = f"{cells} cells, g = {coupling}, γ = {decay}, budget {budget}, τ = {duration}"
    return name, star(cells, **changes)


def row(number):
    name, problem = rugged(number)
    began = time.process_time()
    results = [ep.optimize(problem.replace({"method.seed": seed})) for seed in SEEDS]
    seconds = (time.process_time() - began) / len(SEEDS)
    best = max(result.ergotropy for result in results)
    short = [result for result in results if result.ergotropy < best * (1 - AGREEMENT)]
    values = ", ".join(f"{r.ergotropy:.4f}{'?' * (not r.search.confirmed)}" for r in results)
    wrong = sum(result.search.confirmed for result in short)
    return f"| {name} | {values} | {len(short)} | {wrong} | {seconds:.0f} s |"


if __name__ == "__main__":
    print("| problem | ergotropy by seed; ? is unconfirmed | short | yet confirmed | CPU a run |")
    print("|---" * 5 + "|")
    for number in map(int, sys.argv[1:] or range(DRAWN + 1)):
        print(row(number), flush=True)
