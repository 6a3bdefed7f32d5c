"""Comparisons that do not flatter, thresholds with no unit, and warnings where figures mislead."""

import numpy as np
import pytest
import qutip
from support import EXCITED, X, landscape, lone_qubit

import ergopulse as ep
from ergopulse._pulses.pulse import midpoints, ramp_shape


@pytest.mark.parametrize(
    ("cells", "cost", "least", "frequency"),
    [(1, 6.38, 0.8246, 1.039), (8, 31.4, 2.756, 1.426), (16, 31.4, 2.969, 0.688)],
)
def test_the_sinusoid_is_tuned_in_frequency(qubit, cells, cost, least, frequency):
    changes = {"controls.drive.guess": 3, "goal.budget": cost, "method.iterations": 0}
    result = ep.optimize(qubit.replace({"battery.cells": cells, **changes}))
    assert result.cost == pytest.approx(cost)
    assert result.sinusoid.ergotropy >= least
    assert result.sinusoid.frequency == pytest.approx(frequency, abs=2e-3)


def test_the_sinusoid_finds_a_normal_mode():
    result = ep.optimize(ep.example("resonators"))
    assert result.sinusoid.ergotropy >= 53.4
    assert result.gain.per_cent == pytest.approx((100 / result.sinusoid.ergotropy - 1) * 100)


def random_problem(seed):
    random = np.random.default_rng(seed)
    coupling = random.uniform(0.1, 0.35)
    drive = {
        "strength": 0.5,
        "guess": 5,
        "frame": ["lab", "rotating"][seed % 2],
        "max_amplitude": random.choice([None, 1.0]),
    }
    return ep.Problem(
        charger={"decay": random.uniform(0, 0.1), "n_bath": random.choice([0, 0.5])},
        battery={
            "cells": random.integers(1, 4),
            "coupling": coupling,
            "frequency": random.choice([1, 1.3]),
        },
        time={"duration": random.uniform(6, 14), "steps": 100},
        controls={"drive": drive},
        goal={"budget": random.uniform(1, 15)},
        method={"iterations": 0},
    )


def best_on_a_grid(problem, cost, points=(70, 8, 6)):
    hill, control = landscape(problem), problem.controls["drive"]
    is_pair, edges = control.frame == "rotating", hill.space.edges
    times, shape, best = midpoints(edges), ramp_shape(edges, 0.005), 0
    for frequency in np.linspace(-2.5 if is_pair else 0, 2.5 if is_pair else 3.5, points[0]):
        pulses = []
        for phase in np.linspace(0, np.pi, 1 if is_pair else points[2], endpoint=False):
            wave = shape * np.exp(-1j * (frequency * times + phase))
            unit = np.column_stack([wave.real, wave.imag])[:, : 1 + is_pair]
            most = min(
                np.sqrt(cost / max(hill.space.cost(unit), 1e-9)), control.max_amplitude or 1e9
            )
            pulses += [share * most * unit for share in np.linspace(0, 1, points[1] + 1)[1:]]
        best = max(best, hill.values(pulses).max())
    return best


@pytest.mark.parametrize("seed", range(6))
def test_no_sinusoid_on_a_dense_grid_beats_the_reported_one(seed):
    problem = random_problem(seed)
    result = ep.optimize(problem)
    points = (250, 16, 1) if seed % 2 else (70, 8, 6)
    found = best_on_a_grid(problem, result.budget, points)
    assert 0.9 * result.sinusoid.ergotropy < found <= 1.005 * result.sinusoid.ergotropy
    assert result.sinusoid.cost <= result.budget
    assert result.sinusoid.amplitude <= (problem.controls["drive"].max_amplitude or np.inf)


@pytest.mark.filterwarnings("ignore:.*baseline are not resolved")
def test_the_rival_uses_every_control():
    result = ep.optimize(ep.example("qutrit").replace({"method": {"starts": 2}, "time.steps": 50}))
    assert {result.sinusoid.control, result.sinusoid.others[0]["control"]} == {"pump", "stokes"}
    assert 1.8 < result.sinusoid.ergotropy < result.ergotropy


