"""A network's means, equations and start, in the cumulants of a closure.

An entry of the state is a string's cumulant times its multiplicity. So it belongs to the whole
system, and one quantum more or less changes it by about 1, whatever the number of members.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import product

import numpy as np

from ergopulse._network.network import Group, Network, State
from ergopulse._network.operator_strings import Operator, OperatorString
from ergopulse._network.site_operators import ONE, SiteOperator, collected, matrix
from ergopulse._propagation.polynomial.propagator import Polynomial
from ergopulse._representations.bases.member_states import amplitudes, populations
from ergopulse._representations.cumulants.closure import Closure, Exact, order_of, splits
from ergopulse._representations.cumulants.heisenberg import Generator
from ergopulse._runtime.arrays import Array
from ergopulse._setup.setup import Dynamics

Column = dict[Generator, complex]
# A cumulant of operators of norm 1 that is so many times the order's factorial is no state's.
_FAR_OUTSIDE = 100


def columns_of(dynamics: Dynamics, network: Network) -> list[Column]:
    """The generators of the drift and of each term in time, with their coefficients."""

    def generators(column: int, term: Operator) -> Iterator[tuple[Generator, complex]]:
        yield from ((Generator("term", string), 1j * x) for string, x in term.strings.items())
        owner = column, dynamics.term_of(column)
        for jump in network.jumps_of(*owner):
            for (first, x), (second, y) in product(jump.strings.items(), repeat=2):
                yield Generator("jump", first, second), x.conjugate() * y / 2
        for k, group in enumerate(network.groups):
            for local in group.site.jumps_of(*owner):
                strings = [(() if one == ONE else ((k, one),), x) for one, x in local]
                for (first, x), (second, y) in product(strings, repeat=2):
                    yield Generator("site jump", first, second), x.conjugate() * y / 2

    return [collected(generators(*pair)) for pair in enumerate(dynamics.hamiltonians(network))]


def equations_of(closure: Closure, column: Column) -> list[Polynomial]:
    rates = [(value, closure.rates(generator)) for generator, value in column.items()]
    return [
        _summed(closure, ((value * times, rate[i]) for value, rate in rates if i in rate))
        for i, times in enumerate(closure.multiplicities)
    ]


def mean_of(closure: Closure, operator: Operator) -> Polynomial:
    times, strings = closure.members.multiplicity, operator.strings.items()
    return _summed(closure, ((value * times(one), closure.mean(one)) for one, value in strings))


def _summed(closure: Closure, terms: Iterable[tuple[complex, Exact]]) -> Polynomial:
    """The sum is exact, since products that are N times the result may cancel in it."""
    ratios = [(x.real.as_integer_ratio(), x.imag.as_integer_ratio(), exact) for x, exact in terms]
    unit = max((max(real[1], imaginary[1]) for real, imaginary, _ in ratios), default=1)
    totals = defaultdict[tuple[int, ...], list[int]](lambda: [0, 0])
    for real, imaginary, exact in ratios:
        for side, (above, below) in enumerate((real, imaginary)):
            for factors, whole in exact.items() if above else ():
                totals[factors][side] += above * (unit // below) * whole
    times = closure.multiplicities
    return {
        factors: complex(x / unit, y / unit) / math.prod(times[i] for i in factors)
        for factors, (x, y) in totals.items()
        if x or y
    }


def start_of(closure: Closure, groups: Sequence[Group]) -> Array:
    """A product state has cumulants only within single members."""
    known: dict[OperatorString, complex] = {}
    for string in (string for string in closure.strings if len(string) == 1):
        ((k, one),) = string
        start, size = groups[k].site.start, groups[k].site.size
        if size is None and start.kind in ("coherent", "thermal", "squeezed"):
            known[string] = _of_a_gaussian(start, one)
            continue
        known[string] = _start_mean(start, size, one) - sum(
            ways * known[block] * _start_mean(start, size, rest[0][1])
            for (block, rest), (_, ways) in splits(string).items()
            if ways and rest
        )
    values = np.array([known.get(string, 0) for string in closure.strings], complex)
    return (values * closure.multiplicities).view(float)


def _of_a_gaussian(start: State, one: SiteOperator) -> complex:
    value = complex(start.value)
    if start.kind == "coherent":
        return {(0, 1): value, (1, 0): value.conjugate()}.get(one[:2], 0)
    if start.kind == "thermal":
        return value * (one[:2] == (1, 1))
    pair = -math.sinh(2 * value.real) / 2
    return {(1, 1): math.sinh(value.real) ** 2, (2, 0): pair, (0, 2): pair}.get(one[:2], 0)


def _start_mean(start: State, size: int | None, one: SiteOperator) -> complex:
    if size is None and start.kind == "fock":
        return math.perm(int(start.value.real), one.up) * (one.up == one.down)
    levels = size or max(len(start.amplitudes), 1)
    if start.kind == "matrix":
        state = np.array(start.rows)
        state = np.pad(state, (0, (size or len(state)) - len(state)))
    elif start.is_pure:
        state = np.outer(ket := amplitudes(start, levels), ket.conj())
    else:
        state = np.diag(populations(start, levels))
    return complex(np.sum(matrix(((one, 1),), len(state)) * state.T) / state.trace())


def ceilings_of(closure: Closure) -> Array:
    return np.array(
        [
            _FAR_OUTSIDE * math.factorial(order_of(string)) * times
            if all(one.is_level for _, one in string)
            else 1e140
            for string, times in zip(closure.strings, closure.multiplicities, strict=True)
        ]
    )


def typical_rates(mean_field: Closure, columns: Sequence[Column], quanta: float) -> Array:
    """How fast each column moves the mean field, if the modes hold so many quanta each."""
    counts, sizes = mean_field.members
    owners = [string[0][0] for string in mean_field.strings]
    scales = [counts[k] if sizes[k] else math.sqrt(counts[k] * quanta) for k in owners]

    def rate(equation: Polynomial, scale: float) -> float:
        return sum(abs(x) * math.prod(scales[i] for i in at) for at, x in equation.items()) / scale

    # A pair of operators turns twice as fast as one.
    return 2 * np.array([max(map(rate, equations_of(mean_field, c), scales)) for c in columns])
