"""How far each figure of a sweep's point may be off, from the point's one `error_estimate`.

docs/limits.md says what that estimate covers.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from ergopulse._results.sweep_columns import MAXIMA, averaged, standard_error

# As a share of the battery's energy or gap. The estimate leaves it out.
_ROUND_OFF = 1e-8
_ENERGIES = ("energy", "ergotropy", "capacity", "work_in", "heat_lost", "total_energy_change")
_PURE_NUMBERS = ("fidelity", "leakage", "entropy")
# Their errors are not estimated, or they only describe the run.
_LEFT_OUT = (
    "baseline_",
    "sinusoid_",
    "lab_frame_",
    "alpha_",
    "cutoff_",
    "parameters_",
    "bound_",
    "design_",
)
_GOAL_MISSED = ("unreachable", "stalled", "interrupted")


def stated_error(summary: Mapping[str, Any]) -> float:
    """The error of a result's energies, or infinity if it is unknown."""
    if "error_estimate" in summary:
        error = summary["error_estimate"]
    else:  # the first format has only the change under higher cutoffs
        error = (summary.get("cutoff") or {"error": 0.0}).get("error")
    return math.inf if error is None else error


def figure_errors(
    row: Mapping[str, Any], stated: float, gap: float, rate: float
) -> dict[str, float]:
    """By column, with infinity for an error that is unknown.

    `gap` is the battery's first gap, and `rate` that at which the couplings exchange a quantum.
    """
    # Without the swept keys, whose names may end as a figure's does.
    row = {name: value for name, value in row.items() if value is not None and "." not in name}
    if "energy" not in row:
        return {}
    error = stated + _ROUND_OFF * max(gap, row["energy"])
    point = _Point(row, math.inf if row["status"] in _GOAL_MISSED else error, gap, rate)
    found = {
        name: point.column_error(name)
        for name, value in row.items()
        if type(value) in (int, float) and not name.startswith(_LEFT_OUT)
    }
    return {name: own for name, own in found.items() if own is not None}


class _Point(NamedTuple):
    """`error` is that of an energy. The methods give None for what is no figure."""

    row: Mapping[str, Any]
    error: float
    gap: float
    rate: float

    def column_error(self, name: str) -> float | None:
        row = self.row
        figure = averaged(name) or name.removeprefix("after_hold_")
        figure = row["goal"] if name in ("robust_mean", "robust_worst", "goal_value") else figure
        if not figure.isidentifier():  # the error of a formula is not estimated
            return None
        if figure.startswith("robust_") or (own := self._of(figure, abs(row[name]))) is None:
            return None
        is_work = "ergotropy" in figure or figure in ("efficiency", "capacity")
        if is_work and row.get("ergotropy_is_lower_bound"):
            return math.inf
        if name.startswith("robust_") and row.get("robust_draws"):
            column = standard_error(name)  # the worst of random draws has none
            return None if column is None else own + row.get(column, math.inf)
        return own

    def _of(self, figure: str, size: float) -> float | None:
        row, error, gap, rate = self
        share, duration = error / gap, row["duration"]
        if figure.startswith("observables_"):  # its curve may have been as large as the energy
            return share * max(size, 1, row["energy"] / gap)
        if figure.endswith(_PURE_NUMBERS):
            return share
        if figure.endswith(_ENERGIES):
            return error
        if figure.endswith("_time") and (maximum := figure.removesuffix("_time")) in MAXIMA:
            return self._of_the_time(maximum, size)
        if figure in ("ergotropy_fraction", "efficiency"):
            whole = abs(row.get("work_in" if figure == "efficiency" else "energy", 0.0))
            return error * (2 + size) / whole if whole else math.inf
        if figure == "mean_power":
            return 2 * error / duration
        if figure.endswith("power"):
            return share * max(size, gap * rate, gap / duration)
        if figure == "energy_variance":
            return share * max(size, gap**2)
        if figure in ("cost", "duration"):  # the pulse has them exactly
            return _ROUND_OFF * size if error < math.inf else math.inf
        return None

    def _of_the_time(self, maximum: str, time: float) -> float:
        """A curve is flat at its maximum, so the time is good to the root of the value's share."""
        value, final = self.row.get(maximum, 0.0), self.row.get(MAXIMA[maximum], 0.0)
        own = self._of(maximum, abs(value)) or math.inf
        is_on_a_plateau = time < self.row["duration"] and value - final <= own
        return math.inf if value <= own or is_on_a_plateau else time * math.sqrt(2 * own / value)
