"""A finished search is kept, whatever becomes of the things that it is compared with."""

import numpy as np
import pytest

import ergopulse as ep
from ergopulse._analysis import assessment, outcome

QUICK = {"starts": 1, "iterations": 5}
SQUEEZED = ep.Problem(
    parts={"a": {"kind": "oscillator", "battery": True}},
    controls={"pump": {"kind": "squeezing", "on": "a", "baseline": "0.8*cos(2*t)"}},
    goal={"budget": 0.2},
    time={"duration": 20, "steps": 200},
    method=QUICK,
)
SPIN = ep.Problem(
    parts={"q": {"battery": True, "picture": "interaction"}},
    controls={"u": {"operator": "x(q)", "guess": 0.3, "baseline": 0.1}},
    goal={"budget": 1},
    time={"duration": 1, "steps": 20, "ramp": 0},
    method=QUICK,
)
FOR_POWER = {"time.optimize": "power", "controls.u.max_amplitude": 1}


def failing(error):
    def fail(*_, **__):
        raise error

    return fail


def test_an_unstable_baseline_is_null_in_the_saved_result(tmp_path):
    with pytest.warns(ep.AccuracyWarning, match="The baseline could not be computed"):
        result = ep.optimize(SQUEEZED, output=tmp_path)
    stored = ep.load_result(tmp_path)
    assert stored.summary == result.summary
    assert (stored.baseline, stored.alpha_ergotropy, stored.baseline_curves) == (None, None, {})
    assert "baseline" in stored.why_null
    # That baseline breaks the budget, so the gain never depended on it.
    assert stored.gain.over == "sinusoid"
    assert "optimised" in repr(stored) and "<th>baseline" not in stored._repr_html_()
    with pytest.warns(ep.AccuracyWarning, match="The baseline could not be computed"):
        assert ep.simulate(SQUEEZED, stored.pulse).energy == pytest.approx(result.energy)
    with pytest.raises(ep.RunError):
        ep.simulate(SQUEEZED)


def test_a_baseline_with_no_limit_cycle_is_null():
    problem = SQUEEZED.replace(
        {
            "parts.a.decay": 0.2,
            "time": {"duration": np.pi, "steps": 40, "repeat": "inf"},
            "goal.budget": 0.01,
        }
    )
    with pytest.warns(ep.AccuracyWarning, match="The baseline could not be computed"):
        result = ep.optimize(problem)
    assert result.baseline is None and result.ergotropy > 0


def test_a_design_outlives_its_nominal_device():
    """Squeezing s gives sinh²(st) quanta, and at the nominal value more than 50 dB."""
    problem = ep.Problem(
        parameters={"s": {"value": 0.8, "range": [0.1, 0.8]}},
        parts={"a": {"kind": "oscillator", "battery": True, "picture": "interaction"}},
        terms={"pump": {"operator": "(a^2 + h.c.)/2", "strength": "s"}},
        goal={"minimize": "energy"},
        time={"duration": 10},
        method={"starts": 4},
    )
    with pytest.warns(ep.AccuracyWarning, match="could not be computed"):
        result = ep.optimize(problem)
    assert result.energy == pytest.approx(np.sinh(1) ** 2)
    assert (result.design.nominal_value, result.design.per_cent) == (None, None)
    assert not any("break a limit" in note for note in result.notes)


@pytest.mark.parametrize("error", [ep.RunError("why"), MemoryError(), np.linalg.LinAlgError()])
def test_no_gain_is_stated_without_the_sinusoid(error, monkeypatch):
    monkeypatch.setattr(outcome, "find_sinusoid", failing(error))
    with pytest.warns(ep.AccuracyWarning, match="The best sinusoid could not be computed"):
        result = ep.optimize(SPIN)
    assert result.ergotropy == pytest.approx(np.sin(1) ** 2)
    assert (result.sinusoid, result.gain) == (None, None)
    assert result.baseline.ergotropy == pytest.approx(np.sin(0.1) ** 2)


@pytest.mark.parametrize(
    ("module", "step", "changes", "figure"),
    [
        (outcome, "_bound", {}, "bound"),
        (outcome, "most_powerful_sinusoid", FOR_POWER, "gain"),
        (outcome, "find_sinusoid", {"goal.maximize": "ergotropy^2"}, "sinusoid"),
    ],
)
def test_any_comparison_may_fail(module, step, changes, figure, monkeypatch):
    monkeypatch.setattr(module, step, failing(ep.RunError("the reason")))
    with pytest.warns(ep.AccuracyWarning, match="could not be computed.*the reason"):
        result = ep.optimize(SPIN.replace(changes))
    assert result.summary[figure] is None and result.why_null[figure] == "the reason"


def test_the_replay_in_the_lab_frame_may_fail(qubit, monkeypatch):
    monkeypatch.setattr(assessment, "_in_the_lab", failing(ep.RunError("the reason")))
    problem = qubit.replace({"controls.drive.frame": "rotating", "method": QUICK})
    with pytest.warns(ep.AccuracyWarning, match="lab frame could not be computed"):
        assert ep.optimize(problem, lab_frame=True).lab_frame is None
