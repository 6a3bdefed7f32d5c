"""`simulate` over a grid: points that are propagated together are as if each ran by itself."""

import csv
import json
import signal
import subprocess
import sys
import time
import tomllib

import numpy as np
import pytest
import xarray as xr
from systems.commands import run

import ergopulse as ep
from ergopulse._analysis import batches
from ergopulse._problem import flat_numbers
from ergopulse._problem.dotted_keys import Grid
from ergopulse._problem.grid_setups import GridSetups, _bare
from ergopulse._problem.problem import resolve
from ergopulse._results.sweep_columns import flattened
from ergopulse._studies.sweeps import point_batches, table_run

pytestmark = pytest.mark.filterwarnings("ignore::ergopulse.AccuracyWarning")

PAIR_FILE = """
parameters = { g = 0.2, F = 0.1 }
parts = { a = { decay = 0.05 }, b = { battery = true } }
terms.exchange = { operator = "dag(a) * b + h.c.", strength = "g" }
terms.drive = { operator = "x(a)", strength = "F" }
observables.left = "n(a)"
time.duration = 9
"""
PAIR = ep.Problem(**tomllib.loads(PAIR_FILE))
CHAIN = ep.Problem(
    parts={"s": {"count": 4, "frequency": [1, 1.1, 0.8, 1.3], "battery": [0, 1, 2]}},
    terms={
        "link": {"operator": "x(s[j]) * x(s[k])", "over": "chain", "strength": 0.4},
        "held": {"operator": "y(s[0]) * x(s[1]) + z(s[2])", "strength": 0.2, "stored": True},
    },
    time={"duration": 5},
)
DRIVEN = ep.example("qubit").replace({"time.steps": 40})
WAVE = np.cos(np.arange(40) / 2.5)
TILT = {"operator": "x(b)", "stored": True}
MEASURES = ("energy(a)", "mean(power_bound)", "variance(x(a))", "work_moment(2)", "mean(power^2)")
LAW = {"goal.maximize": "ergotropy - 0.1 * mean(energy) + cell_ergotropy / 7"}
# Each is a problem, its grid, a pulse, and whether its points can share a propagation.
GRIDS = {
    "couplings": (PAIR, {"parameters.g": [0, 0.05, 0.9], "parameters.F": [-0.3, 0, 0.2, 0.4]}),
    "rates": (PAIR, {"parts.a.decay": [1e-6, 0.1, 3], "parts.a.n_bath": [0.1, 2]}),
    "frequencies": (PAIR, {"parts.a.frequency": [0.5, 1, 7], "parts.b.frequency": [0.9, 1.2]}),
    "durations": (PAIR, {"parameters.g": [0.1, 0.3], "time.duration": [2, 11]}),
    "a shape": (PAIR.replace({"terms.drive.shape": "sin(t)^2"}), {"parameters.F": [0.1, 0.2, 1]}),
    "a rate in time": (
        PAIR.replace({"jumps.leak": {"operator": "b", "rate": 0.1, "shape": "t / 9"}}),
        {"jumps.leak.rate": [0.01, 0.3], "parameters.g": [0.1, 0.2]},
    ),
    "stored terms": (
        CHAIN,
        {"terms.held.strength": [-0.3, 0.1, 2], "terms.link.strength": [0.2, 1]},
    ),
    "cells": (
        CHAIN.replace({"terms.held": None, **LAW}),
        {"parts.s.frequency": [[1, 1.1, 0.8, 1.3], [2, 1, 1, 0.1], [0.7, 0.3, 0.4, 1]]},
    ),
    "measures": (
        PAIR.replace({f"observables.o{k}": text for k, text in enumerate(MEASURES)}),
        {"parts.a.frequency": [0.8, 1.3], "parts.b.frequency": [1, 2], "parameters.g": [0.2, 0.4]},
    ),
    "the charger's energy": (
        PAIR.replace({"observables.o": "2 * charger_energy", "observables.m": "mean(energy)"}),
        {"parts.a.frequency": [0.8, 1.3], "parts.b.frequency": [1, 2], "parameters.g": [0.2, 0.4]},
    ),
    "a joint start": (
        PAIR.replace({"start": {"parts": ["a", "b"], "state": {"gibbs": 0.5}}}),
        {"parameters.g": [0.2, 0.4], "parts.a.decay": [0.1, 0.3]},
    ),
    "a Gibbs start": (
        PAIR.replace({"parts.b.start": {"gibbs": 1}, "terms.own": TILT}),
        {"parts.b.frequency": [1, 2], "terms.own.strength": [0.25, 0.5], "parameters.g": [0.2, 1]},
    ),
    "the paper's baseline": (
        DRIVEN,
        {"charger.frequency": [0.8, 1, 1.1], "charger.decay": [0.1, 1]},
    ),
    "a pulse": (DRIVEN, {"controls.drive.strength": [0.1, 0.5], "battery.cells": [1, 2]}, WAVE),
    "oscillators": (ep.example("oscillator"), {"charger.decay": [0.01, 0.2, 0.5]}),
    "units": (ep.example("resonators"), {"charger.n_bath": [0.1, 0.2]}),
    "a size": (DRIVEN, {"battery.cells": [1, 2, 4], "charger.decay": [0.1, 0.3]}),
}
ALONE = {
    "a cutoff": (ep.example("dicke"), {"battery.coupling": [0.05, 0.1]}),
    "a hold": (ep.example("pair"), {"terms.ising.strength": [0.5, 1]}),
    "an ensemble": (
        ep.example("disorder").replace({"method.samples": 3}),
        {"parameters.W": [0.1, 0.2]},
    ),
}


