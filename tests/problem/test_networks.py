"""Networks in the problem file: known answers, what is read from the terms, and each key."""

import json

import numpy as np
import pytest
import qutip
from systems.builders import landscape, random_pulse
from systems.commands import run
from systems.oracle import Oracle, ergotropy

import ergopulse as ep
from ergopulse._io.problems.problem_file import example_text
from ergopulse._pulses.pulse import midpoints, ramp_shape
from ergopulse._simulation import simulator

BANG = 1 / (2 * np.sqrt(3))
SWEEP = """
[parts.q]
battery = true
picture = "interaction"

[terms.sweep]
operator = "x(q)"
shape = "t"

[time]
duration = 1
"""
PAPER = {
    "parts": {"a": {"decay": 0.05}, "b": {"count": 3, "battery": True}},
    "terms": {"exchange": {"operator": "dag(a) * b + h.c.", "strength": 0.2}},
    "controls": {"drive": {"on": "a", "strength": 0.5}},
    "time": {"duration": "5*pi"},
}
LONE = {"parts": {"q": {"battery": True}}, "time": {"duration": 6, "steps": 120}}


@pytest.fixture
def from_file(tmp_path):
    def load(text, changes=None):
        (tmp_path / "problem.toml").write_text(text if "\n" in text else example_text(text))
        return ep.load(tmp_path / "problem.toml", changes)

    return load


@pytest.mark.parametrize(
    ("text", "representation", "expected"),
    [
        ("ising", "full ket", {"energy": 1.582596238, "ergotropy": 1.278861730}),
        ("qutrit", "full density matrix", {"energy": 1.821656990, "ergotropy": 1.696637065}),
        ("oneway", "gaussian", {"energy": 64.497544721, "ergotropy": 64.497544721}),
        ("reservoir", "gaussian", {"energy": 0.234791332, "ergotropy": 0.203965982}),
        (SWEEP, "symmetric ket", {"energy": np.sin(0.5) ** 2}),
        (
            "collective",
            "symmetric density matrix",
            {
                "energy": 9.877142346,
                "ergotropy": 9.025396118,
                "collective_ergotropy": 3.718203532,
                "cell_ergotropy": 3.691669125,
            },
        ),
        (
            "cavity",
            "symmetric ket",
            {
                "energy": 9.872258826,
                "ergotropy": 9.082257912,
                "collective_ergotropy": 6.799717405,
                "cell_ergotropy": 3.744517652,
            },
        ),
    ],
    ids=lambda value: value[:10].strip() if isinstance(value, str) else "",
)
def test_known_answers(from_file, text, representation, expected):
    result = ep.simulate(from_file(text))
    assert {name: result.summary[name] for name in expected} == pytest.approx(expected, abs=1e-8)
    assert result.representation == representation
    assert result.dimension <= 21**2 or text == "cavity"


def test_one_qubit_goes_bang_bang(from_file):
    assert ep.simulate(from_file("bang", {"time.duration": 8.162097139})).energy == pytest.approx(
        1, abs=1e-12
    )
    result = ep.optimize(from_file("bang"))
    assert result.energy == pytest.approx(0.947801, abs=2e-6)
    assert np.sum(np.abs(np.abs(result.pulse["field"]) - BANG) > 1e-12) <= 2
    assert np.abs(result.pulse["field"]).max() <= BANG


def test_the_shortest_time_of_one_qubit(from_file):
    changes = {"time.duration": 9, "time.optimize": "shortest", "goal.at_least": 0.9999}
    assert ep.optimize(from_file("bang", changes)).duration == pytest.approx(7.973, abs=0.01)


def test_an_ising_pair_goes_on_off_on(from_file):
    result = ep.optimize(from_file("pair"))
    assert result.energy == pytest.approx(1.611013, abs=3e-6)
    assert result.after_hold.energy == pytest.approx(result.energy, abs=1e-10)
    field = result.pulse["field"]
    assert (field.min(), field[0], field[-1]) == pytest.approx((0, 3, 3), abs=1e-12)
    assert np.sum((field > 1e-12) & (field < 3 - 1e-12)) <= 4  # of 1000 steps
    assert (result.work_in, result.heat_lost, result.total_energy_change) == (None,) * 3


@pytest.mark.slow
def test_the_qutrit_beats_its_protocol(from_file):
    result = ep.optimize(from_file("qutrit", {"method.starts": 8}))
    assert result.ergotropy == pytest.approx(1.908, abs=2e-3)
    assert result.baseline.ergotropy == pytest.approx(1.696637065, abs=1e-8)


