"""The search from many starts: when it stops, and that only its inputs decide its result."""

from dataclasses import replace

import numpy as np
import pytest

import ergopulse as ep
from ergopulse._goals.objective import build_objective
from ergopulse._optimization.landscapes.landscape import Landscape
from ergopulse._optimization.multistart import local_runs, stopping
from ergopulse._optimization.multistart.stopping import StoppingRule, Tally
from ergopulse._problem.problem import resolve
from ergopulse._propagation import precision
from ergopulse._representations.factory import represent
from ergopulse._simulation.convergence.cutoff_steps import first_cutoffs

pytestmark = pytest.mark.usefixtures("without_sinusoid")

EASY = ep.example("budget").replace({"time.steps": 200})
# Most starts end in a trap at 0.860, and the best optimum is at 0.865.
TRAP = EASY.replace({"battery.cells": 1, "goal.budget": 5})
RULE = StoppingRule(fewest_starts=8, fewest_if_rugged=16, most_starts=40, most_runs=40)
SURE = Tally(starts=8, hits=4, variations=3, failures=3)


@pytest.mark.parametrize(
    "doubt",
    [{"hits": 2}, {"failures": 2}, {"runners_up": 1, "untried": 1}, {"improvements": 6}],
    ids=str,
)
def test_the_rule_goes_on_while_there_is_doubt_and_effort(doubt):
    assert RULE.is_done(SURE) and RULE.is_confirmed(SURE)
    unsure = SURE._replace(**doubt)
    assert not RULE.is_done(unsure)
    spent = unsure._replace(variations=32)
    assert RULE.is_done(spent)
    assert not RULE.is_confirmed(spent)


def test_the_rule_asks_for_more_starts_where_most_end_elsewhere():
    assert RULE.starts_wanted(SURE._replace(hits=3)) == 8
    assert RULE.is_done(SURE._replace(starts=16, hits=3))


def test_a_rare_optimum_among_many_close_ones_is_not_confirmed():
    crowded = SURE._replace(starts=24, runners_up=6)
    rule = RULE.after(crowded)
    assert rule.is_done(crowded) and not rule.is_confirmed(crowded)
    assert rule.is_confirmed(crowded._replace(hits=6))
    assert RULE.after(crowded._replace(runners_up=5)) == RULE


def test_a_rare_optimum_needs_more_hits_if_another_is_tied_with_it():
    rare = SURE._replace(starts=33, hits=5, runners_up=1)
    assert RULE.is_done(rare) and RULE.is_confirmed(rare)
    tied = rare._replace(tied=1)
    assert not RULE.is_done(tied) and not RULE.is_confirmed(tied)
    assert RULE.is_confirmed(tied._replace(hits=8))
    assert RULE.is_confirmed(tied._replace(starts=16))


def test_runners_up_that_were_the_best_all_along_need_no_trying():
    assert RULE.is_confirmed(SURE._replace(hits=8, runners_up=1, untried=1))


def test_a_crowded_top_raises_the_effort_once_and_never_the_users():
    crowded = SURE._replace(starts=48, runners_up=6)
    usual = StoppingRule.of(None, 0.001)
    raised = usual.after(crowded)
    assert usual.is_done(crowded) and raised.starts_wanted(crowded) == 96
    assert raised.after(crowded) == raised.after(SURE) == raised
    assert StoppingRule.of(48, 0.001).after(crowded).is_done(crowded)


def test_an_easy_problem_stops_at_the_fewest_starts():
    search = ep.optimize(EASY).search
    assert (search.starts, search.confirmed) == (24, True)
    assert search.hits > 20


@pytest.mark.parametrize("seed", range(3))
def test_a_trap_that_most_starts_reach_is_not_taken_for_the_best(seed):
    result = ep.optimize(TRAP.replace({"method.seed": seed}))
    assert result.ergotropy > 0.864
    assert result.search.runner_up == pytest.approx(0.86, abs=1e-3)
    assert "It is confirmed" in str(result)


def test_a_search_that_spends_its_effort_says_so(monkeypatch):
    monkeypatch.setattr(stopping, "_EFFORT", ((np.inf, 2, 2, 5, 1),))
    result = ep.optimize(TRAP)
    assert result.search.starts + result.search.neighbours == 5
    assert result.search.confirmed is False
    assert "unconfirmed" in str(result)


@pytest.mark.parametrize("starts", [2, 3, 7])
def test_the_users_starts_are_made_and_no_more(starts):
    assert ep.optimize(TRAP.replace({"method.starts": starts})).search.starts == starts


def test_threads_change_nothing(monkeypatch):
    monkeypatch.setattr(local_runs, "_THREADED_FROM_SECONDS", 0)
    problem = TRAP.replace({"method.starts": 9})
    alone, together = (ep.optimize(problem, threads=threads) for threads in (1, 3))
    assert alone.pulse == together.pulse
    assert alone.summary["search"] == together.summary["search"]


def coarse_landscape(setup, steps):
    space = represent(setup.dynamics, first_cutoffs(setup))
    return Landscape(build_objective([space], setup.figure, setup), setup, steps)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"controls.detuning": {"strength": 0.1}, "controls.drive.filter": 0.2},
        {"time.hold": 3, "goal.after_hold": True, "battery.frequency": 1.1},
    ],
    ids=["plain", "filtered", "held"],
)
def test_the_rotating_frame_gives_the_same_landscape(changes, monkeypatch):
    monkeypatch.setattr(precision, "_SINGLE_FROM_ERROR", 1)  # finite differences need the digits
    setup = resolve(EASY.replace(changes))
    turned = setup.without_free_rotation()
    assert turned.carrier
    errors = []
    for steps in (100, 200):
        lab, rotating = coarse_landscape(setup, steps), coarse_landscape(turned, steps)
        values = np.cos(lab.space.edges[1:, None]) * np.ones(len(setup.columns))
        errors.append(abs(lab.value(values) - rotating.value(values)))
    assert errors[1] < min(errors[0] / 3, 5e-3)  # of second order in the step
    direction = 1e-5 * np.random.default_rng(0).normal(size=values.shape)
    change = (rotating.value(values + direction) - rotating.value(values - direction)) / 2
    gradient = rotating.value_and_gradient(values)[1]
    assert np.vdot(gradient, direction) == pytest.approx(change, rel=1e-3)


def test_figures_that_a_rotation_would_change_keep_the_lab_frame():
    field = {"operator": "x(battery)", "strength": 0.1, "stored": True}
    for changes in ({"terms.field": field}, {"battery.counter_rotating": True}):
        setup = resolve(EASY.replace(changes))
        assert setup.without_free_rotation() is setup
    aimed = replace(resolve(EASY), target=1j)
    assert aimed.without_free_rotation() is aimed
