"""Goals at the edge of what can be reached, on a spin that stores sin²(μ ∫ε dt)."""

import numpy as np
import pytest
from scipy.optimize import brentq
from systems.interrupts import interrupting

import ergopulse as ep

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("brief_rival")]

SPIN = ep.Problem(
    parts={"q": {"battery": True, "picture": "interaction"}},
    controls={"u": {"operator": "x(q)", "strength": 0.5}},
    time={"duration": 2, "steps": 20, "ramp": 0},
)
DEVICE = {"parameters.g": {"value": 0.3, "range": [0.1, 0.5]}, "controls.u.strength": "g"}
SHAPE = {"parameters.A": {"value": 0.3, "range": [0, 2]}, "controls.u.shape": "A"}


def least_cost(energy):
    return 2 * np.arcsin(energy**0.5) ** 2


@pytest.mark.parametrize(
    ("changes", "wanted"), [({}, 0.9999), (DEVICE, 0.99999), (SHAPE, 0.999999), ({}, 0.999999)]
)
def test_a_value_next_to_the_greatest_takes_the_first_swing(changes, wanted):
    result = ep.optimize(SPIN.replace(changes | {"goal.at_least": wanted}))
    assert (result.status, result.cost) == (
        "converged",
        pytest.approx(least_cost(wanted), rel=1e-3),
    )


def test_the_shortest_pulse_for_a_formula_that_falls_with_the_duration():
    changes = {"controls.u.max_amplitude": 1, "time.optimize": "shortest", "time.duration": 6}
    result = ep.optimize(
        SPIN.replace(changes | {"goal": {"maximize": "mean_power", "at_least": 0.3}})
    )
    root = brentq(lambda duration: np.sin(duration / 2) ** 2 / duration - 0.3, 1, 2)
    assert result.duration == pytest.approx(root, rel=2e-3)


def test_within_is_a_share_of_a_formula_as_written():
    goal = {"maximize": "1 - (energy - 0.3)^2", "within": 0.01, "budget": 4}
    result = ep.optimize(SPIN.replace(DEVICE | {"goal": goal}))
    assert result.cost == pytest.approx(least_cost(0.2), rel=1e-4)
    goal = {"minimize": "(energy - 0.3)^2", "within": 0.01, "budget": 4}
    notes = ep.optimize(SPIN.replace(DEVICE | {"goal": goal})).notes
    assert "goal.within has no effect, as the best value is zero." in notes


def test_a_front_over_devices_of_other_quanta_shows_the_goals_value():
    changes = {"parameters.w": {"value": 1, "range": [1, 4]}, "parts.q.frequency": "w"}
    front = ep.pareto(SPIN.replace(changes | {"controls.u.strength": "0.5/w^0.6"}), [2, 4])
    values = [row["goal_value"] for row in front.rows]
    assert values[1] > 1.7 * values[0] and f"{values[1]:.6g}" in str(front)
    assert front.plot().axes[0].lines[0].get_ydata() == pytest.approx(values)


def test_a_front_names_the_budget_that_no_shape_keeps():
    with pytest.raises(ep.InputError, match=r"goal\.budget = 0\.1: .*no values were found"):
        ep.pareto(SPIN.replace(SHAPE | {"parameters.A": {"range": [0.6, 2]}}), [0.1, 3])


def test_a_parameter_stays_on_its_bound_while_a_shape_keeps_the_budget():
    changes = {"parameters.T": {"value": 1, "range": [0.5, 3]}, "time.duration": "T"}
    result = ep.optimize(SPIN.replace(SHAPE | changes | {"goal.budget": 1}))
    assert result.design.on_bound == ["T"]
    assert result.energy == pytest.approx(np.sin(3**0.5 / 2) ** 2, abs=3e-7)


@pytest.mark.usefixtures("without_plots")
@pytest.mark.parametrize("calls", [20, 70])
def test_an_interrupted_history_ends_with_the_pulse_returned(calls, tmp_path):
    problem = SPIN.replace(DEVICE | SHAPE | {"parameters.A.value": 1.9, "goal.budget": 1})
    with pytest.raises(KeyboardInterrupt):
        ep.optimize(problem, output=tmp_path, progress=interrupting("screening starts", calls))
    result = ep.load_result(tmp_path)
    last = [result.history[name][-1] for name in ("value", "cost")]
    assert last == pytest.approx([result.goal_value, result.cost], abs=1e-4)


@pytest.mark.full_rival
def test_a_small_factor_keeps_the_gains():
    result = ep.optimize(SPIN.replace(DEVICE | {"goal": {"maximize": "1e-9*energy", "budget": 1}}))
    ratio = (np.sin(0.5 * 2**0.5) / np.sin(0.3 * 2**0.5)) ** 2
    assert result.design.per_cent == pytest.approx(100 * (ratio - 1), rel=1e-4)
    assert result.gain.per_cent == pytest.approx(0, abs=1e-3)


@pytest.mark.full_rival
def test_controls_at_rest_gain_nothing_over_a_sinusoid():
    changes = {"controls.u.range": [0.5, 1], "goal.at_least": 0.1}
    gain = ep.optimize(SPIN.replace(DEVICE | changes)).gain
    assert (gain.over, gain.per_cent) == ("sinusoid", pytest.approx(0, abs=1e-6))
