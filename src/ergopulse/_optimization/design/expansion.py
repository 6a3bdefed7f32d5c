"""One master equation for all values θ of the free parameters.

Its generator is that at a reference point, with more time-dependent terms:

    A(θ, t) = A(θ*, t) + Σ_m c_m(θ) f_m(t) A_m.

Each A_m is made of operator strings, or of jumps, whose coefficients vary in proportion. f_m is 1,
or the control or shape that multiplies those strings. So the backward pass that gives the gradient
by the pulse gives that by each c_m too. A free duration τ multiplies every generator by τ/τ*.
The terms keep only the symmetries that hold at every θ, and the reductions follow from them.
"""

from collections import defaultdict
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from ergopulse._network.network import Network
from ergopulse._network.operator_strings import Operator
from ergopulse._optimization.design.coefficients import Key, operator_of, rate_of
from ergopulse._optimization.design.family import Family
from ergopulse._runtime.arrays import Array


class _Term(NamedTuple):
    """Its coefficient is (numbers[entry] − shift) / unit times that of the original term `source`,
    of which 0 is the drift. If the drift holds it already, its `offset` of 1 is taken from that."""

    operator: Operator
    source: int
    entry: int
    shift: float = 0.0
    unit: float = 1.0
    offset: float = 0.0


class Expansion:
    """For one member of the ensemble. Its `network` has the A_m last among its shaped terms.

    There are entries for each time-dependent term in `offsets`, and in `sizes`, which are rough
    norms. The terms of the numbers `working` do work, and the last so many are `constants`.
    """

    def __init__(self, family: Family, member: int) -> None:
        setup = family.members[member]
        originals = setup.dynamics.hamiltonians(setup.network)
        first, one = len(originals) - (setup.hold > 0), family.places[Key("scalar", 0, "one")]
        terms = [_Term(operator, k, one) for k, operator in enumerate(originals)]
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
        if family.varies[[family.places[Key("scalar", 0, n)] for n in ("duration", "hold")]].any():
            others = first + len(added)
            added.append(_Term(originals[0], 0, one, offset=1.0))
        shaped = (*setup.network.shaped, *(term.operator for term in added))
        self.network = _with_columns(replace(setup.network, shaped=shaped), member, columns, others)
        self.scales_jumps = bool(columns or (others and not setup.network.is_closed))

        terms = [*terms[1:first], *added, *terms[first:]]
        table = np.array([term[1:] for term in terms]).reshape(-1, 5).T
        sources, self._entries = table[:2].astype(int)
        self._shifts, self._units, self.offsets = table[2:]
        self._cells, self._shape = (sources, np.arange(len(terms))), (len(originals), len(terms))
        self.sizes = np.array([term.operator.largest or term.unit for term in terms])
        self.working = 1 + np.flatnonzero(
            (sources > 0) & (sources < first) & np.array(list(map(bool, originals)))[sources]
        )
        self.constants = 0 if setup.hold else int((sources == 0).sum())

    def mixing(self, numbers: Array) -> Array:
        """The matrix that turns the original terms' coefficients into those of all terms."""
        matrix = np.zeros(self._shape)
        matrix[self._cells] = (numbers[self._entries] - self._shifts) / self._units
        return matrix

    def pull_back(self, by_mixing: Array, by_numbers: Array) -> None:
        """Add a gradient by that matrix to the one by the numbers."""
        np.add.at(by_numbers, self._entries, by_mixing[self._cells] / self._units)


def _term_of(family: Family, places: list[int], originals: tuple[Operator, ...]) -> _Term:
    """For numbers that vary in proportion."""
    samples, numbers = family.samples, family.samples[0]
    lead = max(places, key=lambda place: np.ptp(samples[:, place]))
    key, rises = family.keys[lead], samples[:, lead] - numbers[lead]
    if key.kind == "rate":
        return _Term(Operator(), 0, lead, unit=numbers[lead], offset=1.0)
    row, whole = np.abs(rises).argmax(), originals[key.place]
    ratios = (samples[row, places] - numbers[places]) / rises[row]
    items = (family.keys[place].item for place in places)
    operator = operator_of(zip(items, ratios.tolist(), strict=True), whole)
    varying = sum(own[:3] == key[:3] for own in compress(family.keys, family.varies))
    is_whole = (whole - numbers[lead] * operator).largest <= 1e-12 * whole.largest
    if key.place and is_whole and varying == len(places):
        return _Term(whole, key.place, lead, unit=numbers[lead])
    return _Term(operator, key.place, lead, shift=numbers[lead])


def _with_columns(network: Network, member: int, columns: dict[Key, int], others: int) -> Network:
    """With the term that scales each jump. Those that are not listed get that of the `others`."""

    def column(owner: int | None, jump: Any) -> int:
        return columns.get(rate_of(member, owner, jump)[0], others)

    groups = tuple(
        replace(
            own, site=replace(own.site, jump_columns=tuple(column(k, j) for j in own.site.jumps))
        )
        for k, own in enumerate(network.groups)
    )
    shared = tuple(column(None, jump.strings.items()) for jump in network.jumps)
    return replace(network, groups=groups, jump_columns=shared)


def _in_proportion(family: Family, member: int) -> list[list[int]]:
    """The places of the numbers that vary, in sets that vary alike within a term or the jumps.

    Those that are constant in time come last, where a propagator can add them to the drift.
    """
    found = defaultdict(list)
    for place in np.flatnonzero(family.varies).tolist():
        key, values = family.keys[place], family.samples[:, place]
        if key.member == member and key.kind in ("term", "rate"):
            values = values - values[0] * (key.kind == "term")
            pattern = values / (values @ np.sqrt(np.arange(2, len(values) + 2)))
            found[key.place if key.kind == "term" else -1].append((place, pattern))
    sets = []
    for _, left in sorted(found.items(), reverse=True):
        while left:
            lead, tolerance = left[0][1], 1e-10 * np.abs(left[0][1]).max()
            alike = np.abs(np.array([own for _, own in left]) - lead).max(1) <= tolerance
            sets.append([place for place, _ in compress(left, alike)])
            left = list(compress(left, ~alike))
    return sets
