"""Running the `ergopulse` command, with warnings as errors.

A new process spends seconds on imports, so it is for tests of signals, limits and the environment.
"""

import io
import os
import signal
import subprocess
import sys
import time
import warnings
from contextlib import redirect_stderr, redirect_stdout
from unittest import mock

import pytest

from ergopulse._cli.main import main

COMMAND = [sys.executable, "-W", "error", "-m", "ergopulse"]


def run(*arguments):
    """Call the command's entry point in this process, which keeps its own signal handlers."""
    words, out, err = ["ergopulse", *map(str, arguments)], io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", words),
        mock.patch.object(sys, "unraisablehook"),
        mock.patch.object(signal, "signal"),
        mock.patch("gc.set_threshold"),
        mock.patch.dict(os.environ),
        warnings.catch_warnings(action="error"),
        redirect_stdout(out),
        redirect_stderr(err),
        pytest.raises(SystemExit) as leaving,
    ):
        main()
    return subprocess.CompletedProcess(words, leaving.value.code, out.getvalue(), err.getvalue())


def run_in_a_process(*arguments, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options
    )


def start(*arguments):
    return subprocess.Popen(
        [*COMMAND, *map(str, arguments)],
        stderr=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        text=True,
    )


def wait_until(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.01)
