"""What a run says while it goes, and what it says of its optimum afterwards."""

import logging
import re
import time
from dataclasses import replace

import numpy as np
import pytest

import ergopulse as ep
from ergopulse._display import progress_bar as display
from ergopulse._optimization import solver
from ergopulse._optimization.multistart import multistart
from ergopulse._optimization.progress.forecast import Forecast, in_words

SMALL = ep.example("budget").replace({"time.steps": 200, "method.starts": 12})


@pytest.fixture(scope="module")
def run():
    heard = []
    return ep.optimize(SMALL, progress=heard.append), heard


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    return now


def test_the_best_value_only_rises_during_the_search(run):
    result, heard = run
    searching = [state for state in heard if state.stage != "evaluating"]
    values = [state.value for state in searching]
    assert min(np.diff(values)) < 0
    assert [state.best for state in searching] == list(np.maximum.accumulate(values))
    assert heard[-1].best == pytest.approx(result.ergotropy, abs=1e-7)
    assert all(state.seconds_left > 0 for state in heard)


@pytest.mark.parametrize(("given", "made"), [(None, 6), (3, 3)])
def test_a_lone_hit_doubles_the_default_starts_only(monkeypatch, given, made):
    monkeypatch.setattr(solver, "default_starts", lambda size: 3)
    rugged = SMALL.replace({"battery.cells": 8, "goal.budget": 31.4, "method.starts": given})
    assert ep.optimize(rugged).search.starts == made


def test_a_local_run_that_stopped_early_does_not_win_by_round_off(monkeypatch):
    stopping_early = multistart.Search._with_early_stopping

    def with_a_twin(self, landscape, starts, settings, stage, *rules):
        local_runs = stopping_early(self, landscape, starts, settings, stage, *rules)
        if stage != "polishing":
            return local_runs
        value, *rest = local_runs[0].rows[-1]
        rows = [(value * (1 + 1e-7), *rest)]
        return [*local_runs, replace(local_runs[0], rows=rows, length=1, status="iteration_limit")]

    monkeypatch.setattr(multistart.Search, "_with_early_stopping", with_a_twin)
    assert ep.optimize(SMALL.replace({"method.starts": 3})).status == "converged"


def test_progress_unpacks_into_five_as_ever(run):
    stage, done, total, value, cost = run[1][0]
    assert (stage, done) == ("screening starts", 0)
    assert total > 0 < value < cost


def test_the_history_holds_every_local_run(run):
    result, heard = run
    history = result.search_history
    assert len(history["value"]) >= sum(state.stage != "evaluating" for state in heard)
    screened = set(history["climb"][history["stage"] == 0])
    assert len(screened) == result.search.starts + result.search.neighbours
    assert np.abs(history["value"][history["stage"] == 2] - result.ergotropy).min() < 1e-7


def test_the_evidence_counts_starts_that_reach_the_top():
    # Where the limits allow a π pulse, every local optimum is a full battery.
    one_basin = ep.Problem(
        model=ep.Model(
            drift=np.zeros((2, 2)),
            controls={"x": [[0, 1], [1, 0]]},
            start=[1, 0],
            battery=0,
            battery_hamiltonian=np.diag([0, 1.0]),
        ),
        time={"duration": 1, "steps": 50, "ramp": 0},
        goal={"maximize": "energy", "budget": 1},
        method={"starts": 8},
    )
    result = ep.optimize(one_basin)
    assert result.energy == pytest.approx(np.sin(1) ** 2, abs=1e-7)
    assert (result.search.hits, result.search.runner_up) == (8, None)
    assert "8 of 8 starts" in str(result)
    assert "raise method.starts" not in str(result)


def test_the_next_best_local_optimum_is_a_real_one():
    result = ep.optimize(ep.example("dicke").replace({"time.steps": 60, "method.starts": 24}))
    history = result.search_history
    ends = history["value"][np.append(np.diff(history["climb"]) != 0, True)]
    assert result.search.runner_up < result.cell_ergotropy * (1 - 1e-4)
    assert np.abs(ends - result.search.runner_up).min() < 1e-3 * result.cell_ergotropy
    assert 1 <= result.search.hits < 24


def test_an_optimum_found_once_comes_with_advice():
    result = ep.optimize(SMALL.replace({"method.starts": 1}))
    assert result.summary["search"] == {"starts": 1, "neighbours": 0, "hits": 1, "runner_up": None}
    assert "raise method.starts" in str(result)
    assert ep.optimize(ep.example("exact")).search is None


def test_simulate_tells_of_each_replay():
    heard = []
    ep.simulate(ep.example("dicke"), progress=heard.append)
    assert {state.stage for state in heard} == {"simulating"}
    assert sum(state.seconds_left is not None for state in heard) > 1


@pytest.mark.filterwarnings("ignore:The grid is too coarse")
def test_a_run_of_hours_says_so_before_it_starts(caplog):
    def stop(state):
        raise KeyboardInterrupt

    endless = SMALL.replace({"battery.cells": 8, "method.starts": 1, "time.duration": 1e5})
    with caplog.at_level(logging.WARNING, "ergopulse"), pytest.raises(KeyboardInterrupt):
        ep.optimize(endless.replace({"goal.maximize": "fidelity"}), progress=stop)
    assert "long run: about" in caplog.text


def test_a_pipe_gets_lines(monkeypatch, caplog):
    monkeypatch.setattr(display, "LOG_SECONDS", 0)
    with caplog.at_level(logging.WARNING, "ergopulse"):
        ep.optimize(SMALL.replace({"method.starts": 1}), progress=True)
    assert "progress: polishing, best " in caplog.text
    assert " left" in caplog.text


def test_the_forecast_learns_the_pace(clock):
    forecast = Forecast()
    assert forecast.seconds_left() is None
    forecast.expect("first", {"a": 1000})
    forecast.expect("second", {"b": 500})
    forecast.turn_to("first")
    assert forecast.seconds_left() == 1500
    clock[0] = 1200
    forecast.tick("a", 400)  # three times as slow as the model
    assert forecast.seconds_left() == pytest.approx(3 * 1100, rel=0.02)
    forecast.turn_to("second")
    clock[0] = 1300
    forecast.tick("b", 100)
    assert forecast.seconds_left() == pytest.approx(400, rel=0.02)
    clock[0] = 5200
    assert forecast.seconds_left() == 1000


def test_work_to_come_is_not_expected_to_share_the_threads(clock, monkeypatch):
    monkeypatch.setattr(time, "process_time", lambda: 4 * clock[0])
    forecast = Forecast()
    forecast.expect("first", {"shared": 400})
    forecast.expect("second", {"alone": 100})
    forecast.turn_to("first")
    clock[0] = 50
    forecast.tick("shared", 200)
    assert forecast.seconds_left() == pytest.approx(50 + 100, rel=0.02)


def test_describe_guesses_the_time():
    def words(cells):
        ring = {"battery.cells": cells, "battery.links": "ring", "battery.link_coupling": 0.1}
        return ep.describe(SMALL.replace(ring)).partition("rough guess:")[2]

    assert " s to optimise" in words(3)
    assert re.search(r" (min|h) to optimise", words(20))


def test_times_in_words():
    times = (0.2, 47, 200, 7000, 4e5)
    assert list(map(in_words, times)) == ["1 s", "45 s", "3 min", "2 h", "4.6 days"]
