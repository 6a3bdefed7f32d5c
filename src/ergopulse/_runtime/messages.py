"""What a run has to tell besides its figures."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Messages:
    """Notes say what was chosen for the user. Warnings say that a figure may mislead.

    `why_null` has the reason for each comparison that failed.
    """

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    why_null: dict[str, str] = field(default_factory=dict)

    def as_summary(self) -> dict[str, Any]:
        notes, warnings = dict.fromkeys(self.notes), dict.fromkeys(self.warnings)
        return {"notes": list(notes), "warnings": list(warnings)}


def time_suffix(has_units: bool) -> str:
    """What follows a time or a cost in a message."""
    return " ns" if has_units else ""
