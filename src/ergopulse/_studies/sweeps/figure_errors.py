"""How far each figure of a sweep's point may be off, from the point's one `error_estimate`.

docs/limits.md says what that estimate covers.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from ergopulse._figures.catalogue import FIGURES
from ergopulse._results.summary import STAGES
from ergopulse._results.sweep_columns import averaged, stage_in, standard_error

# As a share of the battery's energy or gap. The estimate leaves it out.
_ROUND_OFF = 1e-8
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
    """The error of each column that is a figure, with infinity where it is unknown.

    `gap` is the battery's first gap, and `rate` that at which the couplings exchange a quantum.
    """
    row = {name: value for name, value in row.items() if value is not None}
    if "energy" not in row:
        return {}
    error = stated + _ROUND_OFF * max(gap, row["energy"])
    point = _Point(row, math.inf if row["status"] in _GOAL_MISSED else error, gap, rate)
    numbers = [name for name, value in row.items() if type(value) in (int, float)]
    return {name: size for name in numbers if (size := point.column_error(name)) is not None}


class _Point(NamedTuple):
    """`error` is that of an energy. `column_error` is None for what is no figure."""

    row: Mapping[str, Any]
    error: float
    gap: float
    rate: float

    @property
    def _stages(self) -> list[str]:
        ends = (name for name in self.row if name.startswith(STAGES) and name.endswith("_end"))
        return [name.removeprefix(STAGES).removesuffix("_end") for name in ends]

    def column_error(self, name: str) -> float | None:
        row = self.row
        figure = averaged(name) or name.removeprefix("after_hold_")
        if stage := stage_in(figure, self._stages):
            figure = figure.removeprefix(f"{STAGES}{stage}_")
        figure = row["goal"] if name in ("robust_mean", "robust_worst", "goal_value") else figure
        size = abs(row[name])
        if figure.startswith("observables_") and figure.isidentifier():
            # Its curve may have been as large as the energy.
            error = self.error / self.gap * max(size, 1, row["energy"] / self.gap)
        elif figure not in FIGURES:  # the errors of rivals and of a formula are not estimated
            return None
        elif FIGURES[figure].rests_on_ergotropy and row.get("ergotropy_is_lower_bound"):
            return math.inf
        else:
            error = self._of(figure, size)
        if name.startswith("robust_") and row.get("robust_draws"):
            column = standard_error(name)  # the worst of random draws has none
            return None if column is None else error + row.get(column, math.inf)
        return error

    def _of(self, name: str, size: float) -> float:
        figure, error, gap, duration = FIGURES[name], self.error, self.gap, self.row["duration"]
        if figure.time_of:
            return self._of_the_time(figure.time_of, size)
        if figure.divisor == "tau":
            return 2 * error / duration
        if figure.divisor:
            whole = abs(self.row.get(figure.divisor, 0.0))
            return error * (2 + size) / whole if whole else math.inf
        if figure.dimension == "time":  # the pulse has its cost and duration exactly
            return _ROUND_OFF * size if error < math.inf else math.inf
        if figure.dimension == "energy":
            return error
        if figure.dimension == "power":
            return error / gap * max(size, gap * self.rate, gap / duration)
        return error / gap * (max(size, gap**2) if figure.dimension == "energy²" else 1)

    def _of_the_time(self, maximum: str, time: float) -> float:
        """A curve is flat at its maximum, so the time is good to the root of the value's share."""
        value, final = self.row.get(maximum, 0.0), self.row.get(FIGURES[maximum].maximum_of, 0.0)
        error = self._of(maximum, abs(value)) or math.inf
        is_on_a_plateau = time < self.row["duration"] and value - final <= error
        is_unknown = value <= error or is_on_a_plateau
        return math.inf if is_unknown else time * math.sqrt(2 * error / value)
