"""Timings of ergopulse itself, shared by the benchmarks."""

import re
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import ergopulse as ep
from ergopulse._optimization.landscapes.adaptive_landscape import FINE, AdaptiveLandscape
from ergopulse._optimization.spaces.point import Point
from ergopulse._optimization.spaces.search_space import SearchSpace
from ergopulse._problem.problem import resolve
from ergopulse._simulation.simulator import Simulator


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


def landscape(problem, pulse, threads=1):
    return adaptive(problem, pulse, threads).landscape


def adaptive(problem, pulse, threads=1):
    """What the method `grape` evaluates, with exact dynamics and cutoffs good to 1e-9."""
    setup = resolve(problem)
    exact = replace(FINE, tolerance=1e-9, seconds=np.inf)
    found = AdaptiveLandscape(Simulator(threads), SearchSpace(setup, setup.steps), exact)
    found.fit(Point(pulse))
    return found


def best_of(repeats, work):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return float(np.min(times))


def peak_megabytes():
    """On Linux. Unlike getrusage, this does not start from the parent's peak."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024
