"""What work may be drawn from besides the whole battery: a cell, or the Dicke states.

A view is a linear map from the battery's state ρ to a smaller matrix, with a Hamiltonian for it.
For a cell it is the partial trace over the other cells. For the Dicke states it is LρL†, where row
k of L is the normalised even sum of all states with k excitations.
"""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import product
from typing import Any

import numpy as np
from scipy.special import gammaln

from ergopulse._network import site_operators
from ergopulse._network.network import Network
from ergopulse._representations.bases.battery_spectrum import eigenvalues
from ergopulse._representations.bases.dicke_basis import log_falling
from ergopulse._representations.bases.joint_basis import JointBasis
from ergopulse._representations.bases.product_basis import Basis
from ergopulse._representations.common.sparse_matrices import entries, from_entries, of_dense
from ergopulse._representations.reductions.reduction import Reduction
from ergopulse._runtime.arrays import Array, Sparse


@dataclass(frozen=True)
class CellView:
    """The state of each of the cells at `places`, flattened.

    The entry `targets` is the sum of `weights` times the battery's entries (`rows`, `columns`).
    A representation keeps in `maps` what it has derived from the view.
    """

    hamiltonian: Array
    places: tuple[range | tuple[int, ...], ...]
    targets: Array
    rows: Array
    columns: Array
    weights: Array
    states: int
    maps: list[Any] = field(default_factory=list)

    @cached_property
    def dense(self) -> Array:
        """The map from the battery's flattened state to the cell's, for few `states`."""
        matrix = np.zeros((self.states**2, self.hamiltonian.size), dtype=complex)
        np.add.at(matrix, (self.rows * self.states + self.columns, self.targets), self.weights)
        return matrix

    @property
    def levels(self) -> Array:
        """A cell's energies, from the lowest up."""
        return eigenvalues(self.hamiltonian)

    @property
    def times(self) -> int:
        return sum(map(len, self.places))


@dataclass(frozen=True)
class DickeView:
    """The battery's state projected on the Dicke states, which are the rows of `dicke_states`.

    Only those that can be occupied are kept, and `rungs` has their numbers of excitations. If the
    view `is_whole`, the battery has no other states.
    """

    gap: float
    rungs: Array
    dicke_states: Sparse
    is_whole: bool
    times: int = 1
    maps: list[Any] = field(default_factory=list)

    @property
    def levels(self) -> Array:
        """The lowest energies of the whole ladder, as many as a passive state can fill."""
        return self.gap * np.arange(len(self.rungs))

    @cached_property
    def hamiltonian(self) -> Array:
        return np.diag(self.gap * self.rungs)


View = CellView | DickeView


def has_cells(network: Network) -> bool:
    return all(network.groups[k].site.energy is not None for k in network.cells)


def cell_views(reduction: Reduction, basis: Basis) -> tuple[CellView, ...]:
    """A view for each set of cells that the symmetries make alike."""
    network, views = reduction.network, []
    for orbit in reduction.symmetry.orbits(network.cells):
        groups = [network.groups[k] for k in orbit]
        levels, count = basis.group_bases[orbit[0]].levels, sum(group.count for group in groups)
        if (key := tuple(orbit)) not in basis.derived:
            several = count > 1
            basis.derived[key] = (
                _of_several(basis, orbit, count) if several else _of_one_member(basis, orbit[0])
            )
        listed: tuple[Array, Array, Array, Array] = basis.derived[key]
        hamiltonian = site_operators.matrix(groups[0].site.energy or (), levels) / network.quantum
        places = tuple(g.places if isinstance(g.places, range) else tuple(g.places) for g in groups)
        views.append(CellView(hamiltonian, places, *listed, basis.size))
    return tuple(views)


def _of_several(basis: Basis, orbit: list[int], count: int) -> tuple[Array, Array, Array, Array]:
    """⟨a|ρ|b⟩ of one cell is the mean of ⟨|b⟩⟨a|⟩ over the cells."""
    group_basis, parts = basis.group_bases[orbit[0]], []
    for first, second in product(range(group_basis.levels), repeat=2):
        unit = np.zeros((group_basis.levels, group_basis.levels))
        unit[first, second] = 1
        transpose = group_basis.collective(unit)
        columns, rows, weights = entries(basis.summed((1 / count, [(k, transpose)]) for k in orbit))
        target = np.full(len(rows), first * group_basis.levels + second, dtype=np.int32)
        parts.append((target, rows.astype(np.int32), columns.astype(np.int32), weights))
    targets, rows, columns, weights = map(np.concatenate, zip(*parts, strict=True))
    return targets, rows, columns, weights


def _of_one_member(basis: Basis, k: int) -> tuple[Array, Array, Array, Array]:
    """A basis state names the member's level, so one product serves all pairs of levels."""
    levels = basis.group_bases[k].levels
    columns, rows, weights = basis.entries((1, [(k, of_dense(np.ones((levels, levels))))]))
    level = basis.column(k, np.arange(levels, dtype=np.int32))
    order = np.argsort(targets := level[rows] * levels + level[columns], kind="stable")
    rows, columns = rows[order].astype(np.int32), columns[order].astype(np.int32)
    return targets[order], rows, columns, weights[order]


@lru_cache(maxsize=8)
def dicke_gap(network: Network) -> float | None:
    """The gap, if the cells are equal qubits with no energy between them."""
    if any(network.groups[k].site.size != 2 for k in network.cells) or not has_cells(network):
        return None
    sites = [network.groups[k].site for k in network.cells]
    if any(site.is_fermion for site in sites):
        return None
    energies = [site_operators.matrix(site.energy or (), 2) for site in sites]
    gap = energies[0][1, 1].real
    alike = np.abs(np.array(energies) - [[0, 0], [0, gap]]).max() <= 1e-13 * abs(gap)
    is_bare = all(len(string) < 2 for string in network.stored.strings)
    return gap / network.quantum if alike and is_bare and gap > 0 else None


def dicke_view(network: Network, joint: JointBasis) -> DickeView:
    basis, gap = joint.inner, dicke_gap(network)
    assert gap is not None
    excited, bases = basis.excitations, basis.group_bases
    amplitudes = basis.ket({k: (b.sectors == 0).astype(float) for k, b in bases.items()})
    if len(bases) > 1:
        ways = {k: _log_choices(b.group.count, b.excitations) for k, b in bases.items()}
        logs = basis.sum_of(ways) - _log_choices(network.cell_count, excited)
        amplitudes = amplitudes * np.exp(logs / 2)
    rungs = np.unique(excited if joint.is_product else excited[joint.pairs[1]])
    kept = np.flatnonzero(np.isin(excited, rungs))
    shape, rows = (len(rungs), basis.size), rungs.searchsorted(excited[kept])
    is_whole = len(bases) == len(basis.sizes) == 1
    return DickeView(gap, rungs, from_entries(rows, kept, amplitudes[kept], shape), is_whole)


def _log_choices(count: int, taken: Array) -> Array:
    return log_falling(count, taken) - gammaln(taken + 1)
