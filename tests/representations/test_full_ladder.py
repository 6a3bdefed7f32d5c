"""A battery near the top of a long Dicke ladder needs no table of all pairs of its rungs."""

import math
import tracemalloc

import pytest

import ergopulse as ep

CELLS = 3000
FULL = ep.Problem(
    charger={},
    battery={"cells": CELLS, "coupling": 1e-3, "start": "excited"},
    time={"duration": 5},
)


@pytest.mark.parametrize(
    "changes", [{}, {"charger.start": {"ket": [1, 1]}}, {"charger.decay": 0.1}]
)
def test_memory_is_linear_in_the_cells(changes):
    ep.simulate(FULL.replace(changes | {"battery.cells": 30}))  # loads the kernels
    tracemalloc.start()
    try:
        result = ep.simulate(FULL.replace(changes))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < CELLS**2  # an eighth of one real table
    assert result.collective_ergotropy == pytest.approx(result.ergotropy, abs=1e-8)


def test_the_charger_takes_one_quantum():
    result, taken = ep.simulate(FULL), math.sin(5e-3 * math.sqrt(CELLS)) ** 2
    assert result.dimension == 2
    assert result.collective_ergotropy == pytest.approx(CELLS - 2 * taken, abs=1e-8)
