"""What free parameters add to a gradient, and three records: python benchmarks/design.py

The battery is the paper's, on 1000 steps. The records are searched for from five seeds.
"""

import os
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
from batteries import star
from peers import paper_model
from speed import energy_of, peer, row
from timing import best_of

import ergopulse as ep
from ergopulse._optimization.design.family import Family
from ergopulse._optimization.landscapes.adaptive_landscape import FINE, AdaptiveLandscape
from ergopulse._optimization.solver import space_of
from ergopulse._optimization.spaces.point import Point
from ergopulse._problem.problem import resolve
from ergopulse._simulation.simulator import Simulator

# Each key is free between a half and three halves of this value.
VALUES = {
    "battery.coupling": paper_model.COUPLING,
    "charger.frequency": 1.0,
    "charger.decay": paper_model.DECAY,
    "controls.drive.strength": paper_model.STRENGTH,
    "terms.kerr.strength": paper_model.KERR,
}
FIXED = {
    "time.duration": paper_model.DURATION,
    "terms.kerr": {"operator": "n(charger) * n(battery)", "strength": paper_model.KERR},
}
SHAPE = {"A": [0, 3], "c": [0, 16], "s": [1, 20], "f": [0.5, 1.5], "p": [-4, 4]}
COMMON = {"time.steps": 200, "time.duration": "5*pi", "goal.budget": 10}
RECORDS = {
    "a device": ep.example("design"),
    "a shape": star(3, **COMMON).replace(
        {
            "parameters": {name: {"range": ends} for name, ends in SHAPE.items()},
            "controls.drive.shape": "A*exp(-((t-c)/s)^2)*cos(f*t+p)",
        }
    ),
    "priced work": star(1, **COMMON).replace(
        {
            "goal": {"maximize": "ergotropy - 0.3*work_in"},
            "controls.drive.max_amplitude": 1,
            "time.ramp": 0,
        }
    ),
}


def gradients(cells):
    """Two functions: the pulse's gradient alone, and that with the five parameters'."""
    problem, pulse = energy_of(cells, **FIXED), paper_model.probe_pulse()[:, None]
    plain = AdaptiveLandscape(Simulator(os.cpu_count()), space_of(resolve(problem), None), FINE)
    plain.fit(Point(pulse))
    alone = plain.landscape
    for number, (key, value) in enumerate(VALUES.items()):
        ends = [value / 2, 3 * value / 2]
        problem = problem.replace({f"parameters.p{number}": {"range": ends}, key: f"p{number}"})
    setup = resolve(problem)
    space = space_of(setup, Family(problem, setup.free))
    point = Point(pulse, np.full(len(VALUES), 0.5))
    adaptive = AdaptiveLandscape(Simulator(os.cpu_count()), space, FINE)
    adaptive.fit(point)
    both = adaptive.landscape
    return (
        lambda: alone.value_and_gradient(pulse),
        lambda: both.gradient(space.design(point)),
    )


def megabytes(cells, which):
    """The most that is allocated while a gradient is set up and taken."""
    tracemalloc.start()
    gradient = gradients(cells)[which]
    tracemalloc.clear_traces()
    gradient()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def against_the_pulse_alone():
    print("| cells | the pulse alone | with five parameters | ratio | ratio of memory |")
    print("|---" * 5 + "|")
    for cells in (1, 3, 8, 16):
        alone, both = (best_of(300, gradient) for gradient in gradients(cells))
        memory = megabytes(cells, 1) / megabytes(cells, 0)
        times = f"{alone * 1e3:.2f} ms | {both * 1e3:.2f} ms"
        print(f"| {cells} | {times} | {both / alone:.2f} | {memory:.2f} |", flush=True)


def against_dynamiqs(cells=3):
    gradient = gradients(cells)[1]
    value, by_shares, by_steps = gradient()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "problem.npz"
        reference = np.concatenate([[value], by_steps.ravel(), by_shares])
        np.savez(path, reference=reference, **paper_model.design_problem(cells))
        answer = peer("dynamiqs", path)
    work = f"value and gradient with five parameters, N = {cells}"
    row(work, "dynamiqs, whole ladder", answer, best_of(300, gradient), answer["error"], 1e-8)


def records():
    for name, problem in RECORDS.items():
        found = [ep.optimize(problem.replace({"method.seed": seed})) for seed in range(5)]
        values = [f"{r.goal_value:.5f}{' (unconfirmed)' * (not r.search.confirmed)}" for r in found]
        print(f"| {name} | {' | '.join(values)} |", flush=True)


if __name__ == "__main__":
    against_the_pulse_alone()
    against_dynamiqs()
    records()
