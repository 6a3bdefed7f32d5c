"""Stages: long idle ones, free durations, one pulse for all, and faulty tables."""

import math

import numpy as np
import pytest
from systems.builders import fitted_landscape, unknowns_of

import ergopulse as ep
from ergopulse._optimization.spaces.point import Point
from ergopulse._propagation.segments.dense_step import DenseStep
from ergopulse._pulses.spectrum import spectrum_of

CYCLE = ep.Problem(
    parts={"c": {"decay": 0.05}, "b": {"battery": True, "decay": 1e-6}},
    terms={"hop": {"operator": "dag(c) * b + h.c.", "strength": 0.3, "during": "charge"}},
    controls={"drive": {"operator": "x(c)", "strength": 0.5, "during": "charge"}},
    stages={"charge": {"duration": 6, "steps": 12}, "store": {"duration": 5e5}},
    goal={"maximize": "energy", "budget": 3},
)
PULSE = ep.Pulse([*np.arange(13) / 2, 5e5 + 6], [*np.cos(np.arange(12) / 2), 0], ("drive",))


def differences(problem, monkeypatch):
    """A gradient along some ways, its differences, and how many dense steps it took."""
    space, random, steps = unknowns_of(problem), np.random.default_rng(0), []
    values = random.normal(size=(space.steps, 1)) * (space.free.shape > 0)
    shares = random.uniform(0.2, 0.8, len(space.nominal_shares))
    landscape, pull_back = fitted_landscape(space, Point(values, shares)), DenseStep.pull_back
    monkeypatch.setattr(DenseStep, "pull_back", lambda *own: steps.append(1) or pull_back(*own))
    design = space.design(Point(values, shares))
    by_values, by_shares = space.pull_back(design, landscape.gradient(design))
    ways = [(values, 0 * shares), *((0 * values, way) for way in np.eye(len(shares)))]
    rises = [
        np.diff([landscape.value(values + h * a, shares + h * b) for h in (-1e-4, 1e-4)])[0] / 2e-4
        for a, b in ways
    ]
    return [np.vdot(by_values, values), *by_shares], rises, len(steps)


@pytest.mark.parametrize("shape", [None, "1 + sin(t)/2"])
def test_a_short_stage_stays_resolved_beside_a_long_one(shape):
    result = ep.simulate(
        CYCLE.replace({"terms.hop.shape": shape, "stages.charge.steps": None}), PULSE
    )
    assert result.energy == pytest.approx(result.stages.charge.energy / math.e**0.5, abs=1e-9)
    assert (result.curves["time"] <= 6).sum() > 100
    spectrum = spectrum_of(result.pulse)
    assert abs(spectrum.frequencies[spectrum.density.argmax()]) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"parameters.T": {"range": [1e5, 5e5]}, "stages.store.duration": "T"},
        {"controls.drive.filter": 0.3},
        {"parameters.r": {"range": [1e-6, 3e-6]}, "parts.b.decay": "r"},
    ],
    ids=str,
)
def test_a_gradient_takes_a_long_idle_stage_as_one_exponential(changes, monkeypatch):
    slopes, rises, dense_steps = differences(CYCLE.replace(changes), monkeypatch)
    assert slopes == pytest.approx(rises, rel=1e-4)
    assert dense_steps == 1


@pytest.mark.parametrize("bath", [None, {"operator": "x(c)", "spectrum": "0.02*w*exp(-w)"}])
def test_a_gradient_passes_gaussian_events(bath, monkeypatch):
    changes = {
        **dict.fromkeys(["parts.c.kind", "parts.b.kind"], "oscillator"),
        "stages.store.duration": 2,
        "baths.line": bath,
        "parameters.r": {"range": [0.1, 0.4]},
        "events.squeeze": {"unitary": "r * b^2 + r^2 * c + h.c.", "at": [0, "charge"]},
        "events.refill": {"reset": "c", "at": 2.2},
        "goal.maximize": "ergotropy",
    }
    slopes, rises, _ = differences(CYCLE.replace(changes), monkeypatch)
    assert slopes == pytest.approx(rises, rel=1e-5)


