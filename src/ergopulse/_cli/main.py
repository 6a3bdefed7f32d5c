"""The process around the commands: its streams, signals and exit status."""

import _thread
import atexit
import gc
import io
import os
import signal
import sys
import threading
import warnings
from contextlib import suppress
from typing import Any, NoReturn

from ergopulse._cli.commands import app
from ergopulse._cli.console import fail, tell
from ergopulse._runtime.errors import AccuracyWarning, InputError, RunError


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    tell("warning", message)


def _stop(number: int, frame: Any) -> NoReturn:
    # Past the buffer of sys.stderr, which the interrupted code may be in the middle of using.
    # Ctrl-C also ends a `tee` that reads it, and the work must be saved all the same.
    with suppress(OSError):
        os.write(2, b"\nstopping\n")
    raise KeyboardInterrupt


def _repeat_a_lost_interrupt(lost: Any) -> None:
    """Python drops an exception that strikes in a finaliser or in a callback from C."""
    if lost.exc_type is KeyboardInterrupt:
        threading.Timer(0.05, _thread.interrupt_main).start()
    else:
        sys.__unraisablehook__(lost)


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # not every console has Greek letters
    warnings.simplefilter("always", AccuracyWarning)
    warnings.showwarning = _show_warning
    # Starting a BLAS thread for each core costs time and address space, and none is used.
    for variable in ("OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, "1")
    # A cluster's time limit then saves the work just as Ctrl-C does.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    sys.unraisablehook = _repeat_a_lost_interrupt
    # Importing makes many lasting objects, and collecting among them took a fifth of a short run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    try:
        app(prog_name="ergopulse")
    except InputError as error:
        fail(2, error)
    except RunError as error:
        fail(1, error)
    except MemoryError:
        fail(1, "out of memory; use fewer cells, levels or steps")
