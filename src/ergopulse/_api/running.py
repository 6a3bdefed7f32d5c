"""`simulate` and `optimize`."""

import warnings
from collections.abc import Collection
from contextlib import AbstractContextManager
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from ergopulse import _limits
from ergopulse._api.checkpointing import CHECKPOINT_SECONDS, Checkpointer
from ergopulse._api.progress import Listener, listening
from ergopulse._api.result import RESULT_FILES, Result, as_result, load_result, result_files
from ergopulse._errors import AccuracyWarning, InputError, shown
from ergopulse._files.problem_file import with_guesses_read
from ergopulse._files.pulse_file import load_pulse
from ergopulse._files.text import PathName
from ergopulse._files.writing import CHECKPOINT_FILE, MANIFEST_FILE, claim, write_files
from ergopulse._problem.fields import checked, number, whole
from ergopulse._problem.problem import Problem, resolve
from ergopulse._problem.tables import Method
from ergopulse._pulse import Pulse, real_array
from ergopulse._record import Record
from ergopulse._run import optimizing, planning, simulating


def simulate(problem: Problem, pulse: Any = None, *, lab_frame: bool = False) -> Result:
    """The figures of a pulse, or of the paper's baseline if there is none.

    `pulse` is a `Pulse`, the path of a pulse file, or an array with a row for each of any number
    of equal steps. `lab_frame` also replays an I/Q pulse without the rotating-wave approximation.

    >>> import ergopulse as ep
    >>> round(ep.simulate(ep.example("qubit")).ergotropy, 6)
    0.788724
    """
    problem = ready(problem)
    with serial_linear_algebra():
        return _delivered(
            simulating.simulate(problem, as_pulse(pulse, problem), lab_frame=lab_frame)
        )


def optimize(
    problem: Problem,
    method: Method | str | None = None,
    *,
    output: PathName | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | Listener = False,
    checkpoint_every: float = CHECKPOINT_SECONDS,
    threads: int | None = None,
    lab_frame: bool = False,
) -> Result:
    """The best pulse for the problem's goal. Its `status` says how the search ended.

    `method` takes the place of the problem's own, or as a name changes only that. With `output`,
    the result is saved there, a checkpoint is kept every `checkpoint_every` seconds and on an
    interrupt, and `resume` goes on from it. `progress` is True for a bar, or a function that
    takes a `Progress`. Independent starts share `threads`, by default one for each core.

    >>> import ergopulse as ep
    >>> round(ep.optimize(ep.example("qubit")).fidelity, 6)
    0.922922
    """
    problem = ready(problem)
    if method is not None:
        problem = problem.replace({"method.name" if isinstance(method, str) else "method": method})
    every = checked("checkpoint_every", number("not negative"), checkpoint_every)
    threads = core_count("threads", threads)
    plan = planning.plan(problem, lab_frame=lab_frame)
    folder = output_folder(output, (*RESULT_FILES, CHECKPOINT_FILE), resume, overwrite)
    if folder and (folder / MANIFEST_FILE).exists():
        raise InputError(f"{folder}: belongs to a sweep or front; choose another folder")
    early = list(plan.remarks.warnings)
    _warn(early, stacklevel=3)
    with listening(progress) as listener, serial_linear_algebra():
        keeper = Checkpointer(problem, folder, listener, resume=resume, every=every)
        if resume and folder and (finished := _finished(folder, problem, lab_frame)):
            return _delivered(finished, early)
        try:
            solution = optimizing.find_pulse(plan, keeper.journal, threads)
            record = optimizing.report(plan, solution, keeper.journal)
            if folder:
                write_files(folder, keeper.files() | result_files(record))
        except KeyboardInterrupt:
            keeper.save()
            # A finished result is worth more than the start of one that was to replace it.
            if folder and keeper.journal.climbs and _stored_finished(folder) is None:
                write_files(
                    folder, result_files(optimizing.report_interrupted(plan, keeper.journal))
                )
            raise
    return _delivered(record, early)


def ready(problem: Any) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem: expected a Problem, as from ep.load(path), got {shown(problem)}"
        )
    return with_guesses_read(problem)


def as_pulse(pulse: Any, problem: Problem) -> Pulse | None:
    if pulse is None or isinstance(pulse, Pulse):
        return pulse
    if isinstance(pulse, Record):
        return pulse.pulse
    if isinstance(pulse, str | PathLike):
        return load_pulse(pulse, problem)
    setup, values = resolve(problem), np.atleast_1d(real_array(pulse, "pulse"))
    return Pulse(np.linspace(0, setup.duration, len(values) + 1), values, setup.columns)


def core_count(name: str, wanted: int | None) -> int:
    return _limits.usable_cores() if wanted is None else checked(name, whole(1, 4096), wanted)


def output_folder(
    output: PathName | None, names: tuple[str, ...], resume: bool, overwrite: bool
) -> Path | None:
    if resume and overwrite:
        raise InputError("resume and overwrite exclude each other; choose one")
    if output is None:
        if resume:
            raise InputError("resume: needs the output folder of the run to go on with")
        return None
    claim(Path(output), names, reuse=resume or overwrite, hint="--resume or --overwrite")
    return Path(output)


def serial_linear_algebra() -> AbstractContextManager[Any]:
    """The matrices are small: BLAS threads would only spin, and make round-off vary."""
    return _blas().limit(limits=1, user_api="blas")


@cache
def _blas() -> Any:
    return ThreadpoolController()


def _delivered(record: Record, said: Collection[str] = ()) -> Result:
    _warn([message for message in record.summary["warnings"] if message not in said], stacklevel=4)
    return as_result(record)


def _warn(messages: list[str], stacklevel: int) -> None:
    for message in messages:
        warnings.warn(message, AccuracyWarning, stacklevel=stacklevel)


def _stored_finished(folder: Path) -> Result | None:
    try:
        stored = load_result(folder)
    except InputError:
        return None
    return None if stored.status == "interrupted" else stored


def _finished(folder: Path, problem: Problem, lab_frame: bool) -> Result | None:
    """The stored result, if it is the whole answer to this very problem."""
    if (stored := _stored_finished(folder)) is None:
        return None
    if stored.problem != problem or not stored.method or (lab_frame and not stored.lab_frame):
        return None
    write_files(folder, result_files(stored))  # a kill may have come between two of its files
    return stored