def test_pulse_baseline_and_bound_have_one_cost():
    problem = ep.Problem(
        charger={"kind": "oscillator"},
        battery={"kind": "oscillator", "coupling": 1},
        controls={"drive": {"strength": 0.5, "frame": "rotating"}},
        time={"duration": "3*pi/4", "ramp": 0},
    )
    plain, best = ep.simulate(problem), ep.optimize(problem)
    assert plain.cost == pytest.approx(plain.pulse.cost) == pytest.approx(4.712389)
    assert best.cost == pytest.approx(best.baseline.cost)
    assert best.bound.value >= best.ergotropy * (1 - 1e-9) > best.baseline.ergotropy > 0.7285


def test_a_baseline_that_breaks_the_limits_is_no_rival(transmon):
    assert "controls.drive.max_amplitude" in transmon.baseline_breaks
    gain, alphas, *_ = (line for line in repr(transmon).split("\n") if "limits" in line)
    assert "best sinusoid" in gain
    assert "breaks the limits" in alphas and "α_E and α_W say nothing" in alphas
    assert transmon.alpha_ergotropy > 1e4 and "%" not in alphas
    assert 0 < transmon.gain.per_cent < 30


def test_a_baseline_within_the_limits_is_a_rival():
    changes = {"method": {"starts": 1, "iterations": 0}, "controls.field.guess": 0.01}
    gain = ep.optimize(ep.example("bang").replace(changes)).gain
    assert (gain.over, gain.figure) == ("baseline", "energy")
    assert gain.per_cent < -90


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


def test_a_model_on_too_coarse_a_grid():
    problem = lone_qubit({"u": X}, 20, 100, drift=10 * np.pi * EXCITED)
    problem = problem.replace({"goal.budget": 1, "method.starts": 1})
    with pytest.warns(ep.AccuracyWarning, match="too coarse"):
        ep.optimize(problem)
    assert ep.optimize(problem.replace({"time.steps": 4000})).ergotropy == pytest.approx(1)


def test_a_model_whose_top_level_fills():
    def driven(lower, area):
        model = ep.Model(
            drift=0 * lower,
            controls={"u": lower + lower.dag()},
            start=qutip.basis(10, 0),
            battery=0,
            battery_hamiltonian=qutip.num(10),
        )
        return ep.simulate(ep.Problem(model=model, time={"duration": 1}), [area])

    with pytest.warns(ep.AccuracyWarning, match="fills the top level"):
        assert driven(qutip.destroy(10), 64.5**0.5).error_estimate is None
    assert driven(qutip.destroy(10), 0.5).energy == pytest.approx(0.25)
    assert driven(qutip.jmat(4.5, "+"), np.pi / 2).energy == pytest.approx(9)  # a spin may be full


@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ({"controls.drive.max_amplitude": 1.5}, "max_amplitude: it peaks at 13.7"),
        ({"controls.drive.range": [0, 20]}, "range: it runs from -13.7"),
        ({"controls.drive.bandwidth": 0.5}, "bandwidth: it has 9"),
        ({"goal.budget": 10}, "budget: it costs 14"),
    ],
)
def test_a_replay_beyond_the_limits(qubit, limit, message):
    with pytest.warns(ep.AccuracyWarning, match=message):
        ep.simulate(qubit.replace(limit), 13.7 * np.cos(np.linspace(0, 5 * np.pi, 100)))


def test_the_export_of_an_interrupted_result(tmp_path):
    def stop(progress):
        if progress.done > 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ep.optimize(ep.example("resonators"), "grape", output=tmp_path, progress=stop)
    with pytest.warns(ep.AccuracyWarning, match="interrupted"):
        ep.export(ep.load_result(tmp_path), "1 GHz")


def test_local_jumps_that_heat_a_strongly_coupled_pair():
    battery = {"coupling": 0.6, "counter_rotating": True}
    problem = ep.Problem(charger={"decay": 0.05}, battery=battery, time={"duration": 2000})
    with pytest.warns(ep.AccuracyWarning, match="heat the system"):
        assert ep.simulate(problem).energy == pytest.approx(0.1324, abs=2e-4)
