"""No key is ignored in silence: changing it changes the result, or a note says that it cannot."""

import re
import typing
import warnings

import numpy as np
import pytest
from pydantic import BaseModel
from systems.closed_forms import EXCITED, X

import ergopulse as ep
from ergopulse._analysis import outcome
from ergopulse._api import runs
from ergopulse._simulation.simulator import Simulator

RUNS = ("baseline", "pulse", "krotov", "grape", "exact")
TWO_MODES = {
    "charger": {"kind": "oscillator"},
    "battery": {"kind": "oscillator", "coupling": 0.4},
    "time": {"duration": 3, "steps": 12},
    "controls": {"drive": {"strength": 0.5}},
    "goal": {"budget": 1},
}


def schema(table=ep.Problem, prefix=""):
    """Every dotted key. A table of named tables has one, called `x`."""
    for name, field in table.model_fields.items():
        kinds = typing.get_args(field.annotation) or [field.annotation]
        inner = [k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel)]
        key = prefix + name.rstrip("_")
        if inner:
            yield from schema(
                inner[0], key + (".x." if typing.get_origin(field.annotation) is dict else ".")
            )
        else:
            yield key


def under(prefix, cases, context):
    def named(changes):
        return {(k[1:] if k[0] == "/" else f"{prefix}.{k}"): v for k, v in changes.items()}

    return {
        f"{prefix}.{key}": [(value, context | named(own)) for value, own in trials]
        for key, trials in cases.items()
    }


