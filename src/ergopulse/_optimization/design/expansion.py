"""One master equation for all values θ of the free parameters.

Its generator is that at a reference point, with more time-dependent terms:

    A(θ, t) = A(θ*, t) + Σ_m c_m(θ) f_m(t) A_m.

Each A_m is made of operator strings, or of jumps, whose coefficients vary in proportion. f_m is 1,
or the control or shape that multiplies those strings. So the backward pass that gives the gradient
by the pulse gives that by each c_m too. A stage's free duration τ multiplies every
generator in that stage by τ/τ*.
The terms keep only the symmetries that hold at every θ, and the reductions follow from them.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from ergopulse._network.network import Network
from ergopulse._network.operator_strings import Operator
from ergopulse._optimization.design.coefficients import (
    Key,
    Sampled,
    operator_of,
    places_of_lengths,
    rate_of,
)
from ergopulse._optimization.design.family import Device
from ergopulse._propagation.series.windows import Factors
from ergopulse._runtime.arrays import Array
from ergopulse._setup.setup import Setup


class _Term(NamedTuple):
    """A term whose coefficient is (numbers[entry] − shift) / unit times that of the original term
    `source`, of which 0 is the drift. If the drift holds it already, an `offset` of 1 is taken off.
    """

    operator: Operator
    source: int
    entry: int
    shift: float = 0.0
    unit: float = 1.0
    offset: float = 0.0


class Expansion:
    """The equation of one member of the ensemble. Its `network` has the A_m last among its
    shaped terms.

    `sizes` has a rough norm of each time-dependent term. The terms of the numbers `working` do
    work, and the last so many are `constants`.
    """

    def __init__(self, family: Sampled, member: int) -> None:
        setup = family.members[member]
        originals = setup.dynamics.hamiltonians(setup.network)
        first = len(originals) - len(setup.dynamics.switches(setup.network))
        unity = family.places[Key("scalar", 0, "one")]
        terms = [_Term(operator, k, unity) for k, operator in enumerate(originals)]
        added, columns = list[_Term](), dict[Key, int]()
        for places in _in_proportion(family, member):
            term = _term_of(family, places, originals)
            if term.offset:
                columns |= {family.keys[place]: first + len(added) for place in places}
            if term.source and term.operator is originals[term.source]:  # it is only scaled
                terms[term.source] = term
            else:
                added.append(term)
        others = 0
        self._places = {"carrier": family.places[Key("scalar", 0, "carrier")]}
        self._places["quantum"] = family.places[Key("scalar", member, "quantum")]
        self._spans = [*places_of_lengths(family), family.places[Key("scalar", 0, "hold")]]
        spans = family.samples[0, self._spans]
        self._reference_spans = np.where(spans, spans, 1)
        self._is_stretched = bool(family.varies[self._spans].any())
        if self._is_stretched:
            others = first + len(added)
            added.append(_Term(originals[0], 0, unity, offset=1.0))
        shaped = (*setup.network.shaped, *(term.operator for term in added))
        self.network = _with_columns(replace(setup.network, shaped=shaped), member, columns, others)
        self.scales_jumps = bool(columns or (others and not setup.network.is_closed))

        terms = [*terms[1:first], *added, *terms[first:]]
        self._sources = np.array([term.source for term in terms], dtype=int)
        self._entries = np.array([term.entry for term in terms], dtype=int)
        self._shifts = np.array([term.shift for term in terms])
        self._units = np.array([term.unit for term in terms])
        self._offsets = np.array([term.offset for term in terms])
        self._owners = np.eye(len(originals))[self._sources, 1:]
        self.sizes = np.array([term.operator.largest or term.unit for term in terms])
        self.working = 1 + np.flatnonzero(np.isin(self._sources, working_terms(setup)))
        self.constants = (
            0 if setup.hold or setup.timeline.stages else int((self._sources == 0).sum())
        )

    @classmethod
    def of_each_member(cls, family: Sampled) -> list["Expansion"]:
        return [cls(family, member) for member in range(len(family.members))]

    def at_samples(self, samples: Array) -> tuple[Array, Factors]:
        """Each term's original, and its factors for rows of numbers that share one duration."""
        scales = (samples[:, self._entries] - self._shifts) / self._units
        return self._sources, Factors(np.ascontiguousarray(scales), self._offsets)

    def carrier_and_quantum(self, device: Device) -> tuple[float, float]:
        return device.numbers[self._places["carrier"]], device.numbers[self._places["quantum"]]

    def played(self, coefficients: Array, device: Device, stages: Array) -> tuple[Array, Array]:
        """The coefficients of all terms, from those of the original ones: in real time, and as a
        propagator takes them. `stages` has the number of each row's stage."""
        physical = played = self._of_the_sources(coefficients) * self._factors(device)
        if self._is_stretched:
            played = physical * self._stretch(device, stages)
        return physical, played - self._offsets

    def pull_back(
        self,
        coefficients: Array,
        device: Device,
        stages: Array,
        by_played: Array,
        by_physical: Array | float,
        by_name: Mapping[str, Any],
    ) -> tuple[Array, Array]:
        """The gradient by the original coefficients and by the device's coordinates, from those by
        the two results of `played` and by some of the "lengths", the "carrier" and the
        "quantum"."""
        sources, factors = self._of_the_sources(coefficients), self._factors(device)
        by_numbers = np.zeros(len(device.numbers))
        for name, slope in by_name.items():
            by_numbers[self._spans[:-1] if name == "lengths" else self._places[name]] += slope
        if self._is_stretched:
            rises = np.bincount(stages, (by_played * sources) @ factors, len(self._spans))
            by_numbers[self._spans] += rises / self._reference_spans
            by_played = by_played * self._stretch(device, stages)
        total = by_played + by_physical
        np.add.at(by_numbers, self._entries, np.einsum("tm,tm->m", sources, total) / self._units)
        return (total * factors) @ self._owners, by_numbers @ device.slopes

    def squared_angles(self, coefficients: Array, widths: Array, device: Device) -> Array:
        """For each coordinate, about the squared angle by which its range turns the state."""
        stretch = device.duration / self._reference_spans[:-1].sum()
        areas = widths @ (self._of_the_sources(coefficients) * self.sizes) ** 2
        areas *= widths.sum() * stretch**2
        slopes = device.slopes[self._entries] / self._units[:, None]
        by_duration = np.abs(device.length_slopes).sum(0) / device.duration
        return areas @ slopes**2 + areas @ self._factors(device) ** 2 * by_duration**2

    def _of_the_sources(self, coefficients: Array) -> Array:
        return np.column_stack([np.ones(len(coefficients)), coefficients])[:, self._sources]

    def _factors(self, device: Device) -> Array:
        return (device.numbers[self._entries] - self._shifts) / self._units

    def _stretch(self, device: Device, stages: Array) -> Array:
        return (device.numbers[self._spans] / self._reference_spans)[stages, None]


