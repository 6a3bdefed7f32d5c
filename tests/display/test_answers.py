"""What a person reads: the answer first, no misleading line, and the user's own units and names."""

import pickle
import pydoc
import re

import numpy as np
import pytest

import ergopulse as ep
from ergopulse._io.problems.problem_file import examples
from ergopulse._problem.problem import resolve
from ergopulse._setup.validity import validity_warnings

CELL = {"parts": {"b": {"battery": True}}, "controls": {"field": {"operator": "x(b)"}}}


def test_the_answer_comes_first_and_provenance_on_request():
    result = ep.optimize(ep.example("budget").replace({"battery.cells": 1, "time.steps": 100}))
    first = repr(result).splitlines()[0]
    assert f"an ergotropy of {result.ergotropy:#.6g} (numerical error" in first
    assert f"{result.gain.per_cent:.1f} % more than the best sinusoid" in first
    assert "32 % of the cost" in repr(result)
    assert "coordinates" in result.details() and "coordinates" not in repr(result)


def test_a_baseline_that_wins_by_stopping_early_is_named():
    problem = ep.Problem(
        charger={"start": "excited"},
        battery={"coupling": 0.2},
        controls={"tune": {"operator": "n(battery)"}},
        time={"duration": 12},
    )
    text = repr(ep.simulate(problem, [0.2]))
    assert re.search(r"Stopped early, at t = 7\.8\d, the baseline has ergotropy 1: more than", text)
    assert "Stopped early" not in repr(ep.simulate(problem.replace({"time.duration": 6}), [0.2]))


def test_a_full_charger_has_no_efficiency_and_a_hold_says_what_it_does(qubit):
    changes = {"charger.start": "excited", "time.hold": 1, "time.duration": 7}
    result = ep.simulate(qubit.replace(changes), [0.0, 0.3])
    assert result.efficiency is not None and "efficiency" not in result.details()
    assert "couplings to other parts are switched off" in repr(result)
    assert "efficiency" in ep.simulate(qubit).details()


def test_a_transmon_that_climbs_its_ladder_draws_a_warning():
    part = {"kind": "transmon", "anharmonicity": -0.01, "battery": True, "picture": "interaction"}
    problem = ep.Problem(**CELL | {"parts": {"b": part}}, time={"duration": 2})
    with pytest.warns(ep.AccuracyWarning, match="a leakage of 0.9"):
        ep.simulate(problem, [1.0])


def test_a_discharge_is_told_in_its_own_figure():
    part = {"battery": True, "start": "excited", "picture": "interaction"}
    tables = CELL | {"parts": {"b": part}, "goal": {"minimize": "energy", "budget": 1}}
    text = ep.optimize(ep.Problem(**tables, time={"duration": 2, "steps": 20})).details()
    assert text.startswith("The optimised pulse leaves an energy of")
    assert "α_E" not in text and "-0.0 %" not in text


@pytest.mark.parametrize(
    ("frequency", "temperature", "is_a_slip"),
    [("500 MHz", "298 K", False), ("5 GHz", "35 K", True)],
)
def test_only_an_unlikely_temperature_is_questioned(frequency, temperature, is_a_slip):
    part = {"battery": True, "frequency": frequency, "temperature": temperature, "t1": "1 s"}
    setup = resolve(ep.Problem(parts={"b": part}, time={"duration": "1 us"}))
    assert ("check the temperature" in " ".join(validity_warnings(setup, 0, 2))) == is_a_slip


def test_describe_can_be_held_against_a_data_sheet():
    part = {"battery": True, "frequency": "6.266 GHz", "t1": "19.5 us", "t2": "7 us"}
    text = ep.describe(ep.Problem(parts={"q": part}, time={"duration": "2 us"}))
    assert "first gap 6.266 GHz, T₁ = 19.5 µs, T₂ = 7 µs" in text
    assert "2 µs in" in text and "optimise" not in text and repr(text) == text
    part = {"battery": True, "frequency": "2.357 eV", "decay": "1/(120 fs)"}
    text = ep.describe(ep.Problem(parts={"q": part}, time={"duration": "500 fs"}))
    assert all(words in text for words in ("2.357 eV × n(q)", "1/(120 fs)", "500 fs in"))


def test_an_observable_keeps_its_name(qubit, tmp_path):
    result = ep.simulate(qubit.replace({"observables.Pe": "n(battery)"}).replace({"time.ramp": 0}))
    result.save(tmp_path)
    for own in (result, ep.load_result(tmp_path), pickle.loads(pickle.dumps(result))):
        assert own.observables["Pe"] == own.observables.Pe == own.summary["observables"]["pe"]
        assert "observables.Pe" in repr(own)
    with pytest.raises(KeyError, match="only \\['pe'\\]"):
        result.observables["Pg"]


def test_a_battery_alone_points_to_parts():
    with pytest.raises(ep.InputError, match=r"coupling: is required.*\[parts\.NAME\]"):
        ep.Problem(battery={"cells": 2}, time={"duration": 1})


def test_the_equations_of_a_problem():
    page = ep.example("budget")._repr_html_().partition("<details")[0]
    text = re.sub(r"<[^>]*>|&#x0*(2061|A0);|\s", "", page)
    for sign, code in {"+": "2B", "=": "3D", "-": "2212", "σ": "3C3", "Σ": "2211"}.items():
        text = re.sub(f"&#x0*{code};", sign, text)
    assert text.startswith("H=ncharger+Σjnbattery")
    assert "+0.2Σj" in text and "0.05" in text and "-0.5" in text


@pytest.mark.parametrize("name", examples())
def test_every_example_is_typeset_and_saved(name, tmp_path):
    problem = ep.example(name)
    assert "\\" not in problem._repr_html_().partition("<details")[0]
    problem.save(tmp_path / "problem.toml")
    assert ep.load(tmp_path / "problem.toml").to_dict() == problem.to_dict()
    with pytest.raises(ep.InputError, match="exists already"):
        problem.save(tmp_path / "problem.toml")


def test_completion_and_help_have_our_names_alone():
    assert {"replace", "save", "parts"} <= set(dir(ep.example("qubit")))
    assert not [name for name in dir(ep.Part()) if name.startswith(("model_", "parse_", "_"))]
    assert "model_" not in pydoc.render_doc(ep.Part)


def test_matrices_and_a_guess_survive_saving(tmp_path):
    number, flip = np.diag([0.0, 1.0]), np.array([[0, -1j], [1j, 0]])
    model = ep.Model(
        drift=number,
        controls={"drive": flip},
        start=[1, 0],
        battery=[0],
        battery_hamiltonian=number,
    )
    controls = {"drive": {"guess": [0.1, 0.2]}}
    problem = ep.Problem(model=model, controls=controls, time={"duration": 1})
    problem.save(tmp_path / "own.toml")
    assert ep.load(tmp_path / "own.toml").to_dict() == problem.to_dict()
