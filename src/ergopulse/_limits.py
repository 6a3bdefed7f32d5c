"""The stated limits on input (docs/limits.md), and what this machine can hold."""

import os
from contextlib import suppress
from pathlib import Path

from ergopulse._errors import InputError

PROBLEM_FILE_BYTES = 2**20
PULSE_FILE_BYTES = 2**27
EXPRESSION_CHARACTERS = 200
STEPS = 1_000_000
CELLS = 1000
LEVELS = 2000
ITERATIONS = 10_000_000
STARTS = 1000
SWEEP_POINTS = 100_000
ENSEMBLE_MEMBERS = 256
EXPORT_SAMPLES = 1_000_000
BANDWIDTH_BASIS_ENTRIES = 20_000_000
MAGNITUDE = 1e30
# ∫‖A‖dt: the work of a propagation grows with it, whatever the grid.
TOTAL_PHASE = 1e7

_TRAJECTORY_MEGABYTES = 512.0


def trajectory_bytes() -> int:
    """How much one stored trajectory may take before it is recomputed from checkpoints."""
    text = os.environ.get("ERGOPULSE_TRAJECTORY_MB")
    if text is None:
        return int(min(_TRAJECTORY_MEGABYTES * 2**20, memory_bytes() / 8))
    with suppress(ValueError, OverflowError):
        if float(text) > 0:
            return int(float(text) * 2**20)
    raise InputError(f"ERGOPULSE_TRAJECTORY_MB: expected a positive number, got {text!r}")


def memory_bytes() -> float:
    """The least of the machine's memory, the process's cap and the container's."""
    caps = []
    with suppress(AttributeError, ValueError, OSError):
        caps.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ImportError):
        import resource

        caps += [resource.getrlimit(cap)[0] for cap in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    with suppress(OSError, ValueError):
        caps.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min((cap for cap in caps if cap > 0), default=8 * 2**30)


def usable_cores() -> int:
    """The cores that this process may run on, which on a cluster are fewer than the node's."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
