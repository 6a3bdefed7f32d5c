"""Sweeps on any kind of worker, and runs that survive being stopped."""

import csv
import itertools
import json
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client
from systems.commands import run, start, wait_until

import ergopulse as ep
from ergopulse._io.problems.problem_file import example_text

pytestmark = pytest.mark.slow

OVER = {"charger.n_bath": [0, 0.5, 1], "battery.cells": [1, 2, 3, 4]}
OPTIONS = ["--over", "charger.n_bath=0:1:3", "--over", "battery.cells=1,2,3,4"]
SHORTER = {"time.steps": 100, "method.iterations": 40, "goal.budget": 12}
QUICK = ep.example("qubit").replace(SHORTER)
OPTIONS += [part for key, value in SHORTER.items() for part in ("--set", f"{key}={value}")]


@pytest.fixture(scope="module")
def serial():
    return ep.sweep(QUICK, OVER, workers=1)


@pytest.fixture
def problem(tmp_path):
    (tmp_path / "qubit.toml").write_text(example_text("qubit"))
    return tmp_path / "qubit.toml"


def finished(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("points/*/summary.json")}


def test_a_sweep_holds_what_single_runs_give(serial, tmp_path):
    alone = ep.optimize(QUICK.replace({"charger.n_bath": 0.5, "battery.cells": 3}))
    assert serial[6].pulse == alone.pulse
    # A sweep reads its curves at other times, which moves these by round-off.
    own = serial[6].summary
    rounded = ("baseline", "alpha_ergotropy", "peak_power", "max_energy_time")
    assert own.keys() == alone.summary.keys()
    for name, value in alone.summary.items():
        assert own[name] == (pytest.approx(value, abs=1e-11) if name in rounded else value), name
    serial.save(tmp_path)
    dataset = xr.load_dataset(tmp_path / "sweep.nc")
    assert dataset.identical(serial.to_xarray())
    assert dataset.ergotropy.sel({"charger.n_bath": 0.5, "battery.cells": 3}) == alone.ergotropy
    rows = list(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines()))
    assert float(rows[6]["ergotropy"]) == alone.ergotropy
    assert ep.load_scan(tmp_path).rows == serial.rows
    assert serial.plot().axes[0].collections[0].get_array().size == len(serial)


