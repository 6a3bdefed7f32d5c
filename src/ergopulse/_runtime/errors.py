"""What the package raises and warns of."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from importlib import import_module
from pathlib import Path
from types import ModuleType


class InputError(ValueError):
    """A problem, pulse, file or argument is wrong. The message names the cause."""


class RunError(RuntimeError):
    """The input was valid, but the calculation could not be carried through."""


class WriteError(RunError):
    """A file could not be written. The fault is the disk's, and not the problem's."""

    def __init__(self, folder: Path, cause: OSError, sequel: str = "") -> None:
        super().__init__(folder, cause, sequel)

    def __str__(self) -> str:
        folder, cause, sequel = self.args
        return f"{folder}: cannot write there: {cause.strerror}{sequel}"


class AccuracyWarning(UserWarning):
    """A figure is less trustworthy than usual. The message says why and what to change."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, or else all of them."""
    known = list(choices)
    nearest = get_close_matches(word.lower(), known, n=1)
    return f"did you mean '{nearest[0]}'?" if nearest else f"expected one of {', '.join(known)}"


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Put a subject, such as a file's name, in front of the message of an `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None


def failure_text(error: Exception) -> str:
    """Why a point of a sweep failed. An error that is none of ours is named by its type."""
    is_ours = isinstance(error, InputError | RunError)
    return str(error) if is_ours else f"{type(error).__name__}: {error}"


def shown(value: object) -> str:
    """A user's value, short enough for a message."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to get it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"this needs the package '{module}', which comes with the extra '{extra}': "
            f'run pip install ".[{extra}]" in a clone of ergopulse, or pip install {module}'
        ) from error
