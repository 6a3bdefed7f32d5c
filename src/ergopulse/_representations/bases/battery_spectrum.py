"""The lowest levels of the battery in its full space, where a passive state lives.

The unitary that extracts the ergotropy need not keep the symmetry of the dynamics, so levels count
with their degeneracy in the full space. Without terms between the cells, the levels are sums of the
cells' own. Otherwise each connected block of the Hamiltonian is diagonalised, densely or by
Lanczos's method. If the terms conserve the excitations, and each of these costs some energy, the
sectors of few excitations are enough, however many cells there are.
"""

import math
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

from ergopulse._figures.capabilities import Unavailable
from ergopulse._network import site_operators
from ergopulse._network.groups import split
from ergopulse._network.network import Group, Network
from ergopulse._network.operator_strings import charge
from ergopulse._network.site_operators import PARITY, SiteOperator, SiteSum
from ergopulse._representations.bases.dicke_basis import DickeBasis
from ergopulse._representations.bases.permutation_invariant_basis import PermutationInvariantBasis
from ergopulse._representations.bases.product_basis import Basis
from ergopulse._representations.common.cutoffs import Cutoffs
from ergopulse._representations.common.sparse_matrices import is_diagonal
from ergopulse._runtime.arrays import Array, Sparse
from ergopulse._runtime.errors import InputError

_DENSE_UP_TO, DENSE_IF_NEED_BE = 400, 13_000
_MOST_STATES, _MOST_STATES_IN_SECTORS = 2**22, 2**18


class Spectrum(NamedTuple):
    """Ascending `levels` and their degeneracies, as floats since `counts` may be 2^N."""

    levels: Array
    counts: Array

    def from_zero(self, quantum: float) -> "Spectrum":
        """The levels in quanta above the lowest."""
        return Spectrum((self.levels - self.levels[0]) / quantum, self.counts)


def battery_spectrum(network: Network, cutoffs: Cutoffs, needed: float) -> Spectrum:
    """Enough of the levels of `stored` to hold `needed` states."""
    stored = network.stored
    if stored.matrix is not None:
        return matrix_spectrum(stored.matrix, np.ones(stored.matrix.shape[0]), needed)
    if any(len(string) > 1 for string in stored.strings):
        return _interacting(network, cutoffs, needed)
    by_cell: dict[int, list[tuple[SiteOperator, complex]]] = {k: [] for k in network.cells}
    for string, value in stored.strings.items():
        for k, site_op in string:
            by_cell[k].append((site_op, value))
    groups = (network.groups[k] for k in by_cell)
    cells = zip(by_cell.values(), groups, strict=True)
    kinds = tuple((tuple(terms), cutoffs.levels_of(group), group.count) for terms, group in cells)
    return _of_free_cells(kinds, stored.strings.get((), 0j).real, needed)


@lru_cache(maxsize=16)
def _of_free_cells(
    kinds: tuple[tuple[SiteSum, int, int], ...], vacuum: float, needed: float
) -> Spectrum:
    """Each kind of cell has a Hamiltonian, a number of levels and a count."""
    total = Spectrum(np.array([vacuum]), np.ones(1))
    for terms, size, count in kinds:
        levels = eigenvalues(site_operators.matrix(terms, size))
        power = Spectrum(levels, np.ones(len(levels)))
        for place in range(count.bit_length()):  # by squaring, for a million members
            if place:
                power = _combined(power, power, needed)
            if count >> place & 1:
                total = _combined(total, power, needed)
    return total


def from_the_top(network: Network, states: float) -> tuple[float, Spectrum]:
    """The width of the spectrum in quanta, and enough levels for so many states from its top."""
    if (highest := _from_the_top(network, states)) is None:
        raise Unavailable("it needs more of the stored terms' highest levels than can be found")
    return highest


@lru_cache(maxsize=4)
def _from_the_top(network: Network, states: float) -> tuple[float, Spectrum] | None:
    """A failure is costly too, so it is a None that the cache keeps."""
    upside_down = replace(network, stored=-1 * network.stored)
    try:
        lowest = battery_spectrum(network, Cutoffs(), 1).levels[0]
        falling = battery_spectrum(upside_down, Cutoffs(), states)
    except InputError:
        return None
    return -float(falling.levels[0] + lowest) / network.quantum, falling.from_zero(network.quantum)


