"""Whole searches for free parameters, shapes and goal formulas."""

import json
import re
import tomllib
from functools import cache

import numpy as np
import pytest
import qutip
from scipy.integrate import simpson
from scipy.optimize import minimize_scalar
from systems.commands import run
from systems.interrupts import interrupting

import ergopulse as ep

pytestmark = pytest.mark.usefixtures("brief_rival")

LEAKY_CHARGER = """
parameters.g = { value = 0.5, range = [0.3, 1.2] }
charger = { start = "excited", decay = 0.4 }
battery.coupling = "g"
time.duration = 2
goal.maximize = "energy"
"""
CHAIN = """
parameters.J = { value = 0.5, range = [0, 1], count = 5 }
parts.s = { count = 6, start = {ket = {"100000" = 1}}, battery = [5] }
terms.exchange = { operator = "dag(s[j]) * s[k] + h.c.", over = "chain", strength = "J[j]" }
time.duration = 5
goal.maximize = "energy"
"""
BARE_QUBIT = """
parts.q = { battery = true, picture = "interaction" }
controls.field.operator = "x(q)"
time = { duration = 1, ramp = 0, steps = 50 }
goal.maximize = "energy - 0.3*cost - 0.5*energy_variance"
"""
PAPER = """
charger.decay = 0.05
battery = { cells = 3, coupling = 0.2 }
controls.drive.strength = 0.5
time = { duration = "5*pi", steps = 200 }
"""
DEVICE = {
    "parameters.g": {"value": 0.2, "range": [0.05, 0.3]},
    "parameters.w": {"value": 1, "range": [0.6, 1.4]},
    "battery.coupling": "g",
    "charger.frequency": "w",
    "goal.budget": 10,
}
RANGES = {"A": [0, 3], "c": [0, 16], "s": [1, 20], "f": [0.5, 1.5], "p": [-4, 4]}
GAUSSIAN = {
    "parameters": {name: {"range": ends} for name, ends in RANGES.items()},
    "controls.drive.shape": "A*exp(-((t-c)/s)^2)*cos(f*t+p)",
    "goal.budget": 10,
}
WORK = {
    "battery.cells": 1,
    "controls.drive.max_amplitude": 1,
    "time.ramp": 0,
    "goal.maximize": "ergotropy - 0.3*work_in",
}
SMALL = {"battery.cells": 1, "time.steps": 60, "time.duration": 8, "method.starts": 3}


def written(text, **changes):
    return ep.Problem(**tomllib.loads(text)).replace(changes)


@cache
def record(name):
    return ep.optimize(written(PAPER, **{"device": DEVICE, "shape": GAUSSIAN, "work": WORK}[name]))


def transferred(g, time, decay=0.4):
    """The energy that an excited, leaky qubit gives to a resonant one."""
    rabi = np.sqrt(g**2 - decay**2 / 16)
    return (g / rabi * np.sin(rabi * time)) ** 2 * np.exp(-decay * time / 2)


def test_the_best_coupling_to_a_leaky_charger(tmp_path):
    (tmp_path / "p.toml").write_text(LEAKY_CHARGER)
    done = run("optimize", tmp_path / "p.toml", "-o", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    result = ep.load_result(tmp_path / "out")
    assert result.goal_value == result.energy == pytest.approx(0.68125851, abs=1e-8)
    assert result.parameters.g == pytest.approx(0.786602, abs=1e-6)
    assert result.design.nominal_value == pytest.approx(transferred(0.5, 2), abs=1e-9)
    assert result.design.on_bound == []
    assert ep.simulate(result.problem).energy == pytest.approx(result.energy, abs=1e-12)
    assert re.search(r"g +0\.786602 +\S+ to \S+", done.stdout)
    assert "<td>g</td><td>0.786602</td>" in (tmp_path / "out" / "report.html").read_text(
        encoding="utf-8"
    )
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["design"]["nominal"] == {
        "g": 0.5
    }


def test_perfect_transfer_along_a_chain():
    result = ep.optimize(written(CHAIN))
    assert result.energy == pytest.approx(1, abs=1e-8)
    assert pytest.approx(result.parameters.J[::-1], abs=1e-4) == result.parameters.J


@pytest.mark.full_rival
def test_a_priced_goal_has_no_default_budget():
    result = ep.optimize(written(BARE_QUBIT))
    assert (result.goal_value, result.budget) == (pytest.approx(0.388573, abs=1e-6), None)
    assert result.sinusoid.goal_value == pytest.approx(0.388573, abs=1e-5)  # a constant is one


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "best"), [("device", 2.4906), ("shape", 2.2553), ("work", 0.5051)]
)
def test_records_and_their_replays(name, best):
    result = record(name)
    assert result.goal_value > best * 0.999
    assert (result.status, result.warnings) == ("converged", [])
    assert result.cost <= (result.budget or np.inf)
    assert np.abs(result.pulse.values).max() <= (1 if name == "work" else np.inf)
    replay = ep.simulate(result.problem, result.pulse)
    assert replay.goal_value == pytest.approx(result.goal_value, abs=1e-12)
    system = ep.to_qutip(result.problem, result.pulse)
    options = {"atol": 1e-11, "rtol": 1e-10, "max_step": 0.02}
    states = qutip.mesolve(
        system.hamiltonian, system.start, system.times, system.jumps, options=options
    ).states
    energy = qutip.expect(system.battery_hamiltonian, states[-1].ptrace(system.battery))
    assert energy == pytest.approx(result.energy, abs=1e-6)


