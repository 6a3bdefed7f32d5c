"""The local ergotropy: the most by which a unitary on a subsystem lowers the energy of all.

With H = Σ_i A_i ⊗ B_i and C_i = tr_rest(B_i ρ), the energy after U is Σ_i tr(A_i U C_i U†). Each
B_i acts on a few members, so only small reduced states are needed. For a qubit, U is a unit
quaternion and the energy a quadratic form in it, so the least is an eigenvalue.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from ergopulse._figures.capabilities import Figure
from ergopulse._measures import unitary_search
from ergopulse._measures.capabilities import Measurable, Qualified, SubsystemState
from ergopulse._measures.definition import MeasureDefinition
from ergopulse._network import site_operators
from ergopulse._network.measures import Measure, Subsystem
from ergopulse._network.operator_strings import OperatorString
from ergopulse._network.subsystems import cut, parted
from ergopulse._runtime.arrays import Array

_PAULIS = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
# The unitary of a unit quaternion q is Σ q_μ times these.
_QUATERNIONS = np.array([np.eye(2), *(1j * _PAULIS)])


class _Link(NamedTuple):
    """The products that join the subsystem to the same other members, as the tensor H[a, r, b, s],
    and the joint state of both."""

    state: SubsystemState
    tensor: Array


class _LocalErgotropy:
    def __init__(self, links: Sequence[_Link], size: int) -> None:
        self._links, self._size = links, size

    def values(self, states: Array) -> Array:
        entries = max(link.tensor.size for link in self._links)
        entries += int(unitary_search.entries_of_a_search(self._size, self._size**4))
        batches = self._links[0].state.batches(states, entries)
        return np.hstack([self._best(some)[0] for some in batches])

    def value_and_costate(self, state: Array) -> tuple[float, Array]:
        (value,), (unitary,) = self._best(state[None])
        costate = np.zeros(len(state))
        for joint, tensor in self._links:
            turned = np.einsum("ac,arbs,bd->crds", unitary.conj(), tensor, unitary, optimize=True)
            places, size = joint.on_members
            costate += joint.placed_costate(state, places, (tensor - turned).reshape(size, size))
        return float(value), costate

    def _best(self, states: Array) -> tuple[Array, Array]:
        """The energy after U is u† K u, where u lists the elements of U."""
        size = self._size
        forms: Array = np.zeros((len(states), size, size, size, size), complex)
        for joint, tensor in self._links:
            matrices = joint.placed(states, *joint.on_members).reshape(-1, *tensor.shape)
            forms += np.einsum("arbs,tdscr->tacbd", tensor, matrices, optimize=True)
        before, forms = np.einsum("taabb->t", forms).real, forms.reshape(-1, size**2, size**2)
        if size == 2:
            flat = _QUATERNIONS.reshape(4, 4)
            energies, quaternions = np.linalg.eigh((flat.conj() @ forms @ flat.T).real)
            return (before - energies[:, 0]).clip(0), np.tensordot(
                quaternions[..., 0], _QUATERNIONS, 1
            )

        def merit(rows: Array, unitaries: Array, _: bool) -> tuple[Array, Array]:
            images = -np.einsum("nij,nj->ni", forms[rows], flat := unitaries.reshape(len(rows), -1))
            return np.einsum("ni,ni->n", flat.conj(), images).real, images.reshape(unitaries.shape)

        heights, unitaries = unitary_search.best_unitaries(
            merit, np.zeros((len(states), 0, size, size))
        )
        return (before + heights).clip(0), unitaries


def _local_ergotropy(whole: Measurable, measure: Measure) -> Figure:
    own, everyone = measure.subsystems
    levels = [g.levels for g in whole.subsystem(parted(whole.network, [own], (0,))).groups]
    unitary_search.require_searchable(size := math.prod(levels), own.text)
    # The subsystem's members come first among all, and no group joins them to others.
    network, by_others = cut(whole.network, [everyone]).network, defaultdict(list)
    for string, value in network.stored.strings.items():
        if string and string[0][0] < own.count:
            others = tuple(k for k, _ in string if k >= own.count)
            by_others[others].append((string, value * network.multiplicity(string)))
    links = []
    for others, terms in by_others.items():
        places = [(network.groups[k].places[others[:n].count(k)],) for n, k in enumerate(others)]
        both = Subsystem(measure.text, (*own.pieces, *places))
        state = whole.subsystem(parted(whole.network, [both], (0,)))
        state.require_dense(state.on_members[1])
        sizes = [group.levels for group in state.groups]
        fermions = [group.site.is_fermion for group in state.network.groups]
        matrix = sum(x * _product(string, own.count, sizes, fermions) for string, x in terms)
        links.append(
            _Link(state, np.reshape(matrix / network.quantum, (size, math.prod(sizes) // size) * 2))
        )
    if size == 2:
        return _LocalErgotropy(links, size)
    caveat = "comes from a search among unitaries, so it is a lower bound"
    return Qualified(_LocalErgotropy(links, size), unitary_search.ROUND_OFF, caveat)


def _product(
    string: OperatorString, count: int, sizes: Sequence[int], fermions: Sequence[bool]
) -> Array:
    """A string's matrix on the first `count` members, and on one more for each other factor."""
    own = {k: site_op for k, site_op in string if k < count}
    factors = [own.get(k, site_operators.ONE) for k in range(count)]
    factors += [site_op for k, site_op in string if k >= count]
    matrices = [
        site_operators.matrix(((one, 1),), n) for one, n in zip(factors, sizes, strict=True)
    ]
    for k in np.flatnonzero(fermions):  # the Jordan–Wigner strings of the later factors
        if sum(one.is_odd for one in factors[k + 1 :]) % 2:
            matrices[k] = matrices[k] * [1, -1]
    return reduce(np.kron, matrices)


DEFINITIONS = (
    MeasureDefinition(
        "local_ergotropy",
        ("A",),
        "The most by which a unitary on A lowers the energy of all members, so that stored links "
        "to the rest count. With no such link it is `ergotropy(A)`.",
        _local_ergotropy,
        energy="of all",
        quanta=1,
        source="Salvia, De Palma and Giovannetti, Phys. Rev. A 107, 012405 (2023)",
    ),
)
