"""The passes that lead up to the one that is reported, with the figures of some of them."""

import math
from typing import NamedTuple

import numpy as np

from ergopulse._propagation.liouvillian.propagator import Propagator
from ergopulse._propagation.repetition.pass_map import NoFixedPoint, PassMap
from ergopulse._pulses.pulse import Pulse, midpoints
from ergopulse._representations.common.representation import MixedState, Representation
from ergopulse._runtime.arrays import Array, Columns
from ergopulse._setup.setup import Setup
from ergopulse._simulation.simulator import Simulator, TruncatedModel, evaluate, reported

_PASS_ERROR, _TOLERANCE, _ROUND_OFF_A_STEP = 1e-15, 2e-13, 2e-16
# The passes have settled once this share of the way to the fixed point is left.
_SETTLED = 1e-4
_MOST_PASSES, _MOST_PASSES_ONE_BY_ONE = 1e11, 20_000
# The weight at a cutoff's edge is summed over the passes, as its error is, but not over more.
_MOST_SUMMED = 1000
_GROWS = (
    "An oscillator that gains more than it loses heats without end; add a loss, or give a number "
    "of passes"
)


class Passes(NamedTuple):
    """`start` is the state in which the reported pass begins, and `end` that after its hold.

    `summed` stands for the starts of all passes. `curves` has the "number" of some, and their
    figures at the end of the pulse. `error` estimates that of the energies, from the solver and
    from round-off.
    """

    start: Array
    end: Array
    summed: Array
    curves: Columns
    error: float


def passes_of(
    simulator: Simulator, truncated: TruncatedModel, pulse: Pulse, *, is_rough: bool = False
) -> Passes | None:
    """None for a single pass. If it `is_rough`, a fixed point is taken on trust, with no curves."""
    setup = truncated.setup
    if setup.repeat == 1:
        return None
    task = "passes", setup.repeat, setup.hold, is_rough
    return simulator.remembered(
        truncated,
        pulse,
        task,
        lambda: _followed(simulator.space(truncated), truncated, pulse, is_rough),
    )


def last_start(simulator: Simulator, truncated: TruncatedModel, pulse: Pulse) -> Array:
    passes = passes_of(simulator, truncated, pulse)
    return simulator.space(truncated).start if passes is None else passes.start


def _followed(
    space: Representation, truncated: TruncatedModel, pulse: Pulse, is_rough: bool
) -> Passes:
    assert isinstance(space, MixedState)
    setup = truncated.setup
    schedule = truncated.schedule(pulse.edges, hold=setup.hold > 0)
    played, system = (
        schedule.coefficients(pulse.values),
        space.system.with_controls(schedule.columns),
    )
    whole = Propagator(system, schedule.edges, _PASS_ERROR)
    repetition = space.repetition(setup)
    step = PassMap(whole, played, repetition.between)
    limit = _limit(step, space.start) if math.isinf(setup.repeat) else None
    rows = int(np.searchsorted(midpoints(schedule.edges), pulse.duration))
    charging = whole if rows == len(played) else Propagator(system, schedule.edges[: rows + 1])
    figures, parts, numbers = reported(space), [], []
    named = {
        name: own for name, own in space.observables.items() if name.startswith("observables.")
    }
    for visit in step.visits(space.start, 1 if is_rough and limit is not None else setup.repeat):
        if limit is not None and not is_rough:
            _require_progress(step, visit.number, visit.state)
        if not is_rough:
            final = charging.final_state(played[:rows], visit.state)[None]
            parts.append(
                evaluate(figures, final) | {k: own.values(final) for k, own in named.items()}
            )
            numbers.append(visit.number)
        if (
            limit is not None
            and _distance(visit.state, limit) <= _SETTLED * _distance(space.start, limit) + 1e-11
        ):
            break
    start = visit.state if limit is None else limit
    curves = {
        name: np.concatenate([part[name] for part in parts]) for name in figures | named if parts
    }
    each = _ROUND_OFF_A_STEP * max(len(played), 100) * float(np.linalg.norm(start))
    each += 0.0 if limit is None else _distance(step(limit), limit)
    drift = abs(repetition.trace @ (start - space.start)) * float(np.linalg.norm(start))
    slope = float(np.linalg.norm(space.observables["energy"].value_and_costate(start)[1]))
    return Passes(
        start,
        whole.final_state(played, start),
        visit.total * min(_MOST_SUMMED / visit.number, 1.0),
        {"number": np.array(numbers, dtype=float), **curves},
        (visit.number * each + drift) * slope,
    )


def fresh_energy(space: Representation, setup: Setup, passes: Passes) -> float | None:
    """What replacing the fresh parts adds to the energy of all parts and couplings, in quanta."""
    assert isinstance(space, MixedState)
    pictures = {group.site.rotates for group in setup.network.groups if group.site.fresh}
    if space.renewal is None or len(pictures) > 1:
        return None
    ends, terms = np.array([passes.end, space.renewal @ passes.end]), space.hamiltonians()
    counted = [terms[0], *[terms[-1]] * (setup.hold > 0), *filter(None, [space.bath_coupling])]
    energies = sum(term.values(ends) for term in counted)
    energies = energies + setup.carrier * space.observables["number"].values(ends)
    energies = energies / setup.network.quantum
    if pictures == {False} and (own := space.charger_energy()) is not None:
        energies = energies + own.values(ends)
    return float(energies[1] - energies[0])


def _limit(step: PassMap, start: Array) -> Array:
    try:
        return step.fixed_point(start, _TOLERANCE)
    except NoFixedPoint:
        raise NoFixedPoint(f"time.repeat: a pass has no fixed point. {_GROWS}") from None


def _require_progress(step: PassMap, number: int, state: Array) -> None:
    if not np.linalg.norm(state) < 1e15:
        raise NoFixedPoint(f"time.repeat: the state grows without end. {_GROWS}")
    most = _MOST_PASSES if step.is_worth_a_matrix(math.inf) else _MOST_PASSES_ONE_BY_ONE
    if number > most:
        raise NoFixedPoint(
            f"time.repeat: the state has not settled after {most:,.0f} passes. Some part of it is "
            "not damped, and goes on turning or heating; add a loss, or give a number of passes"
        )


def _distance(first: Array, second: Array) -> float:
    return float(np.linalg.norm(first - second))
