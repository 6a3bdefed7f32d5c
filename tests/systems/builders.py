"""Pulses, representations and landscapes of a problem, built as a run builds them."""

import numpy as np

import ergopulse as ep
from ergopulse._optimization.design.family import Family
from ergopulse._optimization.landscapes.adaptive_landscape import FINE, AdaptiveLandscape
from ergopulse._optimization.landscapes.landscape import Landscape
from ergopulse._optimization.landscapes.members import System
from ergopulse._optimization.solver import space_of as search_space
from ergopulse._optimization.spaces.search_space import SearchSpace
from ergopulse._problem.problem import resolve
from ergopulse._representations.factory import first_cutoffs, represent
from ergopulse._simulation.simulator import Simulator, TruncatedModel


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
    return landscape_of(resolve(problem))


def unknowns_of(problem):
    setup = resolve(problem)
    return search_space(setup, Family(problem, setup.free) if setup.free else None)


def fitted_landscape(space, point):
    """The fine landscape of a search, with cutoffs that suit this point."""
    adaptive = AdaptiveLandscape(Simulator(), space, FINE)
    adaptive.fit(point)
    return adaptive.landscape


def landscape_of(setup, coarse_steps=None):
    models = [TruncatedModel(member, first_cutoffs(member)) for member in setup.members()]
    systems = [System(represent(model.setup.dynamics, model.cutoffs), model) for model in models]
    return Landscape(
        SearchSpace(setup, coarse_steps or setup.steps), systems, is_rough=bool(coarse_steps)
    )
