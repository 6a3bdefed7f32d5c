"""The numbers in a setup that a free parameter may change, and the rest, which it may not."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from ergopulse._measures.catalogue import MEASURES
from ergopulse._network.network import Network
from ergopulse._network.operator_strings import Operator
from ergopulse._pulses.pulse import Pulse
from ergopulse._runtime.arrays import Array
from ergopulse._runtime.unsupported import Unsupported
from ergopulse._setup.setup import Setup


class Key(NamedTuple):
    """Which number is meant, for a `member` of the ensemble.

    kind       place                      item
    scalar     a name                     the entry of a list
    term       its number, 0 the drift    an operator string, and 1 for the imaginary part;
                                          or None for the rate of the jumps that it multiplies
    rate       a group, or None           the jump, scaled to begin with 1
    readout    what is read               as for a term
    """

    kind: Literal["scalar", "term", "rate", "readout"]
    member: int
    place: Any
    item: Any = None

    @property
    def owner(self) -> tuple[str, int, Any]:
        return self.kind, self.member, self.place


class Sampled(Protocol):
    """The numbers called `keys` at some points, with a row of `samples` for each.

    The first is that of the `members`. `places` has each key's column, and `varies` its flag.
    """

    members: list[Setup]
    keys: list[Key]
    places: dict[Key, int]
    samples: Array
    varies: Array


def coefficients_of(members: list[Setup], names: dict[str, Any]) -> dict[Key, float]:
    """`names` are the values of the parameters in the formulas that a search evaluates itself."""
    first, numbers = members[0], defaultdict[Key, float](float)
    scalars = {"one": 1.0, "duration": first.duration, "hold": first.hold, "carrier": first.carrier}
    scalars |= {f"stage {k}": length for k, length in enumerate(np.diff(first.ends).tolist())}
    numbers |= {Key("scalar", 0, name): value for name, value in scalars.items()}
    for name, value in names.items():
        for k, entry in enumerate(np.atleast_1d(value).tolist()):
            numbers[Key("scalar", 0, name, k)] = entry
    for m, member in enumerate(members):
        network = member.network
        numbers[Key("scalar", m, "quantum")] = network.quantum
        for place, term in enumerate(member.dynamics.hamiltonians(network)):
            numbers |= {Key("term", m, place, item): value for item, value in _parts(term)}
            if (number := member.dynamics.term_of(place)) in network.rate_terms:
                numbers[Key("term", m, place)] = sum(_rates(network, m, number).values())
        read = {"stored": 1 / network.quantum * network.stored, **network.measured}
        for name, term in read.items():
            numbers |= {Key("readout", m, name, item): value for item, value in _parts(term)}
        # Unlike the energy, whose zero is its lowest level, an observable keeps its constant.
        for name, term in network.measured.items():
            numbers[Key("readout", m, name)] = complex(term.strings.get((), 0)).real
        numbers |= {Key("readout", m, key): value for key, value in network.formulas.constants}
        for key, measure in network.formulas.measures:
            numbers[Key("readout", m, key)] = measure.number
            for term in (subsystem.operator for subsystem in measure.subsystems):
                scale = network.quantum if MEASURES[measure.name].energy != "none" else 1.0
                numbers |= {Key("readout", m, key, item): x / scale for item, x in _parts(term)}
        # Like the figures, the events' maps are built anew.
        for k in sorted(network.fresh_groups):
            state = network.groups[k].site.start
            start = np.array([state.value, *state.amplitudes], complex).view(float)
            numbers |= {Key("readout", m, "start", (k, i)): x for i, x in enumerate(start)}
        for event in network.timed_events:
            for k, term in enumerate(event.operators):
                parts = _parts(term, with_constant=True)
                numbers |= {Key("readout", m, (event.key, k), item): x for item, x in parts}
        if not network.has_matrices:
            numbers |= _rates(network, m, 0)
    return dict(numbers)


def places_of_lengths(family: Sampled) -> list[int]:
    """The columns of the stages' lengths, without the hold."""
    stages = range(len(family.members[0].ends) - 1)
    return [family.places[Key("scalar", 0, f"stage {k}")] for k in stages]


def _rates(network: Network, member: int, term: int) -> dict[Key, float]:
    """The rates of the jumps that the control or shape of this number multiplies, or 0 for none."""
    column, rates = min(term, 1), defaultdict[Key, float](float)
    jumps: list[tuple[int | None, Any]] = [
        (None, jump.strings.items()) for jump in network.jumps_of(column, term)
    ]
    for k, group in enumerate(network.groups):
        jumps += [(k, jump) for jump in group.site.jumps_of(column, term)]
    for owner, jump in jumps:
        key, rate = rate_of(member, owner, jump)
        rates[key] += rate
    return rates


def forms_of_rates(network: Network) -> tuple[frozenset[tuple[Key, float]], ...]:
    """For each control or shape that multiplies jumps, each jump with its share of the rate."""
    by_term = (_rates(network, 0, term) for term in sorted(network.rate_terms))
    return tuple(
        frozenset((key, round(rate / sum(rates.values()), 7)) for key, rate in rates.items())
        for rates in by_term
    )


