"""Large batteries: known answers, and error estimates that do not understate."""

import numpy as np
import pytest

import ergopulse as ep
from ergopulse._analysis import replay
from ergopulse._representations.reductions.cutoffs import Excitations
from ergopulse._runtime import limits
from ergopulse._simulation import effort, simulator
from ergopulse._simulation.convergence import reach
from ergopulse._simulation.convergence.targets import Target

pytestmark = pytest.mark.slow

STAR = ep.example("budget").replace(
    {"goal": None, "time.ramp": 0, "time.steps": 200, "time.duration": "5*pi"}
)
PULSE = 1.5 * np.cos((np.arange(200) + 0.5) * 5 * np.pi / 200)


def linked(cells, links):
    return {"battery.cells": cells, "battery.links": links, "battery.link_coupling": 0.1}


@pytest.mark.parametrize(
    ("changes", "energy", "work"),
    [
        ({"battery.cells": 100}, 0.374436888, 0.225909556),
        ({"battery.cells": 1000, "battery.coupling": 0.02}, 0.713509950, 0.658588660),
        ({"battery.cells": 10**6, "battery.coupling": 0.0005}, 0.785659060, 0.704441140),
        (linked(6, "ring"), 2.190116711, 1.901870830),
        (linked(8, "ring"), 1.709815332, 1.513110311),
        (linked(8, "chain"), 1.670420696, 1.498700195),
    ],
)
def test_known_answers(changes, energy, work):
    result = ep.simulate(STAR.replace(changes), PULSE)
    assert (result.energy, result.ergotropy) == pytest.approx((energy, work), abs=2e-9)
    assert result.error_estimate < 1e-8
    assert "approximate" not in str(result)


def drawn(seed, cells):
    """A short problem and a resonant pulse with a random envelope."""
    random = np.random.default_rng(seed)
    problem = STAR.replace(
        {
            "battery.cells": cells,
            "battery.coupling": random.uniform(0.3, 0.6) / np.sqrt(cells),
            "charger.decay": random.uniform(0.02, 0.3),
            "charger.n_bath": random.choice([0, 0.3]),
            "time.duration": 6,
            "time.steps": 30,
        }
    )
    times = (np.arange(30) + 0.5) / 5
    envelope = random.uniform(0.5, 2) + 0.5 * random.normal(size=30)
    return random, problem, envelope * np.cos(times + random.uniform(0, 6))


def whole(monkeypatch, problem, pulse):
    """With no cutoff on the excitations."""
    monkeypatch.setattr(Excitations, "first", lambda _, cutoffs: cutoffs)
    result = ep.simulate(problem, pulse)
    assert result.cutoff is None
    return result


@pytest.mark.parametrize("seed", range(6))
def test_the_estimate_covers_a_cutoff_on_excitations(monkeypatch, seed):
    is_noisy = seed % 2
    random, problem, pulse = drawn(seed, 18 if is_noisy else 40)
    if is_noisy:
        pulse = 0.3 * pulse
        noise = {"battery.decay": random.uniform(0, 0.05), "battery.dephasing": 0.02}
        problem = problem.replace(noise)
    cut = ep.simulate(problem, pulse)
    assert cut.cutoff.excitations
    assert abs(cut.ergotropy - whole(monkeypatch, problem, pulse).ergotropy) <= cut.error_estimate
    assert cut.error_estimate < 1e-7


def as_if_exact_replays_took_hours(monkeypatch):
    seconds = reach.propagation_seconds
    monkeypatch.setattr(
        reach,
        "propagation_seconds",
        lambda z, *a, **k: seconds(z, *a, **k) + 1e4 * (not z.cutoffs.rank),
    )


def kerr_oscillators(exchange, drive, kerr, decay, duration):
    bare = {"kind": "oscillator", "picture": "interaction"}
    terms = {
        "exchange": {"operator": "dag(a) * b + h.c.", "strength": exchange},
        "drive": {"operator": "x(a)", "strength": drive},
        "kerr": {"operator": "dag(b)^2 * b^2", "strength": kerr, "stored": True},
    }
    parts = {"a": bare | {"decay": decay}, "b": bare | {"battery": True}}
    return ep.Problem(parts=parts, terms=terms, time={"duration": duration})


