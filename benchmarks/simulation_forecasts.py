"""The time that `describe` foresees and the true one: python benchmarks/simulation_forecasts.py

The first cases are those of the other benchmarks, and the rest are drawn.
"""

import time
import warnings

import scripts
from long_simulations import CASES
from threadpoolctl import threadpool_limits
from timing import forget
from whole_answers import further_cases

import ergopulse as ep
from ergopulse._analysis.forecast import forecast


def problems():
    yield from ((name, case.problem()) for name, case in (scripts.CASES | further_cases()).items())
    yield from ((name, case(False)[0]) for name, case in list(CASES.items())[:3])
    yield "a chain of 19", scripts.chain_problem(scripts.chain_frequencies(19))
    yield "Dicke, 150 cells", scripts.dicke_problem(150)
    yield "Dicke, 12 cells, a lossy cavity", scripts.dicke_problem(12, 0.1)
    yield "8 noisy cells under a laser pulse", scripts.laser_problem(8)
    yield "2000 draws", ep.example("disorder").replace({"method.samples": 2000})


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    ep.simulate(scripts.pair_problem())
    print("| case | the trial took | foreseen | true | ratio |\n" + "|---" * 5 + "|")
    with threadpool_limits(1):
        for name, problem in problems():
            began = time.perf_counter()
            least, most = forecast(problem)
            trial = time.perf_counter() - began
            forget()
            began = time.perf_counter()
            ep.simulate(problem)
            true = time.perf_counter() - began
            foreseen = f"{least:.2g} s to {most:.2g} s" if most > least else f"{least:.2g} s"
            ratio = (least * most) ** 0.5 / true
            print(
                f"| {name} | {trial:.1f} s | {foreseen} | {true:.2g} s | {ratio:.2f} |", flush=True
            )