@pytest.mark.full_rival
def test_the_rivals_of_a_device():
    result = record("device")
    assert result.design.nominal_value == pytest.approx(2.4218, abs=1e-4)
    assert result.baseline.ergotropy == pytest.approx(2.199186, abs=1e-6)  # on the nominal device
    sinusoid = result.sinusoid
    assert sinusoid.ergotropy > 2.22 and sinusoid.cost <= 10  # 1.83 on the nominal device
    device = written(PAPER, **DEVICE).replace({"parameters": sinusoid.parameters})
    times = (np.arange(200) + 0.5) * 5 * np.pi / 200
    values = sinusoid.amplitude * np.cos(sinusoid.frequency * times + sinusoid.phase)
    values[[0, -1]] /= 2  # the ramp
    assert ep.simulate(device, values).ergotropy == pytest.approx(sinusoid.ergotropy, abs=1e-9)


def test_a_shape_is_the_pulse():
    result = record("shape")
    a, c, s, f, p = (result.parameters[name] for name in RANGES)
    times = (np.arange(200) + 0.5) * 5 * np.pi / 200
    expected = a * np.exp(-(((times - c) / s) ** 2)) * np.cos(f * times + p)
    assert result.pulse["drive"] == pytest.approx(expected, abs=1e-12)
    assert ep.simulate(result.problem).ergotropy == pytest.approx(result.ergotropy, abs=1e-12)


def test_the_greatest_mean_power_with_a_free_duration():
    free = {
        "parameters.T": {"range": [0.1, 9]},
        "time.duration": "T",
        "goal.maximize": "mean_power",
    }
    result = ep.optimize(written(LEAKY_CHARGER, **free))
    best = minimize_scalar(
        lambda t: -transferred(1.2, t) / t, bounds=(0.1, 2), options={"xatol": 1e-9}
    )
    assert (result.goal_value, result.duration) == pytest.approx((-best.fun, best.x), abs=1e-6)
    assert result.max_mean_power == pytest.approx(result.goal_value, abs=1e-8)
    assert (result.design.on_bound, result.parameters.g) == (["g"], 1.2)
    assert "On a bound of its range: g" in repr(result)


@pytest.mark.slow
def test_two_frequencies_that_start_equal_may_part():
    """Only with the first cell off resonance does the second take all of the quantum."""
    changes = {
        "parameters": {"w": {"value": 1, "range": [1, 40]}},
        "charger.decay": None,
        "battery": {"cells": 2, "coupling": 0.5, "frequency": ["w", 1]},
        "time.duration": "pi",
        "observables.second": "n(battery[1])",
        "goal.maximize": "second",
    }
    result = ep.optimize(written(LEAKY_CHARGER, **changes))
    assert result.design.nominal_value == pytest.approx(np.sin(np.pi / 2**0.5) ** 2 / 2)
    assert result.goal_value > 0.999


def test_the_mean_of_an_observable():
    changes = {"observables.held": "n(battery)", "goal.maximize": "mean(held) - g*mean(energy)/4"}
    times = np.linspace(0, 2, 2001)
    mean = simpson(transferred(0.5, times), x=times) / 2
    result = ep.simulate(written(LEAKY_CHARGER, **changes))
    assert result.goal_value == pytest.approx(mean * (1 - 0.5 / 4), abs=1e-10)


def test_the_least_of_a_formula_that_is_negative():
    changes = {"goal": {"minimize": "-energy - 3"}}
    assert ep.optimize(written(LEAKY_CHARGER, **changes)).goal_value == pytest.approx(-3.68125851)
    result = ep.optimize(written(LEAKY_CHARGER, **{"goal.maximize": "energy - 3"}))
    assert (result.goal_value, result.search.confirmed) == (pytest.approx(-2.31874149), True)
    assert result.design.per_cent > 0


