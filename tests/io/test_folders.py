"""A folder has one owner and one kind of content, and nobody's file is replaced unasked."""

import errno
import json
import os
import shutil
import signal
import socket
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from systems.commands import start, wait_until

import ergopulse as ep
from ergopulse._api import runs
from ergopulse._cli.commands import app
from ergopulse._io.results import netcdf
from ergopulse._runtime import processes

pytestmark = [pytest.mark.usefixtures("without_plots"), pytest.mark.usefixtures("brief_rival")]

STORED = Path(__file__).parents[1] / "format_1"
PROBLEM = ep.load(STORED / "problem.toml")
OVER = {"charger.n_bath": [0, 1]}
RESULT = {"result.nc", "pulse.csv", "charging.png", "summary.json"}
SWEEP = {"report.html", "scan.json", "points", "sweep.csv", "sweep.nc", "sweep.png"}


def sweep(folder, over=OVER, problem=PROBLEM, **options):
    return ep.sweep(problem, over, output=folder, workers=1, **options)


def front(folder, **options):
    problem = PROBLEM.replace({"method": {"starts": 1, "iterations": 2}})
    return ep.pareto(problem, [1, 2], output=folder, **options)


def command(*arguments):
    app(list(map(str, arguments)), standalone_mode=False)


def names(folder):
    return {path.name for path in folder.iterdir()}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def interrupt(progress):
    if progress.done:
        raise KeyboardInterrupt


def at_first(action):
    """A listener that acts once, while its run is under way."""
    pending = [action]
    return lambda _: pending and pending.pop()()


OWNERS = {
    "optimize": lambda folder, **options: ep.optimize(PROBLEM, output=folder, **options),
    "sweep": sweep,
    "pareto": front,
}
INTRUDERS = {
    "optimize": lambda folder: ep.optimize(PROBLEM, output=folder),
    "resume": lambda folder: ep.optimize(PROBLEM, output=folder, resume=True),
    "sweep": lambda folder: sweep(folder, {"charger.n_bath": [2, 3]}, overwrite=True),
    "pareto": lambda folder: front(folder, overwrite=True),
    "Result.save": lambda folder: ep.load_result(STORED / "result").save(folder, overwrite=True),
    "Scan.save": lambda folder: ep.load_scan(STORED / "sweep").save(folder, overwrite=True),
    "simulate": lambda folder: command("simulate", STORED / "problem.toml", "-o", folder),
    "reproduce": lambda folder: command("reproduce", "-o", folder),
}


@pytest.mark.slow
@pytest.mark.parametrize("owner", OWNERS.values(), ids=OWNERS)
def test_a_second_run_is_refused(owner, tmp_path):
    refused = []

    def intrude():
        before = contents(tmp_path)
        for name, intruder in INTRUDERS.items():
            with pytest.raises(ep.InputError, match="in use by another run"):
                intruder(tmp_path)
            refused.append(name)
        assert contents(tmp_path) == before

    owner(tmp_path, progress=at_first(intrude))
    assert refused == list(INTRUDERS)
    assert not list(tmp_path.rglob(".*"))


def test_a_simulation_owns_its_folder_while_it_computes(tmp_path, monkeypatch):
    simulate = ep.simulate

    def with_an_intruder(*arguments, **options):
        with pytest.raises(ep.InputError, match="in use"):
            ep.optimize(PROBLEM, output=tmp_path)
        return simulate(*arguments, **options)

    monkeypatch.setattr(ep, "simulate", with_an_intruder)
    command("simulate", STORED / "problem.toml", "-o", tmp_path, "--overwrite")
    assert ep.load_result(tmp_path).is_baseline


