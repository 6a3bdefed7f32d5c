"""Events as maps of kets, and of the listed elements of a density matrix."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from ergopulse._network.events import Event
from ergopulse._propagation.segments.instants import InTurn, MatrixMap, StateMap
from ergopulse._representations.bases.start_state import density
from ergopulse._representations.common.sparse_matrices import diagonal, from_entries, shifted
from ergopulse._representations.hilbert.event_operators import Channel, Spectral, channels
from ergopulse._representations.hilbert.operators import Operators
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array, Sparse
from ergopulse._runtime.errors import InputError
from ergopulse._runtime.threads import heed_stop

# A gate on kets is stored if it has no larger block, and no more elements.
_LARGEST_BLOCK, _MOST_ELEMENTS = 300, 2**22
# A matrix is dense up to this side, or from this share of its elements.
_DENSE_SIDE, _DENSE_SHARE = 40, 0.1


class InCoordinates(NamedTuple):
    """A map of complex numbers, as one of state vectors. `inward` and `outward` are an isometry
    and its transpose, and the `inner` map's transpose is its adjoint."""

    inner: StateMap
    inward: Callable[[Array], Array]
    outward: Callable[[Array, Array], Array]

    def __call__(self, states: Array) -> Array:
        return self.outward(self.inner(self.inward(states)), states)

    def transposed(self, costates: Array) -> Array:
        return self.outward(self.inner.transposed(self.inward(costates)), costates)


def _dense_if_full(matrix: Sparse) -> Sparse | Array:
    is_full = matrix.nnz > _DENSE_SHARE * math.prod(matrix.shape)
    return matrix.toarray() if is_full or matrix.shape[0] <= _DENSE_SIDE else matrix


class _ComplexMap(MatrixMap):
    def transposed(self, costates: Array) -> Array:
        return super().transposed(costates.conj()).conj()


def of_kets(operators: Operators, event: Event) -> StateMap:
    """A unitary event, on rows of amplitudes."""
    maps: list[StateMap] = []
    for (generator,) in event.maps:
        spectral = Spectral(operators.matrix(generator))
        if spectral.largest_block <= _LARGEST_BLOCK and spectral.elements <= _MOST_ELEMENTS:
            maps.append(_ComplexMap(_dense_if_full(spectral.unitary())))
        else:
            maps.append(_ChebyshevGate(spectral.matrix, event.key))
    return InTurn(maps)


class _ChebyshevGate:
    """exp(−iO) but for a phase, by the series of `_propagation/chebyshev.py`."""

    def __init__(self, generator: Sparse, key: str) -> None:
        centres = generator.diagonal().real
        radii = abs(generator).sum(1) - np.abs(centres)
        low, high = (centres - radii).min(), (centres + radii).max()
        if (phase := (high - low) / 2) > limits.TOTAL_PHASE:
            raise InputError(f"{key}.unitary: turns the state by {phase:.3g} radians; check it")
        self._skew = shifted(generator, -(high + low) / 2, -1j / (phase or 1.0))
        bessels = special.jv(np.arange(int(phase + 12 * phase ** (1 / 3) + 20)), phase)
        count = max(int(np.flatnonzero(np.abs(bessels) > 1e-17)[-1]) + 1, 2)
        self._coefficients = np.append(bessels[0], 2 * bessels[1:count])

    def __call__(self, states: Array, sign: int = 1) -> Array:
        earlier = np.ascontiguousarray(states.T)
        latest = sign * (self._skew @ earlier)
        total = self._coefficients[0] * earlier + self._coefficients[1] * latest
        for coefficient in self._coefficients[2:]:
            heed_stop()
            earlier, latest = latest, 2 * sign * (self._skew @ latest) + earlier
            total += coefficient * latest
        return total.T

    def transposed(self, costates: Array) -> Array:
        return self(costates, -1)


