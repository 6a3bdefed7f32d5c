"""Sweeps on a real Dask scheduler on loopback, whose workers come late, die or lack ergopulse."""

import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import dask
import pytest
from distributed import Client, LocalCluster, get_worker

import ergopulse as ep
from ergopulse._analysis import assessment

PROBLEM = ep.example("qubit").replace({"time.steps": 40})
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def sweep(count, **options):
    return ep.sweep(PROBLEM, {"charger.n_bath": range(count)}, task="simulate", **options)


def local_cluster(workers, threads=1):
    """Its workers are threads of this process, so they start at once and see a test's patches."""
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=threads,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,
    )


@contextmanager
def dask_without_ergopulse(*arguments, folder):
    code = "import sys; sys.modules['ergopulse'] = None; from dask.__main__ import main; main()"
    command = [sys.executable, "-c", code, *arguments, *LOOPBACK]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.kill()


def eventually(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return bool(condition())


def test_a_cluster_serves_as_the_client():
    with local_cluster(1) as cluster:
        assert sweep(2, client=cluster).rows == sweep(2, workers=1).rows
        assert len(cluster.scheduler.workers) == 1


def test_what_is_no_client_is_refused_before_any_work(tmp_path):
    with local_cluster(0) as cluster, Client(cluster) as closed:
        pass
    for client, message in ((closed, "this one is closed"), (8786, "expected a Dask client")):
        with pytest.raises(ep.InputError, match=message):
            sweep(2, client=client, output=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_it_says_when_it_waits_for_queued_or_expired_jobs(caplog, monkeypatch):
    simulate, expired = assessment.simulate, threading.Event()

    def outlast_the_job(problem, pulse, simulator):
        if problem.charger.n_bath == 1:
            expired.wait(60)
        return simulate(problem, pulse, simulator)

    monkeypatch.setattr(assessment, "simulate", outlast_the_job)
    with ThreadPoolExecutor() as pool, local_cluster(0) as cluster, Client(cluster) as client:
        heard = []
        scan = pool.submit(sweep, 2, client=client, progress=heard.append)
        assert eventually(lambda: caplog.text.count("has no workers") == 1)
        cluster.scale(1)
        assert eventually(lambda: "has workers now" in caplog.text and heard[-1].done == 1)
        client.retire_workers(list(client.nthreads()))
        assert eventually(lambda: caplog.text.count("has no workers") == 2)
        expired.set()
        cluster.scale(2)
        assert scan.result(60).rows == sweep(2, workers=1).rows


def test_the_window_follows_late_workers(monkeypatch):
    begun, enough = set(), threading.Event()

    def long_point(problem, pulse, simulator):
        begun.add(problem.charger.n_bath)
        enough.wait(60)
        raise ep.RunError("only counted")

    monkeypatch.setattr(assessment, "simulate", long_point)
    with ThreadPoolExecutor() as pool, local_cluster(0, 80) as cluster, Client(cluster) as client:
        scan = pool.submit(sweep, 80, client=client)
        assert eventually(lambda: len(cluster.scheduler.tasks) == 64)
        cluster.scale(1)
        all_at_once = eventually(lambda: len(begun) == 80)
        enough.set()
        assert len(scan.result(60)) == 80
    assert all_at_once


@pytest.mark.slow
def test_a_point_that_kills_its_worker_fails_alone(monkeypatch):
    expected = sweep(16, workers=1).rows
    simulate, death = assessment.simulate, threading.Event()

    def with_a_killer(problem, pulse, simulator):
        if problem.charger.n_bath == 5:
            worker = get_worker()
            eventually(lambda: death.is_set() or worker.state.executing_count > 1)
            # To the scheduler, a connection that breaks is a worker that died.
            worker.loop.add_callback(worker.batched_stream.comm.abort)
            eventually(lambda: worker.address not in cluster.scheduler.workers)
            death.set()
        death.wait(60)
        return simulate(problem, pulse, simulator)

    monkeypatch.setattr(assessment, "simulate", with_a_killer)
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        local_cluster(4, threads=4) as cluster,
        Client(cluster) as client,
    ):
        rows = sweep(16, client=client).rows
    assert [row["point"] for row in rows if row != expected[row["point"]]] == [5]
    assert "its worker died" in rows[5]["message"]


@pytest.mark.slow
def test_a_scheduler_needs_no_ergopulse(tmp_path):
    address = ["--scheduler-file", str(tmp_path / "address.json")]
    worker = [sys.executable, "-m", "dask", "worker", "--no-nanny", *address, *LOOPBACK]
    with (
        dask_without_ergopulse("scheduler", "--port", "0", *address, folder=tmp_path),
        subprocess.Popen(worker, cwd=tmp_path, stderr=subprocess.DEVNULL) as process,
    ):
        try:
            with Client(scheduler_file=address[1], timeout=60) as client:
                assert sweep(2, client=client).rows == sweep(2, workers=1).rows
        finally:
            process.kill()


def test_a_worker_without_ergopulse_stops_the_sweep_and_fails_no_point(tmp_path):
    with (
        ThreadPoolExecutor() as pool,
        local_cluster(0) as cluster,
        Client(cluster) as client,
        dask_without_ergopulse("worker", cluster.scheduler_address, "--no-nanny", folder=tmp_path),
        pytest.raises(ep.RunError, match=r"worker cannot run ergopulse .*ModuleNotFoundError"),
    ):
        pool.submit(sweep, 3, client=client, output=tmp_path / "out").result(30)
    assert [row["status"] for row in ep.load_scan(tmp_path / "out").rows] == ["pending"] * 3


def test_a_lost_scheduler_fails_no_point(tmp_path):
    with ThreadPoolExecutor() as pool, local_cluster(0) as cluster, Client(cluster) as client:
        scan = pool.submit(sweep, 3, client=client, output=tmp_path)
        assert eventually(lambda: len(cluster.scheduler.tasks) == 3)
        client.close()
        with pytest.raises(ep.RunError, match="resume the sweep"):
            scan.result(60)
    assert [row["status"] for row in ep.load_scan(tmp_path).rows] == ["pending"] * 3