@pytest.mark.parametrize("name", [*GRIDS, *ALONE])
def test_each_point_is_as_if_it_ran_by_itself(name, monkeypatch):
    problem, over, pulse = (*(GRIDS | ALONE)[name], None)[:3]
    if name == "units":
        problem = problem.replace({"charger.temperature": None})
    shared, together = [], batches.replayed_together
    monkeypatch.setattr(
        point_batches, "replayed_together", lambda *a: shared.extend(x := together(*a)) or x
    )
    scan = ep.simulate(problem, pulse, over=over, workers=1)
    assert any(shared) == (name in GRIDS)
    data = scan.to_xarray()
    for row, point in zip(scan.rows, Grid(over), strict=True):
        single = ep.simulate(problem.replace(point), pulse, times=201)
        expected = flattened(single.summary)
        assert row["warnings"] == " ".join(w for w in single.warnings if "baseline" not in w)
        for column, value in expected.items():
            if column.startswith((*point_batches._LEFT_OUT, "notes", "warnings", "cutoff_error")):
                continue
            if column == "error_estimate":
                assert value / 3 < row[column] < 10 * value
            elif isinstance(value, str):
                assert row[column] == value
            else:
                tolerance = 1e-6 if column.endswith("_time") else 2e-11
                assert row[column] == pytest.approx(value, rel=tolerance, abs=tolerance), column
        here = data.isel(dict(zip(over, Grid(over).places(row["point"]), strict=True)))
        times = here["time"] if "time" in here else here["curve_time"]
        assert times.values == pytest.approx(single.curves["time"])
        for curve in (
            "energy",
            "ergotropy",
            "power",
            *(name for name in single.curves if name.startswith("observables.")),
        ):
            found = here["curve_" + curve.replace(".", "_")].values
            assert found == pytest.approx(single.curves[curve], abs=2e-11), curve
        for curve, values in single.ensemble_curves.items():
            assert curve == "time" or here[f"curve_ensemble_{curve}"].values == pytest.approx(
                values
            )


AXIS = np.linspace(-1, 2, 13).tolist()
POSITIVE = np.geomspace(0.01, 3, 12).tolist()


