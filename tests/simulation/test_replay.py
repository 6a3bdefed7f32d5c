"""A replay gives the figures of the pulse as it is, in the conventions of the manual."""

import numpy as np
import pytest
from systems.closed_forms import X, Y, lone_qubit

import ergopulse as ep

pytestmark = [pytest.mark.usefixtures("without_plots"), pytest.mark.usefixtures("brief_rival")]


def test_a_replay_keeps_the_steps(tmp_path):
    problem = lone_qubit({"u": X}, duration=2, steps=2)
    changes = {"controls.u.guess": [np.pi / 2, 0], "method": {"name": "krotov", "iterations": 0}}
    result = ep.optimize(problem.replace(changes), output=tmp_path)
    assert result.history["value"][-1] == pytest.approx(1, abs=1e-9)
    for pulse in (result.pulse, tmp_path / "pulse.csv"):
        assert ep.simulate(problem, pulse).energy == pytest.approx(1, abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["krotov", "grape"])
@pytest.mark.parametrize("iterations", [1, 2, 7])
def test_the_reported_figures_are_the_pulses(method, iterations, tmp_path):
    settings = {
        "name": method,
        "iterations": iterations,
        "starts": 4 if method == "grape" else None,
    }
    problem = (
        ep.example("qubit")
        .replace({"method": None})
        .replace({f"method.{k}": v for k, v in settings.items()})
    )
    result = ep.optimize(problem, output=tmp_path)
    replay = ep.simulate(problem, tmp_path / "pulse.csv")
    for name in ("energy", "ergotropy", "fidelity", "cost"):
        assert replay.summary[name] == result.summary[name]
    assert result.history["value"][-1] == pytest.approx(replay.fidelity, abs=1e-8)
    assert result.iterations <= iterations


@pytest.mark.parametrize("start", [[1, 0], [[1, 0], [0, 0]]], ids=["ket", "density matrix"])
def test_the_state_is_not_transposed(start):
    # Energy counts from the lowest level, so it is ⟨Y⟩ + 1.
    problem = lone_qubit({"u": X}, battery_hamiltonian=Y, start=start)
    result = ep.simulate(problem, [np.pi / 4])
    assert (result.energy, result.ergotropy) == pytest.approx((0, 0), abs=1e-10)
    assert ep.simulate(problem, [-np.pi / 4]).ergotropy == pytest.approx(2, abs=1e-10)


@pytest.mark.parametrize("cells", [1, 3])
def test_raising_and_lowering_are_not_swapped(cells):
    battery = {"cells": cells, "coupling": 0, "start": "excited", "decay": 1}
    problem = ep.Problem(battery=battery, time={"duration": 1})
    assert ep.simulate(problem).energy == pytest.approx(cells / np.e, abs=1e-10)
    warm = problem.replace({"battery.n_bath": 1, "time.duration": 20})
    assert ep.simulate(warm).energy == pytest.approx(cells / 3, abs=1e-10)


def test_no_drift_on_an_uneven_grid():
    pulse = ep.Pulse([0, 1, 3], [np.pi / 4, np.pi / 8], ["u"])
    assert ep.simulate(lone_qubit({"u": X}, duration=3), pulse).energy == pytest.approx(
        1, abs=1e-10
    )
