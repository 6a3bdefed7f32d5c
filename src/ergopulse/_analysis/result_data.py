"""What a run leaves behind, as plain data."""

from dataclasses import dataclass
from typing import Any

from ergopulse._problem.problem import Problem
from ergopulse._pulses.pulse import Pulse
from ergopulse._results.summary import Figures, from_summary
from ergopulse._runtime.arrays import Columns


@dataclass(frozen=True, eq=False, init=False, repr=False)
class ResultData(Figures):
    """`curves`, `baseline_curves` and `sinusoid_curves` hold "time" and the figures then. `curves`
    also has the "power" and the "charger_energy". `cell_curves` has the "members" and the "count"
    of each set of like cells, and the "energy" and "ergotropy" of one of them by time and set.

    `history` holds "value", "cost" and, for Krotov's method, "lambda". Row 0 is the start.
    `search_history` has a row for every iteration of every local run of GRAPE: "value", "cost", the
    number of the "climb", and its "stage" (0 screening, 1 refining, 2 polishing).
    `member_figures` has the goal's "value" and the other figures for each member of an ensemble.
    `ensemble_curves` has their means of the energy, ergotropy, power and observables, against
    "time". With random draws, it has "standard_error_energy" and so on too.
    `pass_curves` has the "number" of some passes, and the figures at the end of their pulses.
    """

    problem: Problem
    pulse: Pulse
    summary: dict[str, Any]
    curves: Columns
    baseline_curves: Columns
    history: Columns
    sinusoid_curves: Columns
    cell_curves: Columns
    search_history: Columns
    member_figures: Columns
    pass_curves: Columns
    ensemble_curves: Columns

    def __init__(
        self,
        problem: Problem,
        pulse: Pulse,
        summary: dict[str, Any],
        curves: Columns,
        baseline_curves: Columns,
        history: Columns,
        *,
        sinusoid_curves: Columns | None = None,
        cell_curves: Columns | None = None,
        search_history: Columns | None = None,
        member_figures: Columns | None = None,
        pass_curves: Columns | None = None,
        ensemble_curves: Columns | None = None,
    ) -> None:
        vars(self).update(
            from_summary(summary),
            problem=problem,
            pulse=pulse,
            summary=summary,
            curves=curves,
            baseline_curves=baseline_curves,
            history=history,
            sinusoid_curves=sinusoid_curves or {},
            cell_curves=cell_curves or {},
            search_history=search_history or {},
            member_figures=member_figures or {},
            pass_curves=pass_curves or {},
            ensemble_curves=ensemble_curves or {},
        )


def has_controls(data: ResultData) -> bool:
    """Whether there is a pulse, baseline or rival to show. A result always has their keys."""
    return bool(data.pulse.controls)
