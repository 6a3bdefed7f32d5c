"""Any two features together give the answer of the full space, or are refused by name."""

from itertools import combinations

import numpy as np
import pytest
from systems import feature_oracle as oracle

import ergopulse as ep

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("brief_rival")]

BASE = {
    "charger": {"decay": 0.8},
    "battery": {"coupling": 0.5},
    "controls": {"drive": {"strength": 0.5, "baseline": 0}},
    "time": {"duration": oracle.DURATION, "steps": oracle.STEPS},
    "goal": {"maximize": "energy"},
}
PEAK = {"operator": "charger", "spectrum": "0.04/((w-1.1)^2 + 0.25)", "band": ["-inf", "inf"]}
OHMIC = {"operator": "charger", "spectrum": "0.3*w"}
HALF = {"duration": oracle.DURATION / 2, "steps": oracle.STEPS // 2}
# Each has its changes to the problem, and those to the reference.
FEATURES = {
    "a formula": ({"parameters.g": 0.2, "battery.coupling": "2*g"}, {"couplings": (0.4,)}),
    "a free parameter": (
        {"parameters.g": {"value": 0.4, "range": [0, 1]}, "battery.coupling": "g"},
        {"couplings": (0.4,)},
    ),
    "a random parameter": (
        {"parameters.g": {"normal": [0.4, 1e-9]}, "battery.coupling": "g", "method.samples": 2},
        {"couplings": (0.4,)},
    ),
    "a spin": ({"battery.kind": "spin", "battery.spin": 1}, {"is_spin": True}),
    "a ket": ({"charger.start": {"ket": [1, "0.4j"]}}, {"charger_start": (1, 0.4j)}),
    "a Dicke state": (
        {"battery.cells": 2, "battery.start": {"dicke": 1}},
        {"cells": 2, "cell_start": "dicke"},
    ),
    "a Gibbs state": ({"battery.start": {"gibbs": 0.35}}, {"cell_start": "gibbs"}),
    "stored only": (
        {"terms.own": {"operator": "n(battery)", "strength": 0.3, "stored": "only"}},
        {"stored": 0.3},
    ),
    "an observable": (
        {"observables.o": "n(charger)", "goal.maximize": "o"},
        {"reads": "observable"},
    ),
    "a goal formula": ({"goal.maximize": "2*energy + 1"}, {"reads": "formula"}),
    "a shaped control": ({"controls.drive.shape": "0.6*sin(t)"}, {"is_shaped": True}),
    "an exact bath": ({"baths.peak": PEAK}, {"has_peak": True}),
    "a global bath": ({"baths.line": OHMIC | {"approximation": "global"}}, {"secular": "global"}),
    "a local bath": ({"baths.line": OHMIC | {"approximation": "local"}}, {"secular": "local"}),
    "three passes": ({"time.repeat": 3}, {"passes": 3}),
    "endless passes": ({"time.repeat": "inf"}, {"passes": 1000}),
    "a fresh part": ({"time.repeat": 3, "charger.fresh": True}, {"passes": 3, "is_fresh": True}),
    "a shaped jump": (
        {"jumps.loss": {"operator": "battery", "rate": 0.3, "shape": oracle.SHAPE}},
        {"shaped_loss": 0.3},
    ),
    "a controlled jump": (
        {"controls.valve": {"jump": "battery", "strength": 0.4, "baseline": oracle.VALVE}},
        {"valve": 0.4},
    ),
    "stages": (
        {"time.duration": None, "time.steps": None, "stages": {"first": HALF, "second": HALF}}
        | {"terms.late": {"operator": "n(battery)", "strength": 0.9, "during": "second"}},
        {"staged": 0.9},
    ),
    "events": (
        {
            "events.gate": {"unitary": "0.7 * dag(charger) * battery + h.c.", "every": 1},
            "events.refill": {"reset": "charger", "at": 0.5},
        },
        {"has_events": True},
    ),
    "a kept outcome": (
        {"events.look": {"measure": "n(charger)", "keep": 0, "at": 1.5}},
        {"is_selected": True},
    ),
}
OTHERS = {
    "an ensemble": (
        {"robust": {"battery.coupling": [0.4, 0.7]}, "battery.coupling": 0.5},
        {"couplings": (0.4, 0.7)},
    ),
    "two cells": ({"battery.cells": 2, "battery.dephasing": 0.2}, {"cells": 2, "dephasing": 0.2}),
    "oscillators": (
        {"charger.kind": "oscillator", "battery.kind": "oscillator", "method.accuracy": 1e-3},
        {"levels": 6},
    ),
    "a shaped term": (
        {"terms.field": {"operator": "n(charger)", "shape": oracle.SHAPE}},
        {"field": 1},
    ),
    "a hold": ({"time.hold": oracle.HOLD, "goal.after_hold": True}, {"hold": oracle.HOLD}),
    "a filter": ({"controls.drive.filter": oracle.LOW_PASS}, {"is_filtered": True}),
    "a rotating frame": ({"controls.drive.frame": "rotating"}, {"is_rotating": True}),
    "the interaction picture": (
        {"charger.picture": "interaction", "battery.picture": "interaction"},
        {"is_resting": True},
    ),
}
ALL = FEATURES | OTHERS
# Two values of one key are no pair.
PAIRS = [
    (first, second)
    for first, second in combinations(ALL, 2)
    if first in FEATURES and not ALL[first][0].keys() & ALL[second][0].keys()
]
PASSES = ("three passes", "endless passes", "a fresh part")
BATHS = ("an exact bath", "a global bath", "a local bath")
REFUSED = {
    **{(name, "a filter"): "time.repeat.*filter" for name in PASSES},
    **{(name, "the interaction picture"): "baths.*interaction picture" for name in BATHS},
    **{(name, "a kept outcome"): "look.keep.*time.repeat" for name in PASSES},
    ("endless passes", "events"): "time.repeat.*events",
    ("an exact bath", "endless passes"): "time.repeat.*exact bath",
}


def problem_and_model(*names):
    changes, model = (
        {k: v for name in names for k, v in ALL[name][side].items()} for side in (0, 1)
    )
    return ep.Problem(**BASE).replace(changes), oracle.Model(**model)


def answer(*names):
    problem, model = problem_and_model(*names)
    columns = [
        oracle.DRIVE,
        *[np.zeros(oracle.STEPS)] * model.is_rotating,
        *[oracle.VALVE] * bool(model.valve),
    ]
    result = ep.simulate(problem, None if model.is_shaped else np.column_stack(columns))
    return result.goal_value, model.answer()


@pytest.mark.filterwarnings("ignore:On 4 steps")
@pytest.mark.parametrize("pair", PAIRS, ids=" + ".join)
def test_a_pair(pair):
    if pair in REFUSED:
        with pytest.raises(ep.InputError, match=REFUSED[pair]):
            answer(*pair)
        return
    ours, expected = answer(*pair)
    # The reference keeps six levels of an oscillator, and four of a bath's mode.
    within = 1e-3 * expected if "oscillators" in pair else 1e-6
    assert ours == pytest.approx(expected, abs=within)


@pytest.mark.filterwarnings("ignore:On 4 steps")
@pytest.mark.parametrize("pair", [pair for pair in PAIRS if pair not in REFUSED], ids=" + ".join)
def test_a_pair_is_optimised(pair):
    """The search gains on its start, and rates its pulse as the replay of the test above does."""
    problem, model = problem_and_model(*pair)
    changes = {"method.name": "grape", "method.starts": 1, "method.iterations": 3}
    changes |= {"goal.budget": 1, "time.ramp": 0}
    changes |= {f"controls.{name}.baseline": None for name in problem.controls}
    if model.is_shaped:
        changes |= {"parameters.A": {"range": [0.2, 1]}, "controls.drive.shape": "sin(A*t)"}
    if pair == ("a free parameter", "a global bath"):
        with pytest.raises(ep.InputError, match=r"g cannot be free.*eigenstates"):
            ep.optimize(problem.replace(changes))
        return
    result = ep.optimize(problem.replace(changes))
    first, *_, last = result.history["value"]
    assert last > first
    assert last == pytest.approx(result.goal_value, rel=1e-3 if "oscillators" in pair else 1e-4)


@pytest.mark.parametrize("name", [name for name in ALL if name != "a hold"])
def test_each_feature_changes_the_reference(name):
    assert abs(oracle.Model(**ALL[name][1]).answer() - oracle.Model().answer()) > 5e-4
