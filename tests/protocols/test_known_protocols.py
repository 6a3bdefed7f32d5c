"""Protocols whose figures are known, each from a problem file alone."""

import math

import numpy as np
import pytest

import ergopulse as ep

KICKED = """
parts.s = { count = 5, battery = true }
terms.zz = { operator = "z(s[j]) * z(s[k])", over = "ring", strength = 0.4 }
events.kick = { unitary = "0.35 * x(s)", every = 1 }
time.duration = 6
observables.pair = "ergotropy(s[0:2])"
"""
DAMPED = """
parts.s = { count = 2, battery = true, start = { ket = { "00" = 1, "11" = 1 } } }
time.duration = 1
observables.C = "concurrence(s[0], s[1])"
[events.damping]
kraus = ["level(s[j],0,0) + sqrt(0.7)*n(s[j])", "sqrt(0.3)*s[j]"]
over = "each"
at = 0.5
"""
MEASURED = """
parts.c = { start = "excited", decay = 0.1 }
parts.b.battery = true
terms.hop = { operator = "dag(c) * b + h.c.", strength = 0.3 }
time.duration = 3
[events.look]
at = 2
"""
UNSEEN = """
parts.q = { battery = true, start = { ket = [1, 1] } }
jumps.loss = { operator = "q", rate = 1, postselect = true }
time.duration = 1
"""
STORED = """
parts.c = { start = "excited", decay = 0.1 }
parts.s = { count = 2, battery = true, decay = 0.01 }
parts.load = {}
terms.in = { operator = "dag(c) * s + h.c.", strength = 0.3, during = "charge" }
terms.out = { operator = "dag(s) * load + h.c.", strength = 0.3, during = "use" }
stages.charge.duration = 3.5
stages.store.duration = 20
stages.use.duration = 3.7
[observables]
charged = "at(ergotropy, charge)"
kept = "at(ergotropy, store)"
received = "energy(load)"
"""
RECORD = """
parts.charger.decay = 0.05
parts.cells = { count = 2, battery = true, decay = 0.01 }
parts.load.kind = "oscillator"
terms.in = { operator = "dag(charger) * cells + h.c.", strength = 0.2, during = "charge" }
terms.out = { operator = "dag(cells) * load + h.c.", strength = 0.2, during = "discharge" }
controls.drive = { operator = "x(charger)", strength = 0.5, during = "charge" }
stages.charge = { duration = 12, steps = 60 }
stages.store.duration = 6
stages.discharge.duration = 6
goal = { maximize = "energy(load)", budget = 6 }
"""
KNOWN = {
    "kicks": (KICKED, {"energy": 1.56071161, "pair": 0.03711713}),
    "a channel": (DAMPED, {"ergotropy": 0.46157731, "c": 0.49}),
    "a measurement": (MEASURED + 'measure = "x(c)"', {"ergotropy": 0}),
    "feedback": (
        MEASURED + 'measure = "x(c)"\nfeedback = { "-1" = "pi/2 * z(b)" }',
        {"ergotropy": 0.23315793},
    ),
    "a kept outcome": (MEASURED + 'measure = "x(c)"\nkeep = 1', {"ergotropy": 0.36510225}),
    "a kept number": (
        MEASURED + 'measure = "n(c)"\nkeep = 0',
        {"ergotropy": 0.17221413, "probability": 0.45028911},
    ),
    "no jump": (UNSEEN, {"energy": 0.26894142, "probability": 0.68393972}),
    "stages": (STORED, {"charged": 0.64167388, "kept": 0.34408889, "received": 0.65974811}),
}


@pytest.mark.parametrize("name", KNOWN)
def test_a_known_answer(name, loaded, tmp_path):
    text, expected = KNOWN[name]
    result = ep.simulate(problem := loaded(text))
    figures = result.summary | result.summary["observables"]
    assert {key: figures[key] for key in expected} == pytest.approx(expected, abs=6e-9)
    assert not result.warnings
    result.save(tmp_path / "result")
    again = ep.load_result(tmp_path / "result")
    assert (again.problem, again.summary) == (problem, result.summary)
    assert hash(again.problem) == hash(problem)
    assert all(key in repr(ep.describe(problem)) for key in problem.events)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_the_record_of_what_a_load_receives(seed, loaded):
    result = ep.optimize(loaded(RECORD).replace({"method.seed": seed}))
    assert result.goal_value >= 1.2593 * (1 - 1e-3)
    assert result.cost <= 6 + 1e-9
    assert not result.pulse.values[result.pulse.edges[:-1] >= 12].any()


