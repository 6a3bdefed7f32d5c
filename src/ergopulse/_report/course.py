"""The course of one pulse: its figures over time, through the hold, in a single replay."""

from dataclasses import dataclass

import numpy as np

from ergopulse._arrays import Array
from ergopulse._pulse import Pulse, subdivided
from ergopulse._record import Columns
from ergopulse._replay.player import Player, Sized, evaluate, reported
from ergopulse._report.flows import Flows, Ledger
from ergopulse._representations.observable import Figure

# Each sample diagonalises the battery's state, so large systems get fewer.
_SAMPLES = ((2000, 2000), (200_000, 250), (np.inf, 50))
_FEWEST_STEPS = 250


@dataclass(frozen=True)
class Course:
    """`curves` end with the pulse, whose final `state` is that of its representation."""

    curves: Columns
    state: Array
    flows: Flows

    @property
    def final(self) -> dict[str, float]:
        return last_figures(self.curves)


def last_figures(curves: Columns) -> dict[str, float]:
    return {k: float(values[-1]) for k, values in curves.items() if k not in ("time", "top_level")}


def follow(
    player: Player, sized: Sized, pulse: Pulse, *, with_flows: bool = False, steps: int = 0
) -> Course:
    """A pulse of few steps is cut into `steps`, or enough for a plot."""
    space = player.space(sized)
    most = _most_samples(space.size)
    wanted = max(min(steps, most), min(_FEWEST_STEPS, most))
    schedule = sized.schedule(pulse.edges)
    if schedule.is_modulated:  # between their edges, Magnus steps are too rough a picture
        edges, values = schedule.edges, schedule.played(pulse.values)
        every, ledger = 2, None
    else:
        edges, owners = subdivided(schedule.edges, pulse.duration / wanted)
        values, every = schedule.played(pulse.values)[owners], 1
        ledger = Ledger(player, sized, edges, values) if with_flows else None
    marks = _marks(len(values), every, most)
    if ledger is not None:
        edges, values, marks = ledger.edges, ledger.values, ledger.places[marks]
    curves, state = _trace(player, sized, edges, values, marks, None, ledger)
    return Course(curves, state, ledger.flows() if ledger else Flows())


def hold_curves(player: Player, sized: Sized, pulse: Pulse, charged: Array | None) -> Columns:
    """The figures after the pulse. `charged` is the state at its end, if that is known."""
    schedule = sized.schedule(pulse.edges, hold=True)
    played, first = schedule.played(pulse.values), schedule.steps
    if charged is None:
        propagator = player.propagator(sized, schedule.edges[: first + 1], schedule.columns - 1)
        charged = propagator.final_state(played[:first, :-1])
    most, hold = _most_samples(len(charged)), sized.setup.hold
    own = np.append(schedule.edges[first:-1] - schedule.edges[first], hold)
    edges, owners = subdivided(own, hold / min(_FEWEST_STEPS, most))
    marks = _marks(len(owners), 1, most)[1:]
    curves, _ = _trace(player, sized, edges, played[first:][owners], marks, charged, None)
    return curves | {"time": curves["time"] + pulse.duration}


def _most_samples(size: int) -> int:
    return next(samples for limit, samples in _SAMPLES if size < limit)


def _marks(steps: int, every: int, most: int) -> Array:
    return np.append(np.arange(0, steps, every * -(-steps // (most * every))), steps)


def _trace(
    player: Player,
    sized: Sized,
    edges: Array,
    values: Array,
    marks: Array,
    start: Array | None,
    ledger: Ledger | None,
) -> tuple[Columns, Array]:
    space = player.space(sized)
    figures: dict[str, Figure] = reported(space)
    figures |= {k: space.observables[k] for k in ("top_level",) if k in space.observables}
    parts = []
    for first, states in player.propagator(sized, edges, values.shape[1]).trajectory(values, start):
        # A batch repeats the last state of the one before.
        wanted = marks[(marks >= first + (first > 0)) & (marks < first + len(states))]
        if len(wanted):
            parts.append(evaluate(figures, states[wanted - first]))
        if ledger is not None:
            ledger.enter(first, states)
        final = states[-1].copy()
    curves = {name: np.concatenate([part[name] for part in parts]) for name in figures}
    return {"time": edges[marks], **curves}, final
