"""The paper's qubit battery: known answers, and replays in the full space."""

import numpy as np
import pytest
import qutip
from scipy.integrate import simpson
from systems.builders import random_pulse
from systems.oracle import Oracle, assert_confirmed

import ergopulse as ep


@pytest.mark.parametrize(
    ("cells", "n_bath", "expected"),
    [
        (1, 0, (0.879917, 0.788724, 0.788724)),
        (1, 1, (0.753477, 0.532259, 0.532259)),
        (3, 0, (2.448012, 2.199186, 2.108580)),
        (4, 0, (3.162700, 2.879785, 2.729548)),
        (8, 0, (2.804552, 2.616096, 2.493588)),
        (16, 0, (0.511628, 0.470827, 0.458344)),
    ],
)
def test_baseline(qubit, cells, n_bath, expected):
    result = ep.simulate(qubit.replace({"battery.cells": cells, "charger.n_bath": n_bath}))
    figures = (result.energy, result.ergotropy, result.collective_ergotropy)
    assert figures == pytest.approx(expected, abs=5e-7)
    assert result.cost == pytest.approx(31.415927, abs=5e-7)
    assert result.dimension <= (2 * (cells + 1)) ** 2


def test_the_baseline_without_the_rwa(qubit):
    times = (np.arange(20000) + 0.5) * np.pi / 0.2 / 20000
    assert ep.simulate(qubit, 2 * np.cos(times)).ergotropy == pytest.approx(0.60361, abs=5e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cells", "guess", "iterations", "expected"),
    [
        (1, 0.5, 1, (0.0252494, 0.0204387, 3.9701645)),
        (1, 0.5, 2, (0.1947820, 0.1593687, 4.2284879)),
        (1, 0.5, 3, (0.6542725, 0.5508431, 4.9544245)),
        (1, 0.5, 130, (0.9229221, 0.8519912, 6.3736766)),
        (3, 0.75, 100, (0.0002303, 0.0455630, 8.9223866)),
        (3, 0.75, 300, (0.7987072, 2.3853716, 27.7460918)),
    ],
)
def test_krotov_table(cells, guess, iterations, expected):
    changes = {
        "battery.cells": cells,
        "controls.drive.guess": guess,
        "method.iterations": iterations,
    }
    result = ep.optimize(ep.example("qubit").replace(changes))
    assert (result.fidelity, result.ergotropy) == pytest.approx(expected[:2], abs=1e-7)
    assert result.cost == pytest.approx(expected[2], abs=2e-6)
    assert (result.iterations, result.status) == (iterations, "iteration_limit")
    assert np.all(np.diff(result.history["value"]) > 0)
    assert result.history["cost"][-1] == pytest.approx(result.cost, rel=1e-12)


@pytest.mark.parametrize(
    ("n_bath", "ergotropy", "cost"),
    [(0.25, 0.75501, 5.6197), (1, 0.56186, 6.9130), (4, 0.17878, 7.8698), (16, 0.00187, 1.5595)],
)
def test_krotov_over_temperature(n_bath, ergotropy, cost):
    result = ep.optimize(ep.example("qubit").replace({"charger.n_bath": n_bath}))
    assert result.ergotropy == pytest.approx(ergotropy, abs=5e-6)
    assert result.cost == pytest.approx(cost, abs=5e-5)


@pytest.mark.slow
@pytest.mark.parametrize("cells", [1, 2, 3, 4])
@pytest.mark.parametrize(
    "changes",
    [{}, {"charger.n_bath": 0.7, "charger.start": "thermal", "battery.frequency": 1.15}],
    ids=["cold", "warm and detuned"],
)
@pytest.mark.usefixtures("without_plots")
def test_saved_pulses_replay_in_the_full_space(cells, changes, tmp_path):
    changes = {"battery.cells": cells, "time.steps": 150, "method.iterations": 15, **changes}
    problem = ep.example("qubit").replace(changes | {"goal.maximize": "energy"})
    result = ep.optimize(problem)
    result.save(tmp_path)
    table = np.loadtxt(tmp_path / "pulse.csv", delimiter=",", skiprows=1)
    assert result.pulse == ep.Pulse(np.append(0, table[:, 1]), table[:, 2])
    assert result.energy > 0.3
    assert_confirmed(result)


