"""Time and memory against steps and cells, each case in a process of its own."""

import json
import os
import subprocess
import sys

import numpy as np
from peak_memory import peak_megabytes
from timing import best_of, krotov_iteration, landscape, paper_problem

import ergopulse as ep


def measure(cells, steps):
    """The duration grows with the steps, so that a step is the same work in every case."""
    krotov_iteration(paper_problem(1), 2)
    loaded = peak_megabytes()
    changes = {
        "time.steps": steps,
        "time.duration": f"{steps / 1000}*pi/g",
        "goal.maximize": "energy",
    }
    problem = paper_problem(cells, **changes)
    pulse = np.cos(np.linspace(0, steps / 1000 * 5 * np.pi, steps))[:, None]
    hill = landscape(problem, pulse)
    return {
        "size": hill.objective.size,
        "gradient": best_of(70 if steps == 1000 else 7, lambda: hill.value_and_gradient(pulse)),
        "memory": peak_megabytes() - loaded,
    }


def oscillators():
    problem = ep.example("exact").replace({"goal.budget": None})
    few = problem.replace({"goal.at_least": 1, "charger.n_bath": 0})
    many = problem.replace({"goal.at_least": 10_000, "charger.n_bath": 100})
    seconds = [best_of(15, lambda case=case: ep.optimize(case)) for case in (few, many)]
    print(f"\n10,000 quanta at n = 100 take {seconds[1] / seconds[0]:.2f} times as long as 1 at 0.")


if __name__ == "__main__" and len(sys.argv) > 1:
    print(json.dumps(measure(*map(int, sys.argv[1:]))))
elif __name__ == "__main__":
    print("| cells | steps | cap (MB) | coordinates | gradient | memory |")
    print("|---" * 6 + "|")
    cases = [(cells, 1000, 512) for cells in (1, 3, 8, 32, 100, 1000)]
    for cells, steps, cap in [*cases, (8, 10_000, 512), (8, 10_000, 32)]:
        environment = os.environ | {"ERGOPULSE_TRAJECTORY_MB": str(cap)}
        command = [sys.executable, __file__, str(cells), str(steps)]
        row = json.loads(subprocess.check_output(command, env=environment))
        print(
            f"| {cells} | {steps} | {cap} | {row['size']} | {row['gradient'] * 1e3:.4g} ms "
            f"| {row['memory']:.0f} MB |",
            flush=True,
        )
    oscillators()
