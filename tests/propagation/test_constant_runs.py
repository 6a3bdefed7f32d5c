"""Stiff systems under controls that stay constant, against SciPy's dense exponential."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import expm

from ergopulse._propagation.liouvillian import constant_runs
from ergopulse._propagation.liouvillian.linear_system import LinearSystem
from ergopulse._propagation.liouvillian.propagator import Propagator


@pytest.mark.parametrize("is_dense", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_a_stiff_system(seed, is_dense, monkeypatch):
    if not is_dense:
        monkeypatch.setattr(constant_runs, "LARGEST", 0)
    random, size, unit = np.random.default_rng(seed), 30, 10.0 ** (5 * seed - 8)
    turns = random.normal(size=(2, size, size)) / size**0.5
    drift, control = (turns - turns.swapaxes(1, 2)) * unit
    drift -= unit * np.diag(np.append(np.zeros(10), np.geomspace(0.01, 3000, size - 10)))
    system = LinearSystem(tuple(map(sparse.csr_array, (drift, control))), random.normal(size=size))
    widths = np.r_[np.full(700, 0.02), random.uniform(0, 0.01, 5), 9, np.full(300, 0.03)] / unit
    pulse = np.r_[np.full(703, 0.5), np.full(303, -1.0)][:, None]
    expected, steps = [system.start], {}
    for width, value in zip(widths, pulse[:, 0], strict=True):
        if (width, value) not in steps:
            steps[width, value] = expm(width * (drift + value * control))
        expected.append(steps[width, value] @ expected[-1])
    propagator, found = Propagator(system, np.append(0, np.cumsum(widths))), np.zeros((1007, size))
    for first, states in propagator.trajectory(pulse):
        found[first : first + len(states)] = states
    assert np.abs(found - expected).max() < 1e-10
    assert propagator.final_state(pulse) == pytest.approx(expected[-1], abs=1e-10)
    assert bool(system.exponentials) == is_dense