@pytest.mark.parametrize(
    ("changes", "over", "is_inferred"),
    [
        ({}, {"parameters.g": AXIS, "parameters.F": AXIS}, True),
        ({}, {"parts.a.decay": POSITIVE, "parts.a.n_bath": POSITIVE}, True),
        (
            {"time.duration": "pi / g"},
            {"parameters.g": POSITIVE, "parts.b.frequency": POSITIVE},
            True,
        ),
        (
            {"terms.more": {"operator": "x(a)"}},
            {"terms.more.strength": AXIS, "parameters.F": AXIS},
            True,
        ),
        (
            {"terms.drive.strength": "0.1 + step(0.05 - abs(F - 0.5) - abs(g - 0.25))"},
            {"parameters.g": AXIS, "parameters.F": AXIS},
            False,
        ),
        ({"parts.a.decay": "g - F + 3"}, {"parameters.g": AXIS, "parameters.F": AXIS}, False),
    ],
    ids=str,
)
def test_a_setup_that_is_inferred_is_that_of_the_points_own_problem(changes, over, is_inferred):
    problem, grid = PAIR.replace(changes), Grid(over)
    setups, inferred = GridSetups(problem, grid), 0
    for index, point in enumerate(grid):
        ours, true = setups[index], resolve(problem.replace(point))
        inferred += not ours.parameters
        ours, true = (flat_numbers.flattened(_bare(setup)) for setup in (ours, true))
        assert ours.all_else == true.all_else
        assert ours.numbers == pytest.approx(true.numbers, rel=1e-13, abs=0)
    assert inferred > len(grid) / 2 if is_inferred else not inferred


def test_a_point_does_not_depend_on_its_batch(monkeypatch):
    over = {"parameters.F": np.linspace(0.1, 30, 9).tolist()}
    whole = ep.simulate(PAIR, over=over).to_xarray()
    monkeypatch.setattr(table_run, "BATCH", 2)
    parts = ep.simulate(PAIR, over=over).to_xarray()
    for name in ("ergotropy", "max_ergotropy", "peak_power", "heat_lost", "curve_power"):
        assert abs(whole[name] - parts[name]).max() < 1e-12


def test_a_point_that_fails_spoils_no_other():
    scan = ep.simulate(PAIR, over={"parameters.F": [0.1, 1e9, 0.2], "parts.a.decay": [0.1, -1]})
    statuses = [row["status"] for row in scan.rows]
    assert statuses == ["simulated", "failed", "failed", "failed", "simulated", "failed"]
    assert "too fast" in scan.rows[2]["message"] and "parts.a.decay" in scan.rows[1]["message"]
    assert scan.rows[4]["energy"] == pytest.approx(scan[4].energy, abs=1e-12)
    assert np.isnan(scan.to_xarray().curve_energy[1]).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["couplings", "durations", "a size", "units"])
def test_its_folder_has_one_table_and_one_dataset(name, tmp_path, monkeypatch):
    monkeypatch.setattr("ergopulse._io.results.point_table._SLAB_POINTS", 3)
    problem, over = GRIDS[name]
    over = {"battery.coupling": ["1 MHz", "2 MHz"]} if name == "units" else over
    unsaved = ep.simulate(problem, over=over)
    ep.simulate(problem, over=over, output=tmp_path / "a").save(tmp_path / "b")
    unsaved.save(tmp_path / "c")
    for folder in tmp_path.iterdir():
        names = {path.name for path in folder.glob("[!.]*")} - {"sweep_scaling.png"}
        assert names == {"scan.json", "sweep.csv", "sweep.nc", "sweep.png", "report.html"}
        loaded = ep.load_scan(folder)
        assert loaded.rows == unsaved.rows and repr(loaded) == repr(unsaved)
        xr.testing.assert_equal(loaded.to_xarray(), unsaved.to_xarray())
        stored = unsaved.to_xarray()
        if name == "units":  # the file's coordinate is the text
            texts = stored["battery.coupling_text"].values
            stored = stored.drop_vars("battery.coupling_text").assign_coords(
                {"battery.coupling": texts}
            )
        xr.testing.assert_equal(xr.load_dataset(folder / "sweep.nc"), stored)
        table = list(csv.DictReader((folder / "sweep.csv").read_text().splitlines()))
        assert [float(row["energy"]) for row in table] == [row["energy"] for row in unsaved.rows]
    assert ("exponent_energy" in table[0]) == (name == "a size")
    with pytest.raises(ep.InputError, match="--resume or --overwrite"):
        ep.simulate(problem, over=over, output=tmp_path / "a")
    with pytest.raises(ep.InputError, match="other points or another task"):
        ep.simulate(problem, over=over, output=tmp_path / "a", resume=True, times=5)


