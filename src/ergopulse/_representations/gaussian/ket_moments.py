"""The means and covariances of oscillators that start in states which are not Gaussian.

With A = ⟨b bᵀ⟩ and B = ⟨b† bᵀ⟩, the symmetrised second moments exceed the vacuum's by

    ⟨x xᵀ⟩ = Re(A + B),    ⟨p pᵀ⟩ = Re(B − A),    ⟨x pᵀ⟩ = Im(A + B).
"""

import math
from collections.abc import Iterator

import numpy as np

from ergopulse._network.network import Network
from ergopulse._network.operator_strings import Operator
from ergopulse._runtime.arrays import Array

# Amplitudes by the levels of some modes.
_Ket = dict[tuple[int, ...], complex]


def ket_moments(network: Network) -> tuple[Array, Array]:
    """What these starts add to the vacuum's moments, in a network of single members."""
    count = len(network.groups)
    means, (pairs, numbers) = np.zeros(count, complex), np.zeros((2, count, count), complex)
    for modes, kets in _mixtures(network):
        own, places = np.ix_(modes, modes), range(len(modes))
        for ket in kets:
            lowered = [_lowered(ket, place) for place in places]
            means[modes] += [_overlap(ket, one) for one in lowered]
            pairs[own] += [[_overlap(ket, _lowered(one, j)) for j in places] for one in lowered]
            numbers[own] += [[_overlap(one, other) for other in lowered] for one in lowered]
        pairs[own] -= np.outer(means[modes], means[modes])
        numbers[own] -= np.outer(means[modes].conj(), means[modes])
    for start in {group.site.start for group in network.groups if group.site.start.kind == "dicke"}:
        modes = [k for k, group in enumerate(network.groups) if group.site.start == start]
        numbers[np.ix_(modes, modes)] = start.value / len(modes)  # a Fock state of their even sum
    mixed = (pairs + numbers).imag
    covariance = np.block([[(pairs + numbers).real, mixed], [mixed.T, (numbers - pairs).real]])
    return np.sqrt(2) * np.append(means.real, means.imag), covariance


def _mixtures(network: Network) -> Iterator[tuple[list[int], list[_Ket]]]:
    """Sets of modes, each with the kets whose projectors add up to its start."""
    for k, start in enumerate(group.site.start for group in network.groups):
        if start.kind == "ket":
            yield [k], [{(n,): value for n, value in enumerate(start.amplitudes)}]
        elif start.kind == "mixed":
            yield [k], [{(n,): root} for n, root in enumerate(start.amplitudes)]
        elif start.kind == "matrix":
            weights, axes = np.linalg.eigh(start.rows)
            kets = (axes * np.sqrt(weights.clip(0))).T
            yield [k], [{(n,): value for n, value in enumerate(ket)} for ket in kets]
    for part in dict(network.joint_kets):
        modes = [k for k, group in enumerate(network.groups) if group.site.start.part == part]
        yield modes, [_by_levels(ket, modes) for ket in network.kets_of(part)]


def _by_levels(ket: Operator, modes: list[int]) -> _Ket:
    raised = [({k: one.up for k, one in string}, value) for string, value in ket.strings.items()]
    return {tuple(levels.get(k, 0) for k in modes): value for levels, value in raised}


def _lowered(ket: _Ket, place: int) -> _Ket:
    return {
        (*levels[:place], levels[place] - 1, *levels[place + 1 :]): value * math.sqrt(levels[place])
        for levels, value in ket.items()
        if levels[place]
    }


def _overlap(bra: _Ket, ket: _Ket) -> complex:
    return sum((bra.get(levels, 0j).conjugate() * value for levels, value in ket.items()), 0j)
