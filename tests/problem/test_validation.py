"""Bad problems get a quick error that names the key."""

import contextlib
import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ergopulse as ep
from ergopulse._expressions.arithmetic import evaluate
from ergopulse._io.problems.problem_file import examples
from ergopulse._problem.problem import resolve

TRANSMON = {"charger.kind": "transmon", "charger.anharmonicity": -0.3}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"charger.decy": 1}, "charger.decy: unknown key; did you mean 'decay'"),
        ({"batery.cells": 1}, "batery: unknown key; did you mean 'battery'"),
        ({"controls.drvie.strength": 1}, "controls.drvie: unknown control; did you mean 'drive'"),
        ({"method.lamda": 1}, "method.lamda: unknown key; did you mean 'lambda'"),
        ({"method.lambda": -1}, "method.lambda: expected a positive number, got -1"),
        ({"charger.kind": "qbit"}, "charger.kind: expected one of .* did you mean 'qubit'"),
        ({"charger": 3}, "charger: expected a table"),
        ({"time": None}, "time.duration: is required"),
        ({"battery.coupling": None}, "battery.coupling: is required"),
        ({"charger.decay": -0.1}, "charger.decay: expected zero or a positive"),
        ({"charger.decay": float("nan")}, "charger.decay: expected a finite"),
        ({"charger.n_bath": float("inf")}, "charger.n_bath: expected a finite"),
        ({"charger.n_bath": 10**400}, "charger.n_bath: expected a finite"),
        ({"charger.decay": True}, "charger.decay: expected a number"),
        ({"charger.decay": "0,05"}, "charger.decay: expected a number"),
        ({"charger.temperature": 1, "charger.n_bath": 1}, "charger.temperature: give either"),
        ({"charger.start": {"coherent": [1, 0]}}, "charger.start: a qubit has no coherent"),
        ({"charger.start": {"fock": 2}}, "charger.start: expected a Fock state below"),
        ({"charger.levels": 3}, "charger.levels: a qubit has 2"),
        (
            {"charger.kind": "oscillator", "charger.levels": 10**4},
            "levels: expected a whole number from 2 to 2000",
        ),
        ({"charger.anharmonicity": -0.1}, "charger.anharmonicity: .* no other kind"),
        (TRANSMON | {"charger.levels": 6}, "charger.levels: the ladder turns over after 5"),
        (
            {"battery.cells": 0},
            "battery.cells: expected a whole number from 1 to 1000000000000000000",
        ),
        ({"battery.cells": 2 * 10**18}, "battery.cells: expected a whole number"),
        ({"battery.cells": 2.5}, "battery.cells: expected a whole number"),
        ({"battery.coupling": [0.1, 0.2]}, "battery.coupling: expected one value for each"),
        ({"battery.links": "ring", "battery.cells": 3}, "battery.link_coupling: is required"),
        (
            {"battery.links": [[0, 1]], "battery.link_coupling": 1},
            "battery.links: expected each pair",
        ),
        ({"battery.coupling": 0}, "time.duration: 'pi/g' divides by zero"),
        ({"time.duration": 0}, "time.duration: expected a positive"),
        ({"time.duration": "-pi"}, "time.duration: expected a positive"),
        ({"time.duration": "9**9**9"}, "time.duration: .* not a finite"),
        ({"time.duration": "1+" * 200 + "1"}, "time.duration: expected at most 200 characters"),
        (
            {"time.duration": "__import__('os').getcwd()"},
            "time.duration: expected a number, arithmetic",
        ),
        ({"time.steps": 10**7}, "time.steps: expected a whole number from 1 to 1000000"),
        ({"time.ramp": 0.6}, "time.ramp: expected at most 0.5"),
        ({"time.optimize": "shortest"}, "goal.at_least: is required"),
        (
            {"controls.drive.strength": 0},
            "controls.drive.strength: expected a number other than zero",
        ),
        ({"controls.squeezing.strength": 1}, "controls.squeezing: a qubit charger"),
        ({"controls.detuning.frame": "rotating"}, "controls.detuning.frame: applies"),
        ({"controls.drive.frame": "rotating", "battery.counter_rotating": True}, "lab frame only"),
        ({"goal.target": {"coherent": [1, 0]}}, "goal.target: applies to a battery of oscillators"),
        ({"goal.budget": 0}, "goal.budget: expected a positive"),
        (
            {"robust.battery.copling": [0.1]},
            "robust.battery.copling: unknown key; did you mean 'coupling'",
        ),
        ({"robust.time.duration": [1]}, "robust.time.duration: expected a key of the charger"),
        ({"robust.battery.coupling": []}, "robust.battery.coupling: expected a list"),
        ({"robust.charger.decay": list(range(300))}, "robust: makes 300 combinations"),
    ],
)
def test_a_fault_is_named(qubit, changes, message):
    with pytest.raises(ep.InputError, match=message):
        qubit.replace(changes)