def eigenvalues(hermitian: Array) -> Array:
    if np.count_nonzero(hermitian) == np.count_nonzero(np.diag(hermitian)):
        return np.sort(np.diag(hermitian).real)
    return np.linalg.eigvalsh(hermitian)


def matrix_spectrum(matrix: Sparse, copies: Array, needed: float) -> Spectrum:
    """Enough of a matrix's lowest levels to hold `needed` states.

    Basis state i stands for copies[i] states. The copies are equal wherever the matrix connects.
    """
    if is_diagonal(matrix):
        return _tidied(matrix.diagonal().real, copies, needed)
    labels = connected_components(abs(matrix), directed=False)[1]
    order = np.argsort(labels, kind="stable")
    matrix, ends = matrix[order][:, order], np.cumsum(np.bincount(labels))
    floors = 2 * np.maximum(matrix.diagonal().real, 0) - abs(matrix).sum(1)  # Gershgorin's
    blocks = [slice(*pair) for pair in zip([0, *ends[:-1]], ends, strict=True)]
    spectrum = Spectrum(np.zeros(0), np.zeros(0))
    for floor, block in sorted(((floors[b].min(), b) for b in blocks), key=lambda pair: pair[0]):
        if spectrum.counts.sum() > needed and floor > spectrum.levels[-1]:
            break
        each = copies[order[block.start]]
        levels = lowest_states(matrix[block, block], int(min(needed / each + 1, 2**31)))[0]
        counts = np.full(len(levels), each)
        spectrum = _tidied(
            np.append(spectrum.levels, levels), np.append(spectrum.counts, counts), needed
        )
    return spectrum


def lowest_states(matrix: Sparse, wanted: int, *, vectors: bool = False) -> tuple[Array, Array]:
    """At least the `wanted` lowest levels, or all, with their states as columns if asked."""
    if (size := matrix.shape[0]) > _DENSE_UP_TO and wanted <= size / 40:
        with suppress(ArpackNoConvergence):  # its levels lie too close
            return _by_lanczos(matrix, wanted)
    if size > DENSE_IF_NEED_BE:
        raise InputError(
            f"the problem is too large: the passive state needs {min(wanted, size):,} levels "
            f"of the battery's Hamiltonian among {size:,}; use fewer cells or stored terms"
        )
    dense = matrix.toarray()
    return np.linalg.eigh(dense) if vectors else (np.linalg.eigvalsh(dense), dense[:, :0])


def _by_lanczos(matrix: Sparse, wanted: int) -> tuple[Array, Array]:
    """The method may miss copies of a level, so what it found is lifted and it looks again."""
    size, width = matrix.shape[0], 2 * abs(matrix).sum(1).max()
    levels, states = np.zeros(0), np.zeros((size, 0), dtype=matrix.dtype)
    random = np.random.default_rng(0)
    while True:
        lifted = LinearOperator(
            matrix.shape,
            # Lowered too, since ARPACK judges a level relative to its size and overlooks zero.
            lambda x, found=states: matrix @ x + width * (found @ (found.conj().T @ x) - x),
            dtype=matrix.dtype,
        )
        count = max(wanted - len(levels), 1)
        more, new = eigsh(lifted, count, which="SA", v0=random.normal(size=size), tol=1e-13)
        if len(levels) >= wanted and more[0] + width >= levels[wanted - 1] - 1e-12 * width:
            return levels[:wanted], states[:, :wanted]
        states = np.linalg.qr(np.hstack([states, new]))[0]
        levels, turn = np.linalg.eigh(states.conj().T @ (matrix @ states))
        states = states @ turn


def lowest_ket(matrix: Sparse) -> tuple[float, Array, bool]:
    """The lowest level, a state of it, and whether that is the only one."""
    if is_diagonal(matrix):
        places = np.argsort(matrix.diagonal().real)[:2]
        levels, ket = matrix.diagonal().real[places], np.arange(matrix.shape[0]) == places[0]
    else:
        levels, states = lowest_states(matrix, 2, vectors=True)
        ket = states[:, 0]
    is_nondegenerate = len(levels) == 1 or levels[1] - levels[0] > 1e-10 * abs(matrix).max()
    return float(levels[0]), 1.0 * ket, bool(is_nondegenerate)