def test_any_linear_network_has_the_proven_optimum(from_file):
    problem = from_file("oneway", {"time.steps": 100, "time.hold": 5, "goal.after_hold": True})
    exact, grape = ep.optimize(problem), ep.optimize(problem, ep.Method(name="grape", starts=2))
    assert (exact.method, exact.proven_optimal, exact.cost) == ("exact", True, pytest.approx(200))
    assert exact.after_hold.ergotropy == pytest.approx(exact.bound.value, rel=1e-9)
    assert grape.after_hold.ergotropy == pytest.approx(exact.bound.value, rel=1e-6)


def spelled_out(count):
    cells = [f"b{k}" for k in range(count)]
    return {
        "parts": {"a": {"decay": 0.05}, **{name: {"battery": True} for name in cells}},
        "terms": {
            b: {"operator": f"(x(a)*x({b}) + y(a)*y({b})) / 2", "strength": 0.2} for b in cells
        },
    }


@pytest.mark.parametrize(
    "changes",
    [
        {},
        spelled_out(3),
        {
            "terms.exchange": {
                "operator": "dag(b[j]) * a + h.c.",
                "over": "each",
                "strength": [0.2] * 3,
            }
        },
        {"terms.exchange.operator": "DAG(a) * (b[0] + b[1] + b[2]) + h.c."},
        {"parts.a.decay": None, "jumps.loss": {"operator": "a", "rate": 0.05}},
        {"controls.drive": {"operator": "-x(a)", "strength": 0.5}},
    ],
    ids=["sum", "parts", "each", "members", "jump", "operator"],
)
def test_the_papers_problem_in_any_spelling(qubit, changes):
    short, written = (
        qubit.replace({"battery.cells": 3, "time.steps": None}),
        ep.Problem(**PAPER).replace(changes),
    )
    for pulse in (None, random_pulse(short)):
        expected, found = ep.simulate(short, pulse).summary, ep.simulate(written, pulse).summary
        assert found.pop("baseline") == pytest.approx(expected.pop("baseline"), abs=1e-10)
        assert found.pop("gain") == pytest.approx(expected.pop("gain"), abs=1e-11)
        groups = ("parameters", "observables", "stages", "why_null")
        for name in (*groups, "baseline_breaks", "notes", "warnings"):
            assert found.pop(name) == expected.pop(name)
        assert found == pytest.approx(expected, abs=1e-9)


def test_the_shorthand_mixes_with_terms(qubit):
    links = {"battery.cells": 4, "battery.links": "ring", "battery.link_coupling": 0.1}
    hop = {"operator": "dag(battery[j]) * battery[k] + h.c.", "over": "ring", "strength": 0.1}
    pulse = random_pulse(qubit)
    mixed = ep.simulate(qubit.replace({"battery.cells": 4, "terms.hop": hop}), pulse)
    assert mixed.ergotropy == pytest.approx(
        ep.simulate(qubit.replace(links), pulse).ergotropy, abs=1e-12
    )
    # Opposite cells of a ring of four are interchangeable, and so are the two pairs.
    assert (mixed.representation, mixed.dimension) == ("symmetric density matrix", 144)


def test_a_pure_battery_is_never_diagonalised(monkeypatch):
    largest = []
    for name in ("eigh", "eigvalsh"):
        own = getattr(np.linalg, name)
        monkeypatch.setattr(
            np.linalg, name, lambda m, own=own: largest.append(m.shape[-1]) or own(m)
        )
    problem = ep.example("ising").replace({"parts.spins.count": 8, "parts.spins.battery": True})
    result = ep.simulate(problem)
    assert result.ergotropy == pytest.approx(result.energy, abs=1e-10)
    assert max(largest) <= 9  # the symmetric ladder of the collective ergotropy


@pytest.mark.parametrize("threads", [1, 2])
def test_a_run_builds_each_representation_once(threads, monkeypatch):
    monkeypatch.setattr("ergopulse._analysis.early_replays._SMALL_BYTES", 0)
    built, represent = [], simulator.represent
    monkeypatch.setattr(
        simulator, "represent", lambda *key, **how: built.append(key) or represent(*key, **how)
    )
    ep.optimize(
        ep.example("noisy").replace({"method": {"starts": 2, "iterations": 5}}), threads=threads
    )
    assert len(built) == len(set(built)) == 2  # the pulse's frame, and the baseline's