# For each key, values to give it, each with the other changes to TWO_MODES that set the scene.
# A key with a "/" is outside the table. The method is the run's, unless the key is its name.
QUBITS = {"charger.kind": "qubit", "battery.kind": "qubit"}
SMALL = {f"/{key}": kind for key, kind in QUBITS.items()} | {"kind": "qubit"}
WARM = [(0.5, {}), (0.5, {"decay": 0.2}), (0.5, {"start": "thermal"}), (0.5, {"t1": "inf"})]
MEMBERS = {
    "kind": [("oscillator", SMALL | {"levels": 2})],
    "frequency": [(1.2, {})],
    "energies": [([0, 1.1, 2], SMALL | {"kind": "qudit", "energies": [0, 1, 2]})],
    "spin": [(1.5, SMALL | {"kind": "spin", "spin": 1})],
    "anharmonicity": [(-0.3, SMALL | {"kind": "transmon", "anharmonicity": -0.1, "levels": 3})],
    "decay": [(0.2, {})],
    "t1": [(5, {})],
    "n_bath": WARM,
    "temperature": WARM[:2],
    "dephasing": [(0.2, SMALL)],
    "t2": [(5, SMALL)],
    "levels": [(3, {}), (3, SMALL | {"kind": "oscillator", "levels": 2})],
    "start": [({"coherent": [1, 0]}, {})],
    "picture": [("interaction", {})],
}
FRESH = {"fresh": [(True, {}), (True, {"/time.repeat": 2})]}
THIRD = {"parts.x.kind": "oscillator", "terms.t.operator": "dag(x) * charger + h.c."}
TWO, CHAIN = {"cells": 2}, {"cells": 2, "links": "chain", "link_coupling": 0.2}
HOP = "dag(battery[j]) * battery[k]"
PAIRS = {"/battery.cells": 3, "operator": f"{HOP} + h.c.", "over": "chain"}
ENERGY = {"maximize": "energy", "budget": 9}
NEAR = {"iterations": 30, "lambda": 0.1, "/goal": {"target": {"coherent": [0.1, 0]}}}
RANDOM = {"/parameters.g": {"uniform": [0.3, 0.5]}, "/battery.coupling": "g", "samples": 2}
ONCE = {"/method.iterations": 0}
STAGES = {
    "time": {},
    "stages": {"x": {"duration": 2, "steps": 8}, "y": {"duration": 1, "steps": 4}},
}
DURING = {"during": [("x", {f"/{key}": value for key, value in STAGES.items()})]}
KICK, LOOK = {"unitary": "x(battery)"}, {"measure": "n(charger)"}
CASES = {
    **under("charger", MEMBERS | FRESH, {}),
    **under("battery", MEMBERS, {}),
    **under("parts.x", MEMBERS | FRESH | {"count": [(2, {})], "battery": [(True, {})]}, THIRD),
    **under(
        "battery",
        {
            "cells": [(2, {})],
            "coupling": [(0.3, {})],
            "counter_rotating": [(True, {})],
            "links": [("chain", TWO | {"link_coupling": 0.2}), ("chain", {"link_coupling": 0.2})],
            "link_coupling": [(0.3, CHAIN), (0.3, TWO), (0.3, CHAIN | {"links": []})],
            "count_links": [(True, CHAIN), (True, TWO), (True, CHAIN | {"cells": 1})],
        },
        {},
    ),
    **under(
        "terms.x",
        {
            "operator": [("n(charger)", {})],
            "strength": [(0.3, {}), (0.3, PAIRS | {"/battery.cells": 1})],
            "over": [("ring", PAIRS)],
            "stored": [(True, {}), ("only", {"stored": True})],
            "shape": [("cos(t)", {})],
            **DURING,
        },
        {"terms.x.operator": "n(battery)", "terms.x.strength": 0.1},
    ),
    **under(
        "jumps.x",
        {
            "operator": [("charger", {})],
            "rate": [(0.3, {}), (0.3, {"operator": HOP, "over": "all"})],
            "over": [("ring", PAIRS | {"operator": "battery[j] + battery[k]"})],
            "shape": [([1, 2], {})],
            "allow_negative": [(True, {"shape": [1, 2]})],
            "postselect": [(True, {f"/{key}": kind for key, kind in QUBITS.items()})],
            **DURING,
        },
        {"jumps.x.operator": "battery", "jumps.x.rate": 0.1},
    ),
    **under(
        "start",
        {
            "parts": [(["charger", "battery"], {})],
            "state": [({"gibbs": 0.2}, {})],
            "terms": [([], {"parts": ["charger", "battery"]})],
        },
        {"start.parts": ["battery"], "start.state": {"gibbs": 0.5}},
    ),
    **under(
        "baths.x",
        {
            "operator": [("x(battery)", {})],
            "spectrum": [("0.2*w*exp(-w)", {})],
            "band": [([0, 0.9], {})],
            "temperature": [(0.5, {})],
            "over": [("ring", PAIRS | {"operator": "battery[j] + battery[k]"})],
            "approximation": [("local", {}), ("none", {})],
        },
        {
            "baths.x": {
                "operator": "x(charger)",
                "spectrum": "w*exp(-w)/9",
                "approximation": "global",
            }
        },
    ),
    **under(
        "controls.x",
        {
            "strength": [(0.3, {}), (0.3, {"baseline": None, "/controls.drive.strength": 1})],
            "operator": [("x(battery)", {"kind": None, "on": None, "operator": "x(charger)"})],
            "over": [("ring", PAIRS | {"kind": None, "on": None})],
            "kind": [("detuning", {"/charger.start": {"coherent": [1, 0]}})],
            "jump": [("dag(battery)", {"kind": None, "on": None, "jump": "dag(charger)"})],
            "on": [("battery", {})],
            "shape": [("a*sin(t)", {"shape": "a*cos(t)", "/parameters.a": {"range": [0, 0.5]}})],
            "guess": [(0.2, {})],
            "baseline": [(0.2, {})],
            "max_amplitude": [(0.1, {})],
            "range": [([-0.1, 0.2], {})],
            "bandwidth": [(3.5, {"baseline": "cos(9*t)"})],
            "frame": [("rotating", {})],
            "carrier": [(1.2, {"frame": "rotating"})],
            "filter": [(0.5, {})],
            **DURING,
        },
        {"controls.drive": None, "controls.x": {"kind": "drive", "on": "charger", "baseline": 0.5}},
    ),
    **under(
        "events.x",
        {
            "at": [(2, KICK)],
            "every": [(2, KICK | {"at": None, "every": 1})],
            "over": [("ring", {"/battery.cells": 3, "unitary": f"{HOP} + h.c.", "over": "chain"})],
            "unitary": [("x(charger)", KICK)],
            "kraus": [(["x(charger)"], {"kraus": ["z(charger)"]})],
            "reset": [("battery", {"reset": "charger"})],
            "measure": [("x(battery)", LOOK)],
            "feedback": [({"0": "x(battery)"}, LOOK)],
            "keep": [(0, LOOK)],
        },
        QUBITS | {"events.x.at": 1},
    ),
    **under("stages.x", {"duration": [(1.5, {})], "steps": [(6, {})]}, STAGES),
    **under(
        "time",
        {
            "duration": [(4, {})],
            "steps": [(10, {}), (10, {"/controls.drive.baseline": [1, 0.5]})],
            "ramp": [(0.3, {}), (0.3, {"/controls.drive.baseline": 1})],
            "hold": [(1, {})],
            "repeat": [(2, {})],
            "optimize": [("shortest", {"/goal.at_least": 0.02})],
        },
        {},
    ),
    **under(
        "goal",
        {
            "maximize": [("energy", {})],
            "minimize": [("energy", {"/battery.start": {"coherent": [1, 0]}})],
            "after_hold": [
                (True, {"/time.hold": 1, "/battery.t1": 1, "/battery.n_bath": 1, **ENERGY})
            ],
            "target": [({"coherent": [0.3, 0]}, {"maximize": "energy"})],
            "budget": [(0.1, {"budget": 9})],
            "at_least": [(0.01, {})],
            "at_most": [(0.99, {"minimize": "energy", "/battery.start": {"coherent": [1, 0]}})],
            "within": [(0.3, {})],
        },
        {},
    ),
    **under(
        "method",
        {
            "name": [("krotov", {"name": "grape"})],
            "lambda": [(7, {}), (7, ONCE)],
            "scout_lambda": [(100, {}), (100, ONCE)],
            "penalty": [(0.3, {}), (0.3, ONCE)],
            "iterations": [(1, {})],
            "tolerance": [(1, NEAR), (0.5, ONCE)],
            "starts": [(2, {}), (2, ONCE)],
            "seed": [(1, {"starts": 2}), (1, {}), (1, {"/controls.drive.guess": 1}), (1, RANDOM)],
            "samples": [(3, {}), (3, RANDOM)],
            "representation": [("full", {f"/{k}": v for k, v in QUBITS.items()})],
            "order": [
                (1, {"representation": "cumulants"} | {f"/{k}": v for k, v in QUBITS.items()})
            ],
            "accuracy": [(0.01, {}), (0.01, {f"/{k}": v for k, v in QUBITS.items()})],
        },
        {},
    ),
    "observables": [({"pairs": "n(charger)^2"}, {"controls.drive.strength": 0.05})],
    "parameters": [({"g": 0.3}, {"parameters.g": 0.4, "battery.coupling": "g"})],
    "robust": [({"battery.coupling": [0.3, 0.5]}, {})],
}
OWN = {"controls": {"drive": X}, "start": [1, 0], "battery": [0], "battery_hamiltonian": EXCITED}
CASES["model"] = [
    (
        ep.Model(drift=2 * EXCITED, **OWN),
        {"charger": None, "battery": None, "model": ep.Model(drift=EXCITED, **OWN)}
        | {"controls.drive.baseline": 1},
    )
]
# These only repeat the input.
ECHOES = ("notes", "seed", "lambda", "rival_cost_limit")
# The model's keys become one network, which all runs share. So for these tables one run will do.
ONE_RUN = {"charger": "pulse", "battery": "baseline", "parts": "baseline", "terms": "krotov"}
ONE_RUN |= {
    "jumps": "grape",
    "start": "baseline",
    "events": "grape",
    "baths": "krotov",
    "observables": "baseline",
    "parameters": "baseline",
}


