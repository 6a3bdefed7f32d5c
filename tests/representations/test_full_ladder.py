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


def with_peak_bytes(problem):
    ep.simulate(problem.replace({"battery.cells": 30}))  # loads the kernels
    tracemalloc.start()
    try:
        result = ep.simulate(problem)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    return result, peak


@pytest.mark.parametrize("changes", [{}, {"charger.start": {"ket": [1, 1]}}])
def test_a_closed_battery_forms_no_table_of_its_levels(changes):
    result, peak = with_peak_bytes(FULL.replace(changes))
    assert peak < CELLS**2  # an eighth of one real table
    assert result.collective_ergotropy == pytest.approx(result.ergotropy, abs=1e-8)


def test_with_a_loss_the_memory_grows_slower_than_such_a_table():
    lossy = FULL.replace({"charger.decay": 0.1})
    _, smaller = with_peak_bytes(lossy.replace({"battery.cells": CELLS // 3}))
    assert with_peak_bytes(lossy)[1] < 3**1.5 * smaller


def test_the_charger_takes_one_quantum():
    result, taken = ep.simulate(FULL), math.sin(5e-3 * math.sqrt(CELLS)) ** 2
    assert result.dimension == 2
    assert result.collective_ergotropy == pytest.approx(CELLS - 2 * taken, abs=1e-8)
