"""What follows from one search serving pulses, devices and goal formulas alike."""

import os
import tomllib

import numpy as np
import pytest
from scipy.linalg import expm

import ergopulse as ep

pytestmark = pytest.mark.usefixtures("brief_rival")

CASES = int(os.environ.get("ERGOPULSE_CASES", 3))
CELL = """
charger.decay = 0.05
battery.coupling = 0.2
controls.drive.strength = 0.5
time = { duration = "5*pi", steps = 100 }
goal.budget = 6
"""
# Under the pulse ε, its energy is sin²(s ∫ε dt). So the cost c stores at most sin²(s √c).
SPIN = """
parameters.s = { value = 0.6, range = [0.5, 1] }
parts.q = { battery = true, picture = "interaction" }
controls.field = { operator = "x(q)", strength = "s" }
time = { duration = 1, ramp = 0, steps = 20 }
goal.maximize = "energy"
"""
FIXED = {"parameters.s": 1}
SHAPED = {"parameters.A": {"range": [0.1, 2]}, "controls.field.shape": "A"}
SWAP = """
charger = { start = "excited", decay = 0.05 }
battery.coupling = 0.3
time.duration = 3
goal.maximize = "energy"
"""


def written(text, changes=None):
    return ep.Problem(**tomllib.loads(text)).replace(changes or {})


def drawn_problem(seed):
    """A pulse, a device or both to choose, and a goal that is one figure or a formula."""
    random = np.random.default_rng([31, seed])
    changes = {
        "battery.cells": int(random.integers(1, 4)),
        "battery.coupling": random.uniform(0.1, 0.4),
        "charger.decay": 10 ** random.uniform(-2.5, -0.7),
        "time.duration": random.uniform(4, 12),
        "goal.budget": 10 ** random.uniform(0, 1),
    }
    if seed % 3 == 1:
        changes |= {"parameters.w": {"range": [0.7, 1.4]}, "charger.frequency": "w"}
    goal = ("ergotropy", "energy", "ergotropy - 0.2*energy_variance", "cell_ergotropy")[seed % 4]
    return written(CELL, changes), goal


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(CASES))
def test_constants_in_a_goal_change_no_search(seed):
    problem, goal = drawn_problem(seed)
    plain, same, shifted = (
        ep.optimize(problem.replace({"goal.maximize": text.format(goal)}))
        for text in ("{}", "1*({})", "2*({}) + 1000")
    )
    assert plain.pulse == same.pulse == shifted.pulse
    assert same.goal_value == pytest.approx(plain.goal_value, abs=1e-7)
    assert shifted.goal_value == pytest.approx(2 * plain.goal_value + 1000, abs=1e-7)
    assert len({(run.search.starts, run.search.hits) for run in (plain, same, shifted)}) == 1


def test_a_formula_ascends_from_a_weak_guess_as_its_figure_does():
    weak = written(CELL, {"controls.drive.guess": 0.01, "method.starts": 1})
    plain, spelt = (
        ep.optimize(weak.replace({"goal.maximize": goal})) for goal in ("ergotropy", "1*ergotropy")
    )
    assert spelt.ergotropy == pytest.approx(plain.ergotropy) and spelt.ergotropy > 0.3


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, FIXED, SHAPED, FIXED | SHAPED], ids=str)
@pytest.mark.parametrize(
    "goal",
    [
        {"maximize": "energy", "at_least": 0.5},
        {"maximize": "energy^2", "at_least": 0.25},
        {"maximize": "3*energy - 2", "at_least": -0.5},
        {"minimize": "(1 - energy)^3", "at_most": 0.125},
    ],
    ids=str,
)
def test_the_least_cost_of_a_design(goal, changes):
    result = ep.optimize(written(SPIN, changes | {"goal": goal}))
    assert (result.status, result.energy) == ("converged", pytest.approx(0.5, abs=1e-5))
    assert result.cost == pytest.approx((np.pi / 4) ** 2, rel=1e-4)


def test_a_value_that_no_design_reaches():
    result = ep.optimize(written(SPIN, {"goal.at_least": 0.9, "goal.budget": 1}))
    assert (result.status, result.energy) == ("unreachable", pytest.approx(np.sin(1) ** 2))


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, SHAPED, {"goal.maximize": "energy^2"}], ids=str)
def test_the_cheapest_design_within_a_share_of_the_best(changes):
    result = ep.optimize(written(SPIN, changes | {"goal.within": 0.1, "goal.budget": 3}))
    assert result.goal_value == pytest.approx(0.9, abs=1e-5)
    assert result.cost == pytest.approx(np.arcsin(result.energy**0.5) ** 2, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes", [{}, SHAPED, FIXED | {"goal.maximize": "energy^2 - 1"}], ids=str
)
def test_the_front_of_a_design(changes):
    budgets = [0.25, 1, 2]
    front = ep.pareto(written(SPIN, changes), budgets)
    assert [row["energy"] for row in front.rows] == pytest.approx(np.sin(np.sqrt(budgets)) ** 2)
    (curve, *_) = front.plot().axes[0].lines
    assert curve.get_ydata() == pytest.approx([row["goal_value"] for row in front.rows])


def test_a_controlled_jump_with_free_parameters():
    """The pump is best kept constant and strong, and the loss weak."""
    problem = ep.Problem(
        parameters={"s": {"range": [0.1, 0.4]}, "loss": {"range": [0, 0.5]}},
        parts={"q": {"battery": True, "decay": "loss"}},
        controls={"pump": {"jump": "dag(q)", "strength": "s"}},
        time={"duration": 3, "steps": 30, "ramp": 0},
        goal={"maximize": "energy", "budget": 2},
    )
    result = ep.optimize(problem)
    assert result.energy == pytest.approx(1 - np.exp(-0.4 * np.sqrt(2 * 3)), abs=1e-6)


