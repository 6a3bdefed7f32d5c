"""The passes that lead up to the one that is reported, with the figures of some of them."""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from ergopulse._goals.figures import figures_of
from ergopulse._goals.formulas import of_the_state_alone
from ergopulse._propagation.repetition.limit import Limit
from ergopulse._propagation.repetition.pass_map import PassMap, Visit, visits
from ergopulse._pulses.pulse import midpoints
from ergopulse._representations.common.observable import Figure
from ergopulse._representations.common.representation import Representation
from ergopulse._results.summary import OBSERVABLE
from ergopulse._runtime.arrays import Array, Columns
from ergopulse._setup.schedule import Schedule
from ergopulse._simulation.course import RADIANS_BETWEEN_READINGS, Course, Sampler
from ergopulse._simulation.protocol_propagator import protocol_propagator
from ergopulse._simulation.simulator import REPLAY_ERROR, Evolution, evaluate

_PASS_ERROR = 1e-15
# The weight at a cutoff's edge is summed over the passes, as its error is, but not over more.
_MOST_SUMMED = 1000
_BATCH_BYTES = 2**24


class Passes(NamedTuple):
    """`start` is the state in which the reported pass begins, and `end` that after its hold.

    `summed` stands for the starts of all passes. `curves` has the "number" of some, and their
    figures at the end of the pulse. `error` estimates that of the energies, from the solver and
    from round-off. `number` and `slowest_rate` are as in a summary, and `doubt` says why a limit
    may not be the one that the passes reach. The rows of `fixed_points` span all limits,
    and `slow_modes` is as in `Limit`. Kets cannot be summed, and come with their `edge_weights`.
    """

    start: Array
    end: Array
    summed: Array
    curves: Columns
    error: float
    number: int
    slowest_rate: float | None = None
    doubt: str | None = None
    fixed_points: Array | None = None
    slow_modes: int = 1
    edge_weights: dict[str, float] | None = None


def passes_of(
    evolution: Evolution, *, is_rough: bool = False, with_rate: bool = False
) -> Passes | None:
    """The passes, if there are several. Rough ones have no curves, nor the way to a fixed point.

    A rough limit has a `slowest_rate` only if it is first asked for `with_rate`.
    """
    simulator, model, pulse, _ = evolution
    if (setup := model.setup).repeat == 1:
        return None

    def follow() -> Passes:
        if setup.network.is_unrolled:
            return _one_by_one(evolution)
        if math.isinf(setup.repeat):
            return OnePass(evolution).endless(is_rough, with_rate)
        return OnePass(evolution).repeated(is_rough)

    task = "passes", setup.repeat, setup.hold, is_rough and not setup.network.is_unrolled
    return simulator.remembered(model, pulse, task, follow)


def last_start(evolution: Evolution) -> Array:
    passes = passes_of(evolution)
    return evolution.representation.start if passes is None else passes.start


