"""Repeated protocols and varying rates with known answers, from the text of problem files."""

import tomllib

import numpy as np
import pytest

import ergopulse as ep

MICROMASER = """
parts.atom = { fresh = true, start = { ket = [0.5, "sqrt(0.75)"] }, picture = "interaction" }
parts.cavity = { kind = "oscillator", battery = true, picture = "interaction" }
terms.exchange.operator = "dag(cavity) * atom + h.c."
time = { duration = "pi/4", repeat = 30 }
"""
STEADY = """
charger = { decay = 0.05, picture = "interaction" }
battery = { coupling = 0.2, picture = "interaction" }
terms.drive = { operator = "x(charger)", strength = 0.1 }
time = { duration = 1, repeat = inf }
"""
PERIODIC = """
charger.decay = 0.05
battery.coupling = 0.2
controls.drive.strength = 0.5
time = { duration = "2*pi", steps = 40, repeat = inf }
goal.budget = 3
"""
PUMPED = """
parts.q.battery = true
controls.pump = { jump = "dag(q)", strength = 0.4 }
time = { duration = 3, steps = 50, ramp = 0 }
goal = { maximize = "energy", budget = 2 }
"""
ENDLESS = {"time.repeat": np.inf}


def written(text, changes=None):
    return ep.Problem(**tomllib.loads(text)).replace(changes or {})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "changes", "energy", "ergotropy"),
    [
        (MICROMASER, {}, 6.54460498, 6.52757266),
        (MICROMASER, ENDLESS, 6.59439567, 6.59439567),
        (STEADY, {}, 0.47142857, 0.01183467),
        (STEADY, {"time.repeat": 10**6}, 0.47142857, 0.01183467),
    ],
    ids=range(4),
)
def test_known_answers(text, changes, energy, ergotropy):
    result = ep.simulate(written(text, changes))
    assert result.warnings == [] and result.error_estimate < 1e-6
    within = 5e-9 + result.error_estimate
    assert (result.energy, result.ergotropy) == pytest.approx((energy, ergotropy), abs=within)
    assert len(result.pass_curves["number"]) < 400


@pytest.mark.slow
def test_the_best_periodic_drive(tmp_path):
    result = ep.optimize(written(PERIODIC), output=tmp_path)
    assert result.ergotropy > 0.1627 * 0.999 and result.cost <= 3
    assert result.work_in == pytest.approx(result.heat_lost, abs=1e-9)  # the cycle closes
    assert result.curves["energy"][0] == pytest.approx(result.energy, abs=1e-9)
    assert result.sinusoid_curves["energy"][0] == pytest.approx(result.sinusoid.energy, abs=1e-9)
    stored = ep.load_result(tmp_path)
    assert stored.problem == result.problem and "a pass in the long run" in repr(stored)
    assert stored.pass_curves["ergotropy"][-1] == pytest.approx(result.ergotropy, abs=1e-3)
    assert stored.plot().axes[0].get_xlabel() == "pass"
    assert stored.state(0).matrix == pytest.approx(stored.state().matrix, abs=1e-9)


def test_what_the_atoms_bring_is_in_the_cavity():
    result = ep.simulate(written(MICROMASER, {"time.repeat": 5}))
    energies, ergotropies = result.pass_curves["energy"], result.pass_curves["ergotropy"]
    assert list(result.pass_curves["number"]) == [1, 2, 3, 4, 5]
    assert result.fresh_energy == pytest.approx(energies[-1] - energies[-2], abs=1e-9)
    assert result.efficiency == pytest.approx(np.diff(ergotropies)[-1] / result.fresh_energy)


def test_the_first_law_closes_over_a_cycle_with_fresh_parts():
    changes = {"charger": {"fresh": True, "start": {"ket": [1, 1]}}, "battery.decay": 0.1}
    result = ep.simulate(written(PERIODIC, changes), np.sin(np.arange(40) / 6) / 2)
    assert abs(result.fresh_energy) > 0.01
    assert result.work_in + result.fresh_energy == pytest.approx(result.heat_lost, abs=1e-9)


