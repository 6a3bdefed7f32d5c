"""Sums over a density matrix that is held as kets, against the matrix itself."""

import numpy as np
import pytest
from scipy import sparse

from ergopulse._propagation.low_rank.contraction import contracted, traces

SIZE = 23


@pytest.fixture(params=[1, 3, 4, 12])
def states(request):
    kets = np.random.default_rng(0).normal(size=(2, request.param, SIZE, 2)) @ [1, 1j]
    return kets, kets.swapaxes(1, 2) @ kets.conj()


@pytest.mark.parametrize("parts", [(1, 0), (0, 1j), (1, 1j)], ids=["real", "imaginary", "complex"])
def test_traces(states, parts):
    random, (kets, matrices) = np.random.default_rng(1), states
    operator = (random.normal(size=(SIZE, SIZE, 2)) @ parts) * (random.random((SIZE, SIZE)) < 0.1)
    expected = np.einsum("ab,tba->t", operator, matrices)
    assert traces(kets, sparse.csr_array(operator)) == pytest.approx(expected, abs=1e-12)


def test_sums_in_any_order(states):
    random, (kets, matrices) = np.random.default_rng(2), states
    rows, columns = random.integers(SIZE, size=(2, 50))
    targets, weights = random.integers(3, size=50), random.normal(size=50)
    expected = (weights * matrices[:, rows, columns]) @ np.eye(4)[targets]
    assert contracted(kets, rows, columns, weights, targets, 4) == pytest.approx(
        expected, abs=1e-12
    )
