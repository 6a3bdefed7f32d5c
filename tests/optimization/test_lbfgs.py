"""The quasi-Newton method, against known minima and SciPy's."""

from itertools import islice

import numpy as np
import pytest
from scipy.optimize import lsq_linear, rosen, rosen_der

from ergopulse._optimization.methods.lbfgs import iterates


def test_it_descends_rosenbrocks_valley_for_longer_than_its_memory():
    path = list(islice(iterates(lambda x: (rosen(x), rosen_der(x)), np.zeros(30), 1e-16), 400))
    assert len(path) > 100
    assert np.all(np.diff([point.value for point in path]) < 0)
    assert path[-1].position == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_it_lands_on_the_bounds_that_bind(seed):
    random = np.random.default_rng(seed)
    matrix, target = random.normal(size=(50, 40)), 5 * random.normal(size=50)
    box = np.array([np.full(40, -0.5), np.append(np.full(39, 0.3), np.inf)])

    def function(x):
        assert np.all((box[0] <= x) & (x <= box[1]))
        miss = matrix @ x - target
        return miss @ miss / 2, miss @ matrix

    *_, last = islice(iterates(function, np.ones(40), 1e-16, box), 200)
    expected = lsq_linear(matrix, target, tuple(box), method="bvls")
    assert last.position == pytest.approx(expected.x, abs=1e-6)
    assert np.sum((last.position == box).any(0)) == np.count_nonzero(expected.active_mask) > 5


def test_it_ends_soon_once_only_round_off_is_left():
    calls, weights = [], np.arange(1.0, 11)

    def function(x):
        calls.append(x)
        return float(np.float32(1 + weights @ x**2)), 2 * weights * x

    *_, last = iterates(function, np.ones(10), 1e-7)
    assert last.value < 1 + 1e-6
    assert len(calls) < 40