def test_reductions_follow_from_the_events(loaded):
    assert ep.simulate(loaded(KICKED)).representation == "orbits ket"
    kick = {"unitary": "0.1 * x(s[j]) * x(s[k])", "over": "all", "at": 1}
    many = loaded(KICKED).replace({"terms": None, "parts.s.count": 40, "events.twist": kick})
    assert ep.simulate(many.replace({"observables": None})).representation == "symmetric ket"
    linear = {"parts.s.kind": "oscillator", "terms": None, "parts.s.decay": 0.1}
    assert ep.simulate(loaded(KICKED).replace(linear)).representation == "gaussian"


@pytest.mark.parametrize("representation", ["auto", "full"])
def test_kicks_in_step_with_an_oscillator_add_up(representation):
    problem = ep.Problem(
        parts={"a": {"kind": "oscillator", "battery": True}},
        events={"kick": {"unitary": "0.5 * x(a)", "every": "2*pi"}},
        time={"duration": "12*pi"},
        method={"representation": representation},
    )
    result = ep.simulate(problem)
    figures = result.energy, result.ergotropy, result.work_in, result.efficiency, result.heat_lost
    assert figures == pytest.approx([9, 9, 9, 1, 0], abs=1e-7)
    assert result.max_mean_power == pytest.approx(9 / (12 * math.pi))


def test_a_measurement_pays_for_what_it_charges():
    """Measuring x puts half a quantum into a ground state, and the feedback adds the rest."""
    look = {"measure": "x(b)", "feedback": {1: "-pi/4 * y(b)", -1: "pi/4 * y(b)"}, "at": 0}
    problem = ep.Problem(parts={"b": {"battery": True}}, events={"m": look}, time={"duration": 1})
    blind, result = ep.simulate(problem.replace({"events.m.feedback": None})), ep.simulate(problem)
    assert (blind.event_energy, blind.efficiency) == pytest.approx((0.5, 0))
    assert (result.ergotropy, result.event_energy, result.efficiency) == pytest.approx((1, 1, 1))
    assert result.max_mean_power is None
    assert result.state(0).matrix[1, 1].real == pytest.approx(1)
    assert ep.simulate(result.problem, times=[0, 1]).curves["energy"] == pytest.approx([1, 1])


def test_the_zeno_effect():
    problem = ep.Problem(
        parts={"b": {"battery": True, "picture": "interaction"}},
        terms={"drive": {"operator": "x(b)", "strength": "pi/2"}},
        events={"look": {"measure": "n(b)", "every": "1/N"}},
        parameters={"N": 1},
        time={"duration": 1},
    )
    counts = np.array([1, 3, 10, 1000])
    energies = ep.simulate(problem, over={"parameters.N": counts.tolist()}).to_xarray().energy
    assert energies.values == pytest.approx((1 - np.cos(np.pi / counts) ** counts) / 2, abs=1e-10)
    kept = ep.simulate(problem.replace({"parameters.N": 10, "events.look.keep": 0}))
    assert (kept.probability, kept.energy) == pytest.approx((np.cos(np.pi / 20) ** 20, 0))


@pytest.mark.parametrize("lifetimes", [1, 30, 600, 5000])
def test_the_runs_with_no_jump_may_be_very_few(lifetimes, loaded):
    """Both levels decay, and the upper one a little faster."""
    both = {"operator": "z(q)", "rate": lifetimes, "postselect": True}
    result = ep.simulate(loaded(UNSEEN).replace({"jumps.both": both}))
    assert result.energy == pytest.approx(1 / (1 + math.e), abs=1e-10)
    assert result.probability == pytest.approx(0.68393972 * math.exp(-lifetimes), rel=1e-7, abs=0)
    assert result.curves["power"][0] == pytest.approx(-0.25)