@pytest.mark.slow
def test_zero_coupling_stores_nothing_and_says_so(qubit):
    problem = qubit.replace({"battery.coupling": 0, "time.duration": 5, "method.starts": 2})
    result = ep.optimize(problem)
    assert (result.status, result.ergotropy, result.alpha_ergotropy) == ("stalled", 0, None)
    json.dumps(result.summary, allow_nan=False)


def test_dynamics_too_fast_to_follow(qubit):
    with pytest.raises(ep.InputError, match="too fast"):
        ep.simulate(qubit.replace({"charger.n_bath": 1e15}))


def test_classes_mirror_the_tables():
    problem = ep.Problem(
        charger=ep.Charger(kind="qubit", frequency=1, decay=0.05, n_bath=0),
        battery=ep.Battery(cells=np.int64(1), coupling=np.float64(0.2)),
        time=ep.Time(duration="pi/g", steps=1000),
        controls={"drive": ep.Control(strength=0.5, guess=0.5)},
        goal=ep.Goal(maximize="fidelity"),
        method=ep.Method(name="krotov", lambda_=1, iterations=130),
    )
    assert resolve(problem) == resolve(ep.example("qubit"))
    assert problem.method == ep.example("qubit").method
    with pytest.raises(ValueError, match="frozen"):
        problem.battery.cells = 2
    with pytest.raises(TypeError, match="immutable"):
        problem.controls["detuning"] = ep.Control()
    with pytest.raises(ep.InputError, match="cels: unknown key; did you mean 'cells'"):
        ep.Battery(cels=2, coupling=1)


@pytest.mark.parametrize("name", examples())
def test_examples_survive_json_and_other_processes(name):
    problem = ep.example(name)
    assert ep.Problem(**json.loads(json.dumps(problem.to_dict()))) == problem
    assert pickle.loads(pickle.dumps(problem)) == problem


def test_arithmetic():
    assert evaluate("0.92 * PI / g", {"g": 0.2}) == pytest.approx(4.6 * np.pi)
    assert evaluate("-2^2 + sqrt(9) * 1e-1", {}) == pytest.approx(-3.7)


@settings(max_examples=300)
@given(st.text("0123456789.eg*/+-^() pisqrt_,'[]", max_size=20))
def test_any_expression_gives_a_number_or_a_clear_error(text):
    with contextlib.suppress(ep.InputError):
        assert isinstance(evaluate(text, {"g": 0.2}), float)


KEYS = [
    f"{table}.{key.rstrip('_')}"
    for table, kind in (
        ("charger", ep.Charger),
        ("battery", ep.Battery),
        ("time", ep.Time),
        ("controls.drive", ep.Control),
        ("goal", ep.Goal),
        ("method", ep.Method),
    )
    for key in kind.model_fields
]
SCALARS = st.one_of(
    st.booleans(),
    st.integers(),
    st.floats(),
    st.text(max_size=8),
    st.dates(),
    st.sampled_from(["5 GHz", "1 kg", "1/g", "all", "thermal"]),
)
VALUES = st.recursive(
    SCALARS,
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["fock", "coherent", "squeezed", "x"]), inner, max_size=2)
    ),
    max_leaves=5,
)


@pytest.mark.slow
@settings(max_examples=1500)
@given(st.sampled_from([*KEYS, "robust", "robust.charger.decay", "model", "controls"]), VALUES)
def test_any_value_gives_a_problem_or_a_clear_error(qubit, key, value):
    with contextlib.suppress(ep.InputError):
        problem = qubit.replace({key: value})
        assert ep.Problem(**json.loads(json.dumps(problem.to_dict(), allow_nan=False))) == problem
