"""One pulse replayed at converged cutoffs, through its hold, with the error that is left."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ergopulse._figures import Rival
from ergopulse._network.setup import Setup
from ergopulse._pulse import Pulse
from ergopulse._record import Columns
from ergopulse._remarks import Remarks
from ergopulse._replay.player import Player
from ergopulse._replay.settling import Demand, Settled, settle
from ergopulse._report import truncations
from ergopulse._report.course import Course, Courses
from ergopulse._report.details import joined_cells

# Where no exact replay fits, a rival needs fewer digits than the subject.
_RIVAL = Demand(slack=10)


@dataclass(frozen=True)
class Replay:
    """`course` ends with the pulse, and `curves` and `cells` go on through the hold.

    `error` estimates that of all their figures, and `extras` are as those of a course.
    """

    settled: Settled
    course: Course
    curves: Columns
    cells: Columns
    rival: Rival
    error: float | None
    extras: dict[str, Any]


def replayed(
    player: Player,
    setup: Setup,
    pulse: Pulse,
    cost: float,
    remarks: Remarks,
    subject: str,
    *,
    is_subject: bool = False,
) -> Replay:
    """The `subject` names the pulse in warnings. Only the run's own subject is read in detail."""
    courses = Courses(player, pulse, in_detail=is_subject)
    demand = Demand(bounds_error=True) if is_subject else _RIVAL
    settled = settle(player, setup, pulse, demand, read=lambda *at: courses.of_pulse(*at).reading)
    truncations.warn_of_cutoffs(settled, remarks, subject, demand.slack)
    course = courses.of_pulse(settled.sized, settled.samples)
    errors = [truncations.error_estimate(settled, course.curves, remarks, subject)]
    curves, cells, held = course.curves, course.cells, None
    if setup.hold:
        # A warm bath goes on filling the levels, so the hold needs cutoffs of its own.
        later = settle(
            player,
            setup,
            pulse,
            replace(demand, hold=True),
            settled.sized,
            lambda *at: courses.of_hold(*at).reading,
        )
        truncations.warn_of_cutoffs(later, remarks, "The hold", demand.slack)
        hold = courses.of_hold(later.sized, later.samples)
        more = hold.curves
        errors.append(truncations.error_estimate(later, more, remarks, "The hold"))
        curves = {name: np.append(curves[name], more[name]) for name in curves if name in more}
        cells = joined_cells(cells, hold.cells, len(more["time"]))
        held = {k: v for k, v in hold.final.items() if k != "fidelity" or setup.after_hold}
    extras = course.extras | dict.fromkeys(settled.unchecked)
    if is_subject and "incoherent_ergotropy" in settled.unchecked:
        remarks.notes.append(
            "The incoherent and coherent ergotropy are null: checking them against a finer cutoff "
            "needs more eigenstates of the stored terms than can be found."
        )
    known = [error for error in errors if error is not None]
    return Replay(
        settled,
        course,
        {name: values for name, values in curves.items() if name != "top_level"},
        cells,
        Rival(**course.final, cost=cost, after_hold=held),
        max(known) if len(known) == len(errors) else None,
        extras,
    )


def without_fidelity(replay: Replay) -> Replay:
    curves = {name: values for name, values in replay.curves.items() if name != "fidelity"}
    held = replay.rival.after_hold and {
        name: value for name, value in replay.rival.after_hold.items() if name != "fidelity"
    }
    return replace(
        replay, curves=curves, rival=replace(replay.rival, fidelity=None, after_hold=held)
    )
