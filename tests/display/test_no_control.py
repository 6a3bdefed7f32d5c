"""A problem with no control shows no pulse, baseline or rival, and its result keeps their keys."""

import re

import pytest
from matplotlib.text import Text

import ergopulse as ep

PROBLEM = ep.Problem(
    charger={"kind": "oscillator", "start": {"fock": 4}},
    battery={"cells": 4, "coupling": 0.1},
    time={"duration": 20},
)
OF_PULSES = re.compile(r"baseline|rival|sinusoid|\bcost|\bpulse|\bsteps", re.IGNORECASE)


@pytest.fixture(scope="module")
def result():
    return ep.simulate(PROBLEM)


def test_the_table_and_plot_show_the_peaks_and_no_pulse(result):
    assert re.search(r"max mean power +0\.480672 +5\.35989", repr(result))
    assert "Cutoffs" not in result.details()
    figure = result.plot()
    words = [result.details(), result.message, *(text.get_text() for text in figure.findobj(Text))]
    assert not OF_PULSES.search(" ".join(words))
    (panel,) = (axes for axes in figure.axes if "mean power" in axes.get_title("left"))
    assert panel.lines[-1].get_xydata()[0] == pytest.approx([5.35989, 0.480672], abs=1e-5)
    assert panel.lines[0].get_ydata().max() == pytest.approx(0.480672, abs=1e-4)


def test_a_peak_beyond_the_duration_is_pointed_out(result):
    assert "still rising" not in repr(result)
    assert "still rising" in repr(ep.simulate(PROBLEM.replace({"time.duration": 3})))


def test_the_result_keeps_its_keys_and_files(result, tmp_path):
    result.save(tmp_path)
    loaded = ep.load_result(tmp_path)
    assert (loaded.is_baseline, loaded.cost, loaded.pulse.controls) == (True, 0, ())
    assert loaded.baseline.energy == loaded.baseline_curves["energy"][-1] == result.energy
    assert (tmp_path / "pulse.csv").read_text().startswith("t_start,t_end")
    assert ep.simulate(PROBLEM, loaded.pulse).energy == pytest.approx(result.energy, abs=1e-10)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<h1>Charging with no control</h1>" in page
    assert not OF_PULSES.search(page.partition("<img")[0].replace("ergopulse", ""))


def test_optimize_says_what_it_lacks_and_what_to_run():
    with pytest.raises(ep.InputError, match=r"has no control.*ergopulse simulate.*controls\.drive"):
        ep.optimize(PROBLEM)