def test_no_design_gains_by_shrinking_the_quantum():
    problem = ep.Problem(
        parameters={"w": {"value": 1, "range": [0.05, 2]}},
        parts={"s": {"count": 2, "battery": True, "frequency": "w"}},
        terms={
            "zz": {"operator": "z(s[0])*z(s[1])", "strength": -0.3, "stored": True},
            "field": {"operator": "x(s)"},
        },
        time={"duration": 1},
    )
    works = {
        w: w * ep.simulate(problem.replace({"parameters.w": w})).ergotropy
        for w in np.linspace(0.05, 2, 14)
    }
    result = ep.optimize(problem)
    assert result.goal_value == pytest.approx(result.parameters.w * result.ergotropy)
    assert result.goal_value == pytest.approx(max(works.values()), rel=0.01)
    assert result.goal_value >= max(works.values()) - 1e-7
    assert any("that of the nominal device" in note for note in result.notes)


def test_the_warnings_are_for_the_chosen_device():
    changes = {
        "parameters.g": {"value": 0.02, "range": [0, 1.5]},
        "charger": {"decay": 0.3},
        "battery": {"coupling": "g", "counter_rotating": True},
        "time.duration": 30,
    }
    with pytest.warns(ep.AccuracyWarning):
        result = ep.optimize(written(SWAP, changes))
        assert ep.simulate(result.problem).warnings == result.warnings


def test_a_narrow_peak_in_a_formula_is_found():
    changes = {"parameters.X": {"range": [-10, 10]}}
    changes |= {"battery.coupling": "0.1 + 0.4*exp(-((X - 4)/0.1)^2)"}
    result = ep.optimize(written(SWAP, changes))
    assert (result.parameters.X, result.energy) == pytest.approx((4, 0.924), abs=1e-3)


def test_optima_of_one_free_number_are_told_apart():
    """Every odd half cycle is a peak, and the loss makes each a little lower than the last."""
    changes = {"parameters.T": {"value": 30, "range": [1, 40]}, "time.duration": "T"}
    result = ep.optimize(written(SWAP, changes | {"battery.coupling": 1, "charger.decay": 0.001}))
    assert pytest.approx(np.pi / 2, abs=1e-2) == result.parameters.T
    assert result.search.runner_up == pytest.approx(np.exp(-0.001 * 3 * np.pi / 4), abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_the_best_of_a_rugged_range_of_durations(seed):
    problem = ep.Problem(
        parameters={"T": {"range": [1, 300]}},
        parts={"s": {"count": 8, "start": {"ket": {"10000000": 1}}, "battery": [7]}},
        terms={"exchange": {"operator": "dag(s[j]) * s[k] + h.c.", "over": "chain"}},
        time={"duration": "T"},
        goal={"maximize": "energy"},
        method={"seed": seed},
    )
    result, hopping = ep.optimize(problem), np.eye(8, k=1) + np.eye(8, k=-1)
    assert pytest.approx(158.65, abs=0.01) == result.parameters.T
    assert result.energy == pytest.approx(abs(expm(-158.65j * hopping)[0, 7]) ** 2, abs=1e-4)


@pytest.mark.full_rival
def test_round_off_wins_no_ratio():
    changes = {"parts.q.start": {"gibbs": 1}, "goal": {"maximize": "ergotropy/cost", "budget": 1}}
    result = ep.optimize(written(SPIN, FIXED | changes))
    limit = np.tanh(0.5)  # of a weak pulse, which stores tanh(β/2) sin²(√cost)
    assert result.goal_value == pytest.approx(limit, rel=2e-3)
    assert result.sinusoid.goal_value <= limit * (1 + 1e-6)
    assert abs(result.gain.per_cent) < 0.5


def test_a_designs_pulse_on_the_nominal_device_draws_a_note():
    problem = written(SPIN, {"goal.budget": 1})
    result = ep.optimize(problem)
    assert any("the device with s = 0.6" in n for n in ep.simulate(problem, result.pulse).notes)


@pytest.mark.slow
def test_a_shape_with_a_free_duration_replays_as_it_was_reported():
    changes = {
        "parameters": {"T": {"range": [4, 12]}, "A": {"range": [0.2, 1.5]}},
        "controls.drive.shape": "A*sin(pi*t/tau)*cos(t)",
        "time": {"duration": "T"},
        "goal": {"maximize": "ergotropy - 0.02*tau"},
    }
    result = ep.optimize(written(CELL, changes))
    assert ep.simulate(result.problem).ergotropy == pytest.approx(result.ergotropy, abs=1e-9)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"time.duration": "p", "parameters.p.range": [1, 1e9]}, "within the ranges.*too fast"),
        ({"battery.coupling": "0.1 + step(p - 2.5)"}, "battery.coupling: p moves a jump"),
        (
            {
                "baths.b": {
                    "operator": "x(charger)",
                    "spectrum": "w*exp(-w)",
                    "temperature": "p",
                }
            },
            "baths.b.temperature: cannot use the free parameter p",
        ),
    ],
)
def test_a_refusal_names_its_true_cause(changes, message):
    base = {"parameters.p": {"value": 2, "range": [1, 3]}}
    with pytest.raises((ep.InputError, ep.RunError), match=message):
        ep.optimize(written(SWAP, base | changes))