def run(name, changes):
    """The result's figures, curves and pulse, and its notes."""
    method = {"name": name, "iterations": 2, "starts": 1} if name in RUNS[2:] else {}
    problem = ep.Problem(**TWO_MODES, method=method).replace(changes)
    with warnings.catch_warnings(action="ignore", category=ep.AccuracyWarning):
        if name == "pulse":
            columns = 1 + any(c.frame == "rotating" for c in problem.controls.values())
            columns *= len(problem.controls)
            middle = 0.3 if any(c.jump for c in problem.controls.values()) else -0.3
            values = np.outer([0.5, middle, 0.4], np.ones(columns))
            if problem.stages:  # its steps are those of the stages
                values = np.resize(values, (sum(s.steps for s in problem.stages.values()), columns))
            result = ep.simulate(problem, values)
        else:
            result = ep.simulate(problem) if name == "baseline" else ep.optimize(problem, threads=1)
    tables = (result.curves, result.baseline_curves, {"": result.pulse.values})
    summary = {key: value for key, value in result.summary.items() if key not in ECHOES}
    return repr([summary, [{k: v.tolist() for k, v in t.items()} for t in tables]]), result.notes


def is_noted(key, notes):
    """By its own name, or that of its table."""
    said = [note.partition(" no effect")[0] for note in notes if " no effect" in note]
    names = re.findall(r"\w+(?:\.\w+)+", " ".join(said))
    return any(f"{key}.".startswith(f"{name}.") for name in names)


