"""A refusal comes before the work, and its message names the cause."""

import pytest

import ergopulse as ep
from ergopulse._api import runs

LONG = {
    "charger.frequency": 1e5,
    "battery.frequency": 1e5,
    "controls.drive.frame": "rotating",
    "time.steps": 100,
}


@pytest.mark.parametrize(
    ("changes", "lab_frame", "message"),
    [
        ({"time.steps": 100_000, "controls.drive.bandwidth": 42}, False, "band-limited functions"),
        (LONG, True, "carrier cycles"),
        ({"time.hold": 1e7}, False, "too fast for its duration"),
        ({"controls.drive.baseline": 1e7}, False, "too fast for its duration"),
    ],
)
def test_a_limit_is_met_before_the_search(monkeypatch, changes, lab_frame, message):
    monkeypatch.setattr(runs, "searched", lambda *_: pytest.fail("the search has begun"))
    with pytest.raises(ep.InputError, match=message):
        ep.optimize(ep.example("budget").replace(changes), lab_frame=lab_frame)


@pytest.mark.parametrize(
    ("figure", "cause"),
    [
        ("coherent_ergotropy", "is reported, but cannot be a goal"),
        ("leakage", "is reported, but cannot be a goal"),
        ("daemonic_ergotropy", "expected the form daemonic_ergotropy(A, B)"),
    ],
)
def test_another_quantity_is_not_taken_for_a_slip_of_the_pen(figure, cause):
    with pytest.raises(ep.InputError) as error:
        ep.example("budget").replace({"goal.maximize": figure})
    assert "did you mean" not in str(error.value)
    assert cause in str(error.value)


def test_a_misspelt_figure_gets_a_hint():
    with pytest.raises(ep.InputError, match="did you mean 'collective_ergotropy'"):
        ep.Goal(maximize="colective ergotropy")


@pytest.mark.parametrize(
    ("key", "text", "name"),
    [
        ("controls.drive.baseline", "A*sin(t)", "unknown name 'A'"),
        ("controls.drive.baseline", "Erf(t)", "unknown function 'Erf'"),
        ("terms.extra.operator", "X(Cell)", "no part called 'Cell'"),
        ("terms.extra.operator", "x(charger) B", "unexpected 'B'"),
        ("terms.extra.operator", "İ + x(charger)", "no part called 'İ'"),
    ],
)
def test_a_name_is_quoted_as_it_was_written(qubit, key, text, name):
    with pytest.raises(ep.InputError, match=name):
        qubit.replace({key: text})