def test_two_exports_do_not_share_a_file(tmp_path, monkeypatch):
    waveform, sync = ep.export(ep.load_result(STORED / "lab_units"), "10 GHz"), os.fsync

    def intrude(_):
        monkeypatch.setattr(os, "fsync", sync)
        waveform.save(tmp_path / "other.csv")
        with pytest.raises(ep.InputError, match=r"wave\.csv: is in use"):
            waveform.save(tmp_path / "wave.csv")

    monkeypatch.setattr(os, "fsync", intrude)
    waveform.save(tmp_path / "wave.csv")
    assert names(tmp_path) == {"wave.csv", "other.csv"}


@pytest.mark.slow
def test_the_owner_is_named_and_a_kill_frees_its_folder(tmp_path):
    endless = ["--set", "method.iterations=10000000", "--set", "method.tolerance=0"]
    endless += ["--set", "method.lambda=1e6", "--checkpoint-every", 0.01]
    with start("optimize", STORED / "problem.toml", "-o", tmp_path, *endless) as process:
        try:
            wait_until((tmp_path / "checkpoint.nc").exists, process)
            with pytest.raises(ep.InputError, match=f"{process.pid} on {socket.gethostname()}"):
                ep.optimize(PROBLEM, output=tmp_path, overwrite=True)
        finally:
            process.kill()
    ep.optimize(PROBLEM, output=tmp_path, overwrite=True)
    assert names(tmp_path) == RESULT | {"report.html", "checkpoint.nc"}


def test_a_lock_on_a_file_that_its_owner_removed_does_not_count(tmp_path, monkeypatch):
    fcntl = pytest.importorskip("fcntl")
    flock, folder = fcntl.flock, tmp_path / "out"

    def just_too_late(*arguments):
        monkeypatch.setattr(fcntl, "flock", flock)
        # NFS renames a file that is removed while it is open.
        (folder / ".ergopulse.lock").rename(tmp_path / ".nfs0001")
        flock(*arguments)

    def intrude():
        with pytest.raises(ep.InputError, match="in use"):
            ep.optimize(PROBLEM, output=folder)

    monkeypatch.setattr(fcntl, "flock", just_too_late)
    ep.optimize(PROBLEM, output=folder, progress=at_first(intrude))
    assert (tmp_path / ".nfs0001").exists()


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_disk_without_locks_works_and_says_so(code, tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", unsupported)
    with pytest.warns(RuntimeWarning, match="has no locks"):
        ep.optimize(PROBLEM, output=tmp_path)
    assert names(tmp_path) == RESULT | {"report.html", "checkpoint.nc"}


def test_a_disk_whose_locks_stay_on_one_machine_says_so(tmp_path, monkeypatch):
    mounts = {tmp_path: "rw,local_lock=none", tmp_path / "scratch": "rw,local_lock=all"}
    disks = [
        SimpleNamespace(mountpoint=str(path.resolve()), fstype="nfs", opts=options)
        for path, options in mounts.items()
    ]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: disks)
    ep.optimize(PROBLEM, output=tmp_path / "scratch-not")
    with pytest.warns(RuntimeWarning, match="no lock to other machines.*local_lock=all"):
        ep.optimize(PROBLEM, output=tmp_path / "scratch" / "out")


PLAYED = {"task": "simulate", "pulse": [1] * 40}
STRAYS = {
    "another value": ({}, {"over": {"charger.n_bath": [0, 2]}}),
    "another problem": ({}, {"problem": PROBLEM.replace({"method.iterations": 2})}),
    "another task": ({}, {"task": "simulate"}),
    "another pulse": (PLAYED, PLAYED | {"pulse": [2] * 40}),
    "the baseline": (PLAYED, {"task": "simulate"}),
}


