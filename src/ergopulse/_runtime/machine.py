"""The memory and cores that this process may use (docs/limits.md)."""

import os
from contextlib import suppress
from functools import cache
from math import ceil, inf

from ergopulse._runtime import cgroups
from ergopulse._runtime.errors import InputError

_MOST_CORES = 4096
_MEGABYTE = 2**20
_TRAJECTORY_BYTES = 512 * _MEGABYTE


def trajectory_bytes() -> int:
    """How much one stored trajectory may take before it is recomputed from checkpoints."""
    if (chosen := _chosen_bytes("ERGOPULSE_TRAJECTORY_MB")) is not None:
        return int(chosen)
    return int(min(_TRAJECTORY_BYTES, memory_bytes() / 8))


def memory_bytes() -> float:
    """The least of the machine's memory and the caps on the container, the job and the process."""
    if (chosen := _chosen_bytes("ERGOPULSE_MEMORY_MB")) is not None:
        return chosen
    caps = [
        _installed_bytes(),
        cgroups.memory_limit(),
        _MEGABYTE * _granted("SLURM_MEM_PER_NODE"),
        _MEGABYTE * _granted("SLURM_MEM_PER_CPU") * _granted("SLURM_CPUS_ON_NODE"),
    ]
    with suppress(ImportError):
        import resource

        caps += [resource.getrlimit(cap)[0] for cap in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min(cap for cap in caps if cap > 0)


def usable_cores() -> int:
    """The cores that this process can keep busy, which in a job are fewer than the node's."""
    if text := os.environ.get("ERGOPULSE_CORES"):
        with suppress(ValueError):
            if 1 <= int(text) <= _MOST_CORES:
                return int(text)
        raise InputError(
            f"ERGOPULSE_CORES: expected a whole number from 1 to {_MOST_CORES}, got {text!r}"
        )
    return ceil(min(_allowed_cores(), cgroups.cpu_quota(), _granted("SLURM_CPUS_ON_NODE")))


def _allowed_cores() -> int:
    if hasattr(os, "sched_getaffinity") and "LOKY_MAX_CPU_COUNT" not in os.environ:
        return len(os.sched_getaffinity(0))
    from loky import cpu_count  # it knows the other systems, but is slow to load and to ask

    return int(cpu_count())


@cache
def _installed_bytes() -> int:
    import psutil

    return psutil.virtual_memory().total


def _granted(variable: str) -> float:
    """What SLURM allots. Some sites enforce it by watching the job, with no control group."""
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() and int(text) > 0 else inf


def _chosen_bytes(variable: str) -> float | None:
    if not (text := os.environ.get(variable)):
        return None
    with suppress(ValueError):
        if 0 < (chosen := float(text) * _MEGABYTE) < inf:
            return chosen
    raise InputError(f"{variable}: expected a positive number of megabytes, got {text!r}")
