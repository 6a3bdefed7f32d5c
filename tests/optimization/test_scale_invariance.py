"""No threshold of an optimisation depends on the unit of energy or of time."""

import numpy as np
import pytest
from systems.closed_forms import EXCITED, X, lone_qubit

import ergopulse as ep


@pytest.mark.parametrize("unit", [1, 3.3e-24, 1e12])
@pytest.mark.parametrize("method", ["grape", "krotov"])
def test_the_unit_of_energy_changes_nothing(unit, method):
    problem = lone_qubit({"u": X}, 15, 300, drift=EXCITED, battery_hamiltonian=unit * EXCITED)
    changes = {"time": {"duration": 15}, "goal.budget": 0.1, "method.starts": 2}
    result = ep.optimize(problem.replace(changes), method)
    assert result.status == "converged"
    assert result.ergotropy / unit == pytest.approx(0.595569, abs=2e-6)
    assert result.ergotropy_fraction == pytest.approx(1)
    assert result.gain is not None


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_the_unit_of_time_changes_nothing(seed):
    random = np.random.default_rng(seed)
    kind, rate = ["qubit", "oscillator"][seed % 4 == 3], 10 ** random.uniform(-9, 9)
    method = [{"name": "krotov", "iterations": 30}, {"starts": 3}][seed % 2]
    goal = [{"budget": 4}, {"at_least": 0.5}, {"budget": 4}][seed % 3]

    def solved(scale):
        site = {"kind": kind, "frequency": scale}
        return ep.optimize(
            ep.Problem(
                charger=site | {"decay": 0.05 * scale, "temperature": 0.4 * scale},
                battery=site | {"coupling": 0.2 * scale},
                controls={"drive": {"strength": 0.5 * scale}},
                time={"duration": "pi/g", "steps": 100, "hold": 2 / scale},
                goal={
                    key: value / scale if key == "budget" else value for key, value in goal.items()
                },
                method=method,
            )
        )

    plain, scaled = solved(1), solved(rate)
    assert (scaled.status, scaled.warnings) == (plain.status, plain.warnings)
    for name in ("energy", "ergotropy", "work_in", "alpha_ergotropy", "alpha_cost"):
        assert scaled.summary[name] == pytest.approx(plain.summary[name], rel=1e-4), name
    assert scaled.sinusoid.ergotropy == pytest.approx(plain.sinusoid.ergotropy, rel=1e-4)
    assert (scaled.cost * rate, scaled.peak_power / rate) == pytest.approx(
        (plain.cost, plain.peak_power), rel=1e-3
    )