@pytest.mark.slow
@pytest.mark.parametrize(("own", "other"), STRAYS.values(), ids=STRAYS)
def test_a_stored_point_is_checked_against_its_row(own, other, tmp_path, caplog):
    rows = sweep(tmp_path / "own", **own).rows
    sweep(tmp_path / "other", **other)
    point = Path("points", "00001")
    shutil.copytree(tmp_path / "other" / point, tmp_path / "own" / point, dirs_exist_ok=True)
    mixed = ep.load_scan(tmp_path / "own")
    assert mixed.rows[0] == rows[0]
    assert (mixed.rows[1]["status"], mixed.rows[1]["ergotropy"]) == ("pending", None)
    with pytest.raises(ep.InputError, match="not this row's"):
        mixed[1]
    assert sweep(tmp_path / "own", resume=True, **own).rows == rows
    assert "1 stored points are computed again" in caplog.text


def test_a_summary_is_checked_against_its_result(tmp_path):
    rows = sweep(tmp_path).rows
    shutil.copy(tmp_path / "points/00000/summary.json", tmp_path / "points/00001")
    assert sweep(tmp_path, resume=True).rows == rows


def test_a_swept_guess_outlives_its_file(tmp_path):
    guess = shutil.copy(STORED / "result" / "pulse.csv", tmp_path)
    rows = sweep(tmp_path / "out", {"controls.drive.guess": [str(guess), 0.5]}).rows
    Path(guess).unlink()
    assert [row["status"] for row in rows] == ["iteration_limit"] * 2
    assert ep.load_scan(tmp_path / "out").rows == rows


@pytest.mark.slow
@pytest.mark.parametrize("damaged", [False, True], ids=["another row's", "damaged"])
def test_a_stray_checkpoint_does_not_fail_its_point(damaged, tmp_path):
    rows = sweep(tmp_path).rows
    (tmp_path / "points/00001/summary.json").unlink()
    data = (STORED / "result" / "checkpoint.nc").read_bytes()
    (tmp_path / "points/00001/checkpoint.nc").write_bytes(data[:100] if damaged else data)
    assert sweep(tmp_path, resume=True).rows == rows


@pytest.mark.slow
def test_a_sweep_whose_folder_was_taken_over_reports_nothing_of_the_other(tmp_path):
    sweep(tmp_path)
    first = ep.load_scan(tmp_path)
    sweep(tmp_path, {"charger.n_bath": [2, 3]}, overwrite=True)
    before = contents(tmp_path)
    assert [row["ergotropy"] for row in first.rows] == [None, None]
    with pytest.raises(ep.InputError, match="no longer holds this sweep"):
        first.save(tmp_path)
    assert contents(tmp_path) == before


def test_an_early_look_at_a_sweep_does_not_undo_its_table(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        sweep(tmp_path, progress=interrupt)
    early = ep.load_scan(tmp_path)
    assert early.rows[1]["status"] == "pending"
    sweep(tmp_path, resume=True)
    early.save(tmp_path)
    assert "pending" not in (tmp_path / "sweep.csv").read_text()


def test_half_a_sweep_of_format_1_resumes(tmp_path):
    folder = shutil.copytree(STORED / "sweep", tmp_path / "sweep")
    shutil.rmtree(folder / "points" / "00001")
    kept = contents(folder / "points")
    rows = sweep(folder, resume=True).rows
    assert kept.items() < contents(folder / "points").items()
    assert rows[1]["fidelity"] == pytest.approx(
        ep.load_scan(STORED / "sweep")[1].fidelity, abs=1e-9
    )


@pytest.mark.parametrize("with_checkpoint", [False, True])
@pytest.mark.parametrize("name", sorted(RESULT))
def test_resume_spares_a_file_of_the_users(name, with_checkpoint, tmp_path):
    (tmp_path / name).write_text("mine")
    if with_checkpoint:
        shutil.copy(STORED / "result" / "checkpoint.nc", tmp_path)
    before = contents(tmp_path)
    with pytest.raises(ep.InputError, match=f"{name}.*move it away"):
        ep.optimize(PROBLEM, output=tmp_path, resume=True)
    assert contents(tmp_path) == before


def test_resume_spares_an_edited_pulse_but_mends_a_torn_result(tmp_path):
    folder = shutil.copytree(STORED / "result", tmp_path / "result")
    pulse = ep.optimize(PROBLEM, output=folder, resume=True).pulse
    (folder / "pulse.csv").write_text("t_start,t_end,drive\n0,15.708,1\n")
    with pytest.raises(ep.InputError, match="not as ergopulse wrote it"):
        ep.optimize(PROBLEM, output=folder, resume=True)
    (folder / ".pulse.csv.0123abcd.part").touch()
    ep.optimize(PROBLEM, output=folder, resume=True)
    assert ep.load_pulse(folder / "pulse.csv", PROBLEM) == pulse
    assert names(folder) == RESULT | {"report.html", "checkpoint.nc"}


def test_resume_spares_a_simulation_that_replaced_a_search(tmp_path):
    ep.optimize(PROBLEM, output=tmp_path)
    ep.simulate(PROBLEM).save(tmp_path, overwrite=True)
    with pytest.raises(ep.InputError, match="holds a simulation"):
        ep.optimize(PROBLEM, output=tmp_path, resume=True)
    assert ep.load_result(tmp_path).is_baseline


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"resume": True}, {"overwrite": True}], ids=str)
def test_a_sweep_spares_files_that_it_does_not_write(options, tmp_path):
    mine = {tmp_path / name: b"mine" for name in ("pareto.csv", "pareto.png", "pulse.csv")}
    for path, data in mine.items():
        path.write_bytes(data)
    sweep(tmp_path, **options)
    assert mine.items() <= contents(tmp_path).items()


