"""Slopes from a few evaluations equal those from one for each coordinate."""

import numpy as np
import pytest

from ergopulse._optimization.design.sparse_slopes import sparse_slopes


def slopes_and_calls(matrix, random):
    calls = []
    slopes = sparse_slopes(
        lambda step: calls.append(step) or matrix @ step, random.uniform(0.4, 0.55, matrix.shape[1])
    )
    return slopes, len(calls)


@pytest.mark.parametrize("seed", range(12))
def test_any_pattern(seed):
    random = np.random.default_rng(seed)
    shape = 40, random.integers(1, 200)
    is_set = random.random(shape) < 10 ** random.uniform(-2.5, 0)
    matrix = is_set * random.normal(size=shape) * 10 ** random.uniform(-9, 9, (40, 1))
    np.testing.assert_allclose(slopes_and_calls(matrix, random)[0], matrix, rtol=1e-12)


def test_a_ring_of_200_takes_few_evaluations():
    differences = np.eye(200) - np.roll(np.eye(200), 1, axis=1)
    slopes, calls = slopes_and_calls(differences, np.random.default_rng(0))
    np.testing.assert_allclose(slopes, differences, rtol=1e-12)
    assert calls < 32