class OnePass:
    """A pulse with its hold, as the `step` from the start of one pass to that of the next."""

    def __init__(self, evolution: Evolution) -> None:
        model, pulse, setup = evolution.model, evolution.pulse, evolution.model.setup
        self._representation = representation = evolution.representation.repeatable()
        self._repetition = representation.repetition(setup)
        schedule = model.schedule(pulse.edges, hold=setup.hold > 0)
        self._played, edges = schedule.coefficients(pulse.values), schedule.edges
        system = representation.system.with_controls(schedule.columns)
        over_rows = partial(protocol_propagator, representation, setup, schedule)
        self._whole = self._charging = over_rows(_PASS_ERROR)
        self._rows = int(np.searchsorted(midpoints(edges), pulse.duration))
        if self._rows < len(self._played):
            self._charging = over_rows(REPLAY_ERROR, rows=self._rows)
        between, turn = self._repetition.between, self._repetition.turn
        self.step = PassMap(system, self._whole, np.diff(edges), self._played, between, turn)

    def repeated(self, is_rough: bool) -> Passes:
        latest, numbers = list[Visit](), list[int]()

        def finals() -> Iterator[Array]:
            for visit in visits(self.step, self._representation.start, self._repetition.passes):
                latest[:] = [visit]
                if not is_rough:
                    numbers.append(visit.number)
                    yield self._charged(visit.state)

        curves = self._curves(finals(), numbers)
        number, start, total = latest[0]
        lost = abs(self._repetition.trace @ (start - self._representation.start))
        error = (number * self.step.round_off + lost) * float(np.linalg.norm(start))
        return self._passes(start, total * min(_MOST_SUMMED / number, 1.0), curves, error, number)

    def endless(self, is_rough: bool, with_rate: bool) -> Passes:
        limit = Limit(self.step, self._repetition, self._representation)
        if is_rough:
            if with_rate:
                limit.find_nearest_modes()
            return self._of_the_limit(limit, limit.state, {})
        limit.settle()
        summed, numbers = np.zeros(self._representation.size), []
        is_seamless = self._charging is self._whole and self.step.constant_generator() is not None

        def finals() -> Iterator[Array]:
            for point in limit.waypoints():
                summed[:] = point.total * min(_MOST_SUMMED / point.number, 1.0)
                numbers.append(point.number)
                yield point.next if is_seamless else self._charged(point.state)

        curves = self._curves(finals(), numbers)
        return self._of_the_limit(limit, summed + limit.state, curves)

    def _of_the_limit(self, limit: Limit, summed: Array, curves: Columns) -> Passes:
        return self._passes(limit.state, summed, curves, limit.error, limit.passes)._replace(
            slowest_rate=limit.slowest and limit.slowest / float(self.step.areas[0]),
            doubt=limit.doubt,
            fixed_points=limit.fixed_points,
            slow_modes=limit.slow_modes,
        )

    def _charged(self, start: Array) -> Array:
        return self._charging.final_state(self._played[: self._rows], start)

    def _curves(self, finals: Iterable[Array], numbers: list[int]) -> Columns:
        """The figures of the states, whose `numbers` are known once all have been read."""
        figures, parts = _figures(self._representation), []
        while batch := list(islice(finals, 1 + _BATCH_BYTES // (8 * self._representation.size))):
            parts.append(evaluate(figures, np.array(batch)))
        curves = {name: np.concatenate([part[name] for part in parts]) for name in figures if parts}
        return {"number": np.array(numbers, dtype=float), **curves}

    def _passes(
        self, start: Array, summed: Array, curves: Columns, distance: float, number: int
    ) -> Passes:
        _, costate = self._representation.observables["energy"].value_and_costate(start)
        slope = np.linalg.norm(costate)
        end = self._whole.final_state(self._played, start)
        return Passes(start, end, summed, curves, distance * max(float(slope), 1.0), number)


def _figures(representation: Representation) -> dict[str, Figure]:
    observables = representation.observables
    named = {name: observables[name] for name in observables if name.startswith(OBSERVABLE)}
    return figures_of(representation) | named | of_the_state_alone(representation)


def _one_by_one(evolution: Evolution) -> Passes:
    """The passes of a ket. Carriers start anew in each, so a frame is turned back between two."""
    setup, pulse, representation = evolution.model.setup, evolution.pulse, evolution.representation
    schedule, count = Schedule(setup, pulse.edges, hold=setup.hold > 0), int(setup.repeat)
    # The last pass needs its own error, and all together get as much.
    course = Course(evolution, schedule, schedule.intervals, error=REPLAY_ERROR / count)
    figures, edges, end = (
        _figures(representation),
        representation.edge_weights,
        course.intervals[-1],
    )
    phase = (representation.oscillation + course.rates.max()) * end if edges else 0.0
    times = np.linspace(0, end, 2 + min(int(phase / RADIANS_BETWEEN_READINGS), 1000))
    at_edges = Sampler(times, lambda states, *_: {k: f.values(states) for k, f in edges.items()})
    charged = Sampler(np.array([pulse.duration]), lambda states, *_: {"": states})
    numbers = np.array([float(visit.number) for visit in visits(np.eye(1), np.ones(1), count)])
    start = state = representation.start
    summed, finals, parts = dict.fromkeys(edges, np.zeros(len(times))), [], []
    for number in range(1, count + 1):
        start = representation.turned(state, setup.carrier * end) if number > 1 else state
        (state,) = course.read([at_edges, charged], start)
        summed = {name: summed[name] + at_edges.values[name][0] for name in edges}
        finals += [charged.values[""][0, 0]] if number in numbers else []
        if finals and (number == count or len(finals) * state.nbytes > _BATCH_BYTES):
            parts.append(evaluate(figures, np.array(finals)))
            finals = []
    curves = {name: np.concatenate([part[name] for part in parts]) for name in figures}
    share = min(_MOST_SUMMED / count, 1.0)
    weights = {name: float(values.max()) * share for name, values in summed.items()}
    size = max(float(curves["energy"].max()), representation.gap)
    error = (abs(state @ state - 1) + count * course.missed) * size
    return Passes(
        start, state, state, {"number": numbers, **curves}, error, count, edge_weights=weights
    )


def fresh_energy(evolution: Evolution, passes: Passes) -> float | None:
    """What replacing the fresh parts adds to the energy of all parts and couplings, in quanta."""
    if not (fresh := (setup := evolution.model.setup).network.fresh_groups):
        return None
    representation = evolution.representation.repeatable()
    pictures = {setup.network.groups[k].site.rotates for k in fresh}
    if representation.renewal is None or len(pictures) > 1:
        return None
    # A fresh part starts in the lab's frame, to which the others must be turned back first.
    renewed = representation.repetition(setup).between @ passes.end
    ends, terms = np.array([passes.end, renewed]), representation.hamiltonians()
    counted = terms[0], terms[-1] if setup.hold else None, representation.bath_coupling
    energies = sum(term.values(ends) for term in counted if term is not None)
    energies = energies + setup.carrier * representation.observables["number"].values(ends)
    energies = energies / setup.network.quantum
    if pictures == {False} and (charger := representation.charger_energy()) is not None:
        energies = energies + charger.values(ends)
    return float(energies[1] - energies[0])
