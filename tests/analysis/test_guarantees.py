"""A run that breaks what physics guarantees says so. Each test spoils the physics in one way."""

import numpy as np
import pytest
from scipy import sparse

import ergopulse as ep
from ergopulse._analysis.curves import time_series
from ergopulse._propagation.liouvillian.linear_system import LinearSystem
from ergopulse._representations.common.observable import Observable
from ergopulse._representations.gaussian.gaussian_state import Gaussian
from ergopulse._representations.hilbert import operators
from ergopulse._representations.hilbert.liouvillian import StoredDensity

DRIVEN = ep.Problem(
    charger={"decay": 0.1},
    battery={"coupling": 0.4},
    terms={"push": {"operator": "x(charger)", "strength": 0.4, "shape": "cos(t)"}},
    time={"duration": 6},
)
OSCILLATORS = {"charger.kind": "oscillator", "battery.kind": "oscillator"}


def assert_flagged(problem, words, least):
    with pytest.warns(ep.AccuracyWarning):
        result = ep.simulate(problem)
    assert [warning for warning in result.warnings if words in warning], result.warnings
    assert result.error_estimate > least


@pytest.mark.parametrize(
    "changes",
    [{}, OSCILLATORS, {"charger.decay": 0}, {"time.repeat": "inf", "charger.fresh": True}],
    ids=str,
)
def test_a_sound_run_breaks_nothing(changes):
    result = ep.simulate(DRIVEN.replace(changes))
    assert result.warnings == [] and result.error_estimate < 1e-8


def with_drift(monkeypatch, kind, change):
    def spoilt(_self, system):
        drift, *controls = system.generators
        return LinearSystem((sparse.csr_array(change(drift)), *controls), system.start)

    monkeypatch.setattr(kind, "_whole_system", spoilt)


def test_a_state_that_loses_its_trace(monkeypatch):
    with_drift(monkeypatch, StoredDensity, lambda drift: drift - 1e-3 * sparse.eye_array(16))
    assert_flagged(DRIVEN, "trace", 6e-3)


@pytest.mark.parametrize(("kind", "changes"), [(StoredDensity, {}), (Gaussian, OSCILLATORS)])
def test_a_state_that_is_not_positive(kind, changes, monkeypatch):
    """Run backward, a warm bath cools the vacuum."""
    with_drift(monkeypatch, kind, lambda drift: -drift)
    warm = {"terms": None, "charger.n_bath": 0.05, "charger.decay": 0.02}
    assert_flagged(DRIVEN.replace(changes | warm), "not positive", 1e-3)


def test_an_ergotropy_below_zero(monkeypatch):
    """The passive state is put on levels that are too high."""
    spectrum = operators.battery_spectrum

    def stretched(*arguments):
        true = spectrum(*arguments)
        return true._replace(levels=1.5 * true.levels)

    monkeypatch.setattr(operators, "battery_spectrum", stretched)
    mixed = {"terms": None, "charger.start": "excited"}
    assert_flagged(DRIVEN.replace(mixed), "outside the range from zero", 0.1)


def test_a_power_that_is_not_the_slope_of_the_energy(monkeypatch):
    changes = StoredDensity.changes

    def too_large(space, name):
        return [Observable(1.05 * rate.linear) for rate in changes(space, name)]

    monkeypatch.setattr(StoredDensity, "changes", too_large)
    assert_flagged(DRIVEN, "integral of its power", 0.01)


def test_a_closed_system_that_gives_off_heat(monkeypatch):
    generating = property(lambda self: (self.hamiltonians[0], 1.01 * self.hamiltonians[1]))
    monkeypatch.setattr(operators.Operators, "generating", generating)
    assert_flagged(DRIVEN.replace({"charger.decay": 0}), "first law", 1e-3)


def test_a_limit_cycle_that_gains_energy(monkeypatch):
    fresh_energy = time_series.fresh_energy
    monkeypatch.setattr(time_series, "fresh_energy", lambda *given: fresh_energy(*given) + 0.01)
    assert_flagged(DRIVEN.replace({"time.repeat": "inf", "charger.fresh": True}), "first law", 0.01)


def test_a_poor_fit_leaves_no_negative_state_unstated():
    qubit = {"battery": True, "start": {"ket": [0.6, 0.8]}}
    bath = {"operator": "n(b)", "spectrum": "0.001*w*exp(-w/5)"}
    result = ep.simulate(
        ep.Problem(
            parts={"b": qubit}, baths={"b": bath}, time={"duration": 200}, method={"accuracy": 1e-2}
        )
    )
    assert result.entropy == pytest.approx(0.004348, abs=result.error_estimate)
    assert np.all(result.curves["ergotropy"] <= result.curves["energy"] + result.error_estimate)
    assert result.error_estimate < 1e-2
