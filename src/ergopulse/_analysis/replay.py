"""One pulse replayed at converged cutoffs, through its hold, with the error that is left."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import numpy as np

from ergopulse._analysis import cutoff_warnings
from ergopulse._analysis.curves.details import joined_cells
from ergopulse._analysis.curves.time_series import TimeSeries, TimeSeriesCache
from ergopulse._figures.catalogue import CURVES
from ergopulse._pulses.pulse import Pulse
from ergopulse._results.summary import Rival
from ergopulse._runtime.arrays import Columns
from ergopulse._runtime.messages import Messages
from ergopulse._setup.frequencies import beat
from ergopulse._setup.goal_formula import START, GoalFormula
from ergopulse._setup.setup import Setup
from ergopulse._simulation.baseline import baseline
from ergopulse._simulation.convergence.convergence import Converged, converge
from ergopulse._simulation.convergence.targets import CONVERGED, Target
from ergopulse._simulation.simulator import Simulator

# Where no exact replay fits, a rival or a member needs fewer digits than the run's own pulse.
_RIVAL = Target(slack=10)
# A ratio to the work has two digits only if that is so many times its error.
_ERRORS_IN_SOME_WORK = 100
_UNCHECKED = "a check at finer cutoffs needs more of the stored terms' levels than can be found"

# The run's own pulse on the nominal device or on a member of the ensemble, or a rival of it.
Role = Literal["own", "member", "rival"]


@dataclass(frozen=True)
class Replay:
    """`series` ends with the pulse, and `curves` and `cells` go on through the hold.

    `error` estimates that of all their figures, and `extras` are as those of a time series, with
    the mean power and the efficiency. `why_null` is as in a summary.
    """

    converged: Converged
    series: TimeSeries
    curves: Columns
    cells: Columns
    rival: Rival
    error: float | None
    extras: dict[str, Any]
    why_null: dict[str, str]


def replayed(
    simulator: Simulator,
    setup: Setup,
    pulse: Pulse,
    cost: float,
    messages: Messages,
    subject: str,
    *,
    role: Role = "rival",
    samples: int | None = None,
) -> Replay:
    """The `subject` names the pulse in warnings. A rival is read in detail only if the goal is.

    Unless their number is given, the curves have as many `samples` as the state's size affords.
    """
    in_detail = role != "rival" or _needs_details(setup.aim) or bool(setup.network.formulas)
    series_cache = TimeSeriesCache(simulator, pulse, in_detail=in_detail)
    target = Target() if role == "own" else replace(_RIVAL, in_detail=in_detail)
    target = replace(target, samples=samples or target.samples)
    converged = converge(
        simulator, setup, pulse, target, read=lambda *at: series_cache.of_pulse(*at).reading
    )
    cutoff_warnings.warn_of_cutoffs(converged, messages, subject, target.slack)
    series, hold = series_cache.of_pulse(converged.truncated, converged.samples), None
    if setup.hold:
        # A warm bath goes on filling the levels, so the hold needs cutoffs of its own.
        later = converge(
            simulator,
            setup,
            pulse,
            replace(target, hold=True),
            converged.truncated,
            lambda *at: series_cache.of_hold(*at).reading,
        )
        hold = later, series_cache.of_hold(later.truncated, later.samples)
    return as_replay(setup, converged, series, hold, cost, messages, subject, role)


def as_replay(
    setup: Setup,
    converged: Converged,
    series: TimeSeries,
    after: tuple[Converged, TimeSeries] | None,
    cost: float,
    messages: Messages,
    subject: str,
    role: Role,
) -> Replay:
    """The replay from the series of the pulse, and from that of the hold `after` it."""
    slack = 1.0 if role == "own" else _RIVAL.slack
    errors = [cutoff_warnings.error_estimate(converged, series, messages, subject, slack)]
    curves, cells, held = series.curves, series.cells, None
    if after is not None:
        later, hold = after
        cutoff_warnings.warn_of_cutoffs(later, messages, "The hold", slack)
        more = hold.curves
        errors.append(cutoff_warnings.error_estimate(later, hold, messages, "The hold", slack))
        curves = {name: np.append(curves[name], more[name]) for name in curves if name in more}
        cells = joined_cells(cells, hold.cells, len(more["time"]))
        held = {k: v for k, v in hold.final.items() if k != "fidelity" or setup.after_hold}
    extras = series.extras | dict.fromkeys(converged.unchecked)
    if role == "own":
        messages.notes += series.formulas.notes
    if role == "own" and "incoherent_ergotropy" in converged.unchecked:
        messages.notes.append(
            "The incoherent and coherent ergotropy are null: checking them against a finer cutoff "
            "needs more eigenstates of the stored terms than can be found."
        )
    more_error = cutoff_warnings.error_beside_cutoffs(converged, series, messages, subject)
    errors = [None if e is None or more_error is None else e + more_error for e in errors]
    known = [error for error in errors if error is not None]
    why_null = series.why_null | dict.fromkeys(sorted(converged.unchecked), _UNCHECKED)
    if series.extras:
        energies = series.curves["energy"]
        extras["mean_power"] = float(energies[-1] - energies[0]) / setup.duration
        extras["efficiency"], why_none = _efficiency(setup, series, max(known, default=0.0))
        why_null |= why_none
    value = None
    if (goal := setup.goal) is not None:
        readings = extras | {START + name: float(curve[0]) for name, curve in series.curves.items()}
        ends = curves if setup.after_hold else series.curves
        readings |= {name: float(curve[-1]) for name, curve in ends.items()}
        readings |= series.formulas.finals
        readings |= after[1].formulas.finals if after and setup.after_hold else {}
        if not ("efficiency" in goal.figures and extras["efficiency"] is None):
            value = goal.value(readings, setup.duration, cost, setup.network.quantum)
    return Replay(
        converged,
        series,
        {name: values for name, values in curves.items() if name != "top_level"},
        cells,
        Rival(**series.final, cost=cost, after_hold=held, goal_value=value),
        max(known) if len(known) == len(errors) else None,
        extras,
        why_null,
    )


def _needs_details(goal: GoalFormula) -> bool:
    names = (name.removeprefix(START) for name in (*goal.readings, *goal.figures))
    return any(name not in CURVES and name != "cost" for name in names)


def goal_value_of(setup: Setup, figures: Rival, name: str | None = None) -> float | None:
    """The goal's value at the time at which it is judged. `name` may replace a single figure."""
    if setup.goal is not None:
        return figures.goal_value
    return ((figures.after_hold or {}) if setup.after_hold else figures).get(name or setup.figure)