def working_terms(setup: Setup) -> Array:
    """The numbers of the terms that do work: all but the drift, rates and the hold."""
    terms = setup.dynamics.hamiltonians(setup.network)
    last = len(terms) - 1 if setup.hold else len(terms)
    return np.array([k for k in range(1, last) if terms[k]], dtype=int)


def _term_of(family: Sampled, places: list[int], originals: tuple[Operator, ...]) -> _Term:
    """The term for numbers that vary in proportion."""
    samples, numbers = family.samples, family.samples[0]
    lead = max(places, key=lambda place: np.ptp(samples[:, place]))
    key, rises = family.keys[lead], samples[:, lead] - numbers[lead]
    if key.kind == "rate":
        return _Term(Operator(), 0, lead, unit=numbers[lead], offset=1.0)
    row, whole = np.abs(rises).argmax(), originals[key.place]
    if key.item is None:
        return _Term(whole, key.place, lead, unit=numbers[lead])
    ratios = (samples[row, places] - numbers[places]) / rises[row]
    items = (family.keys[place].item for place in places)
    operator = operator_of(zip(items, ratios.tolist(), strict=True), whole)
    varying = sum(other.owner == key.owner for other in compress(family.keys, family.varies))
    is_whole = (whole - numbers[lead] * operator).largest <= 1e-12 * whole.largest
    if key.place and is_whole and varying == len(places):
        return _Term(whole, key.place, lead, unit=numbers[lead])
    return _Term(operator, key.place, lead, shift=numbers[lead])


def _with_columns(network: Network, member: int, columns: dict[Key, int], others: int) -> Network:
    """The network with the term that scales each jump. Unlisted jumps get that of the `others`."""

    def column(owner: int | None, jump: Any) -> int:
        return columns.get(rate_of(member, owner, jump)[0], others)

    groups = tuple(
        replace(
            group,
            site=replace(group.site, jump_columns=tuple(column(k, j) for j in group.site.jumps)),
        )
        for k, group in enumerate(network.groups)
    )
    shared = tuple(column(None, jump.strings.items()) for jump in network.jumps)
    return replace(network, groups=groups, jump_columns=shared)


def _in_proportion(family: Sampled, member: int) -> list[list[int]]:
    """The places of the numbers that vary, in sets that vary alike within a term or the jumps.

    Sets that are constant in time come last, where a propagator can add them to the drift.
    """
    patterns = defaultdict(list)
    for place in np.flatnonzero(family.varies).tolist():
        key, values = family.keys[place], family.samples[:, place]
        if key.member == member and key.kind in ("term", "rate"):
            if key.kind == "term":
                values = values - values[0]
            pattern = values / (values @ np.sqrt(np.arange(2, len(values) + 2)))
            patterns[key.place if key.kind == "term" else -1].append((place, pattern))
    sets = []
    for _, left in sorted(patterns.items(), reverse=True):
        while left:
            lead, tolerance = left[0][1], 1e-10 * np.abs(left[0][1]).max()
            alike = np.abs(np.array([pattern for _, pattern in left]) - lead).max(1) <= tolerance
            sets.append([place for place, _ in compress(left, alike)])
            left = list(compress(left, ~alike))
    return sets
