"""`[parameters]`: a problem with them is the problem with their values written out."""

import math
import pickle
import re

import numpy as np
import pytest
from scipy import stats

import ergopulse as ep
from ergopulse._problem.problem import resolve

CAVITY = {
    "parameters": {"N": 8, "g": "0.1/sqrt(N)"},
    "charger": {"kind": "oscillator", "start": {"fock": "N"}},
    "battery": {"cells": "N", "coupling": "g"},
    "time": {"duration": 20},
}
PAIR = {
    "battery": {"cells": 2, "coupling": 0.2},
    "time": {"duration": 3, "steps": 10},
    "controls": {"drive": {"strength": 0.5}},
}
LAB = {
    "charger": {"frequency": "5 GHz"},
    "battery": {"frequency": "5 GHz", "coupling": "10 MHz"},
    "time": {"duration": "20 ns", "steps": 10},
    "controls": {"drive": {"strength": "20 MHz"}},
}
VALUES = {"a": 0.25, "N": 3, "n": "N - 1", "list": [0.5, "3*a"], "T": "2*a"}
QUANTITIES = {"w": "5 GHz", "g": "w/500", "f": 5, "wait": "2 us", "cold": "40 mK", "zero": 0}


def problem(tables, changes, **parameters):
    return ep.Problem(**tables).replace({"parameters": parameters or None, **changes})


def meaning(problem):
    """All the numbers of a setup."""
    setup = resolve(problem)
    network, times = setup.network, np.linspace(0, setup.duration, 7)
    operators = [*network.operators, *(own for _, own in network.observables)]
    numbers = [value for own in operators for _, value in sorted(own.strings.items())]
    for site in (group.site for group in network.groups):
        numbers += [site.start.value, *(value for jump in site.jumps for _, value in jump)]
    for signal in (*setup.shapes, *(s for c in setup.channels for s in (c.guess, c.baseline))):
        values = (
            signal(times, setup.duration) if callable(signal) else getattr(signal, "values", signal)
        )
        numbers += [callable(signal), *np.ravel(-1 if values is None else values)]
    numbers += [min(c.high, 99) for c in setup.channels] + [g.count for g in network.groups]
    return [*numbers, setup.duration, setup.steps, setup.ramp, setup.hold, setup.budget or 0]


@pytest.mark.parametrize(
    ("key", "formula", "value"),
    [
        ("battery.cells", "N", 3),
        ("battery.cells", "0.1*N*10", 3),
        ("battery.cells", "floor(N/2) + N % n", 2),
        ("battery.coupling", "list", [0.5, 0.75]),
        ("battery.coupling", "1 - 2*list", [0, -0.5]),
        ("battery.coupling", ["a", "list[1]"], [0.25, 0.75]),
        ("battery.coupling", "a/(j + 1)", [0.25, 0.125]),
        ("battery.frequency", "1 + a*j", [1, 1.25]),
        ("battery.start", ["ground", {"fock": "n - 1"}], ["ground", "excited"]),
        (
            "charger",
            {"kind": "oscillator", "start": {"coherent": ["a", "-T"]}},
            {"kind": "oscillator", "start": {"coherent": [0.25, -0.5]}},
        ),
        (
            "charger",
            {"kind": "oscillator", "start": {"coherent": "a*1j"}},
            {"kind": "oscillator", "start": {"coherent": [0, 0.25]}},
        ),
        ("charger", {"decay": "a", "temperature": "T"}, {"decay": 0.25, "temperature": 0.5}),
        (
            "charger",
            {"kind": "qudit", "energies": [0, "a", "N"]},
            {"kind": "qudit", "energies": [0, 0.25, 3]},
        ),
        ("charger", {"kind": "spin", "spin": "N/2"}, {"kind": "spin", "spin": 1.5}),
        ("battery.start", {"fock": "j % 2"}, ["ground", "excited"]),
        ("time.duration", "N*pi/g", 15 * math.pi),
        ("time.hold", "T", 0.5),
        ("time.steps", "10*N", 30),
        ("time.ramp", "a", 0.25),
        ("goal.budget", "N^2", 9),
        ("controls.drive.range", ["-a", "T"], [-0.25, 0.5]),
        ("controls.drive.on", "battery[n - 1]", "battery[1]"),
        ("controls.drive.guess", "a", 0.25),
        ("controls.drive.guess", "list", [0.5, 0.75]),
        ("controls.drive.guess", ["a", 1], [0.25, 1]),
        ("controls.drive.baseline", "a + t", "(0.25 + t)"),
        ("controls.drive.baseline", "T*cos(t*list[0])/tau", "0.5*cos(t*0.5)/tau"),
        (
            "terms.x",
            {"operator": "a*n(battery[N-2])^n", "shape": "t^n"},
            {"operator": "0.25*n(battery[1])", "shape": "t^2"},
        ),
        (
            "jumps.x",
            {"operator": "level(charger, n-2, 1)", "rate": "T"},
            {"operator": "charger", "rate": 0.5},
        ),
        ("observables.x", "n(battery)/N", "n(battery)/3"),
    ],
)
def test_a_formula_stands_for_its_value(key, formula, value):
    written = problem(PAIR, {key: formula}, **VALUES)
    assert meaning(written) == pytest.approx(meaning(problem(PAIR, {key: value})), rel=1e-14)
    assert ep.Problem(**written.to_dict()) == written == pickle.loads(pickle.dumps(written))