def test_saving_spares_an_unfinished_search(tmp_path):
    finished = [ep.simulate(PROBLEM), front(None)]
    shutil.copy(STORED / "result" / "checkpoint.nc", tmp_path)
    for thing in finished:
        with pytest.raises(ep.InputError, match=r"checkpoint\.nc exists already"):
            thing.save(tmp_path)
    assert names(tmp_path) == {"checkpoint.nc"}


@pytest.fixture
def oversqueezed(oscillator):
    """The search squeezes beyond what can be followed."""
    return oscillator.replace(
        {
            "controls": {"squeezing": {"strength": 0.5, "guess": 0.1}},
            "goal.budget": 400,
            "method": {"starts": 1, "iterations": 30},
            "time.steps": 100,
        }
    )


@pytest.mark.slow
@pytest.mark.parametrize("resume", [False, True])
def test_a_refused_run_gives_way_to_the_corrected_one(resume, oversqueezed, tmp_path):
    with pytest.raises(ep.RunError, match="squeezed"):
        ep.optimize(oversqueezed, output=tmp_path, resume=resume, checkpoint_every=0)
    assert names(tmp_path) == {"checkpoint.nc"}
    ep.optimize(PROBLEM, output=tmp_path, resume=resume)
    assert ep.load_result(tmp_path).problem == PROBLEM


@pytest.mark.slow
@pytest.mark.parametrize("resume", [False, True])
def test_a_sweep_that_came_to_nothing_gives_way(resume, oversqueezed, tmp_path):
    with pytest.raises(ep.RunError, match="squeezed"):
        ep.pareto(oversqueezed, [400, 500], output=tmp_path, resume=resume)
    failed = sweep(tmp_path, {"goal.budget": [400]}, oversqueezed, resume=resume)
    assert failed.rows[0]["status"] == "failed"
    ep.optimize(PROBLEM, output=tmp_path, resume=resume)
    assert names(tmp_path) == RESULT | {"report.html", "checkpoint.nc"}


def test_a_run_that_ran_out_of_memory_resumes(tmp_path):
    def run_out(progress):
        if progress.done == 2:
            raise MemoryError

    with pytest.raises(MemoryError):
        ep.optimize(PROBLEM, output=tmp_path, checkpoint_every=0, progress=run_out)
    heard = []
    ep.optimize(PROBLEM, output=tmp_path, resume=True, progress=heard.append)
    assert heard[0].done == 2