def _efficiency(
    setup: Setup, series: TimeSeries, error: float
) -> tuple[float | None, dict[str, str]]:
    """The efficiency, or the reason why there is none."""
    work, ergotropies = series.extras["work_in"], series.curves.get("ergotropy")
    if ergotropies is None:
        return None, {"efficiency": "it needs the ergotropy"}
    if setup.network.postselections:
        return None, {"efficiency": "the runs that post-selection drops cost energy too"}
    if (fresh := series.extras.get("fresh_energy")) is not None:
        network = setup.network
        is_resonant = not any(beat(network, term, rotating=False) for term in network.drift.strings)
        does_no_work = is_resonant and not any(
            (*network.controls, *network.timed, network.switched, *network.timed_events)
        )
        work = fresh + (work or 0.0) if work is not None or does_no_work else None
    if work is None:
        return None, {"efficiency": "the interaction picture hides the work that is put in"}
    work += series.extras["event_energy"] or 0.0
    if work <= _ERRORS_IN_SOME_WORK * max(error, CONVERGED * setup.network.gap / 10):
        return None, {"efficiency": "no work is put in, or too little to tell from its error"}
    return float(ergotropies[-1] - ergotropies[0]) / work, {}


class Request(NamedTuple):
    """For a replay of the `pulse`, or else of the baseline. The `subject` names it in warnings."""

    setup: Setup
    pulse: Pulse | None
    subject: str
    role: Role

    def played(self) -> tuple[Setup, Pulse, float]:
        """What is propagated, and its cost."""
        if self.pulse is not None:
            return self.setup, self.pulse, self.pulse.cost
        if not self.setup.channels:
            return self.setup, _no_pulse(self.setup.duration), 0.0
        plain = baseline(self.setup)
        return *plain.played(), plain.cost

    def replay(
        self, simulator: Simulator, messages: Messages, samples: int | None = None
    ) -> Replay:
        played, pulse, cost = self.played()
        replay = replayed(
            simulator, played, pulse, cost, messages, self.subject, role=self.role, samples=samples
        )
        return in_its_own_frame(self.setup, played, replay)


@lru_cache(maxsize=16)
def _no_pulse(duration: float) -> Pulse:
    return Pulse(np.array([0, duration]), np.zeros((1, 0)), ())


def in_its_own_frame(setup: Setup, played: Setup, replay: Replay) -> Replay:
    """The replay without the figures that differ because it was `played` in another frame."""
    if played.carrier == setup.carrier or (setup.target is None and "fidelity" in replay.curves):
        return replay
    why_null = {name: reason for name, reason in replay.why_null.items() if name != "fidelity"}
    why_null["fidelity"] = "the baseline has a frame of its own, in which a target's phase differs"
    curves = {name: values for name, values in replay.curves.items() if name != "fidelity"}
    held = replay.rival.after_hold and {
        name: value for name, value in replay.rival.after_hold.items() if name != "fidelity"
    }
    value = None if "fidelity" in setup.aim.readings else replay.rival.goal_value
    rival = replace(replay.rival, fidelity=None, after_hold=held, goal_value=value)
    return replace(replay, curves=curves, rival=rival, why_null=why_null)
