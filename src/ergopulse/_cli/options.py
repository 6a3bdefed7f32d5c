"""The options that several commands share, and the parsing of their text."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError, shown

ProblemFile = Annotated[
    Path, typer.Argument(metavar="PROBLEM", help="A problem file, as from `ergopulse init`.")
]
Output = Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="Where results go.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a key, as in battery.cells=3."),
]
Json = Annotated[bool, typer.Option("--json", help="Print only the summary, as JSON.")]
Verbose = Annotated[
    bool,
    typer.Option("--verbose", "-v", help="Also print all figures, and how they were obtained."),
]
Resume = Annotated[bool, typer.Option("--resume", help="Go on with the work in the folder.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results.")]
LabFrame = Annotated[
    bool,
    typer.Option("--lab-frame", help="Also replay an I/Q pulse in the lab frame, without the RWA."),
]
PulseFile = Annotated[
    Path | None, typer.Option("--pulse", metavar="CSV", help="Simulate this, not the baseline.")
]
OVER = typer.Option(
    metavar="KEY=A,B,...", help="A key and its values, or KEY=START:STOP:COUNT[:log]."
)
Over = Annotated[list[str] | None, OVER]
Times = Annotated[
    str | None,
    typer.Option(
        metavar="A,B,...",
        help="The curves' times, or START:STOP:COUNT, or a whole number of even ones.",
    ),
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Local processes [one for each core].")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
]
Figures = Annotated[
    str | None,
    typer.Option(
        metavar="A,B,...", help="The figures, or formulas in them, to show [the main ones]."
    ),
]


def times(text: str | None) -> Any:
    """A list of times, or a count if the text is one whole number."""
    if text is None:
        return None
    return int(text) if text.strip().isdecimal() and len(text) < 20 else value_list(text)


def names(text: str | None) -> list[str] | None:
    return None if text is None else text.split(",")


def pairs(option: str, texts: list[str] | None, example: str) -> dict[str, str]:
    return dict(_split(option, text, example) for text in texts or ())


def changes(settings: list[str] | None) -> dict[str, Any]:
    """The keys and values of the --set options. An empty value takes the key away."""
    from ergopulse._io.problems.problem_file import parse_value

    pairs = (_split("--set", setting) for setting in settings or ())
    return {key: parse_value(text) if text else None for key, text in pairs}


def full_scales(texts: list[str] | None) -> Any:
    """One number, or numbers by the names of their controls."""
    if not texts or (len(texts) == 1 and "=" not in texts[0]):
        return texts[0] if texts else None
    return pairs("--full-scale", texts, "flux=0.5")


def axes(specifications: list[str]) -> dict[str, list[Any]]:
    result = {}
    for specification in specifications:
        key, text = _split("--over", specification)
        if key in result:
            raise InputError(f"--over: {key} is given twice")
        result[key] = value_list(text)
    return result


def value_list(text: str) -> list[Any]:
    """Values between commas, or start:stop:count for even steps, with :log for even ratios."""
    import numpy as np

    from ergopulse._io.problems.problem_file import parse_value
    from ergopulse._problem.values.fields import checked, number, whole
    from ergopulse._problem.values.units import split

    parts = text.split(":")
    if len(parts) == 4 and parts[3].strip().lower() != "log":
        raise InputError(f"{text}: expected START:STOP:COUNT, or START:STOP:COUNT:log")
    if len(parts) in (3, 4):
        ends = [split(part) or (checked(text, number(), part), "") for part in parts[:2]]
        (start, unit), (stop, other) = ends
        if unit != other:
            raise InputError(f"{text}: expected the same unit at both ends")
        count = checked(text, whole(1, limits.SWEEP_POINTS), parse_value(parts[2]))
        if len(parts) == 4 and not start * stop > 0:
            raise InputError(f"{text}: a logarithmic range cannot reach or cross zero")
        spaced, digits = (np.geomspace, 12) if len(parts) == 4 else (np.linspace, 15)
        numbers = [f"{value:.{digits}g}" for value in spaced(start, stop, count)]
        return [f"{value} {unit}" if unit else float(value) for value in numbers]
    values = parse_value(f"[{text}]")
    return values if isinstance(values, list) else [parse_value(part) for part in text.split(",")]


def _split(option: str, text: str, example: str = "battery.cells=3") -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{option}: expected KEY=VALUE, as in {example}, got {shown(text)}")
    return key.strip(), value.strip()