@pytest.mark.slow
def test_overwriting_leaves_one_kind_of_content(tmp_path):
    (tmp_path / "notes.txt").touch()
    ep.optimize(PROBLEM, output=tmp_path)
    sweep(tmp_path, overwrite=True)
    assert names(tmp_path) == SWEEP | {"notes.txt"}
    front(tmp_path, overwrite=True)
    assert not any(tmp_path.glob("sweep.*"))
    ep.load_scan(STORED / "sweep").save(tmp_path, overwrite=True)
    assert names(tmp_path) == SWEEP | {"notes.txt"}


def test_a_result_and_a_sweep_do_not_share_a_folder(tmp_path):
    result = ep.simulate(PROBLEM)
    result.save(tmp_path / "result")
    sweep(tmp_path / "sweep")
    before = contents(tmp_path)
    for resume in (False, True):
        with pytest.raises(ep.InputError, match="needs a folder of its own"):
            sweep(tmp_path / "result", resume=resume)
    with pytest.raises(ep.InputError, match="belongs to a sweep"):
        result.save(tmp_path / "sweep", overwrite=True)
    with pytest.raises(ep.InputError, match="belongs to a sweep"):
        ep.optimize(PROBLEM, output=tmp_path / "sweep", overwrite=True)
    assert contents(tmp_path) == before


def test_a_stop_says_what_it_is_saving(tmp_path, caplog):
    for name in ("optimize", "sweep"):
        with pytest.raises(KeyboardInterrupt):
            OWNERS[name](tmp_path / name, progress=interrupt)
    said = [message for message in caplog.messages if message.startswith("saving: ")]
    assert [message.split()[2] for message in said] == ["checkpoint", "best", "table"]
    assert json.loads((tmp_path / "optimize/summary.json").read_text())["status"] == "interrupted"


@pytest.mark.parametrize(
    "during", [(netcdf, "checkpoint_bytes"), (runs, "report_interrupted")], ids=lambda d: d[1]
)
def test_a_second_signal_skips_the_report_and_keeps_the_checkpoint(during, tmp_path, monkeypatch):
    original, heard = getattr(*during), []

    def signalled(*arguments):
        signal.raise_signal(signal.SIGINT)
        return original(*arguments)

    # A test run in the background inherits a SIGINT that is ignored.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(*during, signalled)
            ep.optimize(PROBLEM, output=tmp_path, progress=interrupt)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert names(tmp_path) == {"checkpoint.nc"}
    ep.optimize(PROBLEM, output=tmp_path, resume=True, progress=heard.append)
    assert heard[0].done == 1


OTHER = PROBLEM.replace({"charger.n_bath": 0.25})


@pytest.fixture
def denied(monkeypatch):
    """Maps a file's name to how many more times it is found open, as on Windows."""
    counts = {}

    def guarded(action):
        def act(*paths):
            if counts.get(name := Path(paths[-1]).name, 0) > 0 and os.path.lexists(paths[0]):
                counts[name] -= 1
                raise PermissionError(errno.EACCES, "Access is denied")
            action(*paths)

        return act

    monkeypatch.setattr(os, "replace", guarded(os.replace))
    unlink = guarded(os.unlink)
    monkeypatch.setattr(os, "unlink", lambda path, **o: os.remove(path, **o) if o else unlink(path))
    monkeypatch.setattr(time, "sleep", lambda _: None)
    return counts


def test_a_denied_rename_or_removal_is_retried(denied, tmp_path):
    denied.update(dict.fromkeys(RESULT | {"checkpoint.nc"}, 2))
    ep.optimize(PROBLEM, output=tmp_path)
    assert names(tmp_path) == RESULT | {"report.html", "checkpoint.nc"}
    assert not any(denied.values())
    denied.update(dict.fromkeys(RESULT | SWEEP, 2))
    sweep(tmp_path, overwrite=True)
    assert names(tmp_path) == SWEEP


