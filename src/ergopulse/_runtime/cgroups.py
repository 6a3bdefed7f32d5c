"""The limits that Linux control groups put on this process, as in a container or a batch job."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from math import inf
from pathlib import Path, PurePosixPath


@cache
def memory_limit() -> float:
    """The limit in bytes. Past memory.high a process is not killed, but slowed to a crawl."""
    limits = [inf]
    for folder in _groups("memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            with suppress(ValueError):  # "max", or no such file
                limits.append(int(_text(folder / name)))
    return min(limit for limit in limits if limit > 0)


@cache
def cpu_quota() -> float:
    """The quota in cores, which need not be a whole number."""
    quotas = [inf]
    for folder in _groups("cpu"):
        words = _text(folder / "cpu.max").split() or [
            _text(folder / name) for name in ("cpu.cfs_quota_us", "cpu.cfs_period_us")
        ]
        with suppress(ValueError, ZeroDivisionError):
            quota, period = map(int, words)
            quotas.append(quota / period)
    return min(quota for quota in quotas if quota > 0)


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of all above it, since each one's limit binds."""
    paths = {}
    for line in _text(Path("/proc/self/cgroup")).splitlines():
        with suppress(ValueError):
            _, controllers, path = line.split(":", 2)
            if not controllers:
                paths["cgroup2"] = PurePosixPath(path)
            elif controller in controllers.split(","):
                paths["cgroup"] = PurePosixPath(path)
    for line in _text(Path("/proc/self/mountinfo")).splitlines():
        with suppress(ValueError):  # also if the mount shows only other groups
            mount, system = line.split(" - ", 1)
            top, folder = map(_unescaped, mount.split(" ")[3:5])
            kind, _, options = system.split(" ")
            if kind in paths and (kind == "cgroup2" or controller in options.split(",")):
                group = paths[kind].relative_to(top)
                if ".." not in group.parts:
                    yield from (Path(folder, level) for level in (group, *group.parents))


def _unescaped(field: str) -> str:
    return field.replace("\\040", " ").replace("\\134", "\\")


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="surrogateescape")
    except OSError:
        return ""