def of_elements(operators: Operators, event: Event, rows: Array, columns: Array) -> StateMap:
    """Any event, on rows of the elements of Hermitian matrices, which it keeps among these."""
    if event.kind == "reset":
        return InTurn(list(map(_ComplexMap, reset_factors(operators, event.groups, rows, columns))))
    size = operators.size
    return InTurn([_ChannelMap(one, size, rows, columns) for one in channels(operators, event)])


class _ChannelMap:
    def __init__(self, channel: Channel, size: int, rows: Array, columns: Array) -> None:
        self._size, self._places, self._outcomes = size, (rows, columns), channel.outcomes
        self._is_sparse = size > _DENSE_SIDE and len(rows) < _DENSE_SHARE * size**2
        stored = (lambda matrix: matrix) if self._is_sparse else _dense_if_full
        self._kraus = list(map(stored, channel.kraus))
        self._axes = None if channel.axes is None else stored(channel.axes)

    def __call__(self, states: Array) -> Array:
        return self._mapped(self._kraus, states)

    def transposed(self, costates: Array) -> Array:
        return self._mapped([one.conj().T for one in self._kraus], costates)

    def _mapped(self, kraus: Sequence[Sparse | Array], elements: Array) -> Array:
        shape, images = (self._size,) * 2, np.zeros(elements.shape, complex)
        if self._size <= _DENSE_SIDE:
            stack = np.zeros((len(elements), *shape), complex)
            stack[:, *self._places] = elements
            return sum((term[:, *self._places] for term in self._terms(kraus, stack)), images)
        for values, image in zip(elements, images, strict=True):
            heed_stop()
            matrix = sparse.csr_array((values, self._places), shape)
            for term in self._terms(kraus, matrix if self._is_sparse else matrix.toarray()):
                image += term[self._places]
        return images

    def _terms(self, kraus: Sequence[Sparse | Array], state: Sparse | Array) -> Iterator[Sparse]:
        yield from (_conjugated(one, state) for one in kraus)
        if self._axes is None:
            return
        turned, outcomes = _conjugated(self._axes.conj().T, state), self._outcomes
        if self._is_sparse:
            turned = sparse.coo_array(turned)
            turned.data *= outcomes[turned.row] == outcomes[turned.col]
            turned.eliminate_zeros()
        else:
            turned *= outcomes[:, None] == outcomes
        yield _conjugated(self._axes, turned)


def _conjugated(operator: Sparse | Array, hermitian: Sparse | Array) -> Sparse | Array:
    """KρK†, for one matrix ρ or a dense stack of them."""
    half = (operator @ hermitian).conj()
    return operator @ (half.T if half.ndim == 2 else half.swapaxes(1, 2))


def reset_factors(
    operators: Operators, groups: Collection[int], rows: Array, columns: Array
) -> tuple[Sparse, Sparse]:
    """The maps of elements that trace over some groups, and that then add them in their start."""
    ours, rest = np.zeros((2, operators.size), np.int64)
    for side, states in zip((operators.outer, operators.inner), operators.joint.pairs, strict=True):
        if not set(groups) & side.group_bases.keys():
            rest = rest * side.size + states
            continue
        for k, basis in side.group_bases.items():
            labels = ours if k in groups else rest
            labels[:] = labels * basis.size + side.column(k, np.arange(basis.size))[states]
    signs = operators.joint.exchange_signs(sorted(groups))
    start = density(diagonal(signs.copy()) @ operators.start).tocoo()
    kept = rest[start.row] == rest[start.col]
    places = ours[start.row[kept]], ours[start.col[kept]]
    state = from_entries(*places, start.data[kept], (ours.max() + 1,) * 2).toarray()
    values = state[ours[rows], ours[columns]] / state.trace().real
    values = values * (signs := signs[rows] * signs[columns])
    pairs = np.unique(rest[rows] * operators.size + rest[columns], return_inverse=True)[1]
    elements, count = np.arange(len(pairs)), pairs.max() + 1
    is_traced = (ours[rows] == ours[columns]) * signs
    traced = from_entries(pairs, elements, is_traced, (count, len(pairs)))
    return traced, from_entries(elements, pairs, values, (len(pairs), count))
