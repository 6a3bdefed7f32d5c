"""Small inputs of kinds that trip optimal-control tools."""

import numpy as np
import pytest
from support import EXCITED, X, Y, landscape, lone_qubit, random_pulse, space_of

import ergopulse as ep
from ergopulse._propagation.liouvillian.propagator import Propagator
from ergopulse._pulses.pulse import ramp_shape
from ergopulse._representations.common.measures import entropy

LOWER = np.array([[0, 1], [0, 0]])


def test_a_replay_keeps_the_steps(tmp_path):
    problem = lone_qubit({"u": X}, duration=2, steps=2)
    changes = {"controls.u.guess": [np.pi / 2, 0], "method": {"name": "krotov", "iterations": 0}}
    result = ep.optimize(problem.replace(changes), output=tmp_path)
    assert result.history["value"][-1] == pytest.approx(1, abs=1e-9)
    for pulse in (result.pulse, tmp_path / "pulse.csv"):
        assert ep.simulate(problem, pulse).energy == pytest.approx(1, abs=1e-10)


@pytest.mark.parametrize("method", ["krotov", "grape"])
@pytest.mark.parametrize("iterations", [1, 2, 7])
def test_the_reported_figures_are_the_pulses(method, iterations, tmp_path):
    problem = ep.example("qubit").replace({"method": {"name": method, "iterations": iterations}})
    result = ep.optimize(problem, output=tmp_path)
    replay = ep.simulate(problem, tmp_path / "pulse.csv")
    for name in ("energy", "ergotropy", "fidelity", "cost"):
        assert replay.summary[name] == result.summary[name]
    assert result.history["value"][-1] == pytest.approx(replay.fidelity, abs=1e-8)
    assert result.iterations <= iterations


def test_the_ramp_on_a_coarse_grid_and_no_ramp():
    edges = np.linspace(0, 3, 51)
    assert np.array_equal(ramp_shape(edges, 0.005), np.ones(50))
    assert np.array_equal(ramp_shape(edges, 0), np.ones(50))
    shape = ramp_shape(edges, 0.1)
    assert np.all(np.diff(shape[:6]) > 0)
    assert np.array_equal(shape[5:45], np.ones(40))
    assert shape[0] == pytest.approx(np.sin(np.pi / 20) ** 2)
    assert ep.optimize(ep.example("qubit").replace({"time.ramp": 0})).fidelity > 0.9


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


def test_the_adjoint():
    problem = lone_qubit({"u": X}, jumps=[LOWER], start=np.diag([0.4, 0.6]))
    space = space_of(problem)
    propagator = Propagator(space.system, np.linspace(0, 1, 11))
    excited = space.observables["energy"].linear
    identity = space.costate(np.eye(2).ravel())
    for operator, expected in ((identity, identity), (excited, excited / np.e)):
        moved = propagator._advance(
            propagator._adjoint, np.full(10, 0.1), np.zeros((10, 1)), operator
        )
        assert moved == pytest.approx(expected, abs=1e-10)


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


def test_the_target_is_not_normalised():
    problem = ep.Problem(
        battery={"cells": 2, "coupling": 0, "start": "excited"}, time={"duration": 1}
    )
    assert ep.simulate(problem).fidelity == pytest.approx(1, abs=1e-10)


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
    hill, values = landscape(problem), random_pulse(problem, 6, even=True).values
    steps = 1e-5 * np.eye(12).reshape(12, 6, 2)
    expected = [(hill.value(values + step) - hill.value(values - step)) / 2e-5 for step in steps]
    assert hill.value_and_gradient(values)[1].ravel() == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    "changes",
    [{}, {"method.lambda": 1e-4}, {"goal.budget": 4.1}],
    ids=["plain", "guarded", "budget"],
)
def test_resume_counts_right(changes, tmp_path):
    problem = ep.example("qubit").replace(changes | {"method.iterations": 5})
    ep.optimize(problem.replace({"method.iterations": 3}), output=tmp_path)
    heard = []
    resumed = ep.optimize(problem, output=tmp_path, resume=True, progress=heard.append)
    unbroken = ep.optimize(problem)
    assert heard[0].done == 3
    assert resumed.pulse == unbroken.pulse
    assert resumed.to_xarray().identical(unbroken.to_xarray())


@pytest.mark.parametrize("method", ["auto", "krotov", "grape"])
def test_nothing_to_do(qubit, method):
    guess = 3 * np.sin(np.arange(1000) / 60)
    guess.flags.writeable = False
    problem = qubit.replace({"controls.drive.guess": guess, "method.iterations": 0})
    result = ep.optimize(problem, method)
    assert np.array_equal(result.pulse["drive"], guess)
    assert (result.iterations, result.ergotropy) == (0, ep.simulate(qubit, guess).ergotropy)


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
    assert entropy(np.array([1, -1e-17])) == 0
    assert ep.ergotropy(np.diag([1, -1e-17]), EXCITED) == 0


def test_a_cutoff_that_the_optimiser_exploits(qubit):
    changes = {
        "charger.kind": "oscillator",
        "goal.budget": 4,
        "time.steps": 100,
        "method.starts": 2,
    }
    problem = qubit.replace(changes | {"method.iterations": 30})
    with pytest.warns(ep.AccuracyWarning, match="a replay with more moves its figures"):
        cramped = ep.optimize(problem.replace({"charger.levels": 2}))
    roomy = ep.optimize(problem.replace({"controls.drive.strength": 0.2}))
    assert cramped.cutoff.error > 0.01
    assert roomy.cutoff.error < 1e-9
    assert roomy.history["value"][-1] == pytest.approx(roomy.ergotropy, abs=1e-4)


def test_resume_with_a_stricter_tolerance(tmp_path):
    problem = ep.example("qubit").replace({"method.iterations": 400})
    loose = ep.optimize(problem.replace({"method.tolerance": 1e-3}), output=tmp_path)
    assert (loose.status, loose.iterations < 400) == ("converged", True)
    assert ep.optimize(problem, output=tmp_path, resume=True).pulse == ep.optimize(problem).pulse


def test_no_drift_on_an_uneven_grid():
    pulse = ep.Pulse([0, 1, 3], [np.pi / 4, np.pi / 8], ["u"])
    assert ep.simulate(lone_qubit({"u": X}, duration=3), pulse).energy == pytest.approx(
        1, abs=1e-10
    )
