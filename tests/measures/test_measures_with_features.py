"""Formulas in measures with goals, holds, passes, ensembles, sweeps, units and files."""

import numpy as np
import pytest

import ergopulse as ep
from ergopulse._problem.problem import resolve

pytestmark = pytest.mark.usefixtures("brief_rival", "without_plots")

BASE = ep.Problem(
    parameters={"N": 2, "J": 0.1},
    parts={"c": {"decay": 0.05}, "s": {"count": "N", "battery": True}},
    terms={
        "exchange": {"operator": "dag(c) * s + h.c.", "strength": 0.3},
        "link": {
            "operator": "dag(s[j]) * s[k] + h.c.",
            "over": "all",
            "strength": "J",
            "stored": True,
        },
    },
    controls={"drive": {"operator": "x(c)", "strength": 0.3}},
    time={"duration": 5, "steps": 50},
)
PULSE = np.cos(np.linspace(0, 5, 50))
BRIEF = {"method": {"starts": 1, "iterations": 12}, "goal.budget": 4}
FORMULAS = {
    "C": "concurrence(s[0], s[1])",
    "half": "ergotropy(s[:N/2]) / N",
    "top": "max(local_ergotropy(s[0]))",
    "share": "C / max(C)",
    "w": "work_moment(2)",
}


def test_measures_break_no_symmetry_and_cost_nothing_unasked():
    large = BASE.replace(
        {"parameters.N": 10**6, "terms.link": None, "terms.exchange.strength": 1e-4}
    )
    plain = ep.simulate(large, PULSE)
    measured = ep.simulate(large.replace({"observables.C": "entropy(s[7] + s[10:20] + c)"}), PULSE)
    assert measured.representation == plain.representation
    assert not resolve(large).network.formulas


def test_a_users_name_hides_ours_and_operators_stay_operators():
    observables = {
        "purity": "n(c)",
        "twice": "2*purity",
        "energy": "energy / 2",
        "e": "energy + power",
    }
    observables |= {"c": "n(c) + 1", "t": "n(s)", "s_": "t", "fraction": "ergotropy_fraction"}
    result = ep.simulate(BASE.replace({"observables": observables, "parameters.power": 7}), PULSE)
    own = result.observables
    assert list(own) == list(observables)
    assert (own.twice, own.c, own.s_) == pytest.approx((2 * own.purity, own.purity + 1, own.t))
    assert (own.energy, own.e) == pytest.approx((result.energy / 2, result.energy / 2 + 7))
    assert own.fraction == pytest.approx(result.ergotropy_fraction)


def test_complex_means():
    observables = {"r": "re(expect(c))", "i": "im(expect(c))", "x": "x(c)", "y": "y(c)"}
    own = ep.simulate(BASE.replace({"observables": observables}), PULSE).observables
    assert (own.r, own.i) == pytest.approx((own.x / 2, -own.y / 2))
    assert min(abs(own.r), abs(own.i)) > 1e-3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("expect(c)", "expected a real number"),
        ("n(c) / energy", "its mean is expect"),
        ("entropy(s[2])", "from 0 to 1, got 2"),
        ("entropy(s + s[0])", r"names s\[0\] twice"),
        ("entropy(q)", "no part called 'q'"),
        ("entropy(2*s)", "expected a part, a member"),
        ("negativity(s, s[1])", r"both subsystems have s\[1\]"),
        ("negativity(s)", r"the form negativity\(A, B\)"),
        ("concurrence(c, s)", "expected one qubit"),
        ("renyi(s, 0.1)", "at least 1/2"),
        ("work_moment(1.5)", "whole number"),
        ("fisher(c)", "not Hermitian"),
        ("max(max(energy))", "takes a curve"),
        ("at(energy, t)", "expected one time"),
        ("energy + max_energy", r"write max\(energy\)"),
        ("energy + puriti", "did you mean 'purity'"),
        ("energy + other", "in a circle: bad uses other uses bad"),
        ("energy / (N - 2)", "divides by zero"),
        ("at(energy, 2 ns)", "has a unit"),
    ],
)
def test_a_faulty_formula(text, message):
    with pytest.raises(ep.InputError, match=message):
        BASE.replace({"observables": {"bad": text, "other": "2 * bad"}})


