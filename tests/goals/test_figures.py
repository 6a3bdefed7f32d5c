"""Figures of states whose values are known, and what follows from a figure's definition."""

from dataclasses import replace

import numpy as np
import pytest
from systems.builders import random_pulse
from systems.closed_forms import EXCITED

import ergopulse as ep
from ergopulse._analysis.curves.time_series import TimeSeriesCache
from ergopulse._figures.capabilities import Readable
from ergopulse._figures.catalogue import FIGURES
from ergopulse._figures.statistics import entropy
from ergopulse._problem.problem import resolve
from ergopulse._representations.common.observable import Observable
from ergopulse._representations.factory import first_cutoffs
from ergopulse._representations.hilbert.hilbert_state import HilbertRepresentation
from ergopulse._results.dimensions import dimension_of
from ergopulse._simulation.simulator import Simulator, TruncatedModel, evaluate


def test_the_target_is_not_normalised():
    problem = ep.Problem(
        battery={"cells": 2, "coupling": 0, "start": "excited"}, time={"duration": 1}
    )
    assert ep.simulate(problem).fidelity == pytest.approx(1, abs=1e-10)


def test_degeneracy_is_remembered():
    singlet = np.array([0, 1, -1, 0]) / np.sqrt(2)
    triplets = (np.eye(4) - np.outer(singlet, singlet)) / 3
    two = np.kron(EXCITED, np.eye(2)) + np.kron(np.eye(2), EXCITED)
    model = ep.Model(
        drift=two, controls={}, start=triplets, dims=[2, 2], battery=[0, 1], battery_hamiltonian=two
    )
    result = ep.simulate(ep.Problem(model=model, time={"duration": 1}))
    assert result.ergotropy == pytest.approx(1 / 3, abs=1e-10) == ep.ergotropy(triplets, two)
    assert result.collective_ergotropy == pytest.approx(0, abs=1e-10)


def test_round_off_in_a_spectrum():
    assert entropy(np.array([1, -1e-17]))[0] == 0
    assert ep.ergotropy(np.diag([1, -1e-17]), EXCITED) == 0


def test_only_a_figure_that_cannot_be_negative_is_clipped(monkeypatch):
    monkeypatch.setitem(FIGURES, "signed", replace(FIGURES["energy"], is_signed=True))
    figures = dict.fromkeys(["energy", "signed", "observables.x"], Observable(np.ones(1)))
    found = {name: values[0] for name, values in evaluate(figures, np.array([[-0.5]])).items()}
    assert found == {"energy": 0, "signed": -0.5, "observables.x": -0.5}


@pytest.mark.parametrize(
    ("column", "dimension"),
    [
        ("baseline_after_hold_cell_ergotropy", "energy"),
        ("robust_standard_errors_max_mean_power_time", "time"),
        ("alpha_ergotropy", "per cent"),
        ("member_observables.pump_power", "observable"),
        ("parameters_energy", None),
        ("design_chosen_duration", None),
    ],
)
def test_the_ending_of_a_name_does_not_set_its_dimension(column, dimension):
    assert dimension_of(column) == dimension


def test_a_state_with_no_spectrum_keeps_its_other_figures(qubit, monkeypatch):
    problem = qubit.replace({"battery.cells": 2})
    setup, pulse = resolve(problem), random_pulse(problem)
    whole = ep.simulate(problem, pulse)
    monkeypatch.setattr(HilbertRepresentation, "spectrum", Readable.spectrum)
    model = TruncatedModel(setup, first_cutoffs(setup))
    series = TimeSeriesCache(Simulator(), pulse, in_detail=True).of_pulse(model, 50)
    assert set(series.why_null) == {"ergotropy", "incoherent_ergotropy", "entropy", "capacity"}
    found = series.final | series.extras
    for name in ("cell_ergotropy", "energy_variance", "max_energy"):
        assert found[name] == pytest.approx(whole.summary[name], abs=1e-9)