def test_local_workers_from_a_script_with_no_main_guard(serial, tmp_path):
    script = f"""
import multiprocessing
import ergopulse as ep
multiprocessing.set_start_method("spawn")
ep.sweep(ep.example("qubit").replace({SHORTER}), {OVER}, workers=2, output="out")
"""
    (tmp_path / "script.py").write_text(script)
    done = subprocess.run(
        [sys.executable, "-W", "error", "script.py"], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 0, done.stderr
    assert ep.load_scan(tmp_path / "out").rows == serial.rows


def test_a_local_worker_may_die(serial):
    killed = []

    def kill_one(progress):
        if progress.done == 2 and not killed:
            workers = [
                p for p in psutil.Process().children() if "LokyProcess" in " ".join(p.cmdline())
            ]
            killed.append(workers[0].kill())

    assert ep.sweep(QUICK, OVER, workers=2, progress=kill_one).rows == serial.rows
    assert killed


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two worker processes on loopback, in a folder of their own."""
    (home := tmp_path / "cluster").mkdir()
    local = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        "address.json",
    ]
    commands = [["scheduler", "--port", "0"], *[["worker", "--nthreads", "1", "--no-nanny"]] * 2]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *command, *local], cwd=home, stderr=subprocess.DEVNULL
        )
        for command in commands
    ]
    try:
        with Client(scheduler_file=str(home / "address.json"), timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            yield client, processes[1]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_dask_with_a_worker_killed_midway(serial, cluster, problem, tmp_path):
    client, worker = cluster

    def kill_one(progress):
        if progress.done == 3:
            worker.kill()

    assert ep.sweep(QUICK, OVER, client=client, progress=kill_one).rows == serial.rows
    assert worker.poll() is not None
    done = run(
        "sweep",
        problem,
        *OPTIONS,
        "-o",
        tmp_path / "out",
        "--json",
        "--scheduler",
        client.scheduler.address,
    )
    assert json.loads(done.stdout) == serial.rows


def test_a_failed_point_is_recorded_and_the_rest_go_on(problem, tmp_path):
    over = "charger.kind=qubit,=1+1,<b>$x^$</b>"
    done = run(
        "sweep", problem, "--simulate", "--over", over, "-o", tmp_path / "out", "--workers", 1
    )
    assert done.returncode == 1
    good, formula, markup = csv.DictReader(
        (tmp_path / "out" / "sweep.csv").read_text().splitlines()
    )
    assert float(good["ergotropy"]) == pytest.approx(0.788724, abs=1e-6)
    assert (formula["status"], formula["charger.kind"]) == ("failed", "'=1+1")
    assert "charger.kind: expected one of" in markup["message"]
    assert "<b>" not in ep.load_scan(tmp_path / "out")._repr_html_()


@pytest.mark.parametrize(
    ("over", "message"),
    [
        ({"charger.nbath": [0, 1]}, "did you mean 'n_bath'"),
        ({"charger.n_bath": []}, "1 to 100000 values"),
        ({"charger.n_bath": [1, 1.0]}, "different values"),
        ({"charger.n_bath": [np.nan]}, "finite"),
        ({"charger.n_bath": range(1000), "charger.decay": range(1000)}, "the limit is 100000"),
    ],
)
def test_a_bad_grid_is_refused_before_any_work(qubit, over, message, tmp_path):
    with pytest.raises(ep.InputError, match=message):
        ep.sweep(qubit, over, output=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_key_is_not_both_swept_and_averaged_over(qubit):
    with pytest.raises(ep.InputError, match="is swept, but"):
        ep.sweep(qubit.replace({"robust.charger.decay": [0, 0.1]}), {"charger.decay": [0, 1]})


@pytest.mark.usefixtures("without_plots")
def test_folders_are_not_mixed_up(qubit, tmp_path):
    options = {"task": "simulate", "output": tmp_path, "workers": 1}
    ep.sweep(qubit, {"battery.cells": [1, 2]}, **options)
    with pytest.raises(ep.InputError, match="exists already"):
        ep.sweep(qubit, {"battery.cells": [1, 2]}, **options)
    with pytest.raises(ep.InputError, match="other points"):
        ep.sweep(qubit, {"battery.cells": [1, 3]}, resume=True, **options)
    with pytest.raises(ep.InputError, match=r"differs in charger\.decay"):
        ep.sweep(
            qubit.replace({"charger.decay": 1}), {"battery.cells": [1, 2]}, resume=True, **options
        )
    with pytest.raises(ep.InputError, match="sweep or front"):
        ep.optimize(qubit, output=tmp_path, resume=True)
    replaced = ep.sweep(qubit, {"battery.cells": [3]}, overwrite=True, **options)
    assert replaced.rows[0]["ergotropy"] == pytest.approx(2.199186, abs=1e-6)
    assert len(finished(tmp_path)) == 1


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.usefixtures("without_plots")
def test_a_killed_sweep_recomputes_no_finished_point(serial, problem, tmp_path, workers):
    folder, random, kept = tmp_path / "out", np.random.default_rng(workers), {}
    arguments = ["sweep", problem, *OPTIONS, "-o", folder, "--resume", "--workers", workers]
    counts = []
    for stop, status in ((signal.SIGKILL, -9), (signal.SIGTERM, 130), (signal.SIGKILL, -9)):
        with start(*arguments) as process:
            wait_until(lambda kept=kept: len(finished(folder)) > len(kept), process)
            time.sleep(random.uniform(0, 0.05))
            process.send_signal(stop)
            assert process.wait(30) == status
        assert kept.items() <= finished(folder).items()
        kept = finished(folder)
        counts.append(len(kept))
    assert run(*arguments).returncode == 0
    assert kept.items() <= finished(folder).items()
    assert counts[0] < counts[1] < len(serial)
    assert ep.load_scan(folder).rows == serial.rows


def test_a_killed_krotov_run_ends_as_an_unbroken_one(problem, tmp_path):
    changes = {"battery.cells": 3, "controls.drive.guess": 0.75, "method.iterations": 2500}
    settings = [part for key, value in changes.items() for part in ("--set", f"{key}={value}")]
    folder, random = tmp_path / "out", np.random.default_rng(0)
    arguments = [
        "optimize",
        problem,
        *settings,
        "-o",
        folder,
        "--resume",
        "--checkpoint-every",
        0.03,
    ]

    def stamp():
        return (folder / "checkpoint.nc").exists() and (folder / "checkpoint.nc").stat().st_mtime_ns

    for stop in (signal.SIGKILL, signal.SIGINT, signal.SIGKILL, signal.SIGTERM):
        before = stamp()
        with start(*arguments) as process:
            wait_until(lambda before=before: stamp() != before, process)
            time.sleep(random.uniform(0, 0.1))
            process.send_signal(stop)
            assert process.wait(30) == (-9 if stop == signal.SIGKILL else 130)
    so_far = ep.load_result(folder)
    assert so_far.status == "interrupted"
    assert 0 < so_far.iterations < 2500
    assert run(*arguments).returncode == 0
    assert (
        ep.load_result(folder)
        .to_xarray()
        .identical(ep.optimize(ep.load(problem, changes)).to_xarray())
    )


@pytest.mark.parametrize(
    "goal", [{"budget": 15.7}, {"at_least": 3.1}], ids=["budget", "least cost"]
)
@pytest.mark.usefixtures("without_plots")
def test_a_search_resumes_where_it_stood(qubit, goal, tmp_path):
    problem = qubit.replace(
        {"battery.cells": 4, "goal": goal, "method.starts": 4, "time.steps": 300}
    )
    whole, rest = [], []
    unbroken = ep.optimize(problem, progress=whole.append)

    steps = itertools.count()

    def stop_midway(_):
        if next(steps) == len(whole) // 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        ep.optimize(problem, output=tmp_path, progress=stop_midway)
    assert ep.load_result(tmp_path).status == "interrupted"
    resumed = ep.optimize(problem, output=tmp_path, resume=True, progress=rest.append)
    assert len(rest) < 0.7 * len(whole)
    assert (resumed.ergotropy, resumed.cost) == pytest.approx(
        (unbroken.ergotropy, unbroken.cost), rel=1e-4
    )
