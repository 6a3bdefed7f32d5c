"""The backward propagation of a co-state, against a decaying qubit's closed form."""

import numpy as np
import pytest
from systems.builders import space_of
from systems.closed_forms import LOWER, X, lone_qubit

from ergopulse._propagation.liouvillian.propagator import Propagator


def test_the_adjoint():
    problem = lone_qubit({"u": X}, jumps=[LOWER], start=np.diag([0.4, 0.6]))
    space = space_of(problem)
    propagator = Propagator(space.system, np.linspace(0, 1, 11))
    excited = space.observables["energy"].linear
    identity = space.costate(np.eye(2).ravel())
    for operator, expected in ((identity, identity), (excited, excited / np.e)):
        moved = propagator._advance(
            propagator._adjoint, np.full(10, 0.1), np.zeros((10, 1)), operator
        )
        assert moved == pytest.approx(expected, abs=1e-10)
