"""Timings of ergopulse itself, shared by the benchmarks."""

import tempfile
import time

import numpy as np

import ergopulse as ep
from ergopulse._goals.objective import build_objective
from ergopulse._methods.landscape import Landscape
from ergopulse._methods.space import PulseSpace
from ergopulse._problem.problem import resolve
from ergopulse._representations.choosing import represent


def paper_problem(cells, **changes):
    guess = 0.5 if cells == 1 else 0.75
    return ep.example("qubit").replace(
        {"battery.cells": cells, "controls.drive.guess": guess, **changes}
    )


def krotov_iteration(problem, iterations):
    """Seconds an iteration inside `optimize`, with history, checkpoints and progress all on."""
    stamps = {}

    def note(progress):
        stamps.setdefault((progress.stage, progress.done), time.perf_counter())

    problem = problem.replace({"method.iterations": iterations, "method.tolerance": 0})
    with tempfile.TemporaryDirectory() as folder:
        result = ep.optimize(problem, output=folder, progress=note)
    # The first iteration loads or compiles the kernel.
    return (stamps["krotov", iterations] - stamps["krotov", 1]) / (iterations - 1), result


def landscape(problem):
    """What the method `grape` evaluates."""
    setup = resolve(problem)
    objective = build_objective([represent(setup)], setup.figure, setup.duration)
    return Landscape(objective, PulseSpace(setup.duration, setup.steps, setup.ramp, setup.channels))


def best_of(repeats, work):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return float(np.min(times))