@pytest.mark.parametrize(
    ("start", "kept"), [({"01": 1}, 0.5), ({"01": 1, "10": 1}, 0), ({"01": 1, "10": -1}, 1)]
)
def test_the_start_decides_among_fixed_points(start, kept):
    problem = ep.Problem(
        parts={"q": {"count": 2, "battery": True, "start": {"ket": start}}},
        jumps={"shared": {"operator": "q", "rate": 0.3}},
        time={"duration": 1, "repeat": "inf"},
    )
    assert ep.simulate(problem).energy == pytest.approx(kept, abs=1e-9)


@pytest.mark.slow
def test_cutoffs_are_judged_over_all_passes():
    """Kicks that first add up and then cancel, until the oscillator is empty again."""
    problem = ep.Problem(
        parts={"a": {"kind": "oscillator", "battery": True}},
        terms={"kick": {"operator": "x(a)", "strength": 0.2, "shape": [1, 0]}},
        time={"duration": 2 * np.pi * (1 + 1 / 16), "repeat": 16},
    )
    exact, fock = (
        ep.simulate(problem.replace({"method.representation": own})) for own in ("gaussian", "full")
    )
    assert exact.energy < 1e-9 and exact.pass_curves["energy"].max() > 3
    assert fock.pass_curves["energy"] == pytest.approx(exact.pass_curves["energy"], abs=1e-6)


def test_a_pump_with_a_shape():
    changes = {"controls": None, "goal": None, "time.steps": None}
    changes |= {"jumps.pump": {"operator": "dag(q)", "rate": 0.4, "shape": "t^2"}, "time.hold": 1}
    result = ep.simulate(written(PUMPED, changes))
    assert (
        result.energy == result.after_hold.energy == pytest.approx(1 - np.exp(-0.4 * 9), abs=1e-9)
    )
    assert (result.work_in, result.heat_lost) == pytest.approx((0, -result.energy), abs=1e-9)


@pytest.mark.parametrize("limits", [{}, {"controls.pump.max_amplitude": 5}], ids=str)
def test_the_best_pump_within_a_budget(limits):
    result = ep.optimize(written(PUMPED, limits))
    assert result.energy == pytest.approx(1 - np.exp(-0.4 * np.sqrt(2 * 3)), abs=1e-6)
    assert result.sinusoid.energy == pytest.approx(result.energy, abs=1e-5)


def test_a_search_never_plays_a_negative_rate(monkeypatch):
    """A negative loss would charge the cell, so the best control is off at the end."""
    from ergopulse._optimization.landscapes.landscape import Landscape

    least, played = [], Landscape.played
    monkeypatch.setattr(Landscape, "played", lambda s, v: least.append(v.min()) or played(s, v))
    swing = {"operator": "x(q)", "strength": np.pi / 3, "shape": [0, 1]}
    changes = {"parts.q": {"battery": True, "start": "excited", "picture": "interaction"}}
    changes |= {"controls.pump.jump": "q", "terms.swing": swing, "controls.pump.filter": 0.01}
    result = ep.optimize(written(PUMPED, changes))
    assert min(least) >= 0 and result.pulse.values.min() == 0 and result.status == "converged"
    assert result.energy > 1 - np.exp(-0.4 * np.sqrt(2 * 1.5)) - 0.005


@pytest.mark.slow
def test_the_best_atoms_and_the_best_collision_time():
    """A qubit takes the state of each atom in a swap, and is best filled by excited ones."""
    changes = {
        "parameters": {"p": {"range": [0.1, 0.9]}, "T": {"range": [0.3, 2]}},
        "parts.atom.start": {"ket": ["sqrt(1 - p)", "sqrt(p)"]},
        "parts.cavity.kind": "qubit",
        "time": {"duration": "T", "repeat": 2},
        "goal.maximize": "energy",
        "method.starts": 2,
    }
    result = ep.optimize(written(MICROMASER, changes))
    assert result.parameters.p == pytest.approx(0.9) and result.energy > 0.9
    for name, step in (("T", 0.01), ("T", -0.01), ("p", -0.01)):
        nearby = result.problem.replace({f"parameters.{name}": result.parameters[name] + step})
        assert ep.simulate(nearby).energy < result.energy


