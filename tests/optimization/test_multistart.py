"""The search from many starts: when it stops, and that only its inputs decide its result."""

from dataclasses import replace

import numpy as np
import pytest
from systems.builders import landscape_of

import ergopulse as ep
from ergopulse._optimization.multistart import local_runs, stopping
from ergopulse._problem.problem import resolve
from ergopulse._propagation import precision

pytestmark = pytest.mark.usefixtures("brief_rival")

EASY = ep.example("budget").replace({"time.steps": 200})
# Most starts end in a trap at 0.860, and the best optimum is at 0.865.
TRAP = EASY.replace({"battery.cells": 1, "goal.budget": 5})


def test_an_easy_problem_stops_at_the_fewest_starts():
    search = ep.optimize(EASY).search
    assert (search.starts, search.confirmed) == (24, True)
    assert search.hits > 20


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_trap_that_most_starts_reach_is_not_taken_for_the_best(seed):
    result = ep.optimize(TRAP.replace({"method.seed": seed}))
    assert result.ergotropy > 0.864
    assert result.search.runner_up == pytest.approx(0.86, abs=1e-3)
    assert "It is confirmed" in result.details()


@pytest.mark.slow
def test_a_rare_optimum_among_many_close_ones_is_not_confirmed():
    """With this seed 13 starts reach 4.718, and none the best optimum at 4.722."""
    changes = {"battery": {"cells": 5, "coupling": 0.35}, "charger.decay": 0.025, "method.seed": 3}
    changes |= {"goal.budget": 53, "time": {"duration": 16.9, "steps": 338}}
    result = ep.optimize(EASY.replace(changes))
    assert result.search.hits >= 6 or result.ergotropy > 4.722
    assert not result.search.confirmed


def test_a_search_that_spends_its_effort_says_so(monkeypatch):
    monkeypatch.setattr(stopping, "_EFFORT", ((np.inf, 2, 5),))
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
        lab, rotating = landscape_of(setup, steps), landscape_of(turned, steps)
        values = np.cos(lab.space.whole.edges[1:, None]) * np.ones(len(setup.columns))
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