def test_shaped_and_free_controls_share_their_limits():
    changes = {
        "parameters.A": {"range": [0, 3]},
        "controls.drive": {"shape": "A*cos(t)", "strength": 0.5, "max_amplitude": 0.6},
        "controls.detuning": {"range": [-0.3, 0.1]},
        "goal.budget": 1.5,
    }
    result = ep.optimize(written(PAPER, **SMALL | changes))
    assert result.cost == pytest.approx(1.5, rel=1e-5) and result.cost <= 1.5
    assert np.abs(result.pulse["drive"]).max() <= 0.6
    assert -0.3 <= result.pulse["detuning"].min() < 0 and result.pulse["detuning"].max() <= 0.1
    assert "The nominal values break a limit" in " ".join(result.notes)


def test_a_shape_keeps_its_amplitude_limit():
    changes = {
        "parameters": {"A": {"range": [0, 3]}, "B": {"range": [-3, 3]}},
        "controls.drive": {"shape": "A*cos(t) + B*cos(3*t)", "strength": 0.5, "max_amplitude": 0.3},
    }
    result = ep.optimize(written(PAPER, **SMALL | changes))
    assert np.abs(result.pulse["drive"]).max() == pytest.approx(0.3, abs=1e-7)
    assert np.abs(result.pulse["drive"]).max() <= 0.3
    assert result.parameters.A > 0.33  # a third harmonic flattens the peaks, as in a square wave


def test_an_ensemble_chooses_for_its_mean():
    changes = {"battery.coupling": "g*r", "parameters.r": 1, "robust": {"parameters.r": [0.6, 1.4]}}
    result = ep.optimize(written(LEAKY_CHARGER, **{**changes, "parameters.g.range": [0.4, 1.2]}))
    best = minimize_scalar(
        lambda g: -(transferred(0.6 * g, 2) + transferred(1.4 * g, 2)) / 2, bounds=(0.4, 1.2)
    )
    assert result.goal_value == result.robust.mean == pytest.approx(-best.fun, abs=1e-8)


def test_cutoffs_follow_the_search_over_the_range():
    """The nominal drive hardly fills the mode, and the best one brings in six quanta."""
    problem = ep.Problem(
        parameters={"F": {"value": 0.01, "range": [0.01, 2]}},
        parts={"a": {"kind": "oscillator", "battery": True, "picture": "interaction"}},
        terms={"drive": {"operator": "x(a)", "strength": "F"}},
        time={"duration": 2},
        goal={"minimize": "(energy - 6)^2"},
        method={"representation": "full"},
    )
    result = ep.optimize(problem)
    assert (result.parameters.F, result.warnings) == (pytest.approx(6**0.5 / 2, abs=1e-4), [])


@pytest.mark.slow
@pytest.mark.usefixtures("without_plots")
@pytest.mark.parametrize(
    ("stage", "times"), [("screening starts", 30), ("polishing", 2), ("evaluating", 1)]
)
def test_an_interrupted_design_resumes(stage, times, tmp_path):
    problem, heard = written(PAPER, **DEVICE | SMALL | {"goal.budget": 2}), []
    with pytest.raises(KeyboardInterrupt):
        ep.optimize(problem, output=tmp_path, progress=interrupting(stage, times))
    assert ep.load_result(tmp_path).status == "interrupted"
    resumed = ep.optimize(problem, output=tmp_path, resume=True)
    assert resumed.summary == cache_of_runs(problem).summary
    (tmp_path / "checkpoint.nc").unlink()
    again = ep.optimize(problem, output=tmp_path, resume=True, progress=heard.append)
    assert (again.summary, heard) == (resumed.summary, [])


cache_of_runs = cache(ep.optimize)


def test_a_sweep_carries_the_chosen_values(tmp_path):
    problem, over = written(LEAKY_CHARGER), {"time.duration": [2, 3]}
    scan = ep.sweep(problem, over, output=tmp_path, workers=1)
    chosen = [row["design_chosen_g"] for row in scan.rows]
    assert chosen[0] == pytest.approx(0.786602, abs=1e-6) and chosen[1] < 0.6
    assert "0.786602" in repr(scan)
    assert ep.load_scan(tmp_path).rows == scan.rows
    assert "chosen g" in [axes.get_ylabel() for axes in scan.plot().axes]