def test_the_error_of_a_splitting_is_not_put_down_to_the_levels(monkeypatch):
    as_if_exact_replays_took_hours(monkeypatch)
    monkeypatch.setattr(limits, "LEVELS", 40)
    problem = kerr_oscillators(0.2, 0.35, 0.05, 0.3, 30).replace({"method.accuracy": 1e-3})
    cutoff = ep.simulate(problem).cutoff
    assert cutoff.rank
    assert cutoff["a"] < 30


@pytest.mark.parametrize(("drive", "is_enough"), [(0.2, True), (0.25, False)])
def test_a_slow_battery_is_first_tested_with_fewer_levels(monkeypatch, drive, is_enough):
    problem, tried, build = kerr_oscillators(0.5, drive, 0.3, 1.5, 8), set(), simulator.represent
    exact = ep.simulate(problem)

    def noted(dynamics, cutoffs, **options):
        tried.add(dict(cutoffs.levels)["b"])
        return build(dynamics, cutoffs, **options)

    monkeypatch.setattr(simulator, "represent", noted)
    monkeypatch.setattr(effort, "EXACT", 0.0)
    result = ep.simulate(problem)
    assert result.cutoff["b"] - 2 in tried
    assert (max(tried) == result.cutoff["b"]) == is_enough
    assert abs(result.ergotropy - exact.ergotropy) <= result.error_estimate < 1e-6


@pytest.mark.parametrize("seed", range(6))
def test_the_estimate_covers_a_low_rank(monkeypatch, seed):
    random, problem, pulse = drawn(seed, 6)
    accuracy = [1e-2, 1e-3, 1e-4][seed % 3]
    unequal = {"battery.frequency": random.uniform(0.9, 1.1, 6).tolist()}
    problem = problem.replace(linked(6, "chain") | unequal | {"method.accuracy": accuracy})
    exact = ep.simulate(problem, pulse)
    as_if_exact_replays_took_hours(monkeypatch)
    monkeypatch.setattr(replay, "_RIVAL", Target(slack=1e3))
    low = ep.simulate(problem, pulse)
    assert low.cutoff.rank
    assert exact.cutoff is None
    assert abs(low.ergotropy - exact.ergotropy) <= low.error_estimate < 10 * accuracy
    assert "approximate" in str(low)
    if not seed:
        ours, true = (result.state(result.duration).matrix for result in (low, exact))
        assert np.abs(ours - true).max() < accuracy


@pytest.mark.filterwarnings("ignore::ergopulse.AccuracyWarning")
@pytest.mark.parametrize("seed", range(6))
def test_the_estimate_covers_levels_that_the_user_chose(seed):
    random, problem, pulse = drawn(seed, 2)
    problem = problem.replace({"charger.kind": "oscillator"})
    cut = ep.simulate(problem.replace({"charger.levels": int(random.integers(3, 6))}), pulse / 2)
    error = abs(cut.ergotropy - ep.simulate(problem, pulse / 2).ergotropy)
    assert 1e-10 < error <= cut.error_estimate < 100 * error + 1e-3


def test_a_million_quanta_with_dephasing():
    """With one mode, a resonant drive and dephasing, the moments have a closed form."""
    problem = ep.Problem(
        parts={"b": {"kind": "oscillator", "battery": True}},
        jumps={"noise": {"operator": "n(b)", "rate": 0.002}},
        controls={"push": {"operator": "x(b)", "frame": "rotating"}},
        time={"duration": 10, "steps": 10, "ramp": 0},
    )
    pulse = np.tile([200.0, 0.0], (10, 1))
    with pytest.warns(ep.AccuracyWarning, match="lower bound"):
        result = ep.simulate(problem, pulse)
    force, damping = 100, 0.001
    energy = 2 * force**2 / damping * (10 + np.expm1(-10 * damping) / damping)
    assert result.representation == "moments"
    assert result.energy == pytest.approx(energy, rel=1e-8)
    assert result.ergotropy_is_lower_bound
