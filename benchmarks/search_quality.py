"""The default search against one from 256 starts, on problems drawn at random."""

import sys
import time

import numpy as np

import ergopulse as ep


def random_problem(random):
    coupling = random.choice([0.05, 0.1, 0.2, 0.35])
    duration = random.choice([0.5, 1, 1, 2]) * np.pi / coupling
    return ep.Problem(
        charger={
            "decay": random.choice([0.01, 0.05, 0.15]),
            "n_bath": random.choice([0, 0, 0.3, 1]),
        },
        battery={
            "cells": random.choice([1, 2, 3, 5]),
            "coupling": coupling,
            "frequency": random.choice([1, 1, 1.1]),
        },
        time={"duration": duration},
        controls={"drive": {"strength": 0.5, "max_amplitude": random.choice([None, None, 1.0])}},
        goal={"budget": random.choice([2, 5, 10, 30])},
    )


if __name__ == "__main__":
    random, shortfalls = np.random.default_rng(7), []
    for _ in range(int(sys.argv[1]) if len(sys.argv) > 1 else 24):
        problem = random_problem(random)
        began = time.perf_counter()
        default = ep.optimize(problem)
        seconds = time.perf_counter() - began
        long = ep.optimize(problem, ep.Method(starts=256, seed=100))
        shortfalls.append(1 - default.ergotropy / long.ergotropy)
        print(
            f"{default.ergotropy:.5f} in {seconds:.0f} s against {long.ergotropy:.5f}:",
            *(value for table in list(problem.to_dict().values()) for value in table.values()),
            flush=True,
        )
    within = np.sum(np.array(shortfalls) < 1e-3)
    print(
        f"{within} of {len(shortfalls)} within 0.1 %; the worst falls {max(shortfalls):.2%} short"
    )