@pytest.mark.slow
def test_a_denied_checkpoint_neither_stops_a_run_nor_is_lost(denied, tmp_path):
    ep.optimize(OTHER, output=tmp_path)
    denied["checkpoint.nc"] = 10**6
    with pytest.raises(KeyboardInterrupt):
        ep.optimize(
            PROBLEM, output=tmp_path, overwrite=True, checkpoint_every=0, progress=interrupt
        )
    heard = []
    result = ep.optimize(
        PROBLEM, output=tmp_path, resume=True, checkpoint_every=0, progress=heard.append
    )
    assert heard[0].done == 1
    assert len(list(tmp_path.glob(".*"))) == 1
    assert ep.optimize(PROBLEM, output=tmp_path, resume=True).summary == result.summary


def test_a_checkpoint_that_cannot_be_removed_does_not_stop_a_sweep(denied, tmp_path):
    rows = sweep(tmp_path).rows
    (tmp_path / "points/00000/summary.json").unlink()
    shutil.copy(STORED / "result" / "checkpoint.nc", tmp_path / "points/00000")
    denied["checkpoint.nc"] = 10**6
    assert sweep(tmp_path, resume=True).rows == rows


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "is_empty"),
    [("result.nc", False), ("pulse.csv", False), ("summary.json", False), ("pulse.csv", True)],
)
def test_a_file_that_stays_open_costs_no_result_and_mixes_none(name, is_empty, denied, tmp_path):
    def shown():
        return {n: (tmp_path / n).read_bytes() for n in names(tmp_path) & {*RESULT, "report.html"}}

    if not is_empty:
        ep.optimize(OTHER, output=tmp_path)
    before, denied[name] = shown(), 10**6
    with pytest.raises(ep.RunError) as raised:
        ep.optimize(PROBLEM, output=tmp_path, overwrite=True)
    assert shown() == before
    (spare,) = tmp_path.glob("new-*")
    assert raised.match(f"{name} cannot be replaced.*{spare.name}")
    assert not list(tmp_path.glob(".*"))
    denied.clear()
    result = ep.optimize(PROBLEM, output=tmp_path, resume=True)
    assert ep.load_result(spare).pulse == result.pulse == ep.load_result(tmp_path).pulse
    assert ep.load_pulse(tmp_path / "pulse.csv", PROBLEM) == result.pulse


@pytest.mark.slow
@pytest.mark.parametrize("can_write", [True, False])
def test_a_folder_resumes_even_if_undoing_is_denied_too(can_write, denied, tmp_path, monkeypatch):
    old, replace, opened = ep.optimize(OTHER, output=tmp_path), os.replace, Path.open

    def then_scanned(draft, path):
        replace(draft, path)
        if Path(path).name == "pulse.csv":
            denied.update({"result.nc": 10**6, "charging.png": 10**6})

    def unless_scanned(path, mode="r", *arguments, **options):
        if path == tmp_path / "result.nc" and mode == "wb" and not can_write:
            raise PermissionError(errno.EACCES, "Access is denied")
        return opened(path, mode, *arguments, **options)

    with monkeypatch.context() as patch, pytest.raises(ep.RunError) as raised:
        patch.setattr(os, "replace", then_scanned)
        patch.setattr(Path, "open", unless_scanned)
        ep.optimize(PROBLEM, output=tmp_path, overwrite=True)
    assert (ep.load_result(tmp_path).pulse == old.pulse) == can_write
    assert ("do not belong together" in str(raised.value)) != can_write
    denied.clear()
    result = ep.optimize(PROBLEM, output=tmp_path, resume=True)
    assert ep.load_pulse(tmp_path / "pulse.csv", PROBLEM) == result.pulse
    assert not list(tmp_path.glob(".*"))


