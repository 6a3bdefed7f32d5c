"""A value means the same, or is refused alike, whichever way it comes in."""

import json
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ergopulse as ep
from ergopulse._cli.options import changes
from ergopulse._problem.problem import resolve
from ergopulse._studies.sweeps.sweep import _axes

TABLES = {
    "charger": {"kind": "oscillator", "decay": 0.05},
    "battery": {"cells": 2, "coupling": 0.2},
    "controls": {"drive": {"strength": 0.5}},
    "time": {"duration": 15},
}
TWO_CELLS = ep.Problem(**TABLES | {"charger": {"decay": 0.05}})
KEYS = [
    "battery.coupling",
    "battery.frequency",
    "battery.cells",
    "battery.counter_rotating",
    "charger.decay",
    "charger.start",
    "controls.drive.strength",
    "controls.drive.guess",
]
PLAIN = st.sampled_from([0, 2, 0.25, -1.5, True, "pi/8", "excited", "5 MHz"])
EXOTIC = st.sampled_from(
    [
        *(0.2 + 0j, 0.2 + 0.1j, np.complex64(0.5), Fraction(1, 4), Decimal("0.5"), range(1, 3)),
        *(np.float32(0.2), np.int8(2), np.array(0.5), np.True_, np.array([0.1, 0.3])),
        *(np.array([0.2 + 0j]), np.array([[0.2]]), (0.1, 0.3), {0.1}, b"1"),
    ]
)
SCALARS = PLAIN | EXOTIC
VALUES = (
    SCALARS
    | st.lists(SCALARS, min_size=1, max_size=2)
    | st.dictionaries(st.sampled_from(["coherent", "fock"]), SCALARS, min_size=1, max_size=1)
)


def constructed(key, value):
    tables = json.loads(json.dumps(TABLES))
    *path, last = key.split(".")
    table = tables
    for part in path:
        table = table[part]
    table[last] = value
    return ep.Problem(**tables)


def meaning(make):
    try:
        return make()
    except ep.InputError:
        return "refused"


@pytest.mark.slow
@settings(max_examples=400)
@given(st.sampled_from(KEYS), VALUES)
def test_all_ways_in_agree(key, value):
    base = ep.Problem(**TABLES)
    expected = meaning(lambda: resolve(constructed(key, value)))

    def swept():
        (stored,) = json.loads(json.dumps(_axes(base, {key: [value]})))[key]
        return resolve(base.replace({key: stored}))

    def stored():
        return resolve(ep.Problem(**json.loads(json.dumps(constructed(key, value).to_dict()))))

    def in_an_ensemble():
        plain = json.loads(json.dumps(base.replace({f"robust.{key}": [value]}).to_dict()))
        return resolve(ep.Problem(**plain)).members()[0].network

    assert meaning(lambda: resolve(base.replace({key: value}))) == expected
    assert meaning(swept) == meaning(stored) == expected
    if not key.endswith("guess"):
        assert meaning(in_an_ensemble) == getattr(expected, "network", "refused")
    if isinstance(value, int | float | str):
        typed = changes([f"{key}={json.dumps(value)}"])
        assert meaning(lambda: resolve(base.replace(typed))) == expected


@pytest.mark.parametrize(
    "way",
    [
        lambda value: TWO_CELLS.replace({"battery.coupling": value}),
        lambda value: TWO_CELLS.replace({"robust.battery.coupling": [value]}),
        lambda value: TWO_CELLS.replace({"controls.drive.guess": value}),
        lambda value: ep.sweep(TWO_CELLS, {"battery.coupling": [value]}, task="simulate"),
    ],
    ids=["replace", "robust", "guess", "sweep"],
)
def test_a_complex_number_is_not_taken_for_a_list(way):
    with pytest.raises(ep.InputError, match=r"expected a number, got \(0.2\+0j\)"):
        way(0.2 + 0j)


def test_a_complex_amplitude_keeps_its_meaning():
    problem = ep.Problem(**TABLES).replace({"charger.start": {"coherent": 0.3 - 0.1j}})
    assert problem.to_dict()["charger"]["start"] == {"coherent": [0.3, -0.1]}


@pytest.mark.parametrize("value", [np.float32(0.25), np.array(0.25)], ids=["float32", "0-d"])
def test_numpys_numbers_are_numbers(value):
    assert ep.Battery(coupling=value) == ep.Battery(coupling=0.25)


def test_a_problem_can_be_a_key():
    assert {TWO_CELLS: 1}[TWO_CELLS.replace({})] == 1


def test_taking_a_key_away_adds_no_control():
    assert TWO_CELLS.replace({"controls.detuning.guess": None}) == TWO_CELLS