def test_a_magnified_error_is_stated():
    """The kept runs stay in a decaying state, unless round-off lets them leave it."""
    problem = ep.Problem(
        parts={"q": {"battery": True, "picture": "interaction", "start": {"ket": [0.6, 0.8]}}},
        jumps={"j": {"operator": "0.6*level(q,0,0) + 0.8*q", "postselect": True}},
        time={"duration": 30},
    )
    with pytest.warns(ep.AccuracyWarning, match="post-selection magnifies round-off"):
        result = ep.simulate(problem)
    assert abs(result.energy - 0.64) <= result.error_estimate


def test_the_charge_is_traded_against_its_probability(loaded):
    """The kept runs of cos a |0⟩ + sin a |1⟩ give ergotropy × probability = sin² a / e."""
    changes = {
        "parts.q.start": "ground",
        "parameters.a": {"range": [0.1, 2]},
        "events.kick": {"unitary": "a * x(q)", "at": 0},
        "goal.maximize": "ergotropy * probability",
    }
    result = ep.optimize(loaded(UNSEEN).replace(changes))
    assert result.goal_value == pytest.approx(1 / math.e, abs=1e-9)
    assert result.design.chosen["a"] == pytest.approx(math.pi / 2, abs=1e-4)
    assert result.efficiency is None


def test_a_fresh_part_is_a_reset_at_the_end_of_each_pass(loaded):
    problem = loaded(MEASURED + 'reset = "c"').replace({"time.duration": 2})
    fresh = problem.replace({"events": None, "parts.c.fresh": True, "time.repeat": 5})
    unrolled = problem.replace({"events.look": {"reset": "c", "every": 2}, "time.duration": 10})
    expected = ep.simulate(fresh)
    for other in (unrolled, problem.replace({"time.repeat": 5})):
        assert ep.simulate(other).ergotropy == pytest.approx(expected.ergotropy, abs=1e-10)
    last = ep.simulate(problem.replace({"time.repeat": 5}))
    assert last.event_energy == pytest.approx(expected.fresh_energy, abs=1e-10)
    assert last.efficiency == pytest.approx(expected.efficiency, abs=1e-9)


def one_cell(events, duration=10, observables=None, **keys):
    parts = {"b": {"battery": True, **keys}}
    time = {"duration": duration}
    return ep.Problem(parts=parts, events=events, time=time, observables=observables or {})


@pytest.mark.parametrize("when", [0, 0.5, "tau/4"])
def test_a_reduction_finds_the_kick_that_causes_it(when):
    observables = {
        "crossing": "time_to(energy, 0.5)",
        "then": "at(energy, time_to(energy, 0.5))",
        "top": "at(energy, time_of_max(energy))",
        "gain": "mean_power",
        "best": "max(mean_power)",
    }
    kick = {"kick": {"unitary": "pi/2 * x(b)", "at": when}}
    result = ep.simulate(one_cell(kick, observables=observables, decay=0.3))
    moment = 2.5 if isinstance(when, str) else when
    expected = [moment, 1, 1, result.mean_power, 1 / moment if moment else None]
    assert list(result.observables.values()) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("when", [2, 3])
def test_a_peak_that_a_reset_cuts_short_has_its_state(when, loaded):
    changes = {"events.look.at": when, "observables.top": "at(energy, time_of_max(energy))"}
    result = ep.simulate(loaded(MEASURED + 'reset = "b"').replace(changes))
    assert result.observables.top == pytest.approx(result.max_energy)
    assert result.state(result.max_energy_time).matrix[1, 1].real == pytest.approx(
        result.max_energy
    )
    assert result.state(when).matrix[1, 1] == pytest.approx(0, abs=1e-12)


def test_events_stay_apart_beside_a_very_long_stage(loaded):
    changes = {
        "parts.c.decay": None,
        "terms.hop": {"operator": "dag(c) * b + h.c.", "during": "Short"},
        "time": None,
        "stages": {"Short": {"duration": 1}, "long": {"duration": 1e6}},
        "events.look.at": (0.0005 * np.arange(1, 2001)).tolist(),
    }
    result = ep.simulate(loaded(MEASURED + 'measure = "n(b)"').replace(changes))
    assert result.stages.Short.energy == pytest.approx((1 - math.cos(0.001) ** 2000) / 2)