GAUSSIAN = {"parts.c.kind": "oscillator", "parts.s.kind": "oscillator"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters.N": 11, "observables.o": "magic"}, r"4\^11.*at most 10 qubits"),
        ({"parameters.N": 4, "observables.o": "discord(c, s)"}, "16 states, and the limit is 8"),
        ({"parameters.N": 14, "parts.s.decay": 0.1, "observables.o": "coherence"}, "16,384 rows"),
        (GAUSSIAN | {"observables.o": "coherence(c)"}, r'o: coherence\(c\) cannot.*= "full"'),
        (GAUSSIAN | {"observables.o": "capacity"}, "no top level"),
        (
            {"controls.drive.frame": "rotating", "observables.o": "magic"},
            "observables.o: .*lab frame",
        ),
        ({"goal.maximize": "power_bound"}, "last step of the pulse"),
        ({"goal.maximize": "o", "observables.o": "time_to(energy, 1)"}, "time_to cannot be a goal"),
        (
            {"goal.maximize": "work_moment(2)", "parts.s.start": {"ket": [0.6, 0.8]}},
            "several energies",
        ),
    ],
)
def test_what_is_out_of_reach_is_refused_before_the_search(changes, message):
    heard = []
    with pytest.raises(ep.InputError, match=message):
        ep.optimize(BASE.replace(changes), progress=heard.append)
    assert not any(progress.done for progress in heard)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"goal.maximize": "local_ergotropy(s[0])"},
        {"goal.maximize": "ergotropy - 2*negativity(c, s)"},
        {"goal.maximize": "rate", "observables.rate": "total_ergotropy(s[0]) / t / N"},
        {"goal.minimize": "work_moment(2) - work_moment(1)^2 - energy"},
        {"goal.maximize": "energy - mean(entropy(c) + J*variance(n(s)))"},
        {"goal.maximize": "entropy - purity(c)", "time.hold": 3, "goal.after_hold": True},
        {"goal.maximize": "fisher(x(s))", "time.repeat": 2},
        {
            "goal.maximize": "o",
            "observables.o": "J * entropy(c)",
            "robust": {"parameters.J": [0.1, 0.3]},
        },
        {
            "goal.maximize": "o",
            "observables.o": "local_ergotropy(s[0]) - J/9",
            "parameters.J": {"value": 0.1, "range": [0, 0.4]},
        },
        {
            "goal.maximize": "ergotropy(s[0] + c)",
            "parts.s.frequency": "f",
            "parameters.f": {"value": 1, "range": [0.8, 1.3]},
        },
    ],
    ids=lambda changes: " ".join(map(str, changes.values())),
)
def test_a_search_gains_and_rates_its_pulse_as_the_replay_does(changes):
    result = ep.optimize(BASE.replace(BRIEF).replace(changes))
    first, *_, last = result.history["value"]
    assert (last < first) == ("goal.minimize" in changes)
    assert last == pytest.approx(result.goal_value, rel=2e-3 if "mean" in result.goal else 1e-5)


def test_a_hold_continues_the_curves():
    changes = {"observables": FORMULAS, "parts.s.decay": 0.1, "parts.s.start": {"ket": [0.9, 0.3]}}
    plain = ep.simulate(BASE.replace(changes), PULSE)
    held = ep.simulate(BASE.replace(changes | {"time.hold": 4}), PULSE)
    assert dict(held.observables) == pytest.approx(dict(plain.observables), abs=1e-9)
    later = held.after_hold.observables
    assert set(later) == {"c", "half", "share", "w"}
    assert later["w"] == pytest.approx(held.work_distribution(9).moment(2), abs=1e-9)
    assert later["share"] / later["c"] == pytest.approx(
        plain.observables.share / plain.observables.C
    )
    assert held.curves["observables.half"][-1] == later["half"] < plain.observables.half


