"""Fidelity, ergotropy and entropy of states whose values are known."""

import numpy as np
import pytest
from systems.closed_forms import EXCITED

import ergopulse as ep
from ergopulse._figures.statistics import entropy


def test_the_target_is_not_normalised():
    problem = ep.Problem(
        battery={"cells": 2, "coupling": 0, "start": "excited"}, time={"duration": 1}
    )
    assert ep.simulate(problem).fidelity == pytest.approx(1, abs=1e-10)


def test_degeneracy_is_remembered():
    singlet = np.array([0, 1, -1, 0]) / np.sqrt(2)
    triplets = (np.eye(4) - np.outer(singlet, singlet)) / 3
    two = np.kron(EXCITED, np.eye(2)) + np.kron(np.eye(2), EXCITED)
    model = ep.Model(
        drift=two, controls={}, start=triplets, dims=[2, 2], battery=[0, 1], battery_hamiltonian=two
    )
    result = ep.simulate(ep.Problem(model=model, time={"duration": 1}))
    assert result.ergotropy == pytest.approx(1 / 3, abs=1e-10) == ep.ergotropy(triplets, two)
    assert result.collective_ergotropy == pytest.approx(0, abs=1e-10)


def test_round_off_in_a_spectrum():
    assert entropy(np.array([1, -1e-17]))[0] == 0
    assert ep.ergotropy(np.diag([1, -1e-17]), EXCITED) == 0
