"""Whatever a sweep runs over, each point's figures come back under its own values."""

import json
import math
import pickle
import shutil
from concurrent.futures import Future, ThreadPoolExecutor, _base
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from systems.commands import run

import ergopulse as ep
from ergopulse._studies.sweeps import dask_workers, local_workers

pytestmark = pytest.mark.usefixtures("without_plots")

DECAY = """
[parts.q]
battery = true
start = "excited"
[baths.line]
operator = "q"
spectrum = 0.01
approximation = "global"
[time]
duration = 2
"""
# H = ε σx for a time 1, which stores sin² ∫ε dt.
SPIN = ep.Problem(
    parts={"q": {"battery": True, "picture": "interaction"}},
    controls={"u": {"operator": "x(q)", "baseline": 1}},
    time={"duration": 1, "steps": 20, "ramp": 0},
)
WITH_UNITS = ep.Problem(
    parameters={"T": "1 ns", "T_value": 1},
    parts={"q": {"battery": True, "frequency": "1 GHz", "start": "excited", "decay": "T_value/ns"}},
    time={"duration": "T"},
)
SIZES = {"a.csv": 0.2, "b.csv": 0.5}


def simulated(problem, over, **options):
    return ep.sweep(problem, over, task="simulate", workers=1, **options)


def write_spectra(sizes):
    for name, rate in sizes.items():
        Path(name).write_text(f"w,rate\n0,{rate}\n3,{rate}\n")


