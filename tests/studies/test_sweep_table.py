"""Which figures a sweep's table and plots show, and what they say beside them."""

import pytest
from systems.commands import run

import ergopulse as ep
from ergopulse._io.problems.problem_file import example_text

QUANTUM = ep.Problem(
    charger={"start": {"fock": 1}}, battery={"coupling": 0.1}, time={"duration": 3}
)


def simulated(problem, over, **options):
    return ep.sweep(problem, over, task="simulate", workers=1, **options)


def test_with_no_control_there_is_no_pulse_baseline_or_rival():
    scan = simulated(QUANTUM, {"battery.coupling": [0.1, 0.2]})
    axes = scan.plot().axes
    assert all(len(own.lines) == 1 for own in axes)
    words = repr(scan) + scan._repr_html_() + " ".join(own.get_ylabel() for own in axes)
    assert not any(word in words for word in ("pulse", "cost", "baseline", "sinusoid"))


def test_with_no_control_an_optimisation_is_refused_before_any_point(tmp_path):
    with pytest.raises(ep.InputError, match=r"nothing to optimise.*--simulate"):
        ep.sweep(QUANTUM, {"battery.cells": [1, 2]}, output=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_replayed_pulse_stands_beside_the_baseline(qubit):
    scan = simulated(qubit, {"charger.decay": [0, 0.1]}, pulse=[0.5])
    assert [line.get_label() for line in scan.plot().axes[0].lines] == ["this sweep", "baseline"]


def test_notes_are_told_once_with_their_points():
    problem = QUANTUM.replace({"charger.n_bath": 1, "method.starts": 3})
    scan = simulated(problem, {"charger.decay": [0.1, 0]})
    assert repr(scan).count("Note on all points: method.starts has no effect") == 1
    assert "Note on point 1: charger.n_bath has no effect" in repr(scan)
    assert scan.rows[1]["notes"] == " ".join(scan[1].notes)


def test_a_wide_table_goes_on_below():
    names = ["energy", "ergotropy", "cell_ergotropy", "mean_power", "peak_power", "energy_variance"]
    scan = simulated(QUANTUM, {"battery.cells": [1, 2]}, figures=names)
    headers = [line.split() for line in repr(scan).splitlines() if line.startswith("battery.")]
    assert len(headers) > 1
    assert [word for header in headers for word in header[1:] if word != "exponent"] == names
    assert max(map(len, repr(scan).splitlines())) <= 100


def test_times_and_powers_are_shown_in_the_unit_of_the_duration():
    problem = ep.example("resonators").replace({"time.duration": "2 us"})
    scan = simulated(problem, {"battery.coupling": ["1 MHz"]}, figures=["duration", "mean_power"])
    header, row = (line.split() for line in repr(scan).splitlines()[:2])
    assert " ".join(header[1:]) == "duration (µs) mean_power (per µs)"
    assert list(map(float, row[2:])) == pytest.approx([2, scan[0].energy / 2], rel=1e-5)


@pytest.mark.usefixtures("without_plots")
def test_other_figures_are_shown_with_no_new_work(tmp_path, monkeypatch):
    (tmp_path / "qubit.toml").write_text(example_text("qubit"))
    command = ["sweep", tmp_path / "qubit.toml", "--simulate", "--over", "charger.decay=0.05"]
    command += ["-o", tmp_path / "out", "--resume"]
    wrong = run(*command, "--figures", "entropie")
    assert (wrong.returncode, "did you mean 'entropy'" in wrong.stderr) == (2, True)
    assert not (tmp_path / "out").exists()
    assert "entropy" not in run(*command).stdout
    monkeypatch.delattr("ergopulse._studies.sweeps.local_workers.compute")
    shown = run(*command, "--figures", "entropy, baseline.cost,leakage").stdout
    result = ep.load_scan(tmp_path / "out")[0]
    assert f"0.05 {result.entropy:#.6g} {result.baseline.cost:#.6g}" in " ".join(shown.split())