@pytest.mark.slow
@pytest.mark.parametrize("method", ["grape", "krotov"])
@pytest.mark.parametrize(
    ("low", "high", "budget"),
    [(0, 0.3, None), (0.1, 0.4, None), (0.1, 0.4, 0.25), (-0.4, -0.1, 0.3)],
)
def test_a_range_holds_and_ramps_from_its_rest(method, low, high, budget):
    problem = ep.Problem(**LONE, controls={"u": {"operator": "x(q)", "range": [low, high]}})
    changes = {"time.ramp": 0.1, "goal": {"maximize": "energy", "budget": budget}}
    result = ep.optimize(problem.replace(changes), ep.Method(name=method, iterations=200))
    rest, shape = np.clip(0, low, high), ramp_shape(result.pulse.edges, 0.1)
    share = rest + (result.pulse["u"] - rest) / shape
    assert low - 1e-9 <= share.min() and share.max() <= high + 1e-9
    assert low <= result.pulse["u"].min() and result.pulse["u"].max() <= high
    assert result.cost <= (budget or np.inf)
    assert result.history["value"][-1] == pytest.approx(result.energy, abs=1e-8)
    assert result.energy > 1.5 * ep.simulate(problem, [(low + high) / 2]).energy
    assert result.sinusoid.cost <= (budget or np.inf)


@pytest.mark.parametrize("method", ["grape", "krotov"])
def test_discharging(method):
    # Under a resonant field of area θ, an excited qubit keeps cos²θ, and the area costs θ²/τ.
    part = {"battery": True, "start": "excited", "picture": "interaction"}
    problem = ep.Problem(
        parts={"q": part},
        controls={"u": {"operator": "x(q)", "guess": 0.1}},
        time={"duration": 2, "steps": 20, "ramp": 0},
        goal={"minimize": "energy", "budget": 0.5},
    )
    result = ep.optimize(problem, method)
    assert result.energy == pytest.approx(np.cos(1) ** 2, abs=1e-7)
    assert result.history["value"][-1] == pytest.approx(result.energy, abs=1e-9)
    if method == "krotov":
        assert result.history["value"][0] == pytest.approx(np.cos(0.2) ** 2)
    else:
        cheapest = ep.optimize(problem.replace({"goal.budget": None, "goal.at_most": 0.25}))
        assert cheapest.cost == pytest.approx((np.pi / 3) ** 2 / 2, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["grape", "krotov"])
@pytest.mark.filterwarnings("ignore:.*baseline are not resolved")
def test_a_goal_after_the_hold(method):
    # The top level is the best at once, but it decays fast, straight to the ground.
    changes = {"jumps": {"fast": {"operator": "level(cell, 0, 2)", "rate": 0.1}}, "time.hold": 30}
    problem = ep.example("qutrit").replace(changes | {"goal.maximize": "energy", "time.steps": 40})
    settings = ep.Method(name=method, iterations=200, starts=4 if method == "grape" else None)
    now, later = (
        ep.optimize(problem.replace({"goal.after_hold": h}), settings) for h in (False, True)
    )
    assert now.energy > 1.5 > 0.2 > now.after_hold.energy
    assert later.after_hold.energy == pytest.approx(1, abs=1e-3)
    assert later.history["value"][-1] == pytest.approx(later.after_hold.energy, abs=1e-8)


def test_signals_in_every_form(from_file, tmp_path):
    problem = ep.Problem(**LONE, controls={"u": {"operator": "x(q)"}})
    times = midpoints(np.linspace(0, 6, 121))
    samples = 0.2 * np.sin(np.pi * times / 6) ** 2 * np.cos(times)
    np.savetxt(tmp_path / "u.csv", samples)
    expected = ep.simulate(problem, samples).energy
    for form in ("0.2 * sin(pi*t/tau)^2 * cos(t)", samples, tmp_path / "u.csv"):
        assert ep.simulate(problem.replace({"controls.u.baseline": form})).energy == pytest.approx(
            expected
        )
        guessed = problem.replace({"controls.u.guess": form, "method.iterations": 0})
        assert ep.optimize(guessed).energy == pytest.approx(expected)
        shaped = problem.replace({"controls": None, "terms.u": {"operator": "x(q)", "shape": form}})
        assert ep.simulate(shaped).energy == pytest.approx(expected)


