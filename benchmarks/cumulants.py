"""Searches on 10¹⁰ cells and more: python benchmarks/cumulants.py

It seeks the record from five seeds, and sets the example's best pulse against the best Gaussian
one of at most the same energy. Times are whole calls of `optimize`, with the kernels compiled.
"""

import time

import ergopulse as ep

BARE = {"picture": "interaction"}
RECORD = ep.Problem(
    parameters={"N": 1e10},
    parts={
        "a": BARE | {"kind": "oscillator", "decay": 1},
        "s": BARE | {"count": "N", "battery": True, "decay": 0.01, "dephasing": 0.2},
    },
    terms={"exchange": {"operator": "dag(a) * s + h.c.", "strength": "0.5/sqrt(N)"}},
    controls={"laser": {"operator": "sqrt(N) * x(a)"}},
    time={"duration": 8, "steps": 80},
    goal={"maximize": "cell_ergotropy", "budget": 2},
    method={"representation": "cumulants"},
)
GAUSSIAN = {
    "parameters.height": {"range": [0, 3]},
    "parameters.centre": {"range": [0, 1]},
    "parameters.width": {"range": [0.02, 2]},
    "controls.laser.shape": "height * exp(-(t/tau - centre)^2 / (2*width^2))",
}


def report(name, problem):
    began = time.perf_counter()
    result = ep.optimize(problem)
    seconds, each = time.perf_counter() - began, result.cell_ergotropy / result.parameters.N
    print(
        f"{name}: {each:.6f} a cell at the cost {result.cost:.5g}, in {seconds:.1f} s", flush=True
    )


if __name__ == "__main__":
    ep.optimize(RECORD.replace({"method.starts": 1, "method.iterations": 2}))
    for seed in range(5):
        report(f"the record, seed {seed}", RECORD.replace({"method.seed": seed}))
    report("the microcavity, free", cavity := ep.example("microcavity"))
    report("the microcavity, Gaussian", cavity.replace(GAUSSIAN))
    report(
        "the same, with σ = 20 fs",
        cavity.replace(GAUSSIAN | {"parameters.width": 0.04, "time.steps": 200}),
    )
