"""Telling the user what an interrupted command has saved."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ergopulse._cli.console import tell

# An interrupt writes a checkpoint or a sweep's table. A second one leaves only the sweep's points.
_SAVED_WORK = ("checkpoint.nc", "sweep.csv", "points/*", "points.journal")


@contextmanager
def reporting_an_interrupt(folder: Path) -> Iterator[None]:
    """The files decide, since an interrupt may come before the run has anything to save."""
    before = _stamps(folder)
    try:
        yield
    except KeyboardInterrupt:
        if _stamps(folder) - before:
            tell("interrupted", "the work so far is saved, and --resume goes on from it")
        else:
            tell("interrupted", "this run had no new work to save")
        raise


def _stamps(folder: Path) -> set[tuple[Path, int, int]]:
    stamps = set()
    with suppress(OSError):  # the run itself says what is wrong with its folder
        for path in (path for pattern in _SAVED_WORK for path in folder.glob(pattern)):
            status = path.stat()
            stamps.add((path, status.st_ino, status.st_mtime_ns))
    return stamps
