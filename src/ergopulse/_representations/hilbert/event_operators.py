"""The Kraus operators of an event, as matrices in a network's basis."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ergopulse._network.events import Event
from ergopulse._network.operator_strings import Operator
from ergopulse._representations.bases.product_basis import Basis
from ergopulse._representations.common.sparse_matrices import diagonal, eigenstates
from ergopulse._representations.hilbert.operators import Operators
from ergopulse._representations.reductions.cutoffs import levels_for_outcomes
from ergopulse._runtime.arrays import Array, Sparse
from ergopulse._runtime.errors import InputError

# Eigenvalues that differ by this share are one outcome, and a user must name it so nearly.
_DEGENERATE, _NAMED = 1e-12, 1e-6
# The outcomes of an operator on more states, or with a larger block, are not listed.
_MOST_STATES, _LARGEST_BLOCK = 2**18, 2048
_MOST_SHOWN = 12


class Spectral:
    """A Hermitian matrix that is diagonalised block by block, so that a local one stays sparse."""

    def __init__(self, matrix: Sparse) -> None:
        self.matrix = matrix
        _, self._labels = connected_components(abs(matrix) > 0, directed=False)
        sizes = np.bincount(self._labels)
        self.largest_block, self.elements = int(sizes.max()), int((sizes**2).sum())

    def eigenstates(self) -> tuple[Array, Sparse]:
        return eigenstates(self.matrix, self._labels)

    def distinct(self, levels: Array, coefficient: float) -> tuple[Array, Array]:
        """The distinct ones of the eigenvalues, and the number of each among those. An eigenvalue
        is rounded by the largest of its block, and by the `coefficient` of the terms in a sum."""
        scales = np.full(len(levels), 10 * coefficient)
        np.maximum.at(scales, self._labels, np.abs(levels))
        order = np.argsort(levels)
        noise = _DEGENERATE * scales[self._labels[order]]
        is_first = np.append(True, np.diff(levels[order]) > np.maximum(noise[1:], noise[:-1]))
        return levels[order][is_first], (np.cumsum(is_first) - 1)[np.argsort(order)]

    def unitary(self) -> Sparse:
        """exp(−i matrix)."""
        levels, axes = self.eigenstates()
        return _product(axes @ diagonal(np.exp(-1j * levels)), axes)


def _product(left: Sparse, right: Sparse) -> Sparse:
    """left · right†. A sparse product of full matrices takes a hundred times as long."""
    if left.nnz > 0.05 * math.prod(left.shape):
        return sparse.csr_array(left.toarray() @ right.toarray().conj().T)
    return sparse.csr_array(left @ right.conj().T)


class Channel(NamedTuple):
    """Σ KρK† over the `kraus` operators, plus the blocks of ρ among the columns of `axes` that have
    the same of the `outcomes`. A projector for each of many would take a product each."""

    kraus: list[Sparse]
    axes: Sparse | None = None
    outcomes: Array = np.zeros(0)


def channels(operators: Operators, event: Event) -> Iterator[Channel]:
    """For each of the event's maps, unless it is a reset."""
    for own in event.maps:
        if event.kind == "kraus":
            yield Channel(list(map(operators.matrix, own)))
        elif event.kind == "unitary":
            yield Channel([Spectral(operators.matrix(own[0])).unitary()])
        else:
            yield _of_a_measurement(operators, event, own[0], own[1:])


def _of_a_measurement(
    operators: Operators, event: Event, measured: Operator, feedback: tuple[Operator, ...]
) -> Channel:
    spectral = Spectral(operators.matrix(measured))
    levels, axes = spectral.eigenstates()
    outcomes, owners = spectral.distinct(levels, measured.largest)
    places = {named: _place(outcomes, named, measured) for named in event.named_outcomes}
    for named in (named for named, place in places.items() if place is None):
        _require_an_outcome(operators, event, measured, named)
    after = {places[named]: term for named, term in zip(event.outcomes, feedback, strict=True)}
    kraus, axes = [], sparse.csc_array(axes)
    for place in (named_places := sorted({p for p in places.values() if p is not None})):
        states = axes[:, np.flatnonzero(owners == place)]
        kraus.append(_product(states, states))
        if place in after:
            kraus[-1] = _product(Spectral(operators.matrix(after[place])).unitary(), kraus[-1])
    others = np.flatnonzero(~np.isin(owners, named_places))
    if event.keep is not None or not len(others):
        return Channel(kraus)
    return Channel(kraus, sparse.csr_array(axes[:, others]), owners[others])


def _place(outcomes: Array, named: float, measured: Operator) -> int | None:
    nearest = int(np.abs(outcomes - named).argmin())
    is_near = abs(outcomes[nearest] - named) <= _NAMED * max(abs(named), measured.largest)
    return nearest if is_near else None


def _require_an_outcome(
    operators: Operators, event: Event, measured: Operator, named: float
) -> None:
    """An outcome that the state cannot reach is no fault, if its members have it by themselves."""
    bases, room = {}, levels_for_outcomes(event)
    for k in sorted({k for string in measured.strings for k, _ in string}):
        group = (own := operators.joint.group_bases[k]).group
        levels = own.levels if group.site.size or group.site.levels else max(own.levels, room)
        if math.comb(group.count + levels - 1, levels - 1) > _MOST_STATES:
            return
        bases[k] = type(own)(group, levels, None)
    if math.prod(basis.size for basis in bases.values()) > _MOST_STATES:
        return
    if (spectral := Spectral(Basis(bases).matrix(measured))).largest_block > _LARGEST_BLOCK:
        return
    outcomes, _ = spectral.distinct(spectral.eigenstates()[0], scale := measured.largest)
    if _place(outcomes, named, measured) is None:
        nearest = np.sort(outcomes[np.argsort(np.abs(outcomes - named))[:_MOST_SHOWN]])
        listed = ", ".join(f"{round(value / scale, 10) * scale + 0:.9g}" for value in nearest)
        key = f"{event.key}.{'keep' if named == event.keep else 'feedback'}"
        which = "outcomes" if len(nearest) == len(outcomes) else "nearest"
        raise InputError(
            f"{key}: {named:.9g} is no outcome of the operator; its {which} are {listed}"
        )