MODE = {"parts": {"a": {"kind": "oscillator", "battery": True, "decay": 0.1}}, "controls": None}
HEATED = MODE | {"charger": None, "battery": None, "goal": None, "jumps.gain.operator": "dag(a)"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (HEATED | {"jumps.gain.rate": 0.2}, "heats without end"),
        (HEATED | {"jumps.gain.rate": 0.1}, "heats without end|has not settled"),
        (HEATED | {"jumps.gain.rate": 0.2, "parts.a.start": {"fock": 1}}, "heat without end"),
        ({"parts.idle": {"start": {"ket": [1, 1]}, "frequency": 0.3}}, "has not settled"),
    ],
    ids=range(4),
)
def test_no_limit_is_an_error(changes, message):
    with pytest.raises(ep.RunError, match=message):
        ep.simulate(written(PERIODIC, changes))


BATH = {"baths.b": {"operator": "charger", "spectrum": "w*exp(-w)"}}
VALVE = {"controls.valve.jump": "charger"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"charger.decay": None}, "time.repeat: a closed system never settles"),
        ({"time.repeat": 2.5}, "time.repeat: expected a whole number"),
        (BATH, "time.repeat: inf does not go with an exact bath"),
        (
            BATH | {"time.repeat": 2, "controls.drive.frame": "rotating"},
            "time.repeat: with an exact",
        ),
        ({"controls.drive.filter": 0.1}, "time.repeat: does not go with controls.drive.filter"),
        ({"goal.maximize": "efficiency"}, "time.repeat: does not go with work_in"),
        ({"method.name": "krotov"}, "'krotov' cannot follow time.repeat"),
        ({"parts.x": {"battery": True, "fresh": True}}, "parts.x.fresh: the battery cannot"),
        (
            {"jumps.j": {"operator": "charger", "shape": "cos(t)"}},
            r"jumps.j.shape: goes below zero at t = 1\.6",
        ),
        ({"jumps.j": {"operator": "charger", "shape": [1, -1]}}, r"goes below zero at t = 3\.14"),
        (VALVE | {"controls.valve.range": [-1, 1]}, "controls.valve.range: a rate is never"),
        (VALVE | {"controls.valve.baseline": -1}, "controls.valve.baseline: goes below zero"),
        (VALVE | {"controls.valve.strength": -1}, "controls.valve.strength: is a rate"),
        (VALVE | {"controls.valve.bandwidth": 9}, "controls.valve.bandwidth"),
        (VALVE | {"controls.valve.operator": "x(charger)"}, "either it or a jump"),
        (
            VALVE
            | {
                "time.repeat": 1,
                "controls.valve.filter": {"times": [0, 1, 2], "values": [0, 1.5, 1]},
            },
            "controls.valve.filter: its step response falls",
        ),
    ],
    ids=str,
)
def test_refusals(changes, message):
    with pytest.raises(ep.InputError, match=message):
        ep.optimize(written(PERIODIC, changes))


def test_a_given_pulse_may_not_have_a_negative_rate():
    with pytest.raises(ep.InputError, match=r"controls\.pump: goes below zero at t = 1\.5"):
        ep.simulate(written(PUMPED), [1, -0.1])


@pytest.mark.parametrize("rate", [1e-3, 1e-5, 1e-7])
def test_a_slow_approach_is_not_taken_for_the_limit(rate):
    qubit = {"battery": True, "decay": rate, "n_bath": 1}
    result = ep.simulate(ep.Problem(parts={"q": qubit}, time={"duration": 1, "repeat": "inf"}))
    assert result.energy == pytest.approx(1 / 3, abs=result.error_estimate)
    assert result.error_estimate < 1e-11 / rate and result.passes > 1 / rate
