"""Problem files, the examples among them, and values typed on the command line."""

import re
import tomllib
from collections.abc import Callable, Collection, Mapping
from importlib.resources import files
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from ergopulse._io.files.text import PathName, read_text
from ergopulse._io.pulses.pulse_file import read_pulse
from ergopulse._io.pulses.response_file import read_step_response
from ergopulse._io.pulses.spectrum_file import read_spectrum
from ergopulse._problem.dotted_keys import with_changes
from ergopulse._problem.problem import Problem, resolve, shapes_of
from ergopulse._problem.translation.setup_builder import SHAPE_COLUMNS
from ergopulse._problem.values.key_fault import KeyFault
from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError, suggestion
from ergopulse._setup.setup import Signal

_CAPITALISED_FLAG = re.compile(r"(?im)^([^#\"'\n]*=[ \t]*)(true|false)\b")


def load(path: PathName, changes: Mapping[str, Any] | None = None) -> Problem:
    """Read a problem file. `changes` overrides dotted keys, as `--set` does.

    A file named as a guess, baseline, shape, filter or spectrum is read too: relative to the
    problem file, or to the working directory if `changes` names it.
    """
    tables = _parse(read_text(path, limits.PROBLEM_FILE_BYTES), str(path))
    changes = changes or {}
    problem = Problem(**with_changes(tables, changes))
    typed = {fspath(value) for value in changes.values() if isinstance(value, str | PathLike)}
    return with_guesses_read(problem, Path(path).parent, typed)


def with_guesses_read(
    problem: Problem, folder: Path = Path(), typed: Collection[str] = ()
) -> Problem:
    """The problem with the files that it names inlined, so that it is whole wherever it is sent."""
    setup = resolve(problem)
    read: dict[str, Any] = {}
    signals: list[tuple[str, Signal | None, tuple[str, ...]]] = [
        (f"controls.{channel.name}.{field}", signal, channel.columns)
        for channel in setup.channels
        for field, signal in (("guess", channel.guess), ("baseline", channel.baseline))
    ]
    for key, shape in zip(shapes_of(problem), setup.shapes, strict=True):
        signals.append((key, shape, SHAPE_COLUMNS))
    for key, signal, columns in signals:
        if isinstance(signal, str):
            path = Path(signal) if signal in typed else folder / signal
            try:
                read[key] = read_pulse(path, columns, setup.duration, setup.channels)
            except InputError as error:
                hint = (
                    ""
                    if path.suffix or path.exists()
                    else "; a formula may use only t and tau, and the parameters"
                )
                raise KeyFault((key, f"{error}{hint}")) from None
    environments = [bath.environment for bath in setup.network.baths]
    measured: list[tuple[str, object, Callable[[Path], object]]] = [
        *((f"controls.{c.name}.filter", c.filter, read_step_response) for c in setup.channels),
        *((f"{own.key}.spectrum", own.spectrum, read_spectrum) for own in environments),
    ]
    for key, name, reader in measured:
        if isinstance(name, str) and key not in read:
            try:
                read[key] = reader(Path(name) if name in typed else folder / name)
            except InputError as error:
                raise KeyFault((key, str(error))) from None
    return problem.replace(read) if read else problem


def example(name: str) -> Problem:
    """One of the problems that `ergopulse init` prints.

    >>> example("qubit").battery.cells
    1
    """
    return Problem(**_parse(example_text(name), name))


def example_text(name: str) -> str:
    texts = examples()
    if name.lower() not in texts:
        raise InputError(f"no example is called {name!r}; {suggestion(name, texts)}")
    return texts[name.lower()]


def examples() -> dict[str, str]:
    entries = sorted((files("ergopulse") / "_examples").iterdir(), key=lambda entry: entry.name)
    return {
        entry.name.removesuffix(".toml"): entry.read_text(encoding="utf-8")
        for entry in entries
        if entry.name.endswith(".toml")
    }


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself, so that words and units need no quotes."""
    try:
        table = _parse(f"value = {text}", "")
    except InputError:
        return text.strip()
    return table["value"] if len(table) == 1 else text


def _parse(text: str, source: str) -> dict[str, Any]:
    text = _CAPITALISED_FLAG.sub(lambda match: match[1] + match[2].lower(), text)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        message = f"{source}: is not valid TOML: {str(error)[:200]}"
        if place := re.search(r"at line (\d+)", str(error)):
            line = text.split("\n")[int(place[1]) - 1].strip()[:100]
            hint = 'words, arithmetic and units go in straight quotes, as in "pi/g"'
            if re.search(r"=\s*-?\d+,\d", line):
                hint = "write decimals with a point"
            elif re.search(r"[=\[,]\s*[-+]?\.\d|\d\.\s*(?:[,\]#]|$)", line):
                hint = "a zero is missing: a point needs a digit on each side, as in 0.05"
            is_bad_value = str(error).startswith(("Invalid value", "Expected newline"))
            message += f"\n  {line}" + f"\n  ({hint})" * is_bad_value
        raise InputError(message) from None