@pytest.mark.parametrize(
    ("key", "formula", "value"),
    [
        ("battery.frequency", "w + 10 MHz", "5.01 GHz"),
        ("battery.frequency", "w + zero", "5 GHz"),
        ("battery.frequency", "f GHz", "5 GHz"),
        ("battery.coupling", "sqrt(g*w)", f"{math.sqrt(0.05)} GHz"),
        ("charger.t1", "wait/2", "1 us"),
        ("charger.decay", "1/wait + 0.5/us", "1 / us"),
        (
            "charger",
            {"frequency": "w", "t1": "wait", "temperature": "2*cold"},
            {"frequency": "5 GHz", "t1": "2 us", "temperature": "80 mK"},
        ),
        ("time.duration", "pi/g", "50 ns"),
        ("controls.drive.baseline", "cos(w*t)*exp(-t/(5 ns))", "cos(10*pi*t)*exp(-t/5)"),
        ("terms.x", {"operator": "g*z(charger)"}, {"operator": "z(charger)", "strength": "10 MHz"}),
        (
            "jumps.x",
            {"operator": "charger/sqrt(wait)"},
            {"operator": "charger", "rate": "0.5 / us"},
        ),
    ],
)
def test_units_go_through_a_formula(key, formula, value):
    written = problem(LAB, {key: formula}, **QUANTITIES)
    assert meaning(written) == pytest.approx(meaning(problem(LAB, {key: value})), rel=1e-12)


def test_a_change_of_one_parameter_reaches_every_key_that_depends_on_it():
    first = ep.Problem(**CAVITY)
    second = first.replace({"parameters.N": 4})
    assert (second.battery.cells, second.battery.coupling) == (4, 0.05)
    assert second.to_dict()["battery"] == {"cells": "N", "coupling": "g"}
    assert resolve(second).parameters == (("N", 4), ("g", 0.05))
    assert second.replace({"battery.cells": 2}).battery.cells == 2
    assert first != first.replace({"battery.cells": 8})


def test_tables_made_in_python_wait_for_the_parameters():
    battery = ep.Battery(cells="N", coupling="g")
    first = ep.Problem(**CAVITY | {"battery": battery})
    assert first == ep.Problem(**CAVITY)
    # A table that is taken from one problem follows the parameters of the next.
    second = ep.Problem(parameters={"N": 2, "g": 0.3}, battery=first.battery, time=first.time)
    assert (second.battery.cells, first.battery.cells) == (2, 8)
    assert repr(second.battery) == "Battery(cells='N', coupling='g')"


def test_the_case_of_a_name_counts():
    both = problem(PAIR, {"battery.coupling": "A - a"}, A=3, a=1)
    assert both.replace({"Parameters.A": 5}).battery.coupling == 4
    robust = both.replace({"robust": {"parameters": {"A": [2, 4]}}})
    assert [member.changes for member in resolve(robust).ensemble] == [
        {"parameters.A": 2},
        {"parameters.A": 4},
    ]


def test_a_parameter_called_g_takes_the_place_of_the_batterys_coupling():
    changes = {"battery.coupling": "g/2", "time.duration": "pi/g"}
    assert resolve(problem(PAIR, changes, g=0.5)).duration == 2 * math.pi
    assert problem(PAIR, {"time.duration": "pi/g"}, a=1).time.duration == "pi/g"


