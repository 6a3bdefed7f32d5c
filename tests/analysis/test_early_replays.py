"""Replays that begin ahead of the report give what it would have found by itself."""

import threading
import time

import pytest

import ergopulse as ep
from ergopulse._analysis import early_replays
from ergopulse._analysis.assessment import baseline_request
from ergopulse._analysis.early_replays import EarlyReplays
from ergopulse._analysis.replay import Request
from ergopulse._problem.problem import resolve
from ergopulse._runtime.messages import Messages
from ergopulse._runtime.threads import heed_stop
from ergopulse._simulation.simulator import Simulator

# Too few levels, so that the baseline, the pulse and the sinusoid each draw a warning.
CUT = ep.example("budget").replace(
    {"charger.kind": "oscillator", "charger.levels": 3, "time.steps": 100, "method.starts": 2}
)
REQUEST = baseline_request(resolve(CUT))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ergopulse.AccuracyWarning")
@pytest.mark.parametrize("small", [0, 2**27], ids=["large", "small"])
def test_figures_and_warnings_are_those_of_one_thread(small, monkeypatch):
    monkeypatch.setattr(early_replays, "_SMALL_BYTES", small)
    alone, together = (ep.optimize(CUT, threads=threads) for threads in (1, 2))
    assert len(alone.warnings) >= 3
    assert together.summary == alone.summary
    assert together.to_xarray().identical(alone.to_xarray())


@pytest.mark.parametrize(("small", "goes_ahead"), [(0, False), (2**27, True)])
def test_only_a_small_state_goes_ahead(small, goes_ahead, monkeypatch):
    monkeypatch.setattr(early_replays, "_SMALL_BYTES", small)
    built, build = threading.Event(), Simulator.representation
    monkeypatch.setattr(Simulator, "representation", lambda *a, **k: built.set() or build(*a, **k))
    with EarlyReplays(Simulator(2)) as early:
        early.begin(REQUEST)
        assert built.wait(30 if goes_ahead else 0.5) == goes_ahead
        assert early.take(REQUEST, Messages()).rival.energy > 0


def test_one_that_is_never_taken_is_stopped(monkeypatch):
    def endless(*_):
        while True:
            heed_stop()
            time.sleep(0.01)

    monkeypatch.setattr(Request, "replay", endless)
    before = threading.active_count()
    with EarlyReplays(Simulator(2)) as early:
        early.begin(REQUEST)
        assert threading.active_count() == before + 1
    assert threading.active_count() == before


def test_an_error_waits_until_the_replay_is_taken(monkeypatch):
    def unstable(*_):
        raise ep.RunError("unstable")

    monkeypatch.setattr(Request, "replay", unstable)
    with EarlyReplays(Simulator(2)) as early:
        early.begin(REQUEST)
        with pytest.raises(ep.RunError, match="unstable"):
            early.take(REQUEST, Messages())
