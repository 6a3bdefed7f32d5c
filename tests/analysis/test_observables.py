"""The user's observables, as curves and at the end."""

import numpy as np
import pytest
import qutip
import xarray as xr

import ergopulse as ep

PRECESSING = ep.Problem(
    parts={"b": {"battery": True, "frequency": 1.3}},
    controls={"drive": {"strength": 0.2}},
    observables={"sideways": "x(b)", "my_time": "-3 * n(b)", "items": "n(b)"},
    time={"duration": 4, "hold": 1.5},
)


def test_the_baseline_shows_the_lab_frame_through_the_hold():
    """Under μ(e^{−iωt} b† + h.c.), the state is cos μt |0⟩ − i e^{−iωt} sin μt |1⟩."""
    alone, beside = ep.simulate(PRECESSING), ep.simulate(PRECESSING, [0.3, -0.1])
    for curves, figures in ((alone.curves, alone), (beside.baseline_curves, beside.baseline)):
        times = curves["time"]
        angles = 0.2 * np.minimum(times, 4)
        sideways = -np.sin(2 * angles) * np.sin(1.3 * times)
        assert curves["observables.sideways"] == pytest.approx(sideways, abs=1e-8)
        assert curves["observables.my_time"] == pytest.approx(-3 * np.sin(angles) ** 2, abs=1e-8)
        assert figures.observables["sideways"] == pytest.approx(
            -np.sin(1.6) * np.sin(5.2), abs=1e-8
        )
        assert figures.after_hold["observables"]["sideways"] == pytest.approx(
            sideways[-1], abs=1e-8
        )
    assert alone.observables.my_time == alone.summary["observables"]["my_time"] < 0
    assert alone.observables["items"] == pytest.approx(alone.energy)


def test_an_observable_raises_the_cutoff_that_it_needs():
    """The Kerr term keeps the coherent state's photon numbers, whose high moments converge late."""
    problem = ep.Problem(
        parts={"a": {"kind": "oscillator", "start": {"coherent": 0.5}}, "b": {"battery": True}},
        terms={"kerr": {"operator": "0.1 * n(a) * n(a)"}},
        time={"duration": 1},
    )
    result = ep.simulate(problem.replace({"observables.moment": "-dag(a)^8 * a^8 * 65536"}))
    assert result.observables.moment == pytest.approx(-1, abs=1e-8)
    assert result.cutoff.a > ep.simulate(problem.replace({"observables.low": "n(a)"})).cutoff.a


def test_observables_of_a_gaussian_state_agree_with_qutip():
    problem = ep.Problem(
        parts={"b": {"kind": "oscillator", "battery": True, "decay": 0.1}},
        controls={"field": {"operator": "x(b)"}},
        observables={"pairs": "b * b + h.c."},
        time={"duration": 2},
    )
    result, b = ep.simulate(problem, [0.3]), qutip.destroy(15)
    generator = qutip.liouvillian(b.dag() * b + 0.3 * (b + b.dag()), [0.1**0.5 * b])
    state = (2 * generator).expm()(qutip.fock_dm(15, 0))
    assert result.representation == "gaussian"
    assert result.observables.pairs == pytest.approx(2 * qutip.expect(b * b, state).real, abs=1e-9)


def test_observables_are_saved_and_shown(tmp_path):
    result = ep.simulate(PRECESSING, [0.3, -0.1])
    result.save(tmp_path)
    loaded, dataset = ep.load_result(tmp_path), xr.load_dataset(tmp_path / "result.nc")
    assert loaded.summary == result.summary
    np.testing.assert_equal(loaded.curves, result.curves)
    np.testing.assert_equal(loaded.baseline_curves, result.baseline_curves)
    assert dataset["observables.my_time"].units == "units of the operator"
    (row,) = (line.split() for line in repr(loaded).splitlines() if "my_time" in line)
    wanted = [own.observables["my_time"] for own in (result, result.baseline, result.after_hold)]
    assert list(map(float, row[1:])) == pytest.approx(wanted, rel=1e-5)
    assert "<td>observables.my_time</td>" in (tmp_path / "report.html").read_text(encoding="utf-8")
    (panel,) = (axes for axes in loaded.plot().axes if "my_time" in axes.get_title("left"))
    assert panel.get_ylim()[0] < result.baseline.observables["my_time"]
