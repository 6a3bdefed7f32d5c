"""Replays of many points that differ only in their numbers, as one propagation and one reading.

Such points share a representation, whose generator has a term for each set of numbers that vary
alike (design/expansion.py). A small model spends nearly all its time on being built and read, and
that is then done once. A model with a cutoff, a bath, stages, events or passes is replayed by
itself.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ergopulse._analysis.curves.time_series import follow
from ergopulse._analysis.replay import Replay, Request, as_replay, in_its_own_frame
from ergopulse._figures.catalogue import FIGURES
from ergopulse._network.network import Network
from ergopulse._network.operator_strings import Operator
from ergopulse._optimization.design.coefficients import Key, coefficients_of, forms_of_rates
from ergopulse._optimization.design.expansion import Expansion
from ergopulse._pulses.pulse import Pulse
from ergopulse._representations.factory import fallbacks_of
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.errors import InputError, RunError
from ergopulse._runtime.messages import Messages
from ergopulse._setup.setup import Setup
from ergopulse._simulation import effort
from ergopulse._simulation.convergence.convergence import Converged
from ergopulse._simulation.cost_model import propagation_seconds
from ergopulse._simulation.simulator import Evolution, Points, Simulator, TruncatedModel
from ergopulse._simulation.trajectory import sampling_grid

# The states at the edges of all points that are read at once, and the most edges of one point.
_BATCH_BYTES, _MOST_EDGES = 2**23, 20_000
# So many points are offered together. The number is fixed, so that a run repeats to the last digit.
BATCH = 256


class Outcome(NamedTuple):
    """A point's replay, the `caveat` of its kind of representation, and the name of that."""

    replay: Replay
    messages: Messages
    caveat: str
    representation: str


class _Point(NamedTuple):
    place: int
    request: Request
    played: Setup
    pulse: Pulse
    cost: float
    numbers: list[float]


@dataclass
class _Samples:
    members: list[Setup]
    keys: list[Key]
    places: dict[Key, int]
    samples: Array
    varies: Array


def may_be_batched(setup: Setup) -> bool:
    network = setup.network
    is_apart = network.baths or network.has_matrices or network.signed_terms or network.postselected
    return not (setup.hold or setup.timeline or setup.repeat > 1 or is_apart)


def replayed_together(
    requests: Sequence[Request], simulator: Simulator, samples: int
) -> list[Outcome | None]:
    """An outcome for each request, or None for one that has to be replayed by itself.

    So it is for all of a batch that fails, since one point alone may be at fault.
    """
    alike: dict[tuple[tuple[Key, ...], Pulse, Hashable], list[_Point]] = defaultdict(list)
    outcomes: list[Outcome | None] = [None] * len(requests)
    for place, request in enumerate(requests):
        if not may_be_batched(request.setup):
            continue
        try:
            played, pulse, cost = request.played()
        except InputError:
            continue
        played = played.with_usual_steps()
        numbers = coefficients_of([played], {})
        point = _Point(place, request, played, pulse, cost, list(numbers.values()))
        alike[tuple(numbers), pulse, _structure(played)].append(point)
    for (keys, *_), points in alike.items():
        try:
            for point, outcome in _replayed(points, list(keys), simulator, samples):
                outcomes[point.place] = outcome
        except (InputError, RunError):
            continue
    return outcomes


def _structure(setup: Setup) -> Hashable:
    """All that a replay depends on, besides the pulse, the expansion's numbers and the battery."""
    network = setup.network
    timing = setup.duration, setup.steps, setup.ramp, setup.shapes, setup.samples_formulas
    aims = setup.target, setup.representation, setup.aim.readings, bool(setup.carrier)
    lines = tuple(
        (c.name, c.quadratures, c.rwa, setup.offset(c), c.filter, c.rest, c.formula)
        for c in setup.channels
    )
    groups = tuple(
        (g.part, g.places, s.size, s.start, s.battery, s.rotates, s.levels, s.full, s.leaks)
        for g in network.groups
        for s in [g.site]
    )
    read: tuple[Hashable, ...] = (
        network.observables,
        _in_quanta(network.switched, 1.0),
        network.joint_kets,
        _in_quanta(network.start_hamiltonian, 1.0),
    )
    read += network.expectations, network.formulas
    if _reads_a_fixed_energy(network):
        read += network.quantum, tuple(network.groups[k].site.energy for k in network.others)
    return timing, aims, lines, groups, read, forms_of_rates(network)


