"""A network's start as a factor F of its density matrix, ρ = FF†, with orthogonal columns."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ergopulse._network.network import Network, State
from ergopulse._network.operator_strings import Operator
from ergopulse._representations.bases.battery_spectrum import DENSE_IF_NEED_BE, lowest_ket
from ergopulse._representations.bases.dicke_basis import DickeBasis
from ergopulse._representations.bases.joint_basis import JointBasis
from ergopulse._representations.bases.lookup import Lookup
from ergopulse._representations.bases.product_basis import Basis
from ergopulse._representations.common import sparse_matrices
from ergopulse._runtime.arrays import Array, Sparse
from ergopulse._runtime.errors import InputError

# A level of a Gibbs state with less than this share of the heaviest's weight is left out.
_NEGLIGIBLE = 1e-20


def start_factor(network: Network, joint: JointBasis, battery: Sparse) -> Sparse:
    """`battery` is the battery's own factor, as if no start joined members.

    A state of whole parts is the product state of their members, times a factor with a row for each
    set of their levels.
    """
    factor = joint.kets(joint.outer.start(), battery)
    starts = [group.site.start for group in network.groups]
    if not (parts := sorted({start.part for start in starts if start.part})):
        return factor
    for part in parts:
        groups = [k for k, start in enumerate(starts) if start.part == part]
        rows = np.flatnonzero(np.diff(factor.indptr))
        bases = {k: joint.group_bases[k] for k in groups}
        states = np.column_stack(list(_states_of(joint, groups, rows)))
        if (start := starts[groups[0]]).kind == "dicke":
            numbers = sum(b.excitations[s] for b, s in zip(bases.values(), states.T, strict=True))
            own, places = sparse.csr_array([[1.0]]), np.where(numbers == start.value.real, 0, -1)
        elif start.is_equilibrium:
            basis = Basis(bases)
            own, places = _in_equilibrium(network, basis, start), basis.states_with(states)
        else:
            own, places = _of_kets(network.kets_of(part), bases, states)
        rows, places = rows[places >= 0], places[places >= 0]
        owners, left, right, values = sparse_matrices.rows_of_kron(factor, own, rows, places)
        columns = left.astype(np.int64) * own.shape[1] + right
        if not (norm := np.linalg.norm(values)) > 0:
            raise InputError("start: the state lies far above the levels")
        shape = joint.size, factor.shape[1] * own.shape[1]
        factor = sparse_matrices.from_entries(rows[owners], columns, values / norm, shape)
    if any(group.site.is_fermion for group in network.groups):  # each start lists its own together
        joined = (k for part in parts for k, start in enumerate(starts) if start.part == part)
        factor = sparse_matrices.diagonal(joint.exchange_signs(joined).copy()) @ factor
    return factor


def gibbs_factor(hamiltonian: Sparse, copies: Array, temperature: float) -> Sparse:
    """The factor of exp(−H/kT)/Z, where basis state i stands for copies[i] states."""
    levels, kets = hamiltonian.diagonal().real, sparse_matrices.diagonal(np.ones(len(copies)))
    if not sparse_matrices.is_diagonal(hamiltonian):
        labels = connected_components(abs(hamiltonian), directed=False)[1]
        if (largest := np.bincount(labels).max()) > DENSE_IF_NEED_BE:
            raise InputError(
                f"the problem is too large: the Gibbs state needs all {largest:,} levels of a "
                "block of its Hamiltonian; use fewer members, levels or terms"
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


def _in_equilibrium(network: Network, basis: Basis, start: State) -> Sparse:
    hamiltonian, copies = basis.matrix(network.start_hamiltonian), basis.copies.repeat(basis.sizes)
    if start.kind == "gibbs":
        return gibbs_factor(hamiltonian, copies, start.value.real)
    _, ket, is_nondegenerate = lowest_ket(hamiltonian)
    if not is_nondegenerate or copies[np.abs(ket).argmax()] > 1:
        raise InputError(
            f'start.state: the lowest level of {start.part} is degenerate, so "lowest" is no one '
            "state; add a small field that decides, or give {gibbs = kT}"
        )
    return sparse.csr_array(np.where(copies == 1, ket, 0)[:, None])


def _of_kets(
    kets: list[Operator], bases: dict[int, DickeBasis], states: Array
) -> tuple[Sparse, Array]:
    """The kets as columns, and the row there for each row of the groups' `states`, or −1."""
    table, factors, kept = [], [], []
    for string in dict.fromkeys(string for ket in kets for string in ket.strings):
        levels: dict[int, list[int]] = {k: [] for k in bases}
        for k, site_op in string:
            levels[k].append(site_op.up)
        if min(own := [basis.state_of(levels[k]) for k, basis in bases.items()]) < 0:
            continue
        ways = math.prod(
            math.perm(bases[k].group.count, len(raised))
            // math.prod(map(math.factorial, Counter(raised).values()))
            for k, raised in levels.items()
        )
        kept.append(string)
        table.append(own)
        factors.append(math.sqrt(ways))
    amplitudes = [[ket.strings.get(string, 0j) for ket in kets] for string in kept]
    lookup = Lookup(np.array(table), [basis.size for basis in bases.values()])
    own_factor = sparse.csr_array(np.array(amplitudes) * np.array(factors)[:, None])
    return own_factor, lookup.find(lookup.codes_of(states))