def test_passes_have_the_formulas_of_the_state():
    observables = {"S": "entropy(c) / log(2)", "P": "ergotropy / t"}
    problem = BASE.replace({"observables": observables, "time.repeat": 3})
    result, first = (
        ep.simulate(problem, PULSE),
        ep.simulate(problem.replace({"time.repeat": 1}), PULSE),
    )
    ends = result.pass_curves["observables.s"][[0, -1]]
    assert ends == pytest.approx([first.observables.S, result.observables.S])
    assert "observables.p" not in result.pass_curves


def test_an_ensemble_is_the_mean_of_its_members():
    observables = FORMULAS | {"scaled": "J * entropy", "late": "time_to(J * t, 1)"}
    problem = BASE.replace({"observables": observables})
    members = [ep.simulate(problem.replace({"parameters.J": J}), PULSE) for J in (0.1, 0.3)]
    result = ep.simulate(problem.replace({"robust": {"parameters.J": [0.1, 0.3]}}), PULSE)
    for name in ("c", "top", "scaled", "w"):
        mean = np.mean([member.observables[name] for member in members])
        assert result.robust.figures[f"observables.{name}"] == pytest.approx(mean, abs=1e-9)
    assert any("late has no mean" in note for note in result.notes)


@pytest.mark.slow
@pytest.mark.parametrize("key", ["terms.exchange.strength", "parameters.J", "parts.s.frequency"])
def test_a_map_holds_what_single_runs_give(key, tmp_path):
    formulas = FORMULAS | {"late": "time_to(energy, 0.3)"}
    problem = BASE.replace({"observables": formulas, "controls": None, "parts.c.start": "excited"})
    over = {
        key: np.linspace(0.05, 0.6, 9).tolist(),
        "parts.c.decay": [0.01, 0.02, 0.03, 0.2, 0.3, 0.4, 0.5],
    }
    ep.simulate(problem, over=over, output=tmp_path)
    scan = ep.load_scan(tmp_path)
    for row in scan.rows[::10]:
        alone = ep.simulate(problem.replace({name: row[name] for name in over}))
        for name, value in alone.observables.items():
            assert row.get(f"observables_{name}") == pytest.approx(value, abs=1e-8), name
    dataset = scan.to_xarray()
    assert np.isnan(dataset["observables_late"]).any() == (key != "parameters.J")
    assert dataset["curve_observables_c"].ndim == 3


def test_a_stored_result_keeps_nulls_and_gaps(tmp_path):
    observables = FORMULAS | {"late": "time_to(energy, 9)", "f": "ergotropy / energy"}
    result = ep.simulate(BASE.replace({"observables": observables}), PULSE)
    result.save(tmp_path)
    stored = ep.load_result(tmp_path)
    assert stored.summary == result.summary
    assert stored.observables.late is None
    assert np.array_equal(*(r.curves["observables.f"] for r in (stored, result)), equal_nan=True)
    assert len(stored.plot().axes) > 5
    assert "observables.C: concurrence(s[0], s[1])" in ep.describe(stored.problem)


def test_units_and_the_rotating_frame():
    observables = {"early": "at(energy, 0.01 us)", "half": "time_to(energy, 0.5)"}
    observables |= {"angle": "bures_angle", "gain": "max(power) * (1 us)"}
    problem = ep.Problem(
        parts={"s": {"frequency": "5 GHz", "battery": True}},
        controls={"u": {"operator": "x(s)", "strength": "10 MHz", "frame": "rotating"}},
        time={"duration": "40 ns", "ramp": 0},
        observables=observables,
    )
    rate = 2 * np.pi * 0.01 / 2
    expected = [np.sin(10 * rate) ** 2, np.pi / 4 / rate, 40 * rate, 1000 * rate]
    result = ep.simulate(problem, [[1.0, 0.0]])
    assert list(result.observables.values()) == pytest.approx(expected)
