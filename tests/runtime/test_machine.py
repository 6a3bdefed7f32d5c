"""The memory and cores of containers and batch jobs, on made-up control groups."""

import os
import subprocess
import sys

import psutil
import pytest

import ergopulse as ep
from ergopulse._runtime import limits

MB = 2**20
# A machine of 64 cores and 1 TB, whose /proc and /sys lie in the working folder.
PROBE = """
import os, pathlib, types, loky, psutil
read = pathlib.Path.read_text
pathlib.Path.read_text = lambda path, **options: read(path.relative_to("/"), **options)
loky.cpu_count, os.sched_getaffinity = lambda: 64, lambda _: range(64)
psutil.virtual_memory = lambda: types.SimpleNamespace(total=2**40)
os.sysconf = lambda _: 2**20
from ergopulse._runtime import limits
print(int(limits.memory_bytes()) // 2**20, limits.usable_cores())
"""
V2 = "30 23 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"
V1 = """33 32 0:30 {0} /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct
36 32 0:33 {0} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory
42 32 0:39 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw"""
JOBS = {
    "a container under v2": (
        "0::/",
        V2,
        {"memory.max": 300 * MB, "cpu.max": "250000 100000"},
        (300, 3),
    ),
    "SLURM under v2": (
        "0::/slurm/job_7/step_0/task_0",
        V2,
        {
            "slurm/memory.max": 900 * MB,
            "slurm/cpu.max": "400000 100000",
            "slurm/job_7/memory.max": 500 * MB,
            "slurm/job_7/memory.high": 400 * MB,
            "slurm/job_7/step_0/task_0/memory.max": "max",
            "slurm/job_7/step_0/task_0/cpu.max": "max 100000",
            "slurm/job_8/memory.max": MB,
        },
        (400, 4),
    ),
    "SLURM under v1": (
        "5:cpuset:/other\n4:memory:/slurm/job_7/step_0\n2:cpu,cpuacct:/slurm\n0::/",
        V1.format("/"),
        {
            "memory/slurm/job_7/memory.limit_in_bytes": 200 * MB,
            "memory/slurm/job_7/step_0/memory.limit_in_bytes": 2**63 - 4096,
            "cpu,cpuacct/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
            "cpu,cpuacct/slurm/cpu.cfs_quota_us": 50000,
            "cpu,cpuacct/slurm/cpu.cfs_period_us": 100000,
        },
        (200, 1),
    ),
    "a container under v1, which sees only its own group": (
        "4:memory:/docker/a b\n2:cpu,cpuacct:/docker/a b",
        V1.format("/docker/a\\040b"),
        {
            "memory/memory.limit_in_bytes": 100 * MB,
            "cpu,cpuacct/cpu.cfs_quota_us": 200000,
            "cpu,cpuacct/cpu.cfs_period_us": 100000,
        },
        (100, 2),
    ),
    "files that make no sense": (
        "what\n0::/job",
        f"what\n{V2}",
        {"job/memory.max": "", "job/cpu.max": "1 0", "cpu.max": "7", "memory.high": 50 * MB},
        (50, 64),
    ),
}


def limits_seen(root, **variables):
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("SLURM_", "ERGOPULSE_"))}
    printed = subprocess.check_output([sys.executable, "-c", PROBE], cwd=root, env=kept | variables)
    return tuple(map(int, printed.split()))


@pytest.mark.skipif(sys.platform == "win32", reason="control groups have POSIX paths")
@pytest.mark.parametrize(("own", "mounts", "groups", "expected"), JOBS.values(), ids=JOBS)
def test_control_groups(tmp_path, own, mounts, groups, expected):
    tree = {f"sys/fs/cgroup/{name}": text for name, text in groups.items()}
    for name, text in (tree | {"proc/self/cgroup": own, "proc/self/mountinfo": mounts}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert limits_seen(tmp_path) == expected


@pytest.mark.skipif(sys.platform == "win32", reason="control groups have POSIX paths")
@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"SLURM_MEM_PER_NODE": "700"}, (700, 6)),
        ({"SLURM_MEM_PER_CPU": "100"}, (600, 6)),
        ({"SLURM_MEM_PER_NODE": "0"}, (2**20, 6)),
        (
            {"SLURM_MEM_PER_NODE": "7", "ERGOPULSE_MEMORY_MB": "90", "ERGOPULSE_CORES": "9"},
            (90, 9),
        ),
    ],
)
def test_an_allotment_with_no_control_group_and_its_override(tmp_path, variables, expected):
    assert limits_seen(tmp_path, SLURM_CPUS_ON_NODE="6", **variables) == expected


def test_memory_is_known_without_posix():
    code = """
import os, sys, types, psutil
psutil.virtual_memory = lambda: types.SimpleNamespace(total=123456)
os.__dict__.pop("sysconf", None)
sys.modules["resource"] = None
from ergopulse._runtime import limits
print(limits.memory_bytes())
"""
    assert float(subprocess.check_output([sys.executable, "-c", code])) == 123456


def test_the_memory_allowed_decides_what_is_refused_and_stored(qubit, monkeypatch):
    assert limits.memory_bytes() <= psutil.virtual_memory().total
    monkeypatch.setenv("ERGOPULSE_MEMORY_MB", "1")
    assert limits.trajectory_bytes() == MB / 8
    with pytest.raises(ep.InputError, match="too large"):
        ep.simulate(qubit.replace({"battery.cells": 5, "method.representation": "full"}))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        *(("ERGOPULSE_MEMORY_MB", text) for text in ("4G", "0", "nan", "inf")),
        *(("ERGOPULSE_CORES", text) for text in ("all", "0", "1.5")),
    ],
)
def test_a_bad_override_is_named(monkeypatch, name, text):
    monkeypatch.setenv(name, text)
    with pytest.raises(ep.InputError, match=f"{name}: expected .* got '{text}'"):
        ep.optimize(ep.example("qubit"))