def test_an_interrupted_run_goes_on_with_what_is_missing(tmp_path, monkeypatch):
    monkeypatch.setattr(table_run, "BATCH", 4)
    over, seen = {"parameters.F": np.linspace(0.1, 0.5, 12).tolist()}, []

    def interrupt(progress):
        if progress.done == 8:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ep.simulate(PAIR, over=over, output=tmp_path, progress=interrupt)
    assert [row["status"] for row in ep.load_scan(tmp_path).rows] == 8 * ["simulated"] + 4 * [
        "pending"
    ]
    resumed = ep.simulate(PAIR, over=over, output=tmp_path, resume=True, progress=seen.append)
    assert [progress.done for progress in seen] == [8, 12]
    xr.testing.assert_equal(resumed.to_xarray(), ep.simulate(PAIR, over=over).to_xarray())


@pytest.mark.slow
def test_a_killed_command_resumes_past_a_torn_record(tmp_path):
    (file := tmp_path / "pair.toml").write_text(PAIR_FILE)
    grid = ["--over", "parameters.g=0.1:0.5:60", "--over", "parameters.F=0.01:0.2:50"]
    arguments = [
        "simulate",
        file,
        *grid,
        "--workers",
        "1",
        "--times",
        "0,1.5,9",
        "-o",
        tmp_path / "map",
    ]
    journal = tmp_path / "map" / "points.journal"
    with subprocess.Popen([sys.executable, "-m", "ergopulse", *arguments]) as process:
        while process.poll() is None and not (
            journal.exists() and journal.stat().st_size > 150_000
        ):
            time.sleep(0.005)
        process.send_signal(signal.SIGKILL)
    journal.write_bytes(journal.read_bytes()[:-7])
    assert 0 < sum(row["status"] == "simulated" for row in ep.load_scan(journal.parent).rows) < 3000
    outcome = run(*arguments, "--resume", "--json")
    rows = json.loads(outcome.stdout)
    assert outcome.returncode == 0 and {row["status"] for row in rows} == {"simulated"}
    data = xr.load_dataset(tmp_path / "map" / "sweep.nc")
    single = ep.simulate(
        PAIR.replace({"parameters.g": 0.5, "parameters.F": 0.2}), times=[0, 1.5, 9]
    )
    assert data.curve_ergotropy[-1, -1].values == pytest.approx(
        single.curves["ergotropy"], abs=1e-12
    )


@pytest.mark.slow
def test_workers_and_a_cluster_give_the_same_numbers(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(table_run, "BATCH", 3)
    over = {"parts.a.kind": ["qubit", "oscillator"], "parameters.F": [0.01, 0.02, 0.03]}
    here = ep.simulate(PAIR, over=over, workers=1).to_xarray()
    monkeypatch.setattr("ergopulse._runtime.processes._WORTH_WORKERS_SECONDS", 0)
    xr.testing.assert_equal(ep.simulate(PAIR, over=over, workers=2).to_xarray(), here)
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        xr.testing.assert_equal(ep.simulate(PAIR, over=over, client=client).to_xarray(), here)


def test_a_sweep_with_folders_has_the_same_curves():
    problem, over = GRIDS["durations"]
    for times in (None, [0.5, 3]):
        table = ep.simulate(problem, over=over, times=times).to_xarray()
        folders = ep.sweep(problem, over, task="simulate", workers=1, times=times).to_xarray()
        for name in ("curve_energy", "curve_power", "curve_observables_left"):
            xr.testing.assert_allclose(folders[name], table[name], atol=1e-12)
    assert table.curve_energy.isnull().sum() == 2  # at 3, after a run of 2


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"output": "out"}, "output: applies only with over; to store"),
        ({"workers": 2}, "workers: applies only with over"),
        ({"over": {"parameters.g": [1]}, "lab_frame": True}, "lab_frame: cannot go with over"),
        ({"over": {"parameters.g": [1]}, "figures": ["gain_per_cent"]}, "needs a rival"),
        ({"times": [1, 0.5]}, "ascending order"),
        ({"times": [1, 10]}, "at most 9, the end of the run"),
        ({"times": [-1]}, "times: "),
        ({"times": 1}, "times: "),
        ({"times": "soon"}, "times: expected a count"),
    ],
    ids=str,
)
def test_arguments_that_cannot_apply_are_refused(arguments, words):
    with pytest.raises(ep.InputError, match=words):
        ep.simulate(PAIR, **arguments)
