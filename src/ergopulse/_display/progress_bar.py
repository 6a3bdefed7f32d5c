"""Showing progress: to a function of the user's, as a bar on standard error, and in the log."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from ergopulse._optimization.progress.events import PREPARING, Progress
from ergopulse._optimization.progress.forecast import range_in_words
from ergopulse._runtime.errors import InputError, shown

Listener = Callable[[Progress], None]

# A run with more than this ahead says so at once, whether or not progress was asked for.
LONG_RUN_SECONDS = 600.0
_WARM_UP_SECONDS = 10.0
# Where there is no terminal for a bar, a line goes to the log this often.
LOG_SECONDS = 60.0


def announce(label: str, text: str) -> None:
    """Say why a run takes its time: on standard error, unless the user has set up logging."""
    logging.getLogger("ergopulse").warning("%s: %s", label, text)


@contextmanager
def listening(progress: bool | Listener) -> Iterator[Listener]:
    """The listener for `progress`. True gives a bar, or in a pipe a line now and then."""
    if progress and progress is not True and not callable(progress):
        raise InputError(f"progress: expected True, False or a function, got {shown(progress)}")
    with _bar() if progress is True else nullcontext() as bar:
        log, pace = _Log(has_lines=progress is True and bar is None), _Pace()

        def hear(state: Progress) -> None:
            state = pace.completed(state)
            log.note(state)
            if bar:
                bar(state)
            elif callable(progress) and state.stage != PREPARING:
                progress(state)

        yield hear


class _Pace:
    """The time left for a run of like steps, such as a sweep, which has no forecast of its own."""

    def __init__(self) -> None:
        self._first: tuple[float, int] | None = None
        self._left: tuple[int, float] | None = None

    def completed(self, state: Progress) -> Progress:
        if state.seconds_left is not None or state.total == 1:
            return state
        now, state = time.monotonic(), Progress(*state)
        began, done = self._first = self._first or (now, state.done)
        # The first steps also start the workers, which says little about many more.
        if state.done > done and (now - began > _WARM_UP_SECONDS or 10 * state.done >= state.total):
            if self._left is None or self._left[0] != state.done:
                per_step = (now - began) / (state.done - done)
                self._left = state.done, now + per_step * (state.total - state.done)
            state.seconds_left = max(self._left[1] - now, 0.0)
        return state


class _Log:
    def __init__(self, *, has_lines: bool) -> None:
        self._has_lines, self._due = has_lines, time.monotonic() + LOG_SECONDS
        self._worth_saying = LONG_RUN_SECONDS

    def note(self, state: Progress) -> None:
        if state.seconds_left is not None and state.seconds_left > self._worth_saying:
            self._worth_saying = 3 * state.seconds_left
            announce("long run", f"{range_in_words(*_range(state))} to go")
        elif self._has_lines and time.monotonic() >= self._due:
            self._due = time.monotonic() + LOG_SECONDS
            words = _stage(state), _best(state), _left(state)
            announce("progress", ", ".join(filter(None, words)))


def _stage(state: Progress) -> str:
    """Steps are shown where they are whole pieces of work, and not a limit on iterations."""
    is_counted = state.value is None and state.total > 1
    return f"{state.stage} {state.done}/{state.total}" if is_counted else state.stage


def _best(state: Progress) -> str:
    return "" if state.best is None else f"best {state.best:#.5g} at cost {state.best_cost:.4g}"


def _range(state: Progress, silence: float = 0.0) -> tuple[float, float]:
    """The time left, so long after the news. One replay may take minutes with none."""
    least, most = state.seconds_range or (state.seconds_left or 0.0,) * 2
    return max(least - silence, silence / 8), max(most - silence, silence / 2)


def _left(state: Progress, silence: float = 0.0) -> str:
    return "" if state.seconds_left is None else f"{range_in_words(*_range(state, silence))} left"


@contextmanager
def _bar() -> Iterator[Listener | None]:
    from rich.console import Console
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    console = Console(stderr=True)
    if not (console.is_jupyter or console.file.isatty()):
        yield None
        return
    began = time.monotonic()
    latest = Progress("starting", 0, 1), began

    def line() -> Table:
        (state, heard), now = latest, time.monotonic()
        left = math.prod(_range(state, now - heard)) ** 0.5
        whole = None if state.seconds_left is None else now - began + left
        row = Table.grid(padding=(0, 2))
        bar = ProgressBar(total=whole, completed=now - began, width=14)
        row.add_row(bar, Text(_stage(state)), Text(_best(state)), Text(_left(state, now - heard)))
        return row

    def show(state: Progress) -> None:
        nonlocal latest
        latest = state, time.monotonic()

    with Live(get_renderable=line, console=console, transient=True, redirect_stdout=False):
        yield show