def _interacting(network: Network, cutoffs: Cutoffs, needed: float) -> Spectrum:
    network = split(network, [k for k in network.cells if network.groups[k].site.size != 2])
    groups = {k: network.groups[k] for k in network.cells}
    states = 1
    for group in groups.values():
        states *= cutoffs.levels_of(group) if group.count == 1 else (group.count + 2) ** 2 // 4
    may_be_few = states > _DENSE_UP_TO and math.isfinite(needed)
    if may_be_few and (spectrum := _from_few_excitations(network, needed, states)):
        return spectrum
    if states > _MOST_STATES or max(group.count for group in groups.values()) > 1000:
        raise InputError(
            "the problem is too large: with terms stored between its cells, the passive state "
            "needs the battery's whole spectrum; use fewer cells, or store fewer terms"
        )
    return _up_to(None, network, cutoffs, needed)


def _up_to(most: int | None, network: Network, cutoffs: Cutoffs, needed: float) -> Spectrum:
    """The lowest levels among the states with at most so many excitations."""
    # A string on several like qubits is a product of sums, which passes above that.
    room = None if most is None else most + max(map(len, network.stored.strings))
    groups = {k: network.groups[k] for k in network.cells}
    group_bases = {k: _basis_of(g, cutoffs.levels_of(g), room) for k, g in groups.items()}
    basis = Basis(group_bases, most)
    copies = np.repeat(basis.copies, basis.sizes)
    return matrix_spectrum(basis.matrix(network.stored), copies, needed)


@lru_cache(maxsize=32)  # a free parameter in a stored term asks for the same at every step
def _basis_of(group: Group, levels: int, room: int | None) -> DickeBasis:
    return (DickeBasis if group.count == 1 else PermutationInvariantBasis)(group, levels, room)


def _from_few_excitations(network: Network, needed: float, states: int) -> Spectrum | None:
    """The lowest levels, if a small part of all `states` is certain to hold them."""
    if not (cost := _least_cost(network)) > 0:
        return None
    vacuum, most = network.stored.strings.get((), 0j).real, 1
    affordable = min(_MOST_STATES_IN_SECTORS, states // 4)
    while most < network.cell_count and math.comb(len(network.cells) + most, most) <= affordable:
        spectrum = _up_to(most, network, Cutoffs(), needed)
        if spectrum.counts.sum() <= needed:
            most += 1
        elif (enough := int((spectrum.levels[-1] - vacuum) / cost * (1 + 1e-9))) > most:
            most = enough
        else:
            return spectrum
    return None


def _least_cost(network: Network) -> float:
    """A c for which no state of n excitations lies less than c n above the vacuum, or else 0.

    A string s with the coefficient v has v s + h.c. ≥ −|v| (s†s + ss†), and s†s is at most the
    projector on any one of the levels that s acts on.
    """
    sizes = {k: network.groups[k].site.size or 0 for k in network.cells}
    if not all(sizes.values()) or any(map(charge, network.stored.strings)):
        return 0.0
    if any(one == PARITY for string in network.stored.strings for _, one in string):
        return 0.0
    costs: dict[tuple[int, int], float] = defaultdict(float)
    for string, value in network.stored.strings.items():
        is_projector = not any(site_op.charge for _, site_op in string)
        least = value.real if is_projector else -abs(value)
        if len(string) == 1 or least < 0:
            excited = [(k, site_op.down) for k, site_op in string if site_op.down]
            for k, level in excited:
                share = network.multiplicity(string) / network.groups[k].count / len(excited)
                costs[k, level] += least * share
    return min(costs[k, level] / level for k, size in sizes.items() for level in range(1, size))


def _combined(left: Spectrum, right: Spectrum, needed: float) -> Spectrum:
    with np.errstate(over="ignore"):
        counts = np.minimum(np.outer(left.counts, right.counts), 1e305).ravel()
    return _tidied(np.add.outer(left.levels, right.levels).ravel(), counts, needed)


def _tidied(levels: Array, counts: Array, needed: float) -> Spectrum:
    """The levels sorted, with equal ones merged, up to the first beyond `needed` states."""
    order = np.argsort(levels, kind="stable")
    levels, counts = levels[order], counts[order]
    firsts = np.flatnonzero(levels - np.append(-np.inf, levels[:-1]) > 1e-13 * np.abs(levels).max())
    with np.errstate(over="ignore"):
        counts = np.minimum(np.add.reduceat(counts, firsts), 1e305)
        kept = np.searchsorted(np.cumsum(counts), needed, side="right") + 1
    return Spectrum(levels[firsts][:kept], counts[:kept])