def test_a_sweep_simulates_shapes(tmp_path):
    problem = written(PAPER, **{"parameters.A": 1, "controls.drive.shape": "A*cos(t)"})
    over = {"parameters.A": [0.5, 1]}
    ep.sweep(problem, over, task="simulate", output=tmp_path, workers=1)
    assert ep.load_scan(tmp_path).rows[1]["energy"] == ep.simulate(problem).energy


def test_chosen_values_keep_their_units():
    changes = {
        "parameters.g": {"value": "50 MHz", "range": ["30 MHz", "0.2 GHz"]},
        "charger": {"start": "excited", "frequency": "5 GHz"},
        "battery.frequency": "5 GHz",
        "time.duration": "2.5 ns",
    }
    result = ep.optimize(written(LEAKY_CHARGER, **changes))
    number, unit = result.parameters.g.split()
    assert (float(number), unit) == (pytest.approx(0.1, rel=1e-5), "GHz")


def test_a_shape_that_the_steps_miss_draws_a_warning():
    with pytest.warns(ep.AccuracyWarning, match="controls.drive.shape is not resolved"):
        ep.simulate(written(PAPER, **{"controls.drive.shape": "cos(80*t)"}))


FREE = {"parameters.a": {"value": 2, "range": [1, 3]}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            FREE | {"battery.cells": "a"},
            "battery.cells: cannot use the free parameter a.*structure",
        ),
        (FREE | {"parameters.n": "2*a", "time.steps": "50*n"}, "time.steps: cannot use the free"),
        (FREE | {"goal.budget": "a"}, "goal.budget: cannot use the free parameter a"),
        (FREE | {"charger.start": "thermal", "charger.n_bath": "a"}, "a cannot be free.*the start"),
        (FREE, "parameters.a: is free, but nothing"),
        (FREE | {"charger.decay": "a - 2"}, "(?s)charger.decay.*within the ranges, at a = 1.[0-9]"),
        (FREE | {"controls.drive.shape": "step(t - a)"}, "shape: a moves a jump.*tanh"),
        (FREE | {"jumps.j.operator": "charger + a*battery"}, "form of a jump; make its rate free"),
        (FREE | {"time.duration": "a", "controls.drive.filter": 0.1}, "a filter"),
        (FREE | {"charger.decay": "a", "robust": {"parameters.a": [1]}}, "no ensemble may vary"),
        (FREE | {"charger.decay": "a", "method.name": "krotov"}, "method.name.*parameter a"),
        (FREE | {"charger.decay": "a", "time.optimize": "power"}, "time.optimize.*mean_power"),
        ({"parameters.a": {"value": 5, "range": [1, 3]}}, r"expected a value within \[1, 3\]"),
        ({"parameters.a": {"value": 1}}, "needs range"),
        ({"parameters.a": {"range": [1, 1]}}, "low below high"),
        ({"parameters.a": {"value": [1, 2], "range": [1, 3], "count": 3}}, "one value or 3, got 2"),
        ({"parameters.a": {"value": 1, "range": ["1 ns", "2 ns"]}}, "its range is a time"),
        ({"controls.drive.shape": "cos(t)"}, "nothing to optimise, as no parameter is free"),
        ({"controls.drive.shape": "cos(t)", "controls.drive.bandwidth": 2}, "bandwidth: applies"),
        ({"controls.drive.shape": "A*cos(t)"}, "unknown name 'A'"),
        ({"goal.maximize": "max_mean_power"}, "Use mean_power with a free parameter"),
        ({"goal.maximize": "ergotropy - work"}, "got 'work'"),
        ({"goal.maximize": "step(energy)"}, "cannot be differentiated"),
        ({"goal.maximize": "mean(leakage)"}, "leakage cannot be a goal"),
        ({"goal.maximize": "2*cost"}, "expected a figure"),
        ({"goal.maximize": "1j*energy"}, "real number"),
        ({"goal.maximize": "cost*energy", "parameters.cost": 1}, "both a parameter and a figure"),
        ({"goal.maximize": "capacity", "battery.kind": "oscillator"}, "no top level"),
        ({"goal.maximize": "efficiency", "charger.picture": "interaction"}, "hides the work"),
        ({"goal.at_least": -1}, "goal.at_least: expected a positive number"),
        ({"goal": {"maximize": "mean_power", "after_hold": True}, "time.hold": 1}, "after_hold"),
        (
            FREE | {"controls.drive.shape": "a", "goal.budget": 1, "method.starts": 2},
            "no values were found",
        ),
    ],
)
def test_what_cannot_be_designed_is_refused_by_name(changes, message):
    with pytest.raises(ep.InputError, match=message):
        ep.optimize(written(PAPER, **changes))
