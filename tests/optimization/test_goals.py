"""Direct goals, budgets, limits, durations and ensembles."""

import numpy as np
import pytest
from systems.builders import landscape, random_pulse
from systems.oracle import assert_confirmed

import ergopulse as ep
from ergopulse._pulses.pulse import ramp_shape

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("brief_rival")]

FIGURES = ["fidelity", "energy", "ergotropy", "cell_ergotropy", "collective_ergotropy"]
OSCILLATORS = {
    "charger.kind": "oscillator",
    "battery.kind": "oscillator",
    "goal.target": {"coherent": [0.3, 0.1]},
}
SYSTEMS = {
    "ladder": {"battery.cells": 3},
    "ket": {"battery.cells": 2, "charger.decay": 0, "controls.detuning.strength": 0.3},
    "blocks": {
        "battery.cells": 4,
        "battery.decay": 0.03,
        "battery.dephasing": 0.02,
        "battery.n_bath": 0.3,
    },
    "links": {"battery.cells": 3, "battery.links": "chain", "battery.link_coupling": 0.1},
    "cavity": {"charger.kind": "oscillator", "charger.levels": 4, "controls.coupling.strength": 1},
    "rotating": {"controls.drive.frame": "rotating", "battery.frequency": 1.1},
    "gaussian": OSCILLATORS
    | {
        "battery.cells": 2,
        "battery.coupling": [0.2, 0.1],
        "charger.n_bath": 0.5,
        "controls.squeezing.strength": 0.1,
    },
}


@pytest.mark.parametrize("figure", FIGURES)
@pytest.mark.parametrize("changes", SYSTEMS.values(), ids=SYSTEMS)
def test_gradients_match_finite_differences(qubit, changes, figure):
    problem = qubit.replace(changes | {"goal.maximize": figure, "time.steps": 25})
    objective, values = landscape(problem), random_pulse(problem, 25, even=True).values
    value, gradient = objective.value_and_gradient(values)
    assert value == pytest.approx(objective.value(values), abs=1e-12)
    for direction in np.random.default_rng(1).normal(size=(3, *values.shape)):
        slope = (
            objective.value(values + 1e-5 * direction) - objective.value(values - 1e-5 * direction)
        ) / 2e-5
        assert (gradient * direction).sum() == pytest.approx(
            slope, abs=1e-6 * np.linalg.norm(gradient)
        )


@pytest.mark.parametrize(
    ("cells", "budget", "record"),
    [(1, 6.38, 0.878), (3, 10, 2.415), (4, 15.7, 3.165), (8, 31.4, 4.97), (16, 31.4, 4.85)],
)
def test_records_with_only_the_physics_and_a_budget(qubit, cells, budget, record):
    result = ep.optimize(
        qubit.replace({"battery.cells": cells, "goal.budget": budget, "time.steps": None})
    )
    assert result.ergotropy >= record
    assert result.cost <= budget
    assert result.status == "converged"
    values = np.abs(result.pulse["drive"])
    assert np.all(values <= 1.02 * values.max() * ramp_shape(result.pulse.edges, 0.005))
    if cells <= 4:
        assert_confirmed(result)


def test_least_cost(qubit):
    result = ep.optimize(qubit.replace({"goal.at_least": 0.86523}))
    assert 0.86523 <= result.ergotropy < 0.86524
    assert result.cost <= 5.05
    assert result.budget is None


def test_a_value_that_is_free_or_out_of_reach(qubit):
    free = ep.optimize(
        qubit.replace(
            {"goal.at_least": 0.5, "charger.start": "excited", "time.duration": "pi/(2*g)"}
        )
    )
    assert (free.cost, free.alpha_cost) == (0, None)
    beyond = ep.optimize(
        qubit.replace({"goal.at_least": 0.99, "method.starts": 4, "time.steps": 200})
    )
    assert beyond.status == "unreachable"
    assert 0.9 < beyond.ergotropy < 0.99


def test_auto_takes_the_baselines_cost_and_repeats_itself(qubit):
    problem = qubit.replace({"battery.cells": 4, "method.starts": 4, "time.steps": 300})
    first, second = ep.optimize(problem, threads=1), ep.optimize(problem, threads=2)
    assert first.budget == pytest.approx(31.415927)
    assert "baseline's cost" in first.notes[0]
    assert first.pulse == second.pulse
    assert first.ergotropy > first.baseline.ergotropy


