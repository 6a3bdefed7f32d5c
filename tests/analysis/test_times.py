"""Curves at the times that a user asks for, and an ensemble's mean curves."""

import numpy as np
import pytest

import ergopulse as ep

SWAP = ep.Problem(
    parameters={"g": 0.7},
    parts={"a": {"start": "excited"}, "b": {"battery": True}},
    terms={"swap": {"operator": "dag(a) * b + h.c.", "strength": "g"}},
    observables={"left": "n(a)"},
    time={"duration": 3},
)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_the_curves_are_exact_at_uneven_times(scale):
    times = np.sort(np.random.default_rng(1).uniform(0, 3, 9)) / scale
    changes = {"parameters.g": 0.7 * scale, "time.duration": 3 / scale}
    problem = SWAP.replace(changes | {"parts.a.frequency": scale, "parts.b.frequency": scale})
    curves = ep.simulate(problem, times=times).to_xarray()
    stored = np.sin(0.7 * scale * times) ** 2
    assert curves.time.values == pytest.approx(times, rel=1e-14)
    assert curves.energy.values == pytest.approx(stored, abs=1e-9)
    assert curves.ergotropy.values == pytest.approx(np.maximum(2 * stored - 1, 0), abs=1e-9)
    assert curves["observables.left"].values == pytest.approx(1 - stored, abs=1e-9)


def test_a_peak_between_the_times_is_still_found():
    result = ep.simulate(SWAP, times=2)
    assert result.to_xarray().time.values.tolist() == [0, 3]
    assert result.max_energy == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("times", [[-1, 1], [1, 4], [float("nan")], []])
def test_times_outside_the_run_are_refused(times):
    with pytest.raises(ep.InputError, match="times"):
        ep.simulate(SWAP, times=times)


def test_an_ensemble_has_mean_curves_with_their_standard_errors(tmp_path):
    problem = SWAP.replace({"parameters.g": {"uniform": [0.5, 1.5]}, "method.samples": 30})
    ep.simulate(problem, times=7).save(tmp_path)
    result = ep.load_result(tmp_path)
    couplings = [result.member_at(k)["parameters.g"] for k in range(30)]
    stored, curves = np.sin(np.outer(couplings, np.linspace(0, 3, 7))) ** 2, result.ensemble_curves
    assert curves["energy"] == pytest.approx(stored.mean(0), abs=1e-9)
    errors = stored.std(0, ddof=1) / np.sqrt(30)
    assert curves["standard_error_energy"] == pytest.approx(errors, abs=1e-9)