@pytest.mark.parametrize("robust", [None, {"terms.hop.strength": [0.3, 0.31]}])
def test_krotovs_method_steps_through_an_idle_stage(robust):
    method = {"name": "krotov", "iterations": 3}
    problem = CYCLE.replace({"stages.store.duration": 2e4, "method": method, "robust": robust})
    values = ep.optimize(problem).history["value"]
    assert values[-1] > values[0]


def test_points_that_differ_only_in_their_times_share_no_replay():
    changes = {"controls": None, "stages.store.duration": 3, "time.repeat": 3}
    problem = CYCLE.replace(changes | {"events.kick": {"unitary": "x(c)", "at": 1}})
    table = ep.simulate(problem, over={"events.kick.at": [1, 2, 3]}, workers=1).to_xarray()
    alone = [ep.simulate(problem.replace({"events.kick.at": t})).energy for t in (1, 2, 3)]
    assert table.energy.values == pytest.approx(alone, abs=1e-10)


def test_a_filters_tail_is_followed_into_a_long_stage():
    drive = {"operator": "x(b)", "baseline": 1, "filter": 0.3, "during": "charge"}
    problem = ep.Problem(
        parts={"b": {"battery": True}},
        controls={"drive": drive},
        stages={"charge": {"duration": 1}, "store": {"duration": 5000}},
        time={"ramp": 0},
    )
    held = {"stages": None, "controls.drive.during": None, "time.duration": 1, "time.hold": 5000}
    expected = ep.simulate(problem.replace(held)).after_hold.energy
    assert ep.simulate(problem).energy == pytest.approx(expected, abs=1e-8)


def test_a_pulse_is_one_file_and_one_export(tmp_path):
    problem = ep.Problem(
        parts={"b": {"battery": True, "frequency": "5 GHz", "t1": "200 ns"}},
        controls={"drive": {"operator": "x(b)", "strength": "20 MHz", "frame": "rotating"}},
        stages={"a": {"duration": "10 ns", "steps": 2}, "b2": {"duration": "5 ns", "steps": 1}},
        events={"turn": {"unitary": "0.4 * z(b)", "at": "a"}},
    )
    result = ep.simulate(problem, np.array([[0.5, 0.1], [1.0, 0.0], [0.3, -0.4]]))
    result.save(tmp_path / "result")
    assert ep.load_pulse(tmp_path / "result" / "pulse.csv", problem) == result.pulse
    waveform = ep.export(result, "2 GHz", granularity=16)
    assert len(waveform.samples) == 32
    assert waveform.replay.energy == pytest.approx(result.energy, abs=1e-8)


def test_the_figures_of_a_stage_can_be_swept():
    durations, short = (
        [1.0, 1e3, 1e6],
        CYCLE.replace({"controls": None, "parts.c.start": "excited"}),
    )
    table = ep.simulate(short, over={"stages.store.duration": durations}).to_xarray()
    charged = table.stages_charge_energy.values
    assert charged == pytest.approx([charged[0]] * 3)
    assert table.energy.values == pytest.approx(charged * np.exp(-1e-6 * np.array(durations)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time.duration": 3}, "time.duration: is the sum of the"),
        ({"terms.hop.during": "chrage"}, "terms.hop.during: .* did you mean 'charge'"),
        ({"terms.hop.during": []}, "terms.hop.during: expected the name"),
        ({"stages.store.duration": 0}, "stages.store.duration: expected a positive"),
        ({"stages.store.duration": 1e-12}, "stages.store.duration: .* write it as an event"),
        ({"stages.b.duration": 1}, "stages.b: is also the name of a part"),
        ({f"stages.s{k}.duration": 1 for k in range(200)}, "stages: expected at most 200"),
        ({"parameters.T": {"uniform": [1, 2]}, "stages.store.duration": "T"}, "all members"),
        ({"time.steps": 50}, "time.steps: every stage that needs steps has its own"),
        ({"robust": {"terms.hop.during": ["store"]}}, "all members share the stages"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_faulty_stage_is_named(changes, message):
    with pytest.raises(ep.InputError, match=message):
        CYCLE.replace(changes)
