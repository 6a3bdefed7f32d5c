"""The means and covariances of oscillators that start in kets which are not Gaussian.

With A = ⟨b bᵀ⟩ and B = ⟨b† bᵀ⟩, the symmetrised second moments exceed the vacuum's by

    ⟨x xᵀ⟩ = Re(A + B),    ⟨p pᵀ⟩ = Re(B − A),    ⟨x pᵀ⟩ = Im(A + B).
"""

import math
from collections.abc import Iterator

import numpy as np

from ergopulse._network.network import Network
from ergopulse._runtime.arrays import Array

# Amplitudes by the levels of some modes.
_Ket = dict[tuple[int, ...], complex]


def ket_moments(network: Network) -> tuple[Array, Array]:
    """What these starts add to the vacuum's moments, in a network of single members."""
    count = len(network.groups)
    means, (pairs, numbers) = np.zeros(count, complex), np.zeros((2, count, count), complex)
    for modes, ket in _kets(network):
        lowered = [_lowered(ket, place) for place in range(len(modes))]
        means[modes] = alphas = np.array([_overlap(ket, one) for one in lowered])
        twice = [[_overlap(ket, _lowered(one, j)) for j in range(len(modes))] for one in lowered]
        pairs[np.ix_(modes, modes)] = twice - np.outer(alphas, alphas)
        once = [[_overlap(one, other) for other in lowered] for one in lowered]
        numbers[np.ix_(modes, modes)] = once - np.outer(alphas.conj(), alphas)
    for start in {group.site.start for group in network.groups if group.site.start.kind == "dicke"}:
        modes = [k for k, group in enumerate(network.groups) if group.site.start == start]
        numbers[np.ix_(modes, modes)] = start.value / len(modes)  # a Fock state of their even sum
    mixed = (pairs + numbers).imag
    covariance = np.block([[(pairs + numbers).real, mixed], [mixed.T, (numbers - pairs).real]])
    return np.sqrt(2) * np.append(means.real, means.imag), covariance


def _kets(network: Network) -> Iterator[tuple[list[int], _Ket]]:
    for k, group in enumerate(network.groups):
        if group.site.start.kind == "ket":
            yield [k], {(n,): value for n, value in enumerate(group.site.start.amplitudes)}
    for _, ket in network.joint_kets:
        modes = sorted({k for string in ket.strings for k, _ in string})
        raised = [({k: one.up for k, one in string}, v) for string, v in ket.strings.items()]
        yield modes, {tuple(levels.get(k, 0) for k in modes): value for levels, value in raised}


def _lowered(ket: _Ket, place: int) -> _Ket:
    return {
        (*levels[:place], levels[place] - 1, *levels[place + 1 :]): value * math.sqrt(levels[place])
        for levels, value in ket.items()
        if levels[place]
    }


def _overlap(bra: _Ket, ket: _Ket) -> complex:
    return sum((bra.get(levels, 0j).conjugate() * value for levels, value in ket.items()), 0j)
