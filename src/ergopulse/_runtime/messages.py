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
        return {
            "notes": list(dict.fromkeys(self.notes)),
            "warnings": list(dict.fromkeys(self.warnings)),
        }
