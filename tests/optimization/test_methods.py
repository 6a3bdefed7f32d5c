"""Krotov's method and GRAPE: step sizes, stationary points, bounds and stopping rules."""

import numpy as np
import pytest
from systems.builders import landscape, random_pulse
from systems.closed_forms import X, Y, lone_qubit

import ergopulse as ep

pytestmark = pytest.mark.usefixtures("brief_rival")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "step"), [("qubit", 1e-4), ("qubit", 1e-12), ("oscillator", 1e-12)]
)
def test_a_step_too_bold(name, step):
    result = ep.optimize(ep.example(name).replace({"method.lambda": step, "method.iterations": 20}))
    assert np.all(np.diff(result.history["value"]) >= 0)
    assert result.history["value"][-1] > result.history["value"][0]
    assert result.lambda_ > step
    assert any("λ was raised" in note for note in result.notes)


@pytest.mark.parametrize("tolerance", [None, 0.01])
def test_a_plateau_is_not_convergence(tolerance):
    changes = {"battery.cells": 3, "controls.drive.guess": 0.75, "method.iterations": 300}
    result = ep.optimize(ep.example("qubit").replace(changes | {"method.tolerance": tolerance}))
    assert (
        result.fidelity > 0.7 if tolerance else result.fidelity == pytest.approx(0.7987, abs=1e-4)
    )


@pytest.mark.slow
@pytest.mark.parametrize("n_bath", [0, 1])
@pytest.mark.parametrize("figure", ["fidelity", "ergotropy"])
def test_a_stationary_start(qubit, figure, n_bath):
    problem = qubit.replace(
        {"controls.drive.guess": 0, "goal.maximize": figure, "charger.n_bath": n_bath}
    )
    for method in (
        {"name": "krotov"},
        {"name": "krotov", "tolerance": 0},
        {"name": "grape", "starts": 1},
    ):
        result = ep.optimize(problem.replace({"method": method}))
        assert result.status == "stalled" or result.ergotropy > 0.5
    assert ep.optimize(problem.replace({"method.starts": 4})).ergotropy > 0.5


def test_a_huge_lambda_is_not_convergence():
    for step in (1e9, 1e25):
        assert (
            ep.optimize(ep.example("qubit").replace({"method.lambda": step})).status != "converged"
        )


@pytest.mark.parametrize("method", ["krotov", "grape"])
def test_each_control_keeps_its_own_bound(method):
    changes = {"controls.u.max_amplitude": 0.3, "controls.v.max_amplitude": 0.4}
    result = ep.optimize(
        lone_qubit({"u": X, "v": Y}).replace(changes | {"goal.maximize": "energy"}), method
    )
    assert np.abs(result.pulse["u"]).max() <= 0.3
    assert np.abs(result.pulse["v"]).max() <= 0.4
    assert result.energy >= 0.229848


def test_two_controls_and_three_members(qubit):
    changes = {"controls.detuning.strength": 0.3, "robust.battery.coupling": [0.15, 0.2, 0.3]}
    problem = qubit.replace(changes | {"time.steps": 6, "time.duration": 9})
    objective, values = landscape(problem), random_pulse(problem, 6, even=True).values
    steps = 1e-5 * np.eye(12).reshape(12, 6, 2)
    expected = [
        (objective.value(values + step) - objective.value(values - step)) / 2e-5 for step in steps
    ]
    assert objective.value_and_gradient(values)[1].ravel() == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("method", ["auto", "krotov", "grape"])
def test_nothing_to_do(qubit, method):
    guess = 3 * np.sin(np.arange(1000) / 60)
    guess.flags.writeable = False
    problem = qubit.replace({"controls.drive.guess": guess, "method.iterations": 0})
    result = ep.optimize(problem, method)
    assert np.array_equal(result.pulse["drive"], guess)
    assert (result.iterations, result.ergotropy) == (0, ep.simulate(qubit, guess).ergotropy)