@pytest.mark.parametrize("system", ["gpfs", "beegfs"])
def test_a_cluster_disk_with_locks_for_one_node_says_so(system, tmp_path, monkeypatch):
    settings = tmp_path / "client.conf"
    settings.write_text("# tuneUseGlobalFileLocks = true\ntuneUseGlobalFileLocks = false\n")
    disk = SimpleNamespace(mountpoint=tmp_path.anchor, fstype=system, opts=f"rw,cfgFile={settings}")
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: [disk])
    (tmp_path / ".ergopulse.lock").write_text("process 7 on node2")
    with pytest.warns(RuntimeWarning, match=f"no lock to other machines.*{system}.*7 on node2"):
        ep.optimize(PROBLEM, output=tmp_path)
    if system == "beegfs":
        settings.write_text("tuneUseGlobalFileLocks   = true\n")
        ep.optimize(PROBLEM, output=tmp_path, resume=True)


@pytest.mark.parametrize("place", ["shared", "sticky", "nfs"])
def test_another_users_lock_blocks_only_while_it_is_held(place, denied, tmp_path, monkeypatch):
    fcntl, lock, opened = pytest.importorskip("fcntl"), tmp_path / ".ergopulse.lock", Path.open
    lock.write_text("process 7 on node2")
    flock, denied[lock.name] = fcntl.flock, 10**6 * (place == "sticky")

    def as_another_user(path, mode="r", *arguments, **options):
        if mode != "rb" and path == lock and lock.exists() and b"node2" in lock.read_bytes():
            raise PermissionError(errno.EACCES, "Permission denied")
        return opened(path, mode, *arguments, **options)

    def as_on_nfs(file, kind):
        if kind & fcntl.LOCK_EX and not fcntl.fcntl(file, fcntl.F_GETFL) & os.O_ACCMODE:
            raise OSError(errno.EBADF, "Bad file descriptor")
        flock(file, kind)

    def intrude():
        with pytest.raises(ep.InputError, match="in use by another run"):
            ep.optimize(PROBLEM, output=tmp_path)

    monkeypatch.setattr(Path, "open", as_another_user)
    monkeypatch.setattr(fcntl, "flock", as_on_nfs if place == "nfs" else flock)
    with lock.open("rb") as theirs:
        flock(theirs, fcntl.LOCK_EX)
        intrude()
    ep.optimize(PROBLEM, output=tmp_path, progress=at_first(intrude))
    assert lock.exists() == (place == "sticky")


@pytest.mark.skipif(os.name != "posix", reason="needs file modes")
def test_a_lock_is_as_open_as_its_folder(tmp_path):
    tmp_path.chmod(0o770)
    modes, umask = set(), os.umask(0o077)
    try:
        lock = tmp_path / ".ergopulse.lock"
        ep.optimize(PROBLEM, output=tmp_path, progress=lambda _: modes.add(lock.stat().st_mode))
    finally:
        os.umask(umask)
    assert {mode & 0o777 for mode in modes} == {0o664}


def test_workers_start_with_one_thread_for_apples_blas_too(monkeypatch):
    def pool(*_, env, **__):
        raise SystemExit(env)

    monkeypatch.setattr("loky.ProcessPoolExecutor", pool)
    with pytest.raises(SystemExit) as started:
        ep.sweep(PROBLEM, OVER, workers=2)
    assert started.value.code["VECLIB_MAXIMUM_THREADS"] == "1"


def test_on_windows_a_worker_ends_with_its_sweep(monkeypatch):
    killed, ended = threading.Event(), threading.Event()
    windows = SimpleNamespace(name="nt", getppid=lambda: 7, _exit=lambda _: ended.set())
    monkeypatch.setattr(processes, "os", windows)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    monkeypatch.setattr(psutil, "Process", {7: killed}.get)
    processes._serve(7)
    assert not ended.wait(0.05)
    killed.set()
    assert ended.wait(5)
