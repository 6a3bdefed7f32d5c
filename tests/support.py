import subprocess
import sys
import time

import numpy as np

import ergopulse as ep
from ergopulse._goals.objective import build_objective
from ergopulse._optimization.landscapes.landscape import Landscape
from ergopulse._problem.problem import members, resolve
from ergopulse._representations.factory import represent
from ergopulse._simulation.convergence.cutoff_steps import first_cutoffs

X = np.array([[0, 1], [1, 0]])
Y = np.array([[0, -1j], [1j, 0]])
EXCITED = np.diag([0, 1])
COMMAND = [sys.executable, "-W", "error", "-m", "ergopulse"]


def random_pulse(problem, steps=30, seed=0, size=1.0, even=False):
    """A rough pulse with a resonant part, on an uneven grid unless told otherwise."""
    setup, random = resolve(problem), np.random.default_rng(seed)
    edges = np.append(0, np.cumsum(np.ones(steps) if even else random.uniform(0.4, 1.6, steps)))
    edges *= setup.duration / edges[-1]
    values = np.cos(edges[1:, None]) + random.normal(0, 0.5, (steps, len(setup.columns)))
    return ep.Pulse(edges, size * values, setup.columns)


def space_of(problem):
    setup = resolve(problem)
    return represent(setup.dynamics, first_cutoffs(setup))


def landscape(problem):
    setup = resolve(problem)
    spaces = [represent(m.dynamics, first_cutoffs(m)) for _, m in members(problem, setup)]
    return Landscape(build_objective(spaces, setup.figure, setup), setup)


def lone_qubit(controls, duration=1.0, steps=10, **model):
    """One qubit that is its own battery, with no drift and no ramp."""
    model = {"drift": np.zeros((2, 2)), "start": [1, 0], "battery_hamiltonian": EXCITED, **model}
    return ep.Problem(
        model=ep.Model(controls=controls, battery=[0], **model),
        time={"duration": duration, "steps": steps, "ramp": 0},
    )


def run(*arguments, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options
    )


def start(*arguments):
    return subprocess.Popen(
        [*COMMAND, *map(str, arguments)],
        stderr=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        text=True,
    )


def wait_until(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.01)
