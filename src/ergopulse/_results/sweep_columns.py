"""The names of the columns in a sweep's rows, table and dataset."""

import sys
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from ergopulse._results.summary import STAGES

# The groups within groups whose entries are figures.
_INNER_GROUPS = ("after_hold", "observables", "figures", "standard_errors", "chosen")
# A free parameter's label follows this.
CHOSEN = "design_chosen_"
# In a dataset, a curve's name follows this.
CURVE = "curve_"
# The statuses of a point whose pulse does not meet its goal.
MISSED = ["unreachable", "stalled"]
_LEFT_OUT = ("format_version", "why_null")


def flattened(summary: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """A summary's numbers and words, with a group's name in front, as in `baseline_energy`."""
    flat: dict[str, Any] = {}
    for key, value in summary.items():
        name = sys.intern(prefix + key.replace(".", "_"))  # thousands of rows share these
        if name in _LEFT_OUT:
            continue
        if isinstance(value, dict) and (prefix in ("", STAGES) or key in _INNER_GROUPS):
            flat |= flattened(value, f"{name}_")
        elif name in ("notes", "warnings"):
            flat[name] = sys.intern(" ".join(value))
        elif value is not None and not isinstance(value, list | dict):
            flat[name] = sys.intern(value) if isinstance(value, str) else value
    return flat


def beside_keys(name: str, keys: Collection[str]) -> str:
    """A column's name, with underscores added until it is none of the swept `keys`."""
    while name in keys:
        name += "_"
    return name


def shared_goal(rows: Sequence[Mapping[str, Any]], keys: Collection[str]) -> str | None:
    """The goal of the finished points, if all have the same. `keys` are the swept ones."""
    column = beside_keys("goal", keys)
    goals = {row[column] for row in rows if column in row}
    return goals.pop() if len(goals) == 1 else None


def stage_in(column: str, stages: Collection[str]) -> str | None:
    """The stage of which a column is a figure, if any."""
    return max((s for s in stages if column.startswith(f"{STAGES}{s}_")), key=len, default=None)


def ensemble_mean(figure: str) -> str:
    return f"robust_figures_{figure}"


def averaged(column: str) -> str | None:
    """The figure of which a column is the ensemble's mean, if it is one."""
    figure = column.removeprefix(ensemble_mean(""))
    return None if figure == column else figure


def standard_error(column: str) -> str | None:
    """The column with the standard error of this one, if it is an ensemble's mean."""
    if column == "robust_mean":
        return "robust_standard_error"
    return (figure := averaged(column)) and f"robust_standard_errors_{figure}"


class ExponentColumns(NamedTuple):
    """The columns for one size. The names say which only if the sweep has several."""

    ending: str

    @classmethod
    def of(cls, size: str, sizes: Sequence[str]) -> "ExponentColumns":
        return cls(f"_by_{size}" if len(sizes) > 1 else "")

    @property
    def start(self) -> str:
        """The smaller size, from which a row's exponents are taken."""
        return f"exponent_from{self.ending}"

    def value(self, figure: str) -> str:
        return f"exponent_{figure}{self.ending}"

    def error(self, figure: str) -> str:
        return f"exponent_error_{figure}{self.ending}"