@pytest.mark.parametrize("method", ["krotov", "grape"])
@pytest.mark.parametrize("figure", FIGURES)
def test_every_method_optimises_every_goal_within_its_limits(qubit, method, figure):
    changes = {"battery.cells": 2, "goal": {"maximize": figure, "budget": 8}, "time.steps": 400}
    changes |= {"controls.drive.max_amplitude": 1.2, "method": {"name": method, "iterations": 150}}
    result = ep.optimize(
        qubit.replace(changes | ({"method.starts": 3} if method == "grape" else {}))
    )
    assert result.summary[figure] > (0.65 if figure == "fidelity" else 1.4)
    assert result.history["value"][-1] == pytest.approx(result.summary[figure], abs=1e-8)
    assert result.cost <= 8
    assert np.all(np.abs(result.pulse["drive"]) <= 1.2 * ramp_shape(result.pulse.edges, 0.005))
    if method == "krotov":
        assert np.all(np.diff(result.history["value"]) >= 0)


@pytest.mark.parametrize("method", ["krotov", "grape"])
def test_a_flat_ergotropy_is_left_by_way_of_the_energy(qubit, method):
    # With no drive, a half-full charger gives the cell neither coherence nor inversion at first.
    changes = {
        "charger.start": "excited",
        "controls": {"coupling": {"guess": 0.1}},
        "time.duration": 8,
    }
    problem = qubit.replace(changes | {"method": {"name": method, "iterations": 0}})
    assert ep.optimize(problem).ergotropy == pytest.approx(0, abs=1e-12)
    settings = {"name": method, "iterations": 100} | ({"starts": 1} if method == "grape" else {})
    assert ep.optimize(problem.replace({"method": settings})).ergotropy > 0.6


@pytest.mark.parametrize("frame", ["lab", "rotating"])
def test_amplitude_bandwidth_budget_and_ramp_hold_together(qubit, frame):
    band = 2.2 if frame == "lab" else 1.2
    drive = {"strength": 0.5, "max_amplitude": 0.7, "bandwidth": band, "frame": frame}
    changes = {"controls.drive": drive, "goal.budget": 2, "time.ramp": 0.05, "method.starts": 6}
    result = ep.optimize(qubit.replace(changes))
    pulse = result.pulse
    signal = pulse.values @ np.array([1, 1j])[: len(pulse.controls)]
    shape = ramp_shape(pulse.edges, 0.05)
    assert np.all(np.abs(signal) <= 0.7 * shape)
    assert np.abs(signal / shape).max() > 0.699
    assert 1.99 < result.cost <= 2
    power = np.abs(np.fft.fft(signal, 2**18)) ** 2
    frequencies = 2 * np.pi * np.fft.fftfreq(2**18, pulse.edges[1])
    assert power[np.abs(frequencies) > band].sum() <= 1.01e-3 * power.sum()
    assert result.ergotropy > 0.6


def test_limits_that_cannot_be_kept_are_refused(qubit):
    with (
        pytest.warns(ep.AccuracyWarning, match="does not reach"),
        pytest.raises(ep.InputError, match="bandwidth: too narrow"),
    ):
        ep.optimize(qubit.replace({"controls.drive.bandwidth": 0.1}))
    with pytest.raises(ep.InputError, match="cannot keep a bandwidth"):
        ep.optimize(qubit.replace({"controls.drive.bandwidth": 3}), "krotov")


def test_a_penalty_makes_krotov_cheaper():
    problem = ep.example("qubit").replace({"method.iterations": 1500})
    free, penalised = ep.optimize(problem), ep.optimize(problem.replace({"method.penalty": 0.01}))
    assert penalised.cost < 0.5 * free.cost
    assert penalised.fidelity - 0.01 * penalised.cost > free.fidelity - 0.01 * free.cost


def test_the_two_stage_recipe():
    problem = ep.example("qubit").replace({"method.iterations": 3000, "method.lambda": 0.3})
    first_stage = ep.optimize(problem.replace({"method.lambda": 0.02}))
    result = ep.optimize(problem.replace({"method.scout_lambda": 0.02}))
    assert result.status == "reached"
    assert result.fidelity == pytest.approx(0.999 * first_stage.fidelity, abs=1e-4)
    assert result.cost < first_stage.cost


SWAP = {
    "charger": {"start": "excited"},
    "controls": {"coupling": {"max_amplitude": 1}},
    "time": {"duration": 20, "steps": 20, "ramp": 0},
    "method.starts": 2,
}


def test_the_shortest_time(qubit):
    # The best is the full coupling throughout, which moves sin²(gt).
    goal = {"maximize": "energy", "at_least": 0.75}
    problem = qubit.replace(SWAP | {"time.optimize": "shortest", "goal": goal})
    result = ep.optimize(problem)
    assert result.energy >= 0.75
    assert result.duration == pytest.approx(np.pi / 3 / 0.2, rel=2e-3)
    assert ep.simulate(problem, result.pulse).energy == result.energy
    assert ep.optimize(problem.replace({"time.duration": 3})).status == "unreachable"


