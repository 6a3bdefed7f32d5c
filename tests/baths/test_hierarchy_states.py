"""The occupations that a hierarchy keeps, and the fits that its modes come from."""

from itertools import product

import numpy as np
import pytest

import ergopulse as ep
from ergopulse._baths.exponentials import exponentials
from ergopulse._baths.mode_prices import FULL_PRICE, state_counts
from ergopulse._baths.transforms import transforms
from ergopulse._problem.problem import resolve
from ergopulse._representations.memory import cutoffs
from ergopulse._representations.memory.occupations import ladders


@pytest.mark.parametrize("prices", [(64, 64, 64), (64, 9, 64), (20, 20, 64, 5)])
def test_ladders_against_a_list_of_all_states(prices):
    budget = 2 * FULL_PRICE
    choices = product(*(range(budget // price + 1) for price in prices))
    states = np.array([state for state in choices if np.dot(state, prices) <= budget])
    count, modes, rows, columns, values = ladders(prices, 2)
    assert count == len(states) == state_counts(prices, 2)[0, -1]
    assert len(modes) == np.count_nonzero(states)
    assert np.array_equal(states[columns] - states[rows], np.eye(len(prices))[modes])
    assert values**2 == pytest.approx(states[columns, modes])


def lone_qubit(bath, duration, start="excited"):
    qubit = {"battery": True, "start": start}
    return ep.Problem(parts={"q": qubit}, baths={"b": bath}, time={"duration": duration})


@pytest.mark.parametrize("count", [8, 24, 40])
def test_a_fits_error_holds_at_frequencies_that_it_has_not_seen(count):
    bath = {"operator": "q", "spectrum": 0.002, "band": [0.8, 1.02]}
    environment = resolve(lone_qubit(bath, 2000)).network.baths[0].environment
    fit = exponentials(environment, count)
    points = 1 / 2000 - 1j * np.random.default_rng(0).uniform(0.7, 1.1, 2000)
    poles, axes = np.linalg.eig(fit.drift)
    outputs = (fit.outputs[0] + 1j * fit.outputs[1]) @ axes
    fitted = (outputs * np.linalg.solve(axes, fit.noise[0]) / (points[:, None] - poles)).sum(1)
    exact = transforms(environment, points)[0]
    assert np.linalg.norm(fitted - exact) < 10 * fit.error * np.linalg.norm(exact)


def test_cold_baths_that_only_take_excitations_need_no_greater_depth(monkeypatch):
    bath = {
        "operator": "q",
        "spectrum": "0.01/((w - 1)^2 + 0.1) + 0.1/((w - 2)^2 + 1)",
        "band": ["-inf", "inf"],
    }
    problem = lone_qubit(bath, 5, {"ket": [1, 1]})
    shallow = ep.simulate(problem)
    monkeypatch.setattr(cutoffs, "_FIRST_DEPTH", 4)
    deep = ep.simulate(problem)
    assert shallow.memory.depth < deep.memory.depth
    assert shallow.ergotropy == pytest.approx(deep.ergotropy, abs=shallow.error_estimate)
