"""`simulate` and `optimize`."""

import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ergopulse._analysis import assessment
from ergopulse._analysis.outcome import report_interrupted, searched
from ergopulse._analysis.result_data import ResultData
from ergopulse._api.arguments import as_times, core_count, ready, serial_linear_algebra
from ergopulse._api.checkpoints import CHECKPOINT_SECONDS, Checkpointer, resumed_runs
from ergopulse._api.result import Result, as_result, complete_files, result_files
from ergopulse._display.progress_bar import Listener, announce, listening
from ergopulse._files.atomic_writes import write_files
from ergopulse._files.folder_lock import owning
from ergopulse._files.text import PathName
from ergopulse._io.pulses.pulse_file import load_for_replay, load_pulse
from ergopulse._io.results.overwrite_rules import claim_for_result
from ergopulse._io.results.problem_match import as_asked
from ergopulse._io.results.result_folder import stored_result
from ergopulse._optimization.planning.plan import Plan, make_plan
from ergopulse._optimization.planning.unused_keys import unused_without_output
from ergopulse._optimization.progress.events import Progress
from ergopulse._optimization.progress.search_log import SearchLog
from ergopulse._optimization.progress.work_ahead import ReplayWatch
from ergopulse._problem.problem import Problem, resolve
from ergopulse._problem.schema.tables import Method
from ergopulse._problem.values.fields import checked, number
from ergopulse._pulses.pulse import Pulse, real_array
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import AccuracyWarning, InputError, RunError
from ergopulse._simulation.sample_times import SAME_TIME, at_times, rows_at, times_until
from ergopulse._simulation.simulator import Simulator


def simulate(
    problem: Problem,
    pulse: Any = None,
    *,
    lab_frame: bool = False,
    progress: bool | Listener = False,
    times: Any = None,
) -> Result:
    """One simulation, as the public function of this name describes it."""
    problem = ready(problem)
    if isinstance(pulse, str | PathLike):
        problem, pulse = load_for_replay(pulse, problem)
    given, asked = as_pulse(pulse, problem), as_times(times, problem)
    end = (resolve(problem).duration if given is None else given.duration) + resolve(problem).hold
    if isinstance(asked, tuple) and asked and asked[-1] > end * (1 + SAME_TIME):
        unit = " ns" if resolve(problem).has_units else ""
        raise InputError(
            f"times: expected at most {end:.9g}{unit}, the end of the run, got {asked[-1]:.9g}"
        )
    with listening(progress) as listener, serial_linear_algebra():
        watch = ReplayWatch(SearchLog(listener=listener))
        watch.reports(Progress("simulating", 0, 1), pulses=1 if given is None else 2)
        simulator = Simulator(limits.usable_cores(), watch if progress else None, asked)

        def tally(done: int, total: int) -> None:
            listener(Progress("simulating the ensemble", done, total))

        data = assessment.simulate(problem, given, simulator, lab_frame=lab_frame, tally=tally)
    return _delivered(
        _only_at(data, times_until(asked, end).copy()) if asked else data, stacklevel=5
    )


def _only_at(data: ResultData, times: Array) -> ResultData:
    """The result with its curves at these times alone."""
    places = rows_at(data.curves["time"], times)
    cells = {k: v[places] if v.ndim == 2 else v for k, v in data.cell_curves.items()}
    baseline = data.baseline_curves and at_times(data.baseline_curves, times)
    vars(data).update(
        curves=at_times(data.curves, times), baseline_curves=baseline, cell_curves=cells
    )
    return data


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
    """The best pulse and free parameters for the goal. Its `status` says how the search ended.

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
    plan = make_plan(problem, lab_frame=lab_frame)
    plan.messages.notes += unused_without_output(
        output, overwrite=overwrite, checkpoint_every=every != CHECKPOINT_SECONDS
    )
    early = list(plan.messages.warnings)
    with output_folder(output, resume, overwrite) as folder:
        if folder:
            claim_for_result(folder, overwrite=overwrite, resume=bool(resume))
        local_runs = resumed_runs(problem, folder) if resume and folder else {}
        _warn(early, stacklevel=3)
        data = _finished(folder, problem, lab_frame) if resume and folder else None
        if data is None:
            with listening(progress) as listener, serial_linear_algebra():
                keeper = Checkpointer(problem, folder, listener, local_runs, every)
                data = _search(plan, keeper, folder, threads)
    return _delivered(data, early)


def _search(plan: Plan, keeper: Checkpointer, folder: Path | None, threads: int) -> ResultData:
    simulator = Simulator(threads, ReplayWatch(keeper.search_log))
    with keeper.guarding(partial(_save_best_so_far, plan, keeper.search_log, simulator, folder)):
        data = searched(plan, keeper.search_log, simulator)
        if folder:
            write_files(folder, keeper.files() | result_files(data, folder))
    return data


def _save_best_so_far(
    plan: Plan, search_log: SearchLog, simulator: Simulator, folder: Path | None
) -> None:
    # A finished result is worth more than the start of one that was to replace it.
    if not folder or (run := search_log.best()) is None or _stored_finished(folder):
        return
    simulator.watch = None  # whoever listens may be what interrupted
    announce("saving", "the best pulse so far with its figures; a second interrupt skips this")
    try:
        data = report_interrupted(plan, run, simulator)
        write_files(folder, result_files(data, folder))
    except (InputError, RunError) as error:
        announce("skipped", f"the best pulse so far, since {error}")


def as_pulse(pulse: Any, problem: Problem) -> Pulse | None:
    if pulse is None or isinstance(pulse, Pulse):
        return pulse
    if isinstance(pulse, ResultData):
        return pulse.pulse
    if isinstance(pulse, str | PathLike):
        return load_pulse(pulse, problem)
    setup, values = resolve(problem), np.atleast_1d(real_array(pulse, "pulse"))
    if setup.timeline.stages and len(values) != setup.steps:
        raise InputError(
            f"pulse: expected a value for each of the stages' {setup.steps} steps, got "
            f"{len(values)}; a Pulse may have any edges"
        )
    return setup.pulse(setup.grid(len(values)), values)


@contextmanager
def output_folder(output: PathName | None, resume: bool, overwrite: bool) -> Iterator[Path | None]:
    """The run's folder, if it has one, with other runs kept out."""
    if resume and overwrite:
        raise InputError("resume and overwrite exclude each other; choose one")
    if output is None:
        if resume:
            raise InputError("resume: needs the output folder of the run to go on with")
        yield None
    else:
        with owning(Path(output)):
            yield Path(output)


def _delivered(data: ResultData, said: Collection[str] = (), stacklevel: int = 4) -> Result:
    _warn([message for message in data.warnings if message not in said], stacklevel)
    return as_result(data)


def _warn(messages: list[str], stacklevel: int) -> None:
    for message in messages:
        warnings.warn(message, AccuracyWarning, stacklevel=stacklevel)


def _stored_finished(folder: Path) -> ResultData | None:
    stored = stored_result(folder)
    return None if stored is None or stored.status == "interrupted" else stored


def _finished(folder: Path, problem: Problem, lab_frame: bool) -> ResultData | None:
    """The stored result, if it is the whole answer to this very problem."""
    stored = _stored_finished(folder)
    if stored is None or as_asked(stored.problem, stored.summary) != problem:
        return None
    if not stored.method or (lab_frame and not stored.lab_frame):
        return None
    complete_files(stored, folder)
    return stored
