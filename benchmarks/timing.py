"""Timings of ergopulse itself, shared by the benchmarks."""

import gc
import tempfile
import time
from dataclasses import replace
from functools import _lru_cache_wrapper

import numpy as np

import ergopulse as ep
from ergopulse._optimization.landscapes.adaptive_landscape import FINE, AdaptiveLandscape
from ergopulse._optimization.spaces.point import Point
from ergopulse._optimization.spaces.search_space import SearchSpace
from ergopulse._problem.problem import resolve
from ergopulse._representations.reductions.reduction import _SMALL_BASES
from ergopulse._simulation.simulator import Simulator

# These caches hold the kernels, the schema and facts about the machine.
KEPT_CACHES = ("ergopulse._propagation", "ergopulse._problem", "ergopulse._runtime")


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


def forget():
    """Empty the caches that an earlier model has filled."""
    _SMALL_BASES.clear()
    for function in gc.get_objects():
        if type(function) is _lru_cache_wrapper:
            module = function.__module__ or ""
            if module.startswith("ergopulse.") and not module.startswith(KEPT_CACHES):
                function.cache_clear()
