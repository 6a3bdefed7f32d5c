"""The course of one pulse: its figures over time, through the hold, in a single replay."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ergopulse._arrays import Array
from ergopulse._pulse import Pulse, subdivided
from ergopulse._record import Columns
from ergopulse._replay.player import Player, Sized, evaluate, reported
from ergopulse._report.details import Details, take_cells
from ergopulse._report.flows import Flows, Ledger
from ergopulse._representations.observable import Figure

# Each sample diagonalises the battery's state, so large systems get fewer.
_SAMPLES = ((2000, 2000), (200_000, 250), (np.inf, 50))
_FEWEST_STEPS = 250
_NO_FIGURES = ("time", "top_level", "power", "charger_energy")


@dataclass(frozen=True)
class Course:
    """`curves` end with the final `state`, which is that of its representation.

    With `details`, they hold the power and the charger's energy too, and `cells` the shares.
    """

    curves: Columns
    cells: Columns
    state: Array
    details: Details | None
    flows: Flows = field(default_factory=Flows)

    @property
    def final(self) -> dict[str, float]:
        """The battery's figures at the end."""
        return {k: float(values[-1]) for k, values in self.curves.items() if k not in _NO_FIGURES}


class _Steps(NamedTuple):
    """What is played, the edges at which to look, and what multiplies each term just then."""

    edges: Array
    values: Array
    marks: Array
    momentary: Array


def follow(
    player: Player, sized: Sized, pulse: Pulse, *, in_detail: bool = False, steps: int = 0
) -> Course:
    """A pulse of few steps is cut into `steps`, or enough for a plot."""
    space = player.space(sized)
    details, ledger = Details(space) if in_detail else None, None
    most = _most_samples(space.size)
    wanted = max(min(steps, most), min(_FEWEST_STEPS, most))
    schedule = sized.schedule(pulse.edges)
    if schedule.is_modulated:  # between their edges, Magnus steps are too rough a picture
        edges, values = schedule.edges, schedule.played(pulse.values)
        marks, momentary = _marks(len(values), 2, most), schedule.momentary(pulse.values)
    else:
        edges, owners = subdivided(schedule.edges, pulse.duration / wanted)
        values = schedule.played(pulse.values)[owners]
        marks = _marks(len(values), 1, most)
        if details is not None:
            ledger = Ledger(player, sized, edges, values, details.power)
            edges, values, marks = ledger.edges, ledger.values, ledger.places[marks]
        momentary = values
    course = _trace(player, sized, _Steps(edges, values, marks, momentary), None, details, ledger)
    return replace(course, flows=ledger.flows()) if ledger else course


def follow_hold(
    player: Player, sized: Sized, pulse: Pulse, charging: Course, *, is_same_space: bool
) -> Course:
    """The course after the pulse, in as much detail as that of the `charging`."""
    schedule = sized.schedule(pulse.edges, hold=True)
    played, first = schedule.played(pulse.values), schedule.steps
    charged, details = charging.state, charging.details
    if not is_same_space:
        propagator = player.propagator(sized, schedule.edges[: first + 1], schedule.columns - 1)
        charged = propagator.final_state(played[:first, :-1])
        details = details and Details(player.space(sized))
    most, hold = _most_samples(len(charged)), sized.setup.hold
    own = np.append(schedule.edges[first:-1] - schedule.edges[first], hold)
    edges, owners = subdivided(own, hold / min(_FEWEST_STEPS, most))
    visible = np.ones(len(edges), dtype=bool)
    if schedule.is_modulated:  # a filter's tail is in pairs of Magnus steps, too
        visible[:-1] = (owners % 2 == 0) & (
            (np.diff(owners, prepend=-1) > 0) | (owners == owners[-1])
        )
    marks = np.flatnonzero(visible)[_marks(visible.sum() - 1, 1, most)[1:]]
    momentary = schedule.momentary(pulse.values)[first:][owners]
    steps = _Steps(edges, played[first:][owners], marks, momentary)
    course = _trace(player, sized, steps, charged, details, None)
    return replace(course, curves=course.curves | {"time": course.curves["time"] + pulse.duration})


def _most_samples(size: int) -> int:
    return next(samples for limit, samples in _SAMPLES if size < limit)


def _marks(steps: int, every: int, most: int) -> Array:
    return np.append(np.arange(0, steps, every * -(-steps // (most * every))), steps)


def _trace(
    player: Player,
    sized: Sized,
    steps: _Steps,
    start: Array | None,
    details: Details | None,
    ledger: Ledger | None,
) -> Course:
    space, (edges, values, marks, momentary) = player.space(sized), steps
    figures: dict[str, Figure] = reported(space)
    figures |= {k: space.observables[k] for k in ("top_level",) if k in space.observables}
    parts = []
    for first, states in player.propagator(sized, edges, values.shape[1]).trajectory(values, start):
        # A batch repeats the last state of the one before.
        wanted = marks[(marks >= first + (first > 0)) & (marks < first + len(states))]
        if len(wanted) and details is not None:
            # The power is that of the step which begins, and at the very end that of the last.
            played = momentary[wanted.clip(max=len(values) - 1)]
            parts.append(details.read(figures, states[wanted - first], played))
        elif len(wanted):
            parts.append(evaluate(figures, states[wanted - first]))
        if ledger is not None:
            ledger.enter(first, states)
        final = states[-1].copy()
    curves = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    cells = take_cells(curves, details)
    return Course({"time": edges[marks], **curves}, cells, final, details)