@pytest.mark.parametrize(("steps", "size"), [(7, 1), (30, 40)], ids=["coarse", "strong"])
@pytest.mark.filterwarnings("ignore:The grid is too coarse")
def test_accuracy_does_not_rest_on_the_grid(qubit, steps, size):
    problem = qubit.replace({"battery.cells": 2, "battery.start": "excited"})
    assert_confirmed(ep.simulate(problem, random_pulse(problem, steps, size=size)))


@pytest.mark.slow
@pytest.mark.parametrize("frame", ["lab", "rotating"])
def test_work_heat_and_power(qubit, frame):
    changes = {"charger.n_bath": 0.4, "battery.frequency": 1.1, "controls.drive.frame": frame}
    problem = qubit.replace(changes | {"time.duration": 6})
    pulse = random_pulse(problem, 6, even=True)
    result, oracle, parts = ep.simulate(problem, pulse), Oracle(problem), 200
    fine = ep.Pulse(np.linspace(0, 6, 6 * parts + 1), pulse.values.repeat(parts, 0), pulse.controls)
    states = list(oracle.states(fine))
    dissipator = sum(map(qutip.lindblad_dissipator, oracle.jumps))
    heat = 0
    for k, values in enumerate(pulse.values):
        total = oracle.free + sum(
            u * oracle.controls[c] for u, c in zip(values, pulse.controls, strict=True)
        )
        flow = [
            -(total * dissipator(rho)).tr().real for rho in states[k * parts : (k + 1) * parts + 1]
        ]
        heat += simpson(flow, dx=1 / parts) / 1.1
    change = (
        qutip.expect(oracle.free, states[-1]) - qutip.expect(oracle.free, states[0])
    ).real / 1.1
    assert result.heat_lost == pytest.approx(heat, abs=1e-8)
    assert result.total_energy_change == pytest.approx(change, abs=1e-8)
    assert result.work_in == pytest.approx(heat + change, abs=1e-8)

    cell = oracle.lower[1]
    power = qutip.expect(1j * qutip.commutator(oracle.exchange, cell.dag() * cell), states).real
    assert power.max() - 1e-9 <= result.peak_power <= power.max() + 1e-6
    assert result.mean_power == pytest.approx(result.energy / 6)
    assert result.ergotropy_fraction == pytest.approx(result.ergotropy / result.energy)
    assert result.coherent_ergotropy + result.incoherent_ergotropy == pytest.approx(
        result.ergotropy
    )


def test_gains_and_the_best_sinusoid():
    result = ep.optimize(ep.example("qubit"))
    assert result.alpha_ergotropy == pytest.approx((0.8519912 / 0.788724 - 1) * 100, abs=1e-3)
    assert result.alpha_cost == pytest.approx((31.415927 / 6.3736766 - 1) * 100, abs=1e-3)
    best = result.sinusoid
    assert best.cost <= result.cost
    assert 0.8246 <= best.ergotropy < result.ergotropy
    times = (result.pulse.edges[1:] + result.pulse.edges[:-1]) / 2
    edge = np.minimum(times, times[::-1]) / (0.005 * result.duration)
    values = (
        best.amplitude
        * np.sin(np.pi / 2 * edge.clip(0, 1)) ** 2
        * np.cos(best.frequency * times + best.phase)
    )
    assert ep.simulate(result.problem, values).ergotropy == pytest.approx(best.ergotropy, abs=1e-9)


def test_the_best_sinusoid_follows_a_detuned_battery(qubit):
    problem = qubit.replace({"battery.frequency": 1.5, "goal.budget": 4, "method.starts": 2})
    best = ep.optimize(problem).sinusoid
    assert best.frequency == pytest.approx(1.25 + np.hypot(0.25, 0.2), abs=0.15)
    assert best.ergotropy > 0.45
