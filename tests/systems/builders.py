"""Pulses, representations and landscapes of a problem, built as a run builds them."""

import numpy as np

import ergopulse as ep
from ergopulse._goals.objective import build_objective
from ergopulse._optimization.landscapes.landscape import Landscape
from ergopulse._problem.problem import resolve
from ergopulse._representations.factory import represent
from ergopulse._simulation.convergence.cutoff_steps import first_cutoffs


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
    spaces = [represent(m.dynamics, first_cutoffs(m)) for m in setup.members()]
    return Landscape(build_objective(spaces, setup.figure, setup), setup)