@pytest.mark.parametrize(
    ("tables", "changes", "parameters", "message"),
    [
        (
            PAIR,
            {"battery.coupling": "2*gg"},
            {"g": 1},
            "battery.coupling: unknown name 'gg'; did you mean 'g'?, at character 3",
        ),
        (
            PAIR,
            {"battery.coupling": "g*n"},
            {"g": 1, "N": 2},
            "case counts: did you mean 'N'?, at character 3",
        ),
        (
            PAIR,
            {"battery.cells": "N"},
            {},
            "from 1 to 1000000000000000000, got 'N'; [parameters] has no 'N'",
        ),
        (PAIR, {"battery.cells": "N/2"}, {"N": 5}, "got 2.5; 'N/2' is 2.5"),
        (PAIR, {}, {"a": "b + 1", "b": "2*c", "c": "a"}, "is defined in a circle: "),
        (PAIR, {}, {"a": "a"}, "parameters.a: is defined in a circle: a needs a"),
        (PAIR, {}, {"a": "1/b", "b": 0}, "parameters.a: divides by zero, at character 3"),
        (PAIR, {}, {"tau": 1}, "parameters.tau: in a formula, tau is the duration"),
        (PAIR, {}, {"j": 1}, "parameters.j: in a formula, j is an index"),
        (PAIR, {}, {"charger": 1}, "parameters.charger: is also the name of a part"),
        (PAIR, {"parts": {"A": {}}}, {"A": 1}, "parameters.A: is also the name of a part"),
        (PAIR, {"parts.a": {}, "jumps.x.operator": "dag(A)"}, {"A": 1}, "but A is a parameter"),
        (PAIR, {"jumps.x.operator": "2J*charger"}, {"J": 1}, "is an imaginary number; write 2*J"),
        (
            PAIR,
            {"battery.coupling": "a + b"},
            {"a": [1, 2], "b": [1, 2, 3]},
            "combines lists of 2 and 3",
        ),
        (
            PAIR,
            {"battery.coupling": "a[2]"},
            {"a": [1, 2]},
            "a has the entries 0 to 1, and no entry 2",
        ),
        (
            PAIR,
            {"terms.x.operator": "a*z(charger)"},
            {"a": [1, 2]},
            "a is a list, so here it needs an index",
        ),
        (
            PAIR,
            {"controls.drive.guess": "a*t"},
            {"a": [1, 2]},
            "a is a list, so here it needs an index",
        ),
        (PAIR, {"controls.drive.guess": "b*t"}, {"a": 1}, "controls.drive.guess: unknown name 'b'"),
        (PAIR, {"battery.coupling": "g"}, {"g": "10 MHz"}, "but battery.coupling has a unit"),
        (PAIR, {}, {"a": True}, "parameters.a: expected a number, got True"),
        (
            LAB,
            {"battery.frequency": "w + 1"},
            {"w": "5 GHz"},
            "is a pure number, but is combined with a frequency or rate, at character 5",
        ),
        (LAB, {"battery.frequency": "2*wait"}, {"wait": "5 ns"}, "'2*wait' is '10.0 ns'"),
        (
            LAB,
            {"battery.frequency": "w^2"},
            {"w": "5 GHz"},
            "is a time to the power -2, which no key takes",
        ),
        (LAB, {"battery.cells": "w"}, {"w": "5 GHz"}, "expected a whole number"),
        (LAB, {"battery.frequency": "2*pi*f"}, {"f": "5 GHz"}, "has gained its 2π already"),
        (
            LAB,
            {"controls.drive.guess": "cos(2*pi*f*t)"},
            {"f": "5 GHz"},
            "has gained its 2π already",
        ),
        (
            LAB,
            {"controls.drive.guess": "cos(f)*t"},
            {"f": "5 GHz"},
            "expected a pure number as the argument of cos",
        ),
        (
            LAB,
            {"charger.temperature": "0.05 K"},
            {"K": "1 MHz"},
            "could be the unit or the parameter",
        ),
        (
            LAB,
            {"terms.x": {"operator": "g*z(charger)", "strength": "g"}},
            {"g": "1 MHz"},
            "terms.x.strength: expected a bare number",
        ),
        (LAB, {}, {"a": ["1 ns", "1 MHz"]}, "parameters.a: mixes a frequency or rate with a time"),
    ],
)
def test_a_fault_is_named_at_its_place(tables, changes, parameters, message):
    with pytest.raises(ep.InputError, match=re.escape(message)):
        problem(tables, changes, **parameters)


