"""Comparisons that may fail without costing a run its own result."""

from collections.abc import Callable
from typing import TypeVar

from numpy.linalg import LinAlgError

from ergopulse._runtime.errors import InputError, RunError, WriteError
from ergopulse._runtime.messages import Messages

_Outcome = TypeVar("_Outcome")

# What a calculation may end in. Anything else is a bug or comes from the user's listener.
FAILURES = (InputError, RunError, MemoryError, ArithmeticError, LinAlgError)
# By the name under which `why_null` gives the reason.
_SUBJECTS = {
    "baseline": "The baseline",
    "sinusoid": "The best sinusoid",
    "gain": "The gain",
    "bound": "The bound",
    "lab_frame": "The replay in the lab frame",
    "nominal_value": "The goal's value on the nominal device",
}


def or_null(name: str, compute: Callable[[], _Outcome], messages: Messages) -> _Outcome | None:
    """The outcome of a comparison, or None with a warning in place of those that it had drawn."""
    earlier = len(messages.warnings)
    try:
        return compute()
    except WriteError:
        raise
    except FAILURES as error:
        is_memory = isinstance(error, MemoryError)
        reason = "it needs too much memory" if is_memory else str(error).rstrip(".")
    messages.why_null[name] = reason
    messages.warnings[earlier:] = [
        f"{_SUBJECTS[name]} could not be computed and is null, which leaves the result's own "
        f"figures as they are. In that calculation: {reason}."
    ]
    return None
