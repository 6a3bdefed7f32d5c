"""Means over disorder, with their standard errors."""

import json
import os

import numpy as np
import pytest
from scipy.optimize import brentq

import ergopulse as ep
from ergopulse._analysis import assessment, ensemble
from ergopulse._runtime.processes import map_in_processes
from ergopulse._simulation.simulator import Simulator

pytestmark = pytest.mark.usefixtures("brief_rival")

# The cell holds sin² gt, whose greatest mean power is this times g.
_ANGLE = brentq(lambda x: np.tan(x) - 2 * x, 1, 1.5, xtol=1e-14)
POWER = np.sin(_ANGLE) ** 2 / _ANGLE


def swap(samples, **tables):
    return ep.Problem(
        parameters={"g": {"uniform": [0.5, 1.5]}},
        parts={"a": {"start": "excited"}, "b": {"battery": True}},
        terms={"swap": {"operator": "dag(a) * b + h.c.", "strength": "g"}},
        observables={"left": "-n(a)"},
        time={"duration": 3},
        goal={"maximize": "energy"},
        method={"samples": samples, "seed": 3},
        **tables,
    )


def couplings(result, count):
    return np.array([result.member_at(k)["parameters.g"] for k in range(count)])


@pytest.fixture(scope="module")
def result():
    return ep.simulate(swap(12))


def test_the_means_and_their_standard_errors(result):
    g, robust = couplings(result, 12), result.robust
    energies = np.sin(3 * g) ** 2
    assert (robust.mean, robust.worst) == pytest.approx((energies.mean(), energies.min()))
    assert robust.standard_error == pytest.approx(energies.std(ddof=1) / 12**0.5)
    assert robust.worst_member == energies.argmin()
    assert robust.worst_at == {"parameters.g": g[energies.argmin()]}
    for name, values in {"max_mean_power": POWER * g, "observables.left": energies - 1}.items():
        assert result.member_figures[name] == pytest.approx(values, abs=1e-9)
        assert robust.figures[name] == pytest.approx(values.mean(), abs=1e-9)
        assert robust.standard_errors[name] == pytest.approx(values.std(ddof=1) / 12**0.5)
    assert (result.max_mean_power, result.parameters.g) == pytest.approx((POWER, 1))


def test_a_stored_draw_can_be_rebuilt_and_the_summary_does_not_list_it(result, tmp_path):
    result.save(tmp_path)
    loaded = ep.load_result(tmp_path)
    np.testing.assert_equal(loaded.member_figures, result.member_figures)
    alone = ep.simulate(loaded.problem.replace(loaded.member_at(7)))
    assert alone.robust is None
    assert alone.energy == pytest.approx(loaded.member_figures["energy"][7], abs=1e-12)
    stored = json.loads((tmp_path / "summary.json").read_text())["robust"]
    assert stored["members"] == [
        {"at": {}, "value": stored["mean"], "standard_error": stored["standard_error"]}
    ]
    with pytest.raises(ep.InputError, match="index"):
        loaded.member_at(12)
    with pytest.raises(ep.InputError, match="no random parameter"):
        alone.member_at(0)


def test_the_table_and_plot_tell_the_nominal_device_from_the_mean(result):
    _, _, header, *lines = result.details().splitlines()
    assert " ".join(header.split()) == "nominal at time ensemble mean standard error"
    (row,) = (line.split()[3:] for line in lines if line.startswith("max mean power"))
    del row[1]
    means = result.robust.figures, result.robust.standard_errors
    wanted = [POWER, *(own["max_mean_power"] for own in means)]
    assert list(map(float, row)) == pytest.approx(wanted, rel=0.05)
    assert "Parameters, nominal: g = 1." in lines
    assert sum(bar.get_height() for bar in result.plot().axes[-1].patches) == 12


