"""What a run says while it goes, and what it says of its optimum afterwards."""

import logging
import re
import time
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

import ergopulse as ep
from ergopulse._analysis import assessment, forecast
from ergopulse._display import progress_bar as display
from ergopulse._optimization.multistart import search
from ergopulse._optimization.progress.events import GoalSet, WorkAhead, WorkDone
from ergopulse._optimization.progress.forecast import Forecast, in_words
from ergopulse._simulation.cost_model import seconds_with_curves
from ergopulse._simulation.simulator import Simulator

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
    assert all(0 < s.seconds_range[0] <= s.seconds_left * (1 + 1e-9) for s in heard)
    assert all(s.seconds_left <= s.seconds_range[1] * (1 + 1e-9) for s in heard)


def test_a_local_run_that_stopped_early_does_not_win_by_round_off(monkeypatch):
    polished, calls = search.Search._polished, []

    def with_a_twin(*arguments):
        calls.append(runs := polished(*arguments))
        if len(calls) == 1:
            return runs
        value, *rest = calls[0][0].rows[-1]
        rows = [(value * (1 + 1e-7), *rest)]
        return [*runs, replace(calls[0][0], rows=rows, length=1, status="iteration_limit")]

    monkeypatch.setattr(search.Search, "_polished", with_a_twin)
    assert ep.optimize(SMALL.replace({"method.starts": 3})).status == "converged"
    assert len(calls) == 2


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
    assert "8 of 8 starts" in result.details()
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
    assert result.summary["search"] == {
        "starts": 1,
        "neighbours": 0,
        "hits": 1,
        "runner_up": None,
        "confirmed": False,
    }
    assert "raise method.starts" in str(result)
    assert ep.optimize(ep.example("exact")).search is None


def test_simulate_tells_of_each_replay():
    heard = []
    ep.simulate(ep.example("dicke"), progress=heard.append)
    assert {state.stage for state in heard} == {"simulating"}
    assert sum(state.seconds_left is not None for state in heard) > 1


@pytest.mark.filterwarnings("ignore:The grid is too coarse")
def test_a_long_run_says_so_before_it_starts(caplog, monkeypatch):
    # Its forecast is about ten minutes, and depends on the machine.
    monkeypatch.setattr("ergopulse._display.progress_bar.LONG_RUN_SECONDS", 30.0)

    def stop(state):
        raise KeyboardInterrupt

    endless = SMALL.replace({"battery.cells": 8, "method.starts": 1, "time.duration": 1e5})
    with caplog.at_level(logging.WARNING, "ergopulse"), pytest.raises(KeyboardInterrupt):
        ep.optimize(endless.replace({"goal.maximize": "fidelity"}), progress=stop)
    assert re.search(r"long run: .* (min|h) to go", caplog.text)


def test_a_pipe_gets_lines(monkeypatch, caplog):
    monkeypatch.setattr(display, "LOG_SECONDS", 0)
    with caplog.at_level(logging.WARNING, "ergopulse"):
        ep.optimize(SMALL.replace({"method.starts": 1}), progress=True)
    assert "progress: polishing, best " in caplog.text
    assert " left" in caplog.text


def forecast_after(*events):
    forecast = Forecast()
    for event in events:
        forecast.observe(event)
    return forecast


def middle(forecast):
    return np.sqrt(np.prod(forecast.seconds_left()))


def test_the_forecast_learns_the_pace(clock):
    assert Forecast().seconds_left() is None
    forecast = forecast_after(WorkAhead("a", 1000, 1000), WorkAhead("b", 500, 500), WorkDone("a"))
    (low, high) = forecast.seconds_left()
    assert middle(forecast) == pytest.approx(1500)
    clock[0] = 1200
    forecast.observe(WorkDone("a", 400))  # three times as slow as the model
    assert middle(forecast) == pytest.approx(3 * 1100, rel=0.02)
    assert np.divide(*forecast.seconds_left()) > low / high  # it is surer now
    forecast.observe(WorkDone("b"))
    clock[0] = 1300
    forecast.observe(WorkDone("b", 100))
    assert middle(forecast) == pytest.approx(400, rel=0.02)
    clock[0] = 5200  # far past its work, the task may yet take half as long again
    assert forecast.seconds_left()[1] == 2000


def test_work_to_come_is_not_expected_to_share_the_threads(clock, monkeypatch):
    monkeypatch.setattr(time, "process_time", lambda: 4 * clock[0])
    forecast = forecast_after(WorkAhead("a", 200, 200), WorkAhead("b", 100, 100), WorkDone("a"))
    clock[0] = 50
    forecast.observe(WorkDone("a", 200))
    forecast.observe(WorkDone("b"))
    assert middle(forecast) == pytest.approx(100, rel=0.02)


def test_a_goal_of_many_searches_leaves_the_end_open(clock):
    once, often = (
        forecast_after(GoalSet(1, 0, None, repeats), WorkAhead("a", 10, 10))
        for repeats in (False, True)
    )
    clock[0] = 100
    assert once.seconds_left()[1] < 20 < 400 < often.seconds_left()[1]


def test_describe_guesses_the_time():
    def words(cells):
        ring = {"battery.cells": cells, "battery.links": "ring", "battery.link_coupling": 0.1}
        return ep.describe(SMALL.replace(ring)).partition("to optimise:")[2].splitlines()[0]

    assert words(3).endswith(" s")
    assert " s" not in words(20)


@pytest.mark.parametrize(("cells", "decay"), [(60, 0), (6, 0.1)])
def test_a_trial_that_is_cut_short_foresees_the_work(cells, decay, monkeypatch):
    """At the model's own pace, the forecast is held to the replays that a whole run completes."""
    problem = ep.Problem(
        charger={"kind": "oscillator", "start": {"fock": cells}, "decay": decay},
        battery={"cells": cells, "coupling": 0.5 / cells**0.5, "counter_rotating": True},
        time={"duration": 6},
    )
    work = {}

    @contextmanager
    def watch(model, pulse):
        yield
        work[model] = seconds_with_curves(model, pulse)

    assessment.simulate(problem, None, Simulator(watch=watch))
    whole = sum(work.values())
    monkeypatch.setattr(forecast, "_TRIAL_SECONDS", 0.9 * whole)
    monkeypatch.setattr(forecast, "_pace", lambda *_: 1.0)
    least, most = forecast.forecast(problem)
    assert whole / 3 < least == most < 3 * whole


def test_times_in_words():
    times = (0.2, 47, 200, 7000, 4e5)
    assert list(map(in_words, times)) == ["1 s", "45 s", "3 min", "2 h", "4.6 days"]