@pytest.fixture
def spectra(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("decay.toml").write_text(DECAY)
    write_spectra(SIZES)


def test_a_sweep_over_spectra_shows_their_figures(spectra):
    command = ["sweep", "decay.toml", "--over", "baths.line.spectrum=a.csv,b.csv", "--simulate"]
    command += ["-o", "out", "--workers", 1, "--json"]

    def energies(*more):
        done = run(*command, *more)
        assert done.returncode == 0
        return [row["energy"] for row in json.loads(done.stdout)]

    assert energies() == pytest.approx(np.exp([-0.4, -1]))
    write_spectra({"b.csv": 1})
    Path("a.csv").unlink()
    assert ep.load_scan("out")[1].energy == pytest.approx(math.exp(-1))
    assert energies("--resume") == pytest.approx(np.exp([-0.4, -2]))


@pytest.mark.parametrize(
    ("key", "changes", "table"),
    [
        ("controls.u.baseline", {}, "t_start,t_end,u\n0,1,{0}\n"),
        ("controls.u.filter", {}, "t,response\n0,{0}\n0.1,{0}\n"),
        (
            "terms.field.shape",
            {"controls": None, "terms.field": {"operator": "x(q)", "strength": 1}},
            "t_start,t_end,value\n0,1,{0}\n",
        ),
    ],
)
def test_a_sweep_over_any_files_shows_their_figures(key, changes, table, tmp_path):
    heights = {tmp_path / "a.csv": 0.97, tmp_path / "b.csv": 1.03}
    for path, height in heights.items():
        path.write_text(table.format(height))
    rows = simulated(SPIN.replace(changes), {key: list(heights)}).rows
    assert [row["energy"] for row in rows] == pytest.approx(np.sin([0.97, 1.03]) ** 2)


def test_an_ensemble_over_spectra(spectra):
    Path("lab").mkdir()
    for name in SIZES:
        shutil.move(name, "lab")
    robust = '[robust]\n"baths.line.spectrum" = ["a.csv", "b.csv", 0.1]\n'
    Path("lab/decay.toml").write_text(DECAY + robust)
    result = ep.simulate(ep.load("lab/decay.toml"))
    assert result.member_figures["energy"] == pytest.approx(np.exp([-0.4, -1, -0.2]))
    assert "at baths.line.spectrum = entry 2 of 3" in repr(result)
    with pytest.raises(ep.InputError, match=r"robust\.baths\.line\.spectrum: c\.csv"):
        ep.load("lab/decay.toml", {"robust.baths.line.spectrum": ["c.csv"]})


def test_an_ensemble_does_not_ignore_a_jumps_shapes():
    jump = {"operator": "q", "rate": 1, "shape": 1}
    with pytest.raises(ep.InputError, match="all members share the shapes"):
        SPIN.replace({"jumps.loss": jump, "robust": {"jumps.loss.shape": [1, 2]}})


def test_a_computed_point_is_never_left_pending(spectra, monkeypatch):
    compute = local_workers.compute
    monkeypatch.setattr(local_workers, "compute", lambda job: compute(job) | {"result.nc": b"cut"})
    over = ["--over", "time.duration=1,2", "--simulate", "--workers", 1]
    done = run("sweep", "decay.toml", *over, "-o", "out")
    assert done.returncode == 1
    assert "2 of 2 points were computed, but cannot be read back" in done.stderr


def test_a_swept_key_keeps_its_column():
    scan = simulated(WITH_UNITS, {"parameters.T": ["1 ns", "2 ns"], "parameters.T_value": [3, 4]})
    pairs = [(row["parameters.T_value"], row.get("parameters.T_value_")) for row in scan.rows]
    assert pairs == [(3, 1), (4, 1), (3, 2), (4, 2)]
    dataset = scan.to_xarray()
    assert "units" not in dataset["parameters.T_value"].attrs
    assert dataset["parameters.T_value_"].attrs["units"] == "ns"


def test_a_swept_table_keeps_its_column():
    goals = [{"maximize": "energy"}, {"maximize": "ergotropy"}]
    scan = simulated(WITH_UNITS, {"goal": goals, "parts.q.count": [1, 2]})
    assert [row["goal"] for row in scan.rows[::2]] == goals
    assert scan.to_xarray()["goal_"].values[:, 0].tolist() == ["energy", "ergotropy"]
    assert "maximize" in repr(scan)


@pytest.mark.parametrize("unit", ["nanoseconds", "microseconds", "seconds"])
def test_xarray_leaves_our_times_as_numbers(unit, tmp_path):
    problem = WITH_UNITS.replace({"parts.q.decay": None, "parts.q.frequency": "1 Hz"})
    scan = simulated(problem, {"time.duration": [f"1.5 {unit}", f"2.5 {unit}"]}, output=tmp_path)
    # Up to 2025, xarray decodes times unasked.
    with xr.open_dataset(tmp_path / "sweep.nc", decode_timedelta=True) as stored:
        for dataset in (stored, scan.to_xarray()):
            assert dataset["time.duration_value"].values.tolist() == [1.5, 2.5]


@pytest.mark.parametrize("key", ["parts.q.count", "method.seed", "time.steps", "parameters.n"])
def test_a_huge_whole_number_fails_its_own_point_at_most(key, tmp_path):
    problem = WITH_UNITS.replace({"parameters.n": 1})
    scan = simulated(problem, {key: [1, 10**20]}, output=tmp_path)
    assert scan.to_xarray()[key].values.tolist() == [1, 1e20]
    assert scan.rows[0]["status"] == "simulated"
    assert key == "parameters.n" or f"{key}: expected a whole number" in scan.rows[1]["message"]


def test_the_wait_for_workers_is_never_endless(monkeypatch):
    """Before Python 3.14, Windows hears no Ctrl-C in a wait that has no timeout."""
    timeouts = []

    class Pool(ThreadPoolExecutor):
        def submit(self, *_):
            return Future()

        def shutdown(self, **_):
            pass

    class Waiter(_base._FirstCompletedWaiter):
        def __init__(self):
            super().__init__()
            self.event.wait = interrupted

    def interrupted(timeout):
        timeouts.append(timeout)
        raise KeyboardInterrupt

    monkeypatch.setattr(local_workers, "worker_pool", lambda *_: Pool())
    monkeypatch.setattr(_base, "_FirstCompletedWaiter", Waiter)
    with pytest.raises(KeyboardInterrupt):
        ep.sweep(WITH_UNITS, {"parameters.T_value": [1, 2]}, task="simulate", workers=2)
    assert None not in timeouts


@pytest.mark.parametrize("version", ["1.1.0", ep.__version__])
def test_a_dask_worker_refuses_the_jobs_of_another_release(version):
    """Earlier releases send their bare version, and two of them send the same."""
    job = local_workers.Job(0, WITH_UNITS.to_dict(), "simulate", None, None)
    assert "result.nc" in pickle.loads(pickle.dumps(dask_workers._Sealed(job)))
    with pytest.raises(ep.RunError, match="it has version"):
        dask_workers._compute_if_alike(version, tuple(job))


def test_the_citation_has_the_version():
    citation = (Path(__file__).parents[2] / "CITATION.cff").read_text(encoding="utf-8")
    assert f"\nversion: {ep.__version__}\n" in citation