def rate_of(member: int, owner: int | None, jump: Iterable[Any]) -> tuple[Key, float]:
    """The key and the rate of a jump, given as pairs of an operator and its coefficient."""
    pairs = sorted(jump)
    lead = pairs[0][1] if pairs else 0.0
    form = tuple((string, _rounded(value / lead)) for string, value in pairs)
    return Key("rate", member, owner, form), abs(lead) ** 2


def _rounded(value: complex) -> complex:
    return complex(round(value.real, 7), round(value.imag, 7))


def _parts(term: Operator, *, with_constant: bool = False) -> Iterator[tuple[Any, float]]:
    """A matrix can only be scaled, so one number stands for it. An imaginary constant is a loss."""
    for string, value in term.strings.items():
        if string or with_constant:
            yield from (((string, 0), value.real), ((string, 1), value.imag))
        elif abs(value.imag) > 1e-12 * abs(value):
            yield (string, 1), value.imag
    if term.matrix is not None and term.matrix.count_nonzero():
        yield (None, 0), _size_of(term.matrix)


def _size_of(matrix: Any) -> float:
    entry = matrix.data[np.flatnonzero(matrix.data)[0]]
    return float(entry.real + np.pi * entry.imag)


def operator_of(parts: Iterable[tuple[Any, float]], whole: Operator) -> Operator:
    """The operator of such numbers. A matrix is taken from the `whole` term."""
    strings, matrix = defaultdict[Any, complex](complex), None
    for (string, is_imaginary), value in parts:
        if string is None:
            matrix = value / _size_of(whole.matrix) * whole.matrix  # type: ignore[operator]
        else:
            strings[string] += value * (1j if is_imaginary else 1)
    return Operator(dict(strings), matrix)


def fixed_facts(members: list[Setup]) -> dict[Unsupported, Any]:
    """What has to be the same at all values of the free parameters, by its refusal."""
    first, networks = members[0], [member.network for member in members]
    timed = any(c.bandwidth or c.filter or first.offset(c) for c in first.channels)
    lengths = np.diff(first.ends).tolist()
    return {
        Unsupported.FREE_MEMBERS: [[(g.part, g.places) for g in n.groups] for n in networks],
        Unsupported.FREE_START: (
            list(map(_fixed_starts, networks)),
            [(network.joint_kets, network.start_hamiltonian) for network in networks],
        ),
        Unsupported.FREE_FORM_OF_A_JUMP: list(map(forms_of_rates, networks)),
        Unsupported.FREE_TURN: (
            first.carrier * (first.duration + first.hold) if first.repeat > 1 else None
        ),
        Unsupported.FREE_DURATION_OF_A_BATH: [
            (b.environment.transitions.span, lengths) for b in first.network.exact_baths
        ],
        Unsupported.FREE_EIGENSTATES: [
            (_eigenstates(network, bath.approximation), lengths)
            for network in networks
            for bath in network.baths
            if bath.approximation != "none"
        ],
        Unsupported.FREE_DURATION_OF_A_RAMP: (
            first.ramp,
            lengths if first.timeline.ramp_is_a_time else None,
        ),
        Unsupported.FREE_PLACE_IN_A_STAGE: _places_in_stages(first),
        Unsupported.FREE_CONTROL: [replace(c, **_FREE_IN_A_CHANNEL) for c in first.channels],
        Unsupported.FREE_OFFSET: [first.offset(c) for c in first.channels],
        Unsupported.FREE_DURATION_OF_A_FILTER: (lengths, first.hold) if timed else None,
    }


def _places_in_stages(setup: Setup) -> list[Any]:
    """The events and the edges of shapes in steps, as the stages that have passed by then."""
    stepped = [shape.edges for shape in setup.shapes if isinstance(shape, Pulse)]
    times = np.concatenate([setup.timeline.event_times(setup.duration), *stepped])
    places = np.interp(times, setup.ends, np.arange(len(setup.ends)))
    # An odd offset keeps round numbers away from where the rounding turns.
    return [np.round(places + np.pi * 1e-9, 8).tolist(), setup.timeline.event_numbers]


def _fixed_starts(network: Network) -> list[Any]:
    starts = enumerate(group.site.start for group in network.groups)
    return [(s.kind, len(s.amplitudes)) if k in network.fresh_groups else s for k, s in starts]


def _eigenstates(network: Network, approximation: str) -> Any:
    """What sets the eigenstates between which a bath's jumps act."""
    if approximation == "global":
        return network.drift, network.held, network.staged
    return [group.site.energy for group in network.groups]


_FREE_IN_A_CHANNEL: dict[str, Any] = {
    **dict.fromkeys(("strength", "rate", "carrier", "resting", "nominal"), 0.0),
    **dict.fromkeys(("guess", "baseline", "shape")),
}
