"""A grid over any keys of a problem."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, overload

from numpy.random import default_rng

from ergopulse._analysis import assessment
from ergopulse._api import runs
from ergopulse._api.arguments import as_times, core_count, ready
from ergopulse._api.result import Result
from ergopulse._api.runs import as_pulse
from ergopulse._display.progress_bar import Listener, announce, listening
from ergopulse._files.atomic_writes import json_bytes
from ergopulse._files.text import PathName
from ergopulse._io.problems.problem_file import with_files_read
from ergopulse._io.pulses.pulse_file import load_for_replay
from ergopulse._io.results import sweep_points
from ergopulse._io.results.sweep_folder import Design, point_folder
from ergopulse._optimization.planning.plan import make_plan
from ergopulse._optimization.planning.unused_keys import unused_without_output
from ergopulse._optimization.progress.events import Progress
from ergopulse._problem.dotted_keys import canonical
from ergopulse._problem.problem import Problem, resolve, storable
from ergopulse._problem.schema.base_table import plain
from ergopulse._problem.values.fields import checked, is_list, word
from ergopulse._pulses.pulse import Pulse
from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError, shown, suggestion
from ergopulse._studies.sweeps import dask_workers
from ergopulse._studies.sweeps import local_workers as backends
from ergopulse._studies.sweeps.opening import open_sweep
from ergopulse._studies.sweeps.shown_figures import named_figures
from ergopulse._studies.sweeps.sweep_results import Scan, delivered, write_tables
from ergopulse._studies.sweeps.table_run import TableRun


@overload
def simulate(
    problem: Problem,
    pulse: Any = None,
    *,
    lab_frame: bool = False,
    progress: bool | Listener = False,
    times: Any = None,
) -> Result: ...
@overload
def simulate(
    problem: Problem,
    pulse: Any = None,
    *,
    progress: bool | Listener = False,
    times: Any = None,
    over: Mapping[str, Sequence[Any]],
    output: PathName | None = None,
    resume: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
    client: Any = None,
    figures: Sequence[str] | None = None,
) -> Scan: ...
def simulate(
    problem: Problem,
    pulse: Any = None,
    *,
    lab_frame: bool = False,
    progress: bool | Listener = False,
    times: Any = None,
    over: Mapping[str, Sequence[Any]] | None = None,
    output: PathName | None = None,
    resume: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
    client: Any = None,
    figures: Sequence[str] | None = None,
) -> Result | Scan:
    """The figures of a pulse, or else of the controls' shapes, or else of the baseline.

    A problem needs no control.

    `pulse` is a `Pulse`, the path of a pulse file, or an array with a row for each of any number
    of equal steps. `lab_frame` also replays an I/Q pulse without the rotating-wave approximation.
    `progress` is as for `optimize`.

    The curves are at the `times`, which are a list or a count of even ones. By default they are at
    many more. No other figure depends on that beyond round-off.

    With `over`, every combination of its values is simulated, and the result is a `Scan`. That and
    the arguments after it are as for `sweep`, but no point gets a folder or a rival, and small
    models are propagated many at a time.

    >>> import ergopulse as ep
    >>> round(ep.simulate(ep.example("qubit")).ergotropy, 6)
    0.788724
    """
    if over is not None:
        if lab_frame:
            raise InputError(
                "lab_frame: cannot go with over; replay the point that matters by itself"
            )
        running = _Running(output, resume, overwrite, progress, workers, client, figures)
        return delivered(
            _swept(problem, over, "simulate", pulse, times, running, has_folders=False)
        )
    given = {"output": output, "workers": workers, "client": client, "figures": figures}
    given |= {"resume": resume or None, "overwrite": overwrite or None}
    if idle := [name for name, value in given.items() if value is not None]:
        advice = "; to store one result, call its save method" if idle[0] == "output" else ""
        raise InputError(f"{idle[0]}: applies only with over{advice}")
    return runs.simulate(problem, pulse, lab_frame=lab_frame, progress=progress, times=times)


class _Running(NamedTuple):
    """How and where a sweep runs, as opposed to what it computes."""

    output: PathName | None
    resume: bool
    overwrite: bool
    progress: bool | Listener
    workers: int | None
    client: Any
    figures: Sequence[str] | None


def sweep(
    problem: Problem,
    over: Mapping[str, Sequence[Any]],
    *,
    task: str = "optimize",
    pulse: Any = None,
    output: PathName | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | Listener = False,
    workers: int | None = None,
    client: Any = None,
    figures: Sequence[str] | None = None,
    times: Any = None,
) -> Scan:
    """Run the problem at every combination of the values in `over`, which has dotted keys.

    `task` is "optimize", or "simulate" for the baseline or the given `pulse`. Points run in
    `workers` local processes, by default one for each core, or on Dask if `client` is a
    `distributed.Client`, a cluster or a scheduler's address. Each is stored as it finishes, and
    one that fails gets the status "failed" with its reason. A sweep over a size also gives each
    figure's local exponent. `figures` names those that the table and the plots show. The dataset
    has the main curves at 201 even times, or at `times` as for `simulate`.

    >>> import ergopulse as ep
    >>> grid = ep.sweep(ep.example("qubit"), {"charger.n_bath": [0, 1]}, task="simulate", workers=1)
    >>> grid.to_xarray().ergotropy.values.round(6).tolist()
    [0.788724, 0.532259]
    """
    running = _Running(output, resume, overwrite, progress, workers, client, figures)
    return delivered(_swept(problem, over, task, pulse, times, running, has_folders=True))


def _swept(
    problem: Problem,
    over: Any,
    task: str,
    pulse: Any,
    times: Any,
    running: _Running,
    *,
    has_folders: bool,
) -> Scan:
    output, resume, overwrite, progress, workers, client, figures = running
    problem, task = ready(problem), checked("task", word("optimize", "simulate"), task)
    if pulse is not None and task != "simulate":
        raise InputError(
            "pulse: applies to simulations only; to start from it, set it as the guess"
        )
    if workers is not None and client is not None:
        raise InputError("workers and a Dask scheduler exclude each other; choose one")
    if isinstance(pulse, str | PathLike):
        problem, pulse = load_for_replay(pulse, problem)
    axes, given, asked = _axes(problem, over), as_pulse(pulse, problem), as_times(times, problem)
    if not has_folders:  # its manifest alone must tell whether a file has changed since
        problem = with_files_read(problem)
    listed = asked if isinstance(asked, int) else list(asked) or None
    design = Design("sweep", problem, axes, task, plain(given), listed, has_folders)
    if clashes := design.over.keys() & problem.robust.keys():
        raise InputError(f"{min(clashes)}: is swept, but [robust] sets it too; take it out of one")
    processes = core_count("workers", workers)
    named = named_figures(problem, figures, design.over)
    _require_a_valid_point(design)
    notes = unused_without_output(output, overwrite=overwrite)
    if not has_folders:
        _refuse_rivals(named or [])
        notes += _notes_on_all(design, given)
    for note in notes:
        announce("note", note)

    with ExitStack() as stack:
        if client is not None:
            client = stack.enter_context(dask_workers.connected(client))
        results, folder = stack.enter_context(open_sweep(design, output, resume, overwrite, named))
        listener = stack.enter_context(listening(progress))

        def tell(done: int) -> None:
            listener(Progress("sweep", done, len(results)))

        try:
            if has_folders:
                _run_in_folders(design, folder, processes, client, tell, is_kept=output is not None)
            else:
                TableRun(design, folder, processes, client, tell).run()
        except KeyboardInterrupt:
            if output is not None:
                announce("saving", "the table of the stored points; a second interrupt skips this")
                write_tables(results, folder)
            raise
        if output is not None:
            write_tables(results, folder)
    return results


def _run_in_folders(
    design: Design,
    folder: Path,
    workers: int,
    client: Any,
    tell: Callable[[int], None],
    *,
    is_kept: bool,
) -> None:
    waiting = _unfinished(design, folder)
    done = len(design.points) - len(waiting)

    def store(index: int, files: dict[str, bytes]) -> None:
        nonlocal done
        sweep_points.store_point(folder, index, files)
        tell(done := done + 1)

    def jobs() -> Iterator[backends.Job]:
        for index in waiting:
            try:
                yield _job(design, index, folder if is_kept and client is None else None)
            except InputError as error:
                store(index, sweep_points.failure_files(str(error)))

    tell(done)
    if client is not None:
        outcomes = dask_workers.run_on_dask(jobs(), client)
    elif min(workers, len(waiting)) > 1:
        outcomes = backends.run_in_processes(jobs(), min(workers, len(waiting)))
    else:
        outcomes = ((job.point, backends.compute(job)) for job in jobs())
    with closing(outcomes):
        for outcome in outcomes:
            store(*outcome)


def _refuse_rivals(figures: list[str]) -> None:
    for name in figures:
        if name.startswith(("baseline_", "sinusoid_", "gain_", "alpha_")):
            raise InputError(
                f"figures: {name} needs a rival, which `simulate` leaves out with over; use `sweep`"
            )


def _notes_on_all(design: Design, pulse: Pulse | None) -> list[str]:
    """The notes on the problem as such that hold at the first and the last point."""
    notes = []
    for index in (0, -1):
        with suppress(InputError):
            problem = with_files_read(design.problem.replace(design.points[index]))
            notes.append(
                assessment.notes_on(problem, assessment.as_played(resolve(problem), pulse)[1])
            )
    return [note for note in notes[0] if note in notes[-1]] if notes else []


def _unfinished(design: Design, folder: Path) -> list[int]:
    waiting, strays = [], []
    for index in range(len(design.points)):
        summary = sweep_points.point_summary(design, folder, index, reads_files=True)
        if not sweep_points.is_finished(summary):
            waiting.append(index)
        if summary["status"] == "pending" and summary["message"] != sweep_points.NOT_COMPUTED:
            strays.append(f"Point {index}: {summary['message']}")
    if strays:
        announce("note", f"{len(strays)} stored points are computed again. {strays[0]}")
    return waiting


def _axes(problem: Problem, over: Any) -> dict[str, list[Any]]:
    if not isinstance(over, Mapping) or not over:
        raise InputError(f"over: expected dotted keys with lists of values, got {shown(over)}")
    axes: dict[str, list[Any]] = {}
    for written, values in over.items():
        key = canonical(str(written))
        if key in axes:
            raise InputError(f"{key}: is given twice")
        _require_a_known_parameter(problem, key)
        if not is_list(values) or not 0 < len(values) <= limits.SWEEP_POINTS:
            most = limits.SWEEP_POINTS
            raise InputError(f"{key}: expected a list of 1 to {most} values, got {shown(values)}")
        axes[key] = [storable(problem, key, value) for value in values]
        try:
            distinct = {json_bytes(float(v) if type(v) is int else v) for v in axes[key]}
        except (TypeError, ValueError, OverflowError):
            raise InputError(
                f"{key}: expected finite numbers or text, got {shown(values)}"
            ) from None
        if len(distinct) < len(values):
            raise InputError(f"{key}: expected different values, got {shown(values)}")
    return axes


def _require_a_known_parameter(problem: Problem, key: str) -> None:
    """Refuse a misspelt parameter, which would be valid, and give the same point many times."""
    table, _, rest = key.partition(".")
    name, known = rest.partition(".")[0], list(problem.parameters)
    if table != "parameters" or not name or name in known:
        return
    if alike := [other for other in known if other.lower() == name.lower()]:
        hint = f"did you mean '{alike[0]}'? Letter case counts in a parameter's name"
    else:
        hint = suggestion(name, known) if known else "add it to [parameters]"
    raise InputError(f"{key}: the problem has no such parameter; {hint}")


def _job(design: Design, index: int, folder: Path | None) -> backends.Job:
    problem = with_files_read(design.problem.replace(design.points[index]))
    checkpoints = None if folder is None else str(point_folder(folder, index).resolve())
    return backends.Job(
        index, problem.to_dict(), design.task, design.pulse, checkpoints, design.curve_times
    )


def _require_a_valid_point(design: Design) -> None:
    """One bad value fails its own points, but a misspelt key should stop the sweep at once."""
    count, errors = len(design.points), []
    for index in range(count) if count <= 200 else default_rng(0).choice(count, 200).tolist():
        try:
            problem = Problem(**_job(design, index, None).problem)
            if design.task == "optimize" and not resolve(problem).channels:
                _require_something_to_optimise(problem)
        except InputError as error:
            errors.append(error)
        else:
            return
    raise errors[0]


def _require_something_to_optimise(problem: Problem) -> None:
    if resolve(problem).free:
        return
    try:
        make_plan(problem)
    except InputError as error:
        advice = 'To sweep the problem as it stands, pass --simulate, or task="simulate"'
        raise InputError(f"{str(error).rstrip('.')}. {advice}") from None
