"""An error in a problem that names the keys at fault."""

from collections.abc import Iterator
from contextlib import contextmanager

from ergopulse._expressions.syntax import TextFault
from ergopulse._runtime.errors import InputError


class KeyFault(InputError):
    """Faults by key. An enclosing table puts its own name in front of each key."""

    def __init__(self, *faults: tuple[str, str]) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        return "\n".join(f"{key}: {message}" for key, message in self.faults)


def located(key: str, text: str, fault: InputError) -> KeyFault:
    """An error as a key's fault, which points at its place in the key's text if it has one."""
    return KeyFault((key, str(fault.within(text) if isinstance(fault, TextFault) else fault)))


@contextmanager
def faults_of(key: str, text: str = "") -> Iterator[None]:
    """Raise an `InputError` that names no key as a fault of this key, whose value is `text`."""
    try:
        yield
    except KeyFault:
        raise
    except InputError as fault:
        raise located(key, text, fault) from None