def _reads_a_fixed_energy(network: Network) -> bool:
    """Of all figures and measures, a formula reads only the energy with each point's own levels."""
    figures = network.formulas.read & ({*FIGURES, "charger_energy"} - {"energy"})
    return bool(figures or network.formulas.measures)


def _battery(network: Network) -> Hashable:
    own = (network.groups[k].site.energy or () for k in network.cells)
    cells = tuple(tuple((one, value / network.quantum) for one, value in terms) for terms in own)
    # A Gibbs state depends on the Hamiltonian's scale too.
    is_thermal = network.groups[network.cells[0]].site.start.kind == "gibbs"
    scale = network.quantum if is_thermal else None
    return _in_quanta(network.stored, network.quantum), cells, network.gap, scale


def _in_quanta(operator: Operator, quantum: float) -> Hashable:
    return tuple((string, value / quantum) for string, value in operator.strings.items())


def _replayed(
    points: list[_Point], keys: list[Key], simulator: Simulator, samples: int
) -> Iterator[tuple[_Point, Outcome]]:
    if len(points) < 2:
        return
    points = [
        points[len(points) // 2],
        *points[: len(points) // 2],
        *points[len(points) // 2 + 1 :],
    ]
    table, (reference, pulse) = np.array([point.numbers for point in points]), points[0][2:4]
    places = {key: place for place, key in enumerate(keys)}
    varies = np.array((table != table[0]).any(0))
    expansion = Expansion(_Samples([reference], keys, places, table, varies), 0)
    model = TruncatedModel.first(replace(reference, network=expansion.network))
    if not is_small_and_exact(model, pulse) or (
        expansion.scales_jumps and not model.size().is_stored
    ):
        return
    simulator = Simulator(simulator.threads, times=simulator.times)  # it keeps no earlier batch
    representation, networks = simulator.representation(model), [p.played.network for p in points]
    by_battery: dict[Hashable, list[_Point]] = defaultdict(list)
    for point, network in zip(points, networks, strict=True):
        by_battery[_battery(network)].append(point)
    may_differ = len(by_battery) > 1 and not _reads_a_fixed_energy(reference.network)
    batteries = model.kind.batteries(representation, networks) if may_differ else None
    if len(by_battery) > 1 and batteries is None:
        for sharing in by_battery.values():
            yield from _replayed(sharing, keys, simulator, samples)
        return
    sources, factors = expansion.at_samples(table)
    everyone = Points([point.played for point in points], sources, factors, batteries)
    evolution = Evolution(simulator, model, pulse, everyone)
    if (edges := len(sampling_grid(evolution, samples, radians=1.0).intervals)) > _MOST_EDGES:
        return
    count = max(_BATCH_BYTES // (edges * representation.start.nbytes), 1)
    for first in range(0, len(points), count):
        some = slice(first, first + count)
        all_series = follow(evolution._replace(several=everyone.among(some)), samples, True)
        for point, series in zip(points[some], all_series, strict=True):
            (setup, _, subject, role), messages = point.request, Messages()
            converged = Converged(TruncatedModel(point.played, model.cutoffs), samples)
            replay = as_replay(
                point.played, converged, series, None, point.cost, messages, subject, role
            )
            replay = in_its_own_frame(setup, point.played, replay)
            yield point, Outcome(replay, messages, model.kind.caveat, representation.name)


def is_small_and_exact(model: TruncatedModel, pulse: Pulse) -> bool:
    return (
        model.has_series
        and all(cutoff.is_of_the_grid for cutoff in model.in_use())
        and not fallbacks_of(model.setup.dynamics)
        and propagation_seconds(model, pulse) < effort.SMALL_REPLAY
    )
