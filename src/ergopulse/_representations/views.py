"""What an extractor of work may act on: the whole battery, one cell, or the symmetric ladder."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ergopulse._arrays import Array, Sparse


@dataclass(frozen=True)
class View:
    """A block-diagonal state that is linear in the battery's, with its Hamiltonian.

    States are flattened block by block, and `select` maps the battery's to this one (None if they
    are the same). Block k stands for copies[k] equal blocks and holds their whole weight. The
    passive state may use the ascending `levels`, each with `counts` states. Work counts `times`.
    """

    select: Sparse | None
    hamiltonians: tuple[Array, ...]
    copies: tuple[float, ...]
    levels: Array
    counts: Array
    times: int = 1


Views = dict[str, tuple[View, ...]]


def plain_view(select: Sparse | None, hamiltonian: Array, times: int = 1) -> View:
    levels = np.linalg.eigvalsh(hamiltonian)
    return View(select, (hamiltonian,), (1.0,), levels, np.ones(len(levels)), times)


def tensor_views(hamiltonian: Array, cells: Sequence[Array] | None, dims: Sequence[int]) -> Views:
    """The views of a battery in its full space. `cells` are the cells' own Hamiltonians."""
    whole = (plain_view(None, hamiltonian),)
    if len(dims) == 1:
        return {"ergotropy": whole, "cell_ergotropy": whole, "collective_ergotropy": whole}
    views: Views = {"ergotropy": whole}
    if cells is not None:
        views["cell_ergotropy"] = tuple(
            plain_view(partial_trace(dims, place), own) for place, own in enumerate(cells)
        )
    if set(dims) == {2}:
        excited = np.bitwise_count(np.arange(len(hamiltonian)))
        gap = hamiltonian[1, 1].real
        # The ladder is a subspace of its own only for equal qubits with no energy between them.
        if np.allclose(hamiltonian, np.diag(gap * excited), rtol=0, atol=1e-13 * abs(gap)):
            rungs = np.arange(len(dims) + 1)
            ladder = (excited == rungs[:, None]) / np.sqrt(np.bincount(excited))[:, None]
            project = sparse.csr_array(sparse.kron(*[sparse.csr_array(ladder)] * 2, format="csr"))
            views["collective_ergotropy"] = (plain_view(project, np.diag(gap * rungs)),)
    return views


def partial_trace(dims: Sequence[int], place: int) -> Sparse:
    """The map from a flattened matrix to its flattened trace over all factors but one."""
    size, own = math.prod(dims), dims[place]
    index = np.moveaxis(np.arange(size).reshape(dims), place, 0).reshape(own, -1)
    sources = (index[:, None] * size + index[None]).ravel()
    targets = np.repeat(np.arange(own * own), size // own)
    return sparse.csr_array((np.ones(len(sources)), (targets, sources)), shape=(own**2, size**2))