def test_a_grid_adds_no_scatter_of_its_own():
    grid = {"parts.a.start": ["excited", "ground"]}
    result = ep.simulate(swap(5, robust=grid))
    energies = np.sin(3 * couplings(result, 5)) ** 2
    error = energies.std(ddof=1) / 5**0.5
    assert result.robust.standard_error == pytest.approx(error / 2)
    assert [row["at"] for row in result.robust.members] == [
        {"parts.a.start": start} for start in grid["parts.a.start"]
    ]
    assert [row["standard_error"] for row in result.robust.members] == pytest.approx([error, 0])
    plain = ep.simulate(swap(5, robust=grid).replace({"parameters.g": 1, "method": None})).robust
    assert (plain.draws, plain.standard_error, plain.standard_errors) == (0, None, None)


def test_draws_of_a_frequency_share_one_unit_of_energy():
    problem = ep.Problem(
        parameters={"w": {"uniform": [1, 3]}},
        parts={"b": {"battery": True, "frequency": "w", "start": "excited"}},
        time={"duration": 1},
        method={"samples": 4},
    )
    result = ep.simulate(problem)
    drawn = np.array([result.member_at(k)["parameters.w"] for k in range(4)])
    assert result.member_figures["energy"] == pytest.approx(drawn / 2)


def test_a_mean_says_if_it_is_a_lower_bound():
    cells = {"kind": "oscillator", "count": 2, "battery": True, "start": "thermal"}
    problem = ep.Problem(
        parts={"b": cells}, time={"duration": 1}, robust={"parts.b.n_bath": [0, 1]}
    )
    result = ep.simulate(problem)
    assert not result.ergotropy_is_lower_bound
    assert any(note.startswith("In 1 of the ensemble's 2 members") for note in result.notes)


@pytest.mark.slow
def test_workers_give_the_same_result(monkeypatch):
    problem = swap(7, controls={"field": {"operator": "x(b)", "baseline": "0.2 * sin(t)"}})
    monkeypatch.setattr(ensemble, "BATCH", 2)
    alone, started = assessment.simulate(problem, None, Simulator(1)), []

    def watched(function, batches, workers):
        started.append(workers)
        # Only a worker's own copy of the module can still replay a member.
        monkeypatch.setattr(ensemble, "_member", None)
        return map_in_processes(function, batches, workers)

    monkeypatch.setattr("ergopulse._runtime.processes._WORTH_WORKERS_SECONDS", 0)
    monkeypatch.setattr(ensemble, "map_in_processes", watched)
    assert assessment.simulate(problem, None, Simulator(1)).summary == alone.summary
    assert not started
    shared = assessment.simulate(problem, None, Simulator(2))
    assert started == [2]
    assert shared.summary == alone.summary
    np.testing.assert_equal(shared.member_figures, alone.member_figures)


def test_what_a_dying_worker_leaves_is_done_here():
    driver = os.getpid()

    def square(number):
        if number == 3 and os.getpid() != driver:
            os._exit(1)
        return number**2

    assert list(map_in_processes(square, range(6), 2)) == [0, 1, 4, 9, 16, 25]


def test_the_members_warnings_are_counted_and_their_progress_is_told():
    problem = swap(6).replace(
        {"parts.a": {"kind": "oscillator", "start": {"coherent": 1}, "levels": 3}}
    )
    heard = []
    with pytest.warns(ep.AccuracyWarning):
        result = ep.simulate(problem, progress=heard.append)
    assert sum(text.startswith("A member") for text in result.warnings) <= 3
    assert "Of the ensemble's 6 members, 6 have such warnings." in result.warnings
    assert [own.done for own in heard if "ensemble" in own.stage] == [1, 2, 3, 4, 5, 6]


def test_an_optimised_mean_is_not_passed_off_as_fair():
    problem = swap(3, controls={"field": {"operator": "x(b)"}})
    result = ep.optimize(problem.replace({"method.starts": 1, "time.steps": 10}))
    assert result.robust.mean == pytest.approx(result.history["value"][-1], abs=1e-7)
    assert "another method.seed" in repr(result)
