"""Problem files, the examples among them, and values typed on the command line."""

import re
import tomllib
from collections.abc import Callable, Collection, Mapping
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

from ergopulse._files.text import PathName, as_text, read_bytes
from ergopulse._io.pulses.pulse_file import read_pulse
from ergopulse._io.pulses.response_file import read_step_response
from ergopulse._io.pulses.spectrum_file import read_spectrum
from ergopulse._problem.dotted_keys import value_at, with_changes
from ergopulse._problem.ensemble import in_robust
from ergopulse._problem.problem import Problem, resolve, shapes_of
from ergopulse._problem.translation.setup_builder import SHAPE_COLUMNS
from ergopulse._problem.values.filter_field import FILE
from ergopulse._problem.values.key_fault import KeyFault, faults_of
from ergopulse._problem.values.texts import texts_in
from ergopulse._runtime import limits
from ergopulse._runtime.errors import InputError, about, suggestion
from ergopulse._setup.setup import Setup

_CAPITALISED_FLAG = re.compile(r"(?im)^([^#\"'\n]*=[ \t]*)(true|false)\b")


def load(path: PathName, changes: Mapping[str, Any] | None = None) -> Problem:
    """Read a problem file. `changes` overrides dotted keys, as `--set` does.

    A file named as a guess, baseline, shape, filter or spectrum is read too: relative to the
    problem file, or to the working directory if `changes` names it.
    """
    with about(path):
        tables = _parse(as_text(read_bytes(path, limits.PROBLEM_FILE_BYTES)))
    changes = changes or {}
    problem = Problem(**with_changes(tables, changes))
    return with_files_read(problem, Path(path).parent, {text for _, text in texts_in(changes)})


def _names_a_file(value: Any) -> bool:
    return any(FILE.search(text.strip()) for _, text in texts_in(value))


def _named_files(problem: Problem) -> list[tuple[str, str, Callable[[Path], object]]]:
    """The files that the nominal problem names and has yet to read: key, name and reader."""
    setup = resolve(problem)
    values: list[tuple[str, object, Callable[[Path], object]]] = []
    for channel in setup.channels:
        key, read_signal = f"controls.{channel.name}", partial(_read_signal, channel.columns, setup)
        values.append((f"{key}.guess", channel.guess, read_signal))
        values.append((f"{key}.baseline", channel.baseline, read_signal))
        values.append((f"{key}.filter", channel.filter, read_step_response))
    for key, shape in zip(shapes_of(problem), setup.shapes, strict=True):
        values.append((key, shape, partial(_read_signal, SHAPE_COLUMNS, setup)))
    for environment in (bath.environment for bath in setup.network.baths):
        values.append((f"{environment.key}.spectrum", environment.spectrum, read_spectrum))
    return [(key, name, read) for key, name, read in values if isinstance(name, str)]


def keys_with_files(problem: Problem) -> tuple[str, ...]:
    """The dotted keys that `with_files_read` changes."""
    varied = (f"robust.{key}" for key, values in problem.robust.items() if _names_a_file(values))
    return (*(key for key, _, _ in _named_files(problem)), *varied)


def _read_signal(columns: tuple[str, ...], setup: Setup, path: Path) -> object:
    try:
        return read_pulse(path, columns, setup.duration, setup.channels)
    except InputError as error:
        if path.suffix or path.exists():
            raise
        raise InputError(f"{error}; a formula may use only t and tau, and the parameters") from None


def with_files_read(
    problem: Problem, folder: Path = Path(), typed: Collection[str] = ()
) -> Problem:
    """The problem with the files that it names inlined, so that it is whole wherever it is sent.

    Names are relative to the `folder`, but those that were `typed` to the working directory.
    """
    contents = {}
    for key, name, read in _named_files(problem):
        with faults_of(key):
            contents[key] = read(Path(name) if name in typed else folder / name)
    if contents:
        problem = problem.replace(contents)
    if not _names_a_file(problem.robust):
        return problem

    def inlined(key: str, value: Any) -> Any:
        if not _names_a_file(value):
            return value
        member = problem.replace({"robust": None, key: value})
        return value_at(with_files_read(member, folder, typed).to_dict(), key)

    try:
        robust = {key: [inlined(key, v) for v in values] for key, values in problem.robust.items()}
    except KeyFault as error:
        raise in_robust(error) from None
    return problem.replace({"robust": robust})


def example(name: str) -> Problem:
    """One of the problems that `ergopulse init` prints.

    >>> example("qubit").battery.cells
    1
    """
    return Problem(**_parse(example_text(name)))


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
        table = _parse(f"value = {text}")
    except InputError:
        return text.strip()
    return table["value"] if len(table) == 1 else text


def _parse(text: str) -> dict[str, Any]:
    text = _CAPITALISED_FLAG.sub(lambda match: match[1] + match[2].lower(), text)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        message = f"is not valid TOML: {str(error)[:200]}"
        if place := re.search(r"at line (\d+)", str(error)):
            line = text.split("\n")[int(place[1]) - 1].strip()[:100]
            hint = 'words, arithmetic and units go in straight quotes, as in "pi/g"'
            if re.search(r"=\s*-?\d+,\d", line):
                hint = "write decimals with a point"
            elif re.search(r"[=\[,]\s*[-+]?\.\d|\d\.\s*(?:[,\]#]|$)", line):
                hint = "a zero is missing: a point needs a digit on each side, as in 0.05"
            message += f"\n  {line}"
            if str(error).startswith(("Invalid value", "Expected newline")):
                message += f"\n  ({hint})"
        raise InputError(message) from None