@pytest.fixture(scope="module")
def outcome_of():
    """Each run once. At this size, the sinusoid and building the spaces would take most time."""
    seen, simulator = {}, Simulator()

    def remembered(name, changes):
        if (label := (name, repr(changes), id(changes.get("model")))) not in seen:
            seen[label] = run(name, changes)
        return seen[label]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(outcome, "find_sinusoid", lambda *_: None)
        patch.setattr(outcome, "_bound", lambda *_: None)
        patch.setattr(runs, "Simulator", lambda *_: simulator)
        yield remembered


def test_every_key_of_the_schema_has_a_case():
    assert set(CASES) == set(schema())


@pytest.mark.slow
@pytest.mark.parametrize("key", CASES)
def test_a_key_changes_the_result_or_a_note_says_that_it_does_not(key, outcome_of):
    table = key.partition(".")[0]
    for value, scene in CASES[key]:
        for name in [ONE_RUN[table]] if table in ONE_RUN else RUNS:
            try:
                before, _ = outcome_of(name, scene)
                after, notes = outcome_of(name, scene | {key: value})
            except ep.InputError as error:
                assert str(error).startswith(f"method.name: '{name}' "), error
                continue
            assert (before == after) == is_noted(key, notes), (name, value, scene, notes)


@pytest.mark.parametrize("name", RUNS)
def test_every_run_notes_the_keys_of_the_model(name, outcome_of):
    notes = outcome_of(name, {"charger.n_bath": 1, "battery.temperature": 1})[1]
    expected = "charger.n_bath and battery.temperature have no effect with no decay"
    assert any(note.startswith(expected) for note in notes)


def test_a_key_that_a_member_of_the_ensemble_uses_is_in_use(outcome_of):
    warm = {"charger.n_bath": 1, "robust": {"charger.decay": [0, 0.1]}}
    assert outcome_of("baseline", warm)[1] == []
    idle = {"robust": {"charger.n_bath": [0, 1]}}
    assert is_noted("charger.n_bath", outcome_of("baseline", idle)[1])


def test_a_plain_replay_of_an_example_has_one_note_at_most():
    assert ep.simulate(ep.example("ising")).notes == []
    assert len(ep.simulate(ep.example("qubit")).notes) == 1


def test_arguments_that_need_an_output_folder():
    notes = ep.optimize(ep.Problem(**TWO_MODES), overwrite=True, checkpoint_every=1).notes
    assert notes == ["overwrite and checkpoint_every have no effect without an output folder."]


def test_the_keys_that_a_front_sets_aside(caplog):
    changes = {"goal.at_least": 0.1, "method": {"name": "krotov", "lambda": 2}}
    front = ep.pareto(ep.Problem(**TWO_MODES).replace(changes), [0.5])
    note = "goal.at_least, goal.budget, method.name and method.lambda have no effect on a front."
    assert front[0].notes == [note]
    assert note in caplog.text