def test_a_second_line_has_a_carrier_of_its_own(qubit, tmp_path):
    probe = {"kind": "drive", "on": "battery", "frame": "rotating", "strength": 0.3}
    first = qubit.replace(
        {"battery.frequency": 1.3, "controls.drive.frame": "rotating", "time.duration": 5}
    )
    problem, oracle = first.replace({"controls.probe": probe}), Oracle(first)
    pulse = random_pulse(problem, 3, even=True)
    result = ep.simulate(problem, pulse)
    a, b = oracle.lower
    state = oracle.start
    for step, (i, q, other_i, other_q) in enumerate(pulse.values):
        ups = [
            (-0.25 * (i + 1j * q) * a.dag(), 1.0),
            (-0.15 * (other_i + 1j * other_q) * b.dag(), 1.3),
        ]
        half = qutip.QobjEvo([[up, lambda t, w=w: np.exp(-1j * w * t)] for up, w in ups])
        options = {"atol": 1e-13, "rtol": 1e-12}
        times = pulse.edges[step : step + 2]
        state = qutip.mesolve(
            oracle.free + half + half.dag(), state, times, oracle.jumps, options=options
        ).final_state
    assert result.ergotropy == pytest.approx(
        ergotropy(state.ptrace(1).full(), np.diag([0, 1])), abs=1e-8
    )
    assert result.cost == pytest.approx((pulse.values**2).sum() * 5 / 3 / 2)
    result.save(tmp_path)
    assert (
        ep.load_result(tmp_path).pulse.cost
        == ep.load_pulse(tmp_path / "pulse.csv", problem).cost
        == result.cost
    )

    objective = landscape(problem.replace({"time.steps": 3}))
    nudges = 1e-5 * np.eye(12).reshape(12, 3, 4)
    slopes = [
        (objective.value(pulse.values + d) - objective.value(pulse.values - d)) / 2e-5
        for d in nudges
    ]
    assert objective.value_and_gradient(pulse.values)[1].ravel() == pytest.approx(slopes, abs=1e-7)


def test_units_sweeps_and_ensembles_reach_every_table():
    bare = ep.Problem(**PAPER).replace({"jumps.shared": {"operator": "b", "rate": 0.01}})
    lab = bare.replace(
        {
            "parts.a": {"frequency": "1 rad/ns", "decay": "50 / us"},
            "parts.b.frequency": ["1 rad/ns"] * 3,
            "terms.exchange.strength": "200 rad/us",
            "jumps.shared.rate": "10 / us",
            "controls.drive.strength": "0.5 rad/ns",
            "time.duration": f"{5 * np.pi} ns",
        }
    )
    pulse, key = random_pulse(bare), "terms.exchange.strength"
    assert ep.simulate(lab, pulse).ergotropy == pytest.approx(
        ep.simulate(bare, pulse).ergotropy, abs=1e-10
    )
    swept = ep.sweep(bare, {key: [0.1, 0.3]}, task="simulate", pulse=pulse, workers=1).rows
    members = ep.simulate(bare.replace({f"robust.{key}": [0.1, 0.3]}), pulse).robust.members
    assert [row["value"] for row in members] == pytest.approx(
        [row["ergotropy"] for row in swept], abs=1e-10
    )
    assert members[0]["value"] != pytest.approx(members[1]["value"], abs=1e-3)


def test_classes_mirror_the_network_tables():
    problem = ep.Problem(
        parts={"a": ep.Part(decay=0.05), "b": ep.Part(count=3, battery=True)},
        terms={"exchange": ep.Term(operator="dag(a) * b + h.c.", strength=0.2)},
        controls={"drive": ep.Control(on="a", strength=0.5)},
        time=ep.Time(duration="5*pi"),
    )
    assert problem == ep.Problem(**json.loads(json.dumps(PAPER)))
    assert problem.replace({"jumps.shared": ep.Jump(operator="b")}).jumps["shared"].rate == 1


def test_describe_prints_the_model(tmp_path):
    text = ep.describe(ep.example("collective").replace({"parts.spins.count": 10**6}))
    assert "spins[0..999999]: qubit" in text
    assert "Jumps:\n  1 Σ(j) spins[j]\n" in text
    (tmp_path / "pair.toml").write_text(example_text("pair"))
    done = run("describe", tmp_path / "pair.toml", "--set", "terms.ising.strength=0.5")
    assert (
        "Hamiltonian:\n  -1 Σ(j) n(pair[j])\n  1 Σ(j ≠ k) n(pair[j]) * n(pair[k])\n" in done.stdout
    )
    assert "terms.ising: 0.5 × [z(pair[" in done.stdout
    assert "symmetric ket, at most 3 states" in done.stdout
    assert "interchangeable" in done.stdout
