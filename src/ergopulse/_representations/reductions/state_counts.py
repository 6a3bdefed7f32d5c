"""How many states and density-matrix elements a basis has, counted without listing them."""

import math
from typing import NamedTuple

import numpy as np

from ergopulse._network.sectors import Sectors
from ergopulse._representations.common.cost import HUGE
from ergopulse._representations.common.cutoffs import Cutoffs
from ergopulse._representations.reductions.reduction import Reduction
from ergopulse._runtime.arrays import Array

_LARGEST_TABLE, _LONGEST_DIRECT_SUM = 4e6, 1e8


class Counts(NamedTuple):
    """The states `outside` the battery, `inside` it and of both, before link symmetries.

    A density matrix has so many `elements` within the blocks of total spin, and of these
    `diagonal_elements` can be other than zero.
    """

    outside: float
    inside: float
    states: float
    elements: float
    diagonal_elements: float


def counts_of(reduction: Reduction, cutoffs: Cutoffs) -> Counts:
    if reduction.sectors is not None:
        return _in_sectors(reduction, cutoffs, reduction.sectors)
    outside, outer_elements = _side(reduction, cutoffs, battery=False)
    inside, inner_elements = _side(reduction, cutoffs, battery=True)
    elements = outer_elements * inner_elements
    return Counts(outside, inside, outside * inside, elements, elements)


def _side(reduction: Reduction, cutoffs: Cutoffs, *, battery: bool) -> tuple[float, float]:
    """The number of states on one side of the boundary, and of elements within its blocks."""
    network, most = reduction.network, cutoffs.excitations[battery]
    plain, states, elements = np.ones(1), 1.0, 1.0
    for k in network.cells if battery else network.others:
        count, levels = network.groups[k].count, cutoffs.levels_of(network.groups[k])
        if k in reduction.blocks:
            top = count if most is None else min(most, count)
            if top > 10**6:
                return HUGE, HUGE
            lowest = np.arange(min(count // 2, top) + 1)
            sizes = np.minimum(count - lowest, top) - lowest + 1.0
            states, elements = states * sizes.sum(), elements * (sizes**2).sum()
        elif most is None:
            plain = plain * float(min(math.comb(count + levels - 1, levels - 1), int(HUGE)))
        else:
            plain = np.convolve(plain, _by_excitations(count, levels, most))[: most + 1]
        plain = np.minimum(plain, HUGE)
    rest = min(float(plain.sum()), HUGE**0.5 * 1e20)
    return min(states * rest, HUGE), min(elements * rest**2, HUGE)


def _in_sectors(reduction: Reduction, cutoffs: Cutoffs, sectors: Sectors) -> Counts:
    """The counts, from tables of states by block of total spins and number of excitations."""
    network, tables, sides = reduction.network, [], []
    for battery in (False, True):
        least, most = reduction.excitations(cutoffs, battery=battery)
        assert most is not None
        table = np.ones((1, 1))
        for k in network.cells if battery else network.others:
            group = network.groups[k]
            ways = _by_excitations(group.count, cutoffs.levels_of(group), most)[None]
            if k in reduction.blocks:
                spins, numbers = np.arange(min(group.count // 2, most) + 1), np.arange(ways.size)
                if len(table) * len(spins) * len(numbers) > _LARGEST_TABLE:
                    return Counts(*[HUGE] * 5)
                ways = (spins[:, None] <= np.minimum(numbers, group.count - numbers)).astype(float)
            table = _joined(table, ways, most)
        tables.append(table)
        sides.append(float(table[:, least:].sum()))
    if len(tables[0]) * tables[1].size > _LARGEST_TABLE * 10:
        return Counts(*[HUGE] * 5)
    joint = _joined(tables[0], tables[1], sectors.highest)[:, sectors.lowest :]
    elements = float((joint.sum(1) ** 2).sum())
    diagonal = float((joint**2).sum()) if sectors.is_diagonal else elements
    return Counts(sides[0], sides[1], float(joint.sum()), elements, diagonal)


def _joined(left: Array, right: Array, most: int) -> Array:
    """The table of two sets of members together, from that of each."""
    length = left.shape[1] + right.shape[1] - 1
    if left.shape[1] * right.shape[1] > _LONGEST_DIRECT_SUM:  # two long and nearly even ladders
        spectra = np.fft.rfft(left, length)[:, None] * np.fft.rfft(right, length)
        table = np.rint(np.fft.irfft(spectra, length)).reshape(-1, length)
    else:
        table = np.array([np.convolve(one, other) for one in left for other in right])
    return table[:, : most + 1].clip(0, HUGE**0.5 * 1e20)


def _by_excitations(count: int, levels: int, most: int) -> Array:
    """How many symmetric states have each number of excitations: a Gaussian binomial."""
    ways = np.zeros(min(most, count * (levels - 1)) + 1)
    ways[0] = 1
    short, long = sorted((count, levels - 1))
    for step in range(1, min(short, len(ways)) + 1):
        if long + step < len(ways):
            ways[long + step :] -= ways[: -long - step].copy()
        for first in range(min(step, len(ways))):
            ways[first::step] = np.cumsum(ways[first::step])
    return np.maximum(ways, 0)
