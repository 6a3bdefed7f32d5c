"""The ramp that switches a pulse on and off."""

import numpy as np
import pytest

import ergopulse as ep
from ergopulse._pulses.pulse import ramp_shape

pytestmark = pytest.mark.usefixtures("brief_rival")


def test_the_ramp_on_a_coarse_grid_and_no_ramp():
    edges = np.linspace(0, 3, 51)
    assert np.array_equal(ramp_shape(edges, 0.005), np.ones(50))
    assert np.array_equal(ramp_shape(edges, 0), np.ones(50))
    shape = ramp_shape(edges, 0.1)
    assert np.all(np.diff(shape[:6]) > 0)
    assert np.array_equal(shape[5:45], np.ones(40))
    assert shape[0] == pytest.approx(np.sin(np.pi / 20) ** 2)
    assert ep.optimize(ep.example("qubit").replace({"time.ramp": 0})).fidelity > 0.9
