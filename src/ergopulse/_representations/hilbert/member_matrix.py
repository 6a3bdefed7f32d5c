"""A reduced state as a user gets it: member by member, or in the bases of its groups."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from ergopulse._figures.capabilities import require_entries
from ergopulse._representations.bases.dicke_basis import DickeBasis
from ergopulse._representations.bases.exchange_signs import exchange_signs
from ergopulse._representations.bases.permutation_invariant_basis import PermutationInvariantBasis
from ergopulse._representations.bases.product_basis import Basis
from ergopulse._representations.hilbert.subsystem_states import HilbertSubsystem
from ergopulse._runtime.arrays import Array


def spelled_out(subsystem: HilbertSubsystem, state: Array, angle: float) -> dict[str, Any]:
    """The fields of a `BatteryState`, out of a frame that is turned by `angle`."""
    bases = subsystem.trace.bases.values()
    levels = sorted((place, basis.levels) for basis in bases for place in basis.group.places)
    dims = tuple(size for _, size in levels)
    require_entries(float(math.prod(dims)) ** 2 / 8)
    space, places = subsystem.trace.space
    (matrix,) = subsystem.placed(state[None], places, space.size)
    return {"dims": dims, "matrix": member_matrix(space, matrix, angle)}


def in_its_groups(subsystem: HilbertSubsystem, state: Array, angle: float) -> dict[str, Any]:
    """The same with an axis for each group, whose states have `labels`."""
    bases, table = list(subsystem.trace.bases.values()), subsystem.trace.table.T
    subsystem.require_dense(size := math.prod(dims := tuple(basis.size for basis in bases)))
    places = np.asarray(np.ravel_multi_index(tuple(table), dims))
    (matrix,), phases = subsystem.placed(state[None], places, size), np.ones(1)
    for basis in bases:
        phases = np.kron(phases, np.exp(-1j * angle * basis.group.site.rotates * basis.excitations))
    labels = tuple(map(_labels, bases))
    return {"dims": dims, "matrix": phases[:, None] * matrix * phases.conj(), "labels": labels}


def _labels(basis: DickeBasis) -> Array:
    if basis.levels > 2 or basis.group.site.size is None:
        return basis.occupations
    return basis.group.count / 2 * np.array([1, -1]) + np.column_stack(
        [-basis.sectors, basis.excitations]
    )


def member_matrix(basis: Basis, matrix: Array, angle: float) -> Array:
    """The density matrix on the members in the user's order, out of a frame turned by `angle`."""
    group_bases = list(basis.group_bases.values())
    rotating = {k: v.excitations for k, v in basis.group_bases.items() if v.group.site.rotates}
    by_place = sorted(basis.group_bases, key=lambda k: basis.group_bases[k].group.places[0])
    phases = np.exp(-1j * angle * basis.sum_of(rotating)) * exchange_signs(basis.filled, by_place)
    kets = basis.in_product() @ sparse.diags_array(phases)
    matrix = kets @ (kets.conj() @ matrix.T).T
    tensor = matrix.reshape([group_basis.size for group_basis in group_bases] * 2)
    for axis, group_basis in enumerate(group_bases):
        if group_basis.group.count > 1:
            pair = axis, axis + len(group_bases)
            spelled = _on_members(group_basis, np.moveaxis(tensor, pair, (0, 1)))
            tensor = np.moveaxis(spelled, (0, 1), pair)
    places = [place for group_basis in group_bases for place in group_basis.group.places]
    dims = [group_basis.levels for group_basis in group_bases for _ in group_basis.group.places]
    order = np.arange(math.prod(dims)).reshape(dims).transpose(np.argsort(places)).ravel()
    return tensor.reshape(len(order), len(order))[np.ix_(order, order)]


def _on_members(group_basis: DickeBasis, tensor: Array) -> Array:
    """The tensor with its first two axes taken from a group's states to those of its members."""
    size, count = group_basis.levels**group_basis.group.count, group_basis.group.count
    result = np.zeros((size, size, *tensor.shape[2:]), dtype=complex)
    for sector in range(len(group_basis.copies)):
        rungs = np.flatnonzero(group_basis.sectors == sector)
        if isinstance(group_basis, PermutationInvariantBasis):
            kets = _spin_kets(count, sector, len(rungs))
        else:
            kets = _symmetric_kets(group_basis)[:, :, None]
        # A sector's weight is spread evenly over its copies.
        half = np.tensordot(kets, tensor[np.ix_(rungs, rungs)] / kets.shape[2], (1, 0))
        result += np.tensordot(kets, half, ((1, 2), (2, 1))).swapaxes(0, 1)
    return result


def _symmetric_kets(group_basis: DickeBasis) -> Array:
    """For each state of the ladder, the even sum of all with as many members at each level."""
    levels = np.argwhere(np.ones([group_basis.levels] * group_basis.group.count, dtype=bool))
    kets = np.ones((len(levels), group_basis.size), dtype=bool)
    for level, projector in enumerate(np.eye(group_basis.levels)):
        filling = np.rint(group_basis.collective(np.diag(projector)).as_sparse().diagonal())
        kets &= (levels == level).sum(1)[:, None] == filling
    return kets / np.sqrt(kets.sum(0))


def _spin_kets(count: int, sector: int, rungs: int) -> Array:
    """The lowest rungs of the spin count / 2 − sector, by state of the qubits, rung and copy."""
    states = np.arange(2**count)
    bits = states[:, None] >> np.arange(count) & 1
    sources, lowered = np.nonzero(bits)
    entries = np.ones(len(sources)), (sources - 2**lowered, sources)
    lower = sparse.csr_array(entries, shape=(len(states),) * 2)
    # The lowest rungs are what the collective lowering operator annihilates.
    inside = np.flatnonzero(bits.sum(1) == sector)
    squares, axes = np.linalg.eigh((lower.T @ lower)[inside][:, inside].toarray())
    kets = np.zeros((len(states), rungs, np.count_nonzero(squares < 0.5)))
    kets[inside, 0] = axes[:, squares < 0.5]
    for rung in range(1, rungs):
        raised = lower.T @ kets[:, rung - 1]
        kets[:, rung] = raised / np.linalg.norm(raised, axis=0)
    return kets
