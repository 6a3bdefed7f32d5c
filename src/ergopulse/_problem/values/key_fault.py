"""An error in a problem that names the keys at fault."""

from ergopulse._runtime.errors import InputError


class KeyFault(InputError):
    """Faults by key. An enclosing table puts its own name in front of each key."""

    def __init__(self, *faults: tuple[str, str]) -> None:
        super().__init__(*faults)
        self.faults = faults

    def __str__(self) -> str:
        return "\n".join(f"{key}: {message}" for key, message in self.faults)
