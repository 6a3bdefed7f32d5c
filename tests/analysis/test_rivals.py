"""A rival has the limits that the problem has, and no others."""

import numpy as np
import pytest

import ergopulse as ep

# H = ε σx for a time 1. A constant ε stores sin² ε at the cost ε², and no pulse does better.
WEAK = 0.3


def spin(changes, kind="qubit"):
    return ep.Problem(
        parts={"q": {"kind": kind, "battery": True, "picture": "interaction"}},
        controls={"u": {"operator": "x(q)", "guess": WEAK, "baseline": 0.5}},
        time={"duration": 1, "steps": 20, "ramp": 0},
    ).replace(changes)


GUESS = {"method.iterations": 0}
KROTOV = {"method": {"name": "krotov", "lambda": 100, "iterations": 1}}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "amplitude", "limit", "words"),
    [
        (GUESS | {"goal.budget": 1}, 1, "budget", "the budget of 1."),
        (GUESS | {"goal.budget": 0.25}, 0.5, "budget", "the budget of 0.25."),
        (GUESS | {"controls.u.max_amplitude": 1.2}, 1.2, "none", "amplitude, at any cost."),
        (GUESS | {"controls.u.range": [0, 0.8], "goal.budget": 9}, 0.8, "budget", "9 and the"),
        (KROTOV, np.pi / 2, "none", "no limit on cost or amplitude."),
        (KROTOV | {"goal.budget": 1}, 1, "budget", "the budget of 1."),
        (KROTOV | {"goal.budget": 1, "goal.at_least": 0.99}, 1, "budget", "the budget of 1."),
        ({"method": {"starts": 1, "iterations": 1}}, 0.5, "budget", "the budget of 0.25."),
    ],
)
def test_the_sinusoid_may_spend_what_the_pulse_leaves(changes, amplitude, limit, words):
    result = ep.optimize(spin(changes))
    assert result.sinusoid.ergotropy == pytest.approx(np.sin(amplitude) ** 2, abs=1e-4)
    assert result.gain.per_cent == pytest.approx(
        (result.ergotropy / np.sin(amplitude) ** 2 - 1) * 100, abs=0.02
    )
    assert result.rival_cost_limit == limit
    assert words in next(line for line in result.details().split("\n") if "held to" in line)


@pytest.mark.parametrize(
    "changes",
    [
        {"goal.at_least": 0.1, "goal.budget": 1, "method.starts": 1},
        {"goal.within": 0.5, "goal.budget": 0.3, "method.starts": 1},
        KROTOV | {"method.penalty": 0.5},
    ],
)
def test_where_cost_is_the_goal_no_rival_spends_more(changes):
    result = ep.optimize(spin(changes))
    assert result.baseline.cost > result.cost and result.baseline.ergotropy > result.ergotropy
    assert result.sinusoid.ergotropy == pytest.approx(np.sin(result.cost**0.5) ** 2, abs=1e-4)
    assert (result.gain.over, result.rival_cost_limit) == ("sinusoid", "pulse")
    assert "Rivals were held to the pulse's cost." in result.details()


def test_the_ising_example_has_no_budget():
    result = ep.optimize(ep.example("ising").replace({"method.starts": 1}))
    # The baseline is a constant within the range, and so a sinusoid too.
    assert result.sinusoid.ergotropy >= result.baseline.ergotropy
    assert result.sinusoid.cost > result.cost


def test_a_dearer_baseline_competes_where_cost_is_free():
    gain = ep.simulate(spin({}), [WEAK]).gain
    assert gain is not None
    assert gain.per_cent == pytest.approx((np.sin(WEAK) ** 2 / np.sin(0.5) ** 2 - 1) * 100)
    assert ep.simulate(spin({"goal.at_least": 0.05}), [WEAK]).gain is None


def test_no_gain_is_stated_where_a_stronger_sinusoid_always_wins():
    result = ep.optimize(spin(KROTOV, "oscillator"))
    assert result.gain is None
    assert any("always stores more" in note for note in result.notes)
    assert result.sinusoid.cost == pytest.approx(result.cost)


def test_the_ensemble_under_the_baseline():
    robust = ep.simulate(spin({"robust": {"controls.u.strength": [0.8, 1.4]}})).robust
    assert robust is not None
    assert [row["value"] for row in robust.members] == pytest.approx(np.sin([0.4, 0.7]) ** 2)


def test_the_ensemble_under_the_papers_baseline(qubit):
    couplings = [0.15, 0.25]
    problem = qubit.replace({"time.duration": 10, "controls.detuning.strength": 1})
    robust = ep.simulate(problem.replace({"robust": {"battery.coupling": couplings}})).robust
    assert robust is not None
    alone = [ep.simulate(problem.replace({"battery.coupling": g})).ergotropy for g in couplings]
    assert [row["value"] for row in robust.members] == pytest.approx(alone)


def test_a_sinusoid_chooses_its_own_duration_for_power():
    changes = {"controls.u.max_amplitude": 1, "controls.u.guess": 0.8, "time.duration": 3}
    result = ep.optimize(spin(GUESS | changes | {"time.optimize": "power"}))
    # The power sin²(εt)/t peaks at the same εt for every ε, and so at a height in proportion to ε.
    assert result.gain.per_cent == pytest.approx(-20, abs=0.02)
    assert any("most power, which lasts 1.1" in note for note in result.notes)


def test_pulse_baseline_and_bound_have_one_cost():
    problem = ep.Problem(
        charger={"kind": "oscillator"},
        battery={"kind": "oscillator", "coupling": 1},
        controls={"drive": {"strength": 0.5, "frame": "rotating"}},
        time={"duration": "3*pi/4", "ramp": 0},
    )
    plain, best = ep.simulate(problem), ep.optimize(problem)
    assert plain.cost == pytest.approx(plain.pulse.cost) == pytest.approx(4.712389)
    assert best.cost == pytest.approx(best.baseline.cost)
    assert best.bound.value >= best.ergotropy * (1 - 1e-9) > best.baseline.ergotropy > 0.7285


@pytest.mark.slow
def test_a_baseline_that_breaks_the_limits_is_no_rival(transmon):
    assert "controls.drive.max_amplitude" in transmon.baseline_breaks
    gain, alphas, *_ = (line for line in repr(transmon).split("\n") if "limits" in line)
    assert "best sinusoid" in gain
    assert "breaks the limits" in alphas and "α_E and α_W say nothing" in transmon.details()
    assert transmon.alpha_ergotropy > 1e4 and "% more" not in alphas
    assert 0 < transmon.gain.per_cent < 30


def test_a_baseline_within_the_limits_is_a_rival():
    changes = {"method": {"starts": 1, "iterations": 0}, "controls.field.guess": 0.01}
    gain = ep.optimize(ep.example("bang").replace(changes)).gain
    assert (gain.over, gain.figure) == ("baseline", "energy")
    assert gain.per_cent < -90


def test_the_baseline_on_a_part_with_no_frequency_is_that_of_the_interaction_picture():
    def driven(**charger):
        return ep.Problem(
            parts={"a": charger, "b": {"battery": True}},
            terms={"swap": {"operator": "0.3 * dag(a) * b + h.c."}, "off": {"operator": "-n(b)"}},
            controls={"drive": {"on": "a", "strength": 0.4}},
            time={"duration": 3},
        )

    bare, pictured = ep.simulate(driven(frequency=0)), ep.simulate(driven(picture="interaction"))
    assert (set(bare.pulse["drive"]), bare.cost) == ({-1}, pytest.approx(3))
    assert bare.energy == pytest.approx(pictured.energy, abs=1e-10)
    assert bare.energy > 0.1
