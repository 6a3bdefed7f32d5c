"""A network's start as a factor F of its density matrix, ρ = FF†, with orthogonal columns."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ergopulse._network.network import Network
from ergopulse._network.operator_strings import Operator
from ergopulse._representations.bases.battery_spectrum import DENSE_IF_NEED_BE
from ergopulse._representations.bases.joint_basis import JointBasis
from ergopulse._representations.bases.lookup import Lookup
from ergopulse._representations.common import sparse_matrices
from ergopulse._runtime.arrays import Array, Sparse
from ergopulse._runtime.errors import InputError

# A level of a Gibbs state with less than this share of the heaviest's weight is left out.
_NEGLIGIBLE = 1e-20


def start_factor(network: Network, joint: JointBasis, battery: Sparse) -> Sparse:
    """`battery` is the battery's own factor, as if no start joined members.

    A state of a whole part is the product state of its members, times a function of their levels.
    """
    factor = joint.kets(joint.outer.start(), battery)
    starts = {group.site.start for group in network.groups if group.site.start.part}
    if not starts:
        return factor
    rows, weights = np.flatnonzero(np.diff(factor.indptr)), np.zeros(joint.size, dtype=complex)
    weights[rows] = 1
    for start in sorted(starts, key=lambda start: start.part):
        groups = [k for k, group in enumerate(network.groups) if group.site.start == start]
        if start.kind == "dicke":
            excitations = sum(
                joint.group_bases[k].excitations[states]
                for k, states in zip(groups, _states_of(joint, groups, rows), strict=True)
            )
            weights[rows[excitations != start.value.real]] = 0
        else:
            ket = dict(network.joint_kets)[start.part]
            weights[rows] *= _amplitudes(ket, joint, groups, rows)
    entries = sparse.coo_array(sparse_matrices.diagonal(weights) @ factor)
    if not (norm := np.linalg.norm(entries.data)) > 0:
        raise InputError("start: the state lies far above the levels")
    return sparse_matrices.from_entries(
        entries.row, entries.col, entries.data / norm, entries.shape
    )


def gibbs_factor(hamiltonian: Sparse, copies: Array, temperature: float) -> Sparse:
    """The factor of exp(−H/kT)/Z, where basis state i stands for copies[i] states."""
    levels, kets = hamiltonian.diagonal().real, sparse_matrices.diagonal(np.ones(len(copies)))
    if not sparse_matrices.is_diagonal(hamiltonian):
        labels = connected_components(abs(hamiltonian), directed=False)[1]
        if (largest := np.bincount(labels).max()) > DENSE_IF_NEED_BE:
            raise InputError(
                f"the problem is too large: the Gibbs state needs all {largest:,} levels of a "
                "block of the battery's Hamiltonian; use fewer cells or stored terms"
            )
        levels, kets = sparse_matrices.eigenstates(hamiltonian, labels)
    # Levels that differ by round-off alone are one, however low the temperature.
    above = levels - levels.min()
    logs = np.log(copies) - np.where(above > 1e-13 * above.max(), above, 0) / temperature
    weights = np.exp(logs - logs.max())
    kept = np.flatnonzero(weights > _NEGLIGIBLE)
    return kets[:, kept] @ sparse_matrices.diagonal(np.sqrt(weights[kept] / weights.sum()))


def given_factor(state: Sparse) -> Sparse:
    """The factor of a ket or a density matrix of the user's."""
    if state.shape[1] == 1:
        return state
    if sparse_matrices.is_diagonal(state):
        weights = state.diagonal().real
        return sparse_matrices.diagonal(np.sqrt(weights.clip(0)))[:, np.flatnonzero(weights > 0)]
    weights, kets = np.linalg.eigh(state.toarray())
    return sparse.csr_array(kets[:, weights > 1e-16] * np.sqrt(weights[weights > 1e-16]))


def density(factor: Sparse) -> Sparse:
    """FF†. A sparse product of full columns would be a hundred times slower than a dense one."""
    if factor.nnz < 0.05 * math.prod(factor.shape) or factor.shape[1] == 1:
        return sparse_matrices.product(factor, sparse_matrices.adjoint(factor)).as_sparse()
    dense = factor.toarray()
    return sparse.csr_array(dense @ dense.conj().T)


def _states_of(joint: JointBasis, groups: list[int], rows: Array) -> Iterator[Array]:
    """Each group's own state, in these states of all members."""
    for k in groups:
        is_inside = k in joint.inner.group_bases
        side = joint.inner if is_inside else joint.outer
        yield side.column(k, np.arange(side.group_bases[k].size))[joint.pairs[is_inside][rows]]


def _amplitudes(ket: Operator, joint: JointBasis, groups: list[int], rows: Array) -> Array:
    table, values = [], []
    for string, value in ket.strings.items():
        levels: dict[int, list[int]] = {k: [] for k in groups}
        for k, site_op in string:
            levels[k].append(site_op.up)
        if min(states := [joint.group_bases[k].state_of(levels[k]) for k in groups]) < 0:
            continue
        ways = math.prod(
            math.perm(joint.group_bases[k].group.count, len(raised))
            // math.prod(map(math.factorial, Counter(raised).values()))
            for k, raised in levels.items()
        )
        table.append(states)
        values.append(value * math.sqrt(ways))
    lookup = Lookup(np.array(table), [joint.group_bases[k].size for k in groups])
    codes = np.zeros(len(rows), dtype=np.int64)
    for key, of_group in zip(lookup.keys, _states_of(joint, groups, rows), strict=True):
        codes += key * of_group
    return np.append(values, 0)[lookup.find(codes)]
