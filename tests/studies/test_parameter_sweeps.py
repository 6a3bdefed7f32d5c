"""Sweeps over parameters, with their observables and their random draws."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from systems.commands import run

import ergopulse as ep

pytestmark = pytest.mark.usefixtures("brief_rival")

TUTORIAL = Path(__file__).parents[2] / "docs" / "tutorials" / "collective-advantage.md"
# From dense NumPy calculations, for N = 2, 4, …, 64.
AT_A_FIXED_COUPLING = [0.17733417, 0.48067201, 1.33691912, 3.75359127, 10.58035427, 29.87631911]
AT_A_FIXED_DENSITY = [0.12539419, 0.24033601, 0.47267229, 0.93839782, 1.87036006, 3.73453989]
# N² free qubits, each of which ends with the energy sin²((G + g/10) / 2).
TURNING = """
[parameters]
N = 1
G = 1
g = 1
[parts.s]
count = "N^2"
battery = true
picture = "interaction"
[terms.field]
operator = "x(s)"
strength = "G + g/10"
[observables]
excited = "n(s)"
[time]
duration = 0.5
"""


def block(language):
    return re.search(rf"```{language}\n(.*?)```", TUTORIAL.read_text(encoding="utf-8"), re.S)[1]


def swept(text, folder, *options):
    (folder / "problem.toml").write_text(text)
    return run("sweep", folder / "problem.toml", "--simulate", "-o", folder / "out", *options)


@pytest.mark.slow
@pytest.mark.usefixtures("without_plots")
@pytest.mark.parametrize(
    ("settings", "label", "powers", "last"),
    [
        (["--set", "parameters.g=0.1"], "0.1", AT_A_FIXED_COUPLING, 1.4976),
        ([], "0.1/sqrt(N)", AT_A_FIXED_DENSITY, 0.9976),
    ],
)
def test_the_scaling_of_the_tavis_cummings_battery(tmp_path, settings, label, powers, last):
    over = ["--over", "parameters.N=2,4,8,16,32,64", "--workers", 1]
    done = swept(block("toml"), tmp_path, *over, *settings)
    assert (done.returncode, done.stderr) == (0, f"saved: {tmp_path / 'out'}\n")
    rows = list(csv.DictReader((tmp_path / "out" / "sweep.csv").read_text().splitlines()))
    assert [float(row["max_mean_power"]) for row in rows] == pytest.approx(powers, abs=1e-8)
    assert float(rows[-1]["exponent_max_mean_power"]) == pytest.approx(last, abs=5e-5)
    time = 5.35989 if settings else 2 * 5.35989
    assert float(rows[1]["max_mean_power_time"]) == pytest.approx(time, rel=1e-6)
    promised = [line.split()[1:] for line in block("text").splitlines() if line.split()[0] == label]
    assert len(promised) == len(powers)
    assert all(f" {' '.join(row)} " in " ".join(done.stdout.split()) for row in promised)


@pytest.mark.usefixtures("without_plots")
def test_names_that_differ_in_case_are_different_parameters(tmp_path):
    options = ["--over", "Parameters.G=1,2", "--over", "parameters.g=3,4", "--workers", 1]
    assert swept(TURNING, tmp_path, *options, "--set", "parameters.N=2").returncode == 0
    dataset = xr.load_dataset(tmp_path / "out" / "sweep.nc")
    angle = 0.5 * (dataset["parameters.G"] + dataset["parameters.g"] / 10)
    assert dataset.energy.values == pytest.approx(4 * np.sin(angle.values) ** 2)
    assert not ep.load_scan(tmp_path / "out").sizes


@pytest.mark.parametrize(("name", "hint"), [("n", "did you mean 'N'"), ("size", "one of N, G, g")])
def test_a_parameter_that_the_problem_lacks_is_refused(tmp_path, name, hint):
    done = swept(TURNING, tmp_path, "--over", f"parameters.{name}=1,2")
    assert (done.returncode, hint in done.stderr) == (2, True)
    assert not (tmp_path / "out").exists()


@pytest.mark.usefixtures("without_plots")
def test_the_exponent_is_in_the_parameter_itself_and_observables_have_one(tmp_path):
    done = swept(TURNING, tmp_path, "--over", "parameters.N=1:3:3", "--workers", 1)
    scan = ep.load_scan(tmp_path / "out")
    last = scan.to_xarray().sel({"parameters.N": 3})
    assert last.exponent_max_energy == pytest.approx(2)
    assert last.observables_excited == pytest.approx(9 * np.sin(0.55) ** 2)
    assert last.exponent_observables_excited == pytest.approx(2)
    assert "observables_excited" in done.stdout
    assert "At all points, max_energy lies at the very end" in done.stdout
    assert scan.plot().axes[-1].get_ylabel() == "excited"


def test_a_mean_over_draws_carries_its_standard_error_into_the_exponent(tmp_path):
    (tmp_path / "problem.toml").write_text(TURNING)
    changes = {"parameters.G": {"uniform": [0.5, 1.5]}, "method.samples": 8}
    problem = ep.load(tmp_path / "problem.toml", changes)
    scan = ep.sweep(problem, {"parameters.N": [1, 3]}, task="simulate", workers=1)
    row, robust = scan.rows[1], scan[1].robust
    mean, error = robust.figures["max_energy"], robust.standard_errors["max_energy"]
    assert (row["robust_standard_error"], row["robust_figures_max_energy"]) == (
        robust.standard_error,
        mean,
    )
    # Both sizes have the same draws, and so the same relative error.
    spread = -2 * np.log(1 - error / mean) / np.log(3)
    assert row["exponent_robust_figures_max_energy"] == pytest.approx(2)
    assert row["exponent_error_robust_figures_max_energy"] == pytest.approx(spread, rel=1e-4)
    assert "exponent_robust_worst" not in row
    assert re.search(rf"{mean:.2f} ± {error + 0.005:.2f} +2\.0 ± 0\.", repr(scan))
    assert max(len(line) for line in repr(scan).splitlines() if "exponent" in line) <= 100
    lines = {line.get_label(): line for line in scan.plot("max_energy").axes[0].lines}
    assert lines["ensemble mean"].get_ydata()[1] == mean
    assert "ensemble mean" in scan.plot_scaling().axes[0].get_ylabel()
