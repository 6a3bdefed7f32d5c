"""Showing progress: to a function of the user's, or as a bar on standard error."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ergopulse._errors import InputError, shown
from ergopulse._journal import Progress

Listener = Callable[[Progress], None]


def announce(label: str, text: str) -> None:
    """Say why a run takes its time: on standard error, unless the user has set up logging."""
    logging.getLogger("ergopulse").warning("%s: %s", label, text)


@contextmanager
def listening(progress: bool | Listener) -> Iterator[Listener | None]:
    """True means a bar, which a terminal or notebook gets and a pipe does not."""
    if progress and progress is not True and not callable(progress):
        raise InputError(f"progress: expected True, False or a function, got {shown(progress)}")
    if progress is not True:
        yield progress or None
        return
    from rich import progress as bars
    from rich.console import Console

    console = Console(stderr=True)
    if not (console.is_jupyter or console.file.isatty()):
        yield None
        return
    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TextColumn("{task.fields[figures]}"),
        bars.TimeElapsedColumn(),
    )
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task, due = bar.add_task("starting", total=None, figures=""), 0.0

        def show(state: Progress) -> None:
            nonlocal due
            # An iteration can be quicker than an update of the bar.
            if time.monotonic() >= due or state.done == 0 or state.value is None:
                due = time.monotonic() + 0.05
                figures = (
                    "" if state.value is None else f"{state.value:#.6g} at cost {state.cost:.4g}"
                )
                bar.update(
                    task,
                    description=state.stage,
                    completed=state.done,
                    total=state.total,
                    figures=figures,
                )

        yield show
