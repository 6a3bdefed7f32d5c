"""The commands. Each imports what it needs, so that --help stays quick."""

import shutil
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

import ergopulse as ep
from ergopulse._cli import options
from ergopulse._cli.console import fail, show, tell
from ergopulse._cli.interruption import reporting_an_interrupt
from ergopulse._cli.options import (
    Json,
    LabFrame,
    Output,
    Overwrite,
    ProblemFile,
    PulseFile,
    Resume,
    Settings,
)

_FAILURES = ("unreachable", "stalled", "failed")
_FRONT_POINTS = 13

app = typer.Typer(
    help="Find the pulse that charges a quantum battery best.\n\n"
    "Start with: ergopulse init budget > first.toml && ergopulse optimize first.toml -o out\n\n"
    "Exit status: 0 done, 1 the goal was not met or the run failed, 2 bad input, 130 interrupted.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"ergopulse {ep.__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Options that come before a command."""


@app.command()
def init(
    name: Annotated[str | None, typer.Argument(help="Leave it out to list the examples.")] = None,
) -> None:
    """Print an annotated example problem."""
    from ergopulse._io.problems.problem_file import example_text, examples

    if name is not None:
        print(example_text(name), end="")
        return
    for known, text in examples().items():
        print(f"{known:<18}{text.splitlines()[0].removeprefix('# ')}")


@app.command()
def describe(problem: ProblemFile, settings: Settings = None) -> None:
    """Print the model's terms, its representation and the time needed."""
    print(ep.describe(ep.load(problem, options.changes(settings))))


@app.command()
def optimize(
    problem: ProblemFile,
    output: Output,
    settings: Settings = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    checkpoint_every: Annotated[
        float, typer.Option(metavar="SECONDS", help="The time between checkpoints.")
    ] = 10.0,
    threads: Annotated[
        int | None, typer.Option(metavar="N", help="Threads for independent starts [all cores].")
    ] = None,
    lab_frame: LabFrame = False,
    as_json: Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Find the best pulse, and save it with its figures and a plot."""
    with reporting_an_interrupt(output):
        loaded = ep.load(problem, options.changes(settings))
        result = ep.optimize(
            loaded,
            output=output,
            resume=resume,
            overwrite=overwrite,
            progress=True,
            checkpoint_every=checkpoint_every,
            threads=threads,
            lab_frame=lab_frame,
        )
        _finish_run(result, output, as_json, verbose)


@app.command()
def simulate(
    problem: ProblemFile,
    pulse: PulseFile = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="DIR", help="Also save the results.")
    ] = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
    lab_frame: LabFrame = False,
    as_json: Json = False,
    verbose: options.Verbose = False,
    times: options.Times = None,
    over: options.Over = None,
    resume: Resume = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    figures: options.Figures = None,
) -> None:
    """Simulate a pulse, or the baseline, and report its figures. With --over, on a whole grid."""
    from ergopulse._api.result import reserved
    from ergopulse._io.pulses.pulse_file import load_for_replay

    loaded, asked = ep.load(problem, options.changes(settings)), options.times(times)
    if over:
        if lab_frame:
            fail(2, "--lab-frame cannot go with --over; replay the point that matters by itself")
        with reporting_an_interrupt(output) if output else nullcontext():
            results = ep.simulate(
                loaded,
                pulse,
                times=asked,
                over=options.axes(over),
                output=output,
                resume=resume,
                overwrite=overwrite,
                progress=True,
                workers=workers,
                client=scheduler,
                figures=options.names(figures),
            )
            _finish_sweep(results, output, as_json, verbose)
        return
    flags = {
        "resume": resume or None,
        "workers": workers,
        "scheduler": scheduler,
        "figures": figures,
    }
    if idle := [name for name, value in flags.items() if value is not None]:
        fail(2, f"--{idle[0]} applies only with --over")
    loaded, given = (loaded, None) if pulse is None else load_for_replay(pulse, loaded)
    with reserved(output, overwrite=overwrite) if output else nullcontext() as store:
        result = ep.simulate(loaded, given, lab_frame=lab_frame, progress=True, times=asked)
        if store:
            store(result)
    _finish_run(result, output, as_json, verbose)


@app.command()
def pareto(
    problem: ProblemFile,
    output: Output,
    points: Annotated[
        int | None, typer.Option(metavar="N", help=f"How many budgets to spread [{_FRONT_POINTS}].")
    ] = None,
    budgets: Annotated[
        str | None, typer.Option(metavar="A,B,...", help="These budgets, in place of --points.")
    ] = None,
    settings: Settings = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    as_json: Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Trace the best ergotropy (or other goal) against the cost."""
    if points is not None and budgets is not None:
        tell("note", "--points has no effect with --budgets.")
    count = _FRONT_POINTS if points is None else points
    wanted = count if budgets is None else options.value_list(budgets)
    with reporting_an_interrupt(output):
        loaded = ep.load(problem, options.changes(settings))
        results = ep.pareto(
            loaded, wanted, output=output, resume=resume, overwrite=overwrite, progress=True
        )
        _finish_sweep(results, output, as_json, verbose)


@app.command()
def sweep(
    problem: ProblemFile,
    over: Annotated[list[str], options.OVER],
    output: Output,
    simulate_only: Annotated[
        bool, typer.Option("--simulate", help="Only simulate the baseline, or --pulse.")
    ] = False,
    pulse: PulseFile = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    figures: options.Figures = None,
    times: options.Times = None,
    settings: Settings = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    as_json: Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Run the problem on a grid over any of its keys. A size also gives scaling exponents."""
    with reporting_an_interrupt(output):
        loaded, axes = ep.load(problem, options.changes(settings)), options.axes(over)
        results = ep.sweep(
            loaded,
            axes,
            task="simulate" if simulate_only or pulse else "optimize",
            pulse=pulse,
            output=output,
            resume=resume,
            overwrite=overwrite,
            progress=True,
            workers=workers,
            client=scheduler,
            figures=options.names(figures),
            times=options.times(times),
        )
        _finish_sweep(results, output, as_json, verbose)


@app.command()
def plot(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="The folder of a result or a sweep.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="A .pdf, .svg or .png file.")
    ],
    y: Annotated[
        str | None,
        typer.Option("-y", "--y", metavar="A,B,...", help="Curves, figures, formulas, or pulse."),
    ] = None,
    x: Annotated[
        str | None, typer.Option("-x", "--x", metavar="KEY", help="A swept key, time, or pass.")
    ] = None,
    kind: Annotated[
        str | None,
        typer.Option(metavar="lines|map|scaling", help="[a map if a second key has over 8 values]"),
    ] = None,
    at: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="Fix a swept key.")
    ] = None,
    fit_from: Annotated[
        float | None, typer.Option(metavar="X", help="Fit the scaling law from this value on.")
    ] = None,
    ensemble: Annotated[
        str | None,
        typer.Option(metavar="deviation|error|mean|nominal", help="What to draw of an ensemble."),
    ] = None,
    no_rivals: Annotated[
        bool, typer.Option("--no-rivals", help="Leave out the sinusoid and the baseline.")
    ] = False,
    log: Annotated[
        str | None,
        typer.Option(metavar="xyz|none", help="The logarithmic axes; z is a map's colour."),
    ] = None,
    label: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=TEXT", help="Relabel a name, with math between dollar signs."),
    ] = None,
    width: Annotated[
        str | None,
        typer.Option(metavar="SIZE", help='single, double, or such as "86 mm" [single].'),
    ] = None,
    height: Annotated[str | None, typer.Option(metavar="SIZE", help='Such as "60 mm".')] = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw a saved result or sweep for a paper, with no new calculation."""
    from ergopulse._io.problems.problem_file import parse_value

    fixed = options.pairs("--at", at, "battery.cells=3")
    ep.plot(
        folder,
        options.names(y),
        x=x,
        kind=kind,
        at={key: parse_value(text) for key, text in fixed.items()},
        fit_from=fit_from,
        ensemble=ensemble,
        rivals=not no_rivals,
        log=log,
        labels=options.pairs("--label", label, "energy=$E_B$"),
        width=width,
        height=height,
        output=output,
        overwrite=overwrite,
    )
    tell("saved", output)


@app.command()
def reproduce(output: Output, overwrite: Overwrite = False, as_json: Json = False) -> None:
    """Recompute the paper's figures and numbers, and write an HTML report."""
    from ergopulse._studies.paper import report

    claims = report.reproduce(output, overwrite=overwrite, progress=True)
    show([claim._asdict() for claim in claims], [report.overview(claims)], as_json)
    tell("saved", output / "report.html")


@app.command()
def export(
    result: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a result.")],
    sample_rate: Annotated[str, typer.Option(metavar="RATE", help='Such as "1 GHz".')],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The waveform.")],
    file_format: Annotated[
        str | None,
        typer.Option("--format", metavar="csv|npz|openqasm", help="[by the file's name, else csv]"),
    ] = None,
    granularity: Annotated[
        int, typer.Option(metavar="N", help="Pad to a multiple of this many samples.")
    ] = 1,
    min_samples: Annotated[int, typer.Option(metavar="N", help="Pad to this many samples.")] = 1,
    full_scale: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[NAME=]X", help="A control's amplitude at a full sample [its limit, or peak]."
        ),
    ] = None,
    q_sign: Annotated[
        str, typer.Option(metavar="plus|minus", help="The generator plays I cos wt +/- Q sin wt.")
    ] = "plus",
    bits: Annotated[
        int | None, typer.Option(metavar="N", help="Round to a converter of this resolution.")
    ] = None,
    brackets: Annotated[
        str, typer.Option(metavar="curly|square", help="Around OpenQASM's samples.")
    ] = "curly",
    overwrite: Overwrite = False,
    lab_frame: LabFrame = False,
    as_json: Json = False,
) -> None:
    """Turn a result's pulse into samples for a waveform generator."""
    from ergopulse._display.overview import Overview

    waveform = ep.export(
        ep.load_result(result),
        sample_rate,
        granularity=granularity,
        min_samples=min_samples,
        full_scale=options.full_scales(full_scale),
        q_sign=q_sign,
        bits=bits,
        lab_frame=lab_frame,
    )
    by_name = {".qasm": "openqasm", ".npz": "npz"}.get(output.suffix.lower(), "csv")
    waveform.save(output, file_format or by_name, overwrite=overwrite, brackets=brackets)
    rows = [[key.replace("_", " "), f"{value:.7g}"] for key, value in waveform.metadata.items()]
    show(waveform.metadata, [Overview(["", "exported"], rows, [])], as_json)
    tell("saved", output)


def _finish_run(result: "ep.Result", output: Path | None, as_json: bool, verbose: bool) -> None:
    from ergopulse._display.overview import overviews
    from ergopulse._display.remarks import notes_to_show

    show(result.summary, overviews(result, verbose=verbose), as_json)
    for note in notes_to_show(result, verbose=verbose):
        tell("note", note)
    if output is not None:
        tell("saved", output)
    if result.status in _FAILURES:
        fail(1, result.message)


def _finish_sweep(results: "ep.Scan", output: Path | None, as_json: bool, verbose: bool) -> None:
    from ergopulse._studies.sweeps.sweep_results import failures_of, tables_of
    from ergopulse._studies.sweeps.sweep_table import LINE_WIDTH

    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else LINE_WIDTH
    show(results.rows if as_json else None, tables_of(results, width, verbose=verbose), as_json)
    if output is not None:
        tell("saved", output)
    if failures := failures_of(results, _FAILURES):
        fail(
            1,
            f"{failures} of {len(results)} points failed or missed their goal; see their messages",
        )
