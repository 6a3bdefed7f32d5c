"""The command as users run it, with warnings as errors."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from systems.commands import run, run_in_a_process

import ergopulse as ep

pytestmark = pytest.mark.slow


@pytest.fixture
def problem(tmp_path):
    (tmp_path / "qubit.toml").write_text(run("init", "qubit").stdout)
    return tmp_path / "qubit.toml"


def test_from_init_to_a_replay(problem, tmp_path):
    done = run_in_a_process("optimize", problem, "-o", tmp_path / "out")
    assert done.returncode == 0
    assert "0.851991" in done.stdout
    assert "\x1b" not in done.stdout + done.stderr
    names = {path.name for path in (tmp_path / "out").iterdir()}
    assert names == {
        "summary.json",
        "pulse.csv",
        "result.nc",
        "charging.png",
        "report.html",
        "checkpoint.nc",
    }
    replay = run("simulate", problem, "--pulse", tmp_path / "out" / "pulse.csv", "--json")
    assert json.loads(replay.stdout)["ergotropy"] == ep.load_result(tmp_path / "out").ergotropy

    again = run("optimize", problem, "-o", tmp_path / "out")
    assert (again.returncode, "exists already" in again.stderr) == (2, True)
    other = run("optimize", problem, "-o", tmp_path / "out", "--resume", "--set", "battery.cells=2")
    assert (other.returncode, "differs in battery.cells" in other.stderr) == (2, True)


def test_set_takes_numbers_words_and_tables(problem):
    settings = [
        "battery.cells=3",
        "time.duration=pi/g",
        "charger.start={fock = 0}",
        "method.lambda=",
    ]
    done = run("simulate", problem, "--json", *(part for s in settings for part in ("--set", s)))
    assert json.loads(done.stdout)["ergotropy"] == pytest.approx(2.199186, abs=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "battery.cels=3"], "battery.cels: unknown key; did you mean 'cells'?"),
        (["--set", "cells"], "expected KEY=VALUE"),
        (["--pulse", "none.csv"], "none.csv: cannot be read"),
        (["--lab-frame"], "needs a pulse in the rotating frame"),
    ],
)
def test_bad_input_exits_2(problem, arguments, message):
    done = run("simulate", problem, *arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


def test_a_goal_out_of_reach_exits_1_with_the_best(problem, tmp_path):
    done = run("optimize", problem, "-o", tmp_path, "--json", "--set", "goal.at_least=0.99")
    assert done.returncode == 1
    assert json.loads(done.stdout)["status"] == "unreachable"
    assert ep.load_result(tmp_path).fidelity > 0.92


def limited(name, value):
    resource = pytest.importorskip("resource")
    return {"preexec_fn": lambda: resource.setrlimit(getattr(resource, name), (value, value))}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on address space")
def test_limits_hold_under_a_cap_on_memory(problem):
    settings = ["--set", "battery.cells=26", "--set", "method.representation=full"]
    done = run_in_a_process("simulate", problem, *settings, **limited("RLIMIT_AS", 2**31))
    assert done.returncode == 2
    assert "too large" in done.stderr


def test_a_full_disk_leaves_earlier_results(problem, tmp_path, monkeypatch):
    """A cap on the size of files fails a write midway, as a full disk does."""
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")  # the cap would cut a .pyc short too
    folder = tmp_path / "out"
    earlier = ep.optimize(ep.load(problem), output=folder)
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    arguments = ["optimize", problem, "-o", folder, "--overwrite", "--set", "method.iterations=2"]
    for most, status in ((1000, 2), (150_000, 1)):
        done = run_in_a_process(*arguments, **limited("RLIMIT_FSIZE", most))
        assert done.returncode == status
        assert "cannot write there" in done.stderr
        assert "Traceback" not in done.stderr
        assert {path.name: path.read_bytes() for path in folder.iterdir()} == before
    assert ep.load_result(folder).summary == earlier.summary


def test_a_folder_that_cannot_be_made(problem):
    done = run("optimize", problem, "-o", problem / "out")
    assert (done.returncode, "cannot write there" in done.stderr) == (2, True)


def python(code, **options):
    done = subprocess.run(
        [sys.executable, "-W", "error", "-c", code], capture_output=True, text=True, **options
    )
    assert done.returncode == 0, done.stderr
    return done


def test_importing_and_help_load_nothing_heavy():
    code = """
import sys, ergopulse
from ergopulse._cli.commands import app
app(["optimize", "--help"], standalone_mode=False)
ergopulse.example("qubit")
print([name for name in ("numba", "matplotlib", "pint", "xarray") if name in sys.modules])
"""
    assert python(code).stdout.splitlines()[-1] == "[]"


def test_it_runs_clean_without_the_extras(tmp_path):
    code = """
import sys
sys.modules.update(dict.fromkeys(["qutip", "distributed", "dask"]))
import ergopulse as ep
problem = ep.example("qubit")
ep.optimize(problem, output="out")
over = {"battery.cells": [1]}
for use in (lambda: ep.to_qutip(problem), lambda: ep.sweep(problem, over, client="x")):
    try:
        use()
    except ep.InputError as error:
        print(error)
"""
    printed = python(code, cwd=tmp_path).stdout
    assert 'pip install ".[qutip]"' in printed
    assert 'pip install ".[dask]"' in printed


def test_with_nowhere_to_cache_it_compiles_and_says_so(tmp_path):
    package = Path(ep.__file__).parent
    shutil.copytree(package, tmp_path / "ergopulse", ignore=shutil.ignore_patterns("__pycache__"))
    # A file where a cache folder should go stops even root from writing.
    blocked = tmp_path / "ergopulse" / "_propagation" / "__pycache__"
    blocked.touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked / "x"))
    code = "import ergopulse as ep; print(ep.simulate(ep.example('qubit')).ergotropy)"
    done = python(code, cwd=tmp_path, env=os.environ | nowhere)
    assert done.stderr.count("Compiling") == 1
    assert float(done.stdout) == pytest.approx(0.788724, abs=1e-6)