def test_the_greatest_mean_power(qubit):
    result = ep.optimize(
        qubit.replace(SWAP | {"time.optimize": "power", "goal.maximize": "energy"})
    )
    angles = np.linspace(0.5, 2, 10**5)
    assert result.mean_power == pytest.approx(0.2 * (np.sin(angles) ** 2 / angles).max(), rel=1e-4)


def test_a_robust_pulse_has_the_better_worst_case(qubit):
    strengths, key = [0.45, 0.5, 0.55], "controls.drive.strength"
    problem = qubit.replace({"goal.budget": 10, "method.starts": 8})
    ensemble = problem.replace({f"robust.{key}": strengths})
    nominal, robust = ep.optimize(problem), ep.optimize(ensemble)
    each = [ep.simulate(problem.replace({key: mu}), robust.pulse).ergotropy for mu in strengths]
    assert robust.robust.worst == pytest.approx(min(each), abs=1e-10)
    assert robust.robust.worst_at == {key: strengths[np.argmin(each)]}
    assert robust.robust.mean == pytest.approx(np.mean(each), abs=1e-10)
    assert robust.robust.worst > ep.simulate(ensemble, nominal.pulse).robust.worst + 1e-3


def test_an_ensemble_keeps_the_nominal_duration_and_carrier(qubit):
    problem = qubit.replace({"controls.drive.frame": "rotating"})
    pulse = random_pulse(problem)
    varied = {"battery.coupling": [0.25], "charger.frequency": [1.1]}
    member = {"time.duration": pulse.duration, "controls.drive.carrier": 1}
    alone = problem.replace(member | {key: value for key, (value,) in varied.items()})
    worst = ep.simulate(problem.replace({"robust": varied}), pulse).robust.worst
    assert worst == pytest.approx(ep.simulate(alone, pulse).ergotropy, abs=1e-10)


@pytest.mark.full_rival
def test_the_front_rises_and_meets_the_bound(qubit, oscillator, tmp_path):
    front = ep.pareto(qubit, [6.38, 2, 5], output=tmp_path).to_xarray()
    assert front["goal.budget"].values.tolist() == [2, 5, 6.38]
    assert np.all(np.diff(front.ergotropy) > 0)
    assert np.all(front.ergotropy > front.sinusoid_ergotropy)
    assert front.ergotropy[1] > 0.865  # past the trap at 0.859
    assert {"pareto.csv", "pareto.nc", "pareto.png"} <= {path.name for path in tmp_path.iterdir()}
    linear = ep.pareto(oscillator, 3)
    assert "proven bound" in linear.plot().axes[0].get_legend_handles_labels()[1]
    assert [row["ergotropy"] for row in linear.rows] == pytest.approx(
        [row["bound_value"] for row in linear.rows], rel=1e-5
    )


@pytest.mark.parametrize("longest", ["6.5*pi/g", "8*pi/g"])
def test_the_duration_is_found_among_many_swings(qubit, longest):
    controls = {"detuning": {"strength": 1e-6, "max_amplitude": 0.1}}
    time = {"duration": longest, "steps": 20}
    problem = qubit.replace(
        SWAP
        | {
            "controls": controls,
            "time": time,
            "goal.maximize": "energy",
            "method": {"starts": 1, "iterations": 2},
        }
    )
    first = ep.optimize(problem.replace({"time.optimize": "shortest", "goal.at_least": 0.999}))
    assert first.duration == pytest.approx(np.arcsin(0.999**0.5) / 0.2, rel=2e-3)
    assert ep.optimize(problem.replace({"time.optimize": "power"})).duration == pytest.approx(
        1.1656 / 0.2, rel=1e-2
    )


@pytest.mark.parametrize("method", ["krotov", "grape"])
def test_a_guess_gets_the_ramp(qubit, method):
    guess = 0.7 * np.cos(np.linspace(0, 5 * np.pi, 200))
    changes = {
        "controls.drive.guess": guess,
        "time": {"duration": "pi/g", "ramp": 0.1},
        "goal.budget": 5,
    }
    result = ep.optimize(
        qubit.replace(changes | {"method": {"name": method, "iterations": 30, "starts": 1}})
    )
    assert np.abs(result.pulse["drive"][[0, -1]]).max() < 0.01
    assert any("multiplied" in note for note in result.notes)


def test_the_status_of_the_two_stage_recipe_and_of_a_short_run():
    problem = ep.example("qubit").replace({"method.scout_lambda": 0.1, "method.iterations": 1000})
    assert ep.optimize(problem.replace({"goal.at_least": 0.93})).status == "reached"
    assert ep.optimize(problem.replace({"controls.drive.guess": 0})).status == "stalled"
    short = ep.optimize(ep.example("qubit").replace({"goal.at_least": 0.9, "method.iterations": 3}))
    assert short.status == "unreachable"
    assert "iteration limit" in short.message