def test_a_parameter_that_nothing_uses_is_noted():
    notes = ep.simulate(problem(PAIR, {"battery.coupling": "a"}, a="b", b=0.1, c="b")).notes
    assert "parameters.c has no effect without a key that uses the name." in notes


def test_an_energy_stands_for_its_frequency():
    energy = problem(LAB, {"battery.frequency": "20 ueV", "charger.frequency": "0.02 meV"})
    # CODATA gives 2.417989242e14 Hz for one electronvolt.
    frequency = problem(
        LAB, dict.fromkeys(["battery.frequency", "charger.frequency"], "4.835978484 GHz")
    )
    assert meaning(energy) == pytest.approx(meaning(frequency), rel=1e-9)


def draws(definition, samples=400, **more):
    changes = {"battery.frequency": "10 + d", "method.samples": samples, **more}
    ensemble = resolve(problem(PAIR, changes, d=definition)).ensemble
    return ensemble, np.array([member.changes["parameters.d"] for member in ensemble])


def test_draws_follow_their_law():
    normal = draws({"normal": [0.5, 0.2], "count": 2}, 200)[1]
    assert stats.kstest(normal.ravel(), stats.norm(0.5, 0.2).cdf).pvalue > 0.01
    assert abs(np.corrcoef(normal.T)[0, 1]) < 0.2
    assert stats.kstest(draws({"uniform": [-1, 3]}, 200)[1], stats.uniform(-1, 4).cdf).pvalue > 0.01


def test_draws_are_seeded_and_the_nominal_value_is_the_mean():
    ensemble, few = draws({"uniform": [0, 1]}, 3)
    assert few.tolist() == draws({"uniform": [0, 1]}, 5)[1][:3].tolist()
    assert (2 * few).tolist() == draws({"uniform": [0, 2]}, 3)[1].tolist()
    assert not set(few) & set(draws({"uniform": [0, 1]}, 3, **{"method.seed": 1})[1])
    random = problem(PAIR, {"battery.frequency": "10 + d"}, d={"uniform": [0, 1]})
    assert random.battery.frequency == 10.5
    assert resolve(random.replace(ensemble[2].changes)).network.drift == ensemble[2].network.drift
    assert ensemble[2].network.quantum == 10.5


def test_draws_are_crossed_with_the_robust_values():
    ensemble, values = draws({"normal": [0, 1]}, 3, robust={"battery.coupling": [0.1, 0.3]})
    assert [member.changes["battery.coupling"] for member in ensemble] == [0.1] * 3 + [0.3] * 3
    assert values[:3].tolist() == values[3:].tolist()


@pytest.mark.parametrize(
    ("changes", "definition", "message"),
    [
        (
            {"charger.decay": "d", "method.samples": 5000},
            {"normal": [0.3, 0.1]},
            "charger.decay: in draw",
        ),
        (
            {"terms.x": {"operator": "z(charger)", "shape": "d*t"}},
            {"normal": [0, 1]},
            "terms.x.shape: all members",
        ),
        ({"method.seed": "d"}, {"normal": [3, 1]}, "method.seed: all members"),
        ({}, {"normal": [0, -1]}, "a deviation that is not negative"),
        ({}, {"uniform": [1, 0]}, "low not above high"),
        ({}, {"gauss": [1, 0]}, "unknown key 'gauss'"),
        ({}, {"normal": [0, 1], "count": 1.5}, "parameters.d: count: expected a whole number"),
    ],
)
def test_a_faulty_random_parameter_is_refused_before_any_run(changes, definition, message):
    with pytest.raises(ep.InputError, match=re.escape(message)):
        problem(PAIR, changes, d=definition)


def test_a_note_says_that_the_duration_is_the_nominal_one():
    changes = {"battery.coupling": "g", "time.duration": "pi/g", "method.samples": 2}
    notes = ep.simulate(problem(PAIR, changes, g={"normal": [1, 0.1]})).notes
    assert "All members of the ensemble share time.duration, so it has the nominal g." in notes