@pytest.mark.parametrize(("cells", "operator"), [(30, "n(b)^7"), (60, "n(b)"), (1, "1e9 + n(b)")])
def test_the_outcomes_of_a_wide_spectrum_are_told_apart(cells, operator):
    look, start = {"look": {"measure": operator, "at": 1}}, {"ket": [1, 0.2]}
    result = ep.simulate(one_cell(look, 1, {"x": "x(b)"}, count=cells, start=start))
    assert result.observables.x == pytest.approx(0, abs=1e-9)


def test_the_round_off_of_a_kick_counts_under_post_selection():
    problem = one_cell({"kick": {"unitary": "pi/2 * x(b)", "at": 0}}, 70)
    with pytest.warns(ep.AccuracyWarning, match="post-selection magnifies round-off"):
        result = ep.simulate(problem.replace({"jumps.j": {"operator": "b", "postselect": True}}))
    assert abs(result.energy - 1) <= result.error_estimate


@pytest.mark.parametrize("kind", ["observables", "parameters"])
def test_a_users_own_probability_keeps_its_meaning(kind, loaded):
    value = "2 * n(q)" if kind == "observables" else 2
    changes = {"jumps": None, f"{kind}.probability": value, "goal.maximize": "energy * probability"}
    result = ep.simulate(loaded(UNSEEN).replace(changes))
    assert result.goal_value == pytest.approx(0.5 if kind == "observables" else 1)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"kraus": ["sqrt(0.9)", "0.3 * x(b)"]}, "kraus: does not keep the trace.* 0.01"),
        ({"measure": "n(c)", "keep": -1}, "keep: -1 is no outcome .* are 0, 1"),
        ({"measure": "x(c)", "feedback": {0: "x(b)"}}, "feedback: 0 is no outcome .* -1, 1"),
        ({"measure": "n(c) + n(b)", "keep": 2}, "keep: .* no probability"),
        ({"measure": "n(c)", "keep": 0, "at": 0}, "keep: .* no probability"),
        ({"measure": "n(c)", "keep": 0, "feedback": {1: "x(b)"}}, "feedback: never acts"),
        ({"measure": "n(c)", "feedback": {"1": "x(b)", "1.0": "z(b)"}}, "given twice"),
        ({"measure": "n(c)", "feedback": {"up": "x(b)"}}, "expected a number as the outcome"),
        ({"measure": "c"}, "measure: is not Hermitian"),
        ({"measure": "2"}, "measure: is zero or a constant"),
        ({"unitary": "b"}, "unitary: is not Hermitian"),
        ({"unitary": "x(b) * (2 GHz)"}, "unitary: expected no unit"),
        ({"unitary": "x(b)", "keep": 1}, "keep: goes with measure"),
        ({"unitary": "x(b)", "reset": "c"}, "got unitary and reset"),
        ({}, "expected one of unitary, kraus, reset, measure"),
        ({"reset": "d"}, "reset: "),
        ({"reset": "c", "over": "each"}, "over: a reset takes a part"),
        ({"reset": "c", "at": [1, 3.1]}, "at: 3.1 is outside the run, which lasts 3"),
        ({"reset": "c", "at": [1, 1 + 1e-12]}, "look: the times .* make them equal"),
        ({"reset": "c", "at": -1}, "at: -1 is outside the run"),
        ({"reset": "c", "at": "later"}, "at: .*later"),
        ({"reset": "c", "at": "1 ns"}, "has a unit"),
        ({"reset": "c", "at": None}, "either `at` or `every`"),
        ({"reset": "c", "every": 1}, "either `at` or `every`"),
        ({"reset": "c", "at": None, "every": 4}, "every: expected one time above zero, up to"),
        ({"reset": "c", "at": None, "every": 1e-9}, "every: .* more than the limit"),
    ],
    ids=str,
)
def test_a_faulty_event_is_named(event, message, loaded):
    problem = loaded(MEASURED + 'reset = "c"')
    with pytest.raises(ep.InputError, match=message):
        ep.simulate(problem.replace({"events.look": {"at": 2} | event}))
