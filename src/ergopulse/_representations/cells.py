"""The battery's own space, as the full tensor product of its cells."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ergopulse._arrays import Array, Sparse
from ergopulse._problem.fields import State
from ergopulse._problem.setup import Device
from ergopulse._representations import ladders
from ergopulse._representations.views import Views, tensor_views


@dataclass(frozen=True)
class BatterySpace:
    """The battery's operators. Its state is block diagonal, with blocks of the sizes `sectors`."""

    sectors: tuple[int, ...]
    hamiltonian: Sparse  # cells and links, in the lab frame
    stored_energy: Sparse  # the Hamiltonian of the figures, in quanta
    number: Sparse
    coupled_lowering: Sparse  # Σ g_k B_k
    jumps: tuple[Sparse, ...]
    start: Sparse
    target: Sparse | None
    leaked: Array  # for each basis state, whether a transmon is above its second level
    views: Views


def tensor_space(device: Device, target: complex | None) -> BatterySpace:
    cells = device.cells
    dims = [ladders.size(cell) for cell in cells]
    lower = [ladders.embedded(ladders.lowering(dims[k]), k, dims) for k in range(len(cells))]
    occupations = np.indices(dims).reshape(len(dims), -1)
    pairs = zip(cells, occupations, strict=True)
    bare = ladders.diagonal(
        np.sum([ladders.energies(cell)[level] for cell, level in pairs], axis=0)
    )
    hamiltonian = bare
    for first, second in device.links:
        hop = device.link_coupling * lower[first].T @ lower[second]
        hamiltonian = hamiltonian + hop + hop.T
    stored = (hamiltonian if device.count_links else bare) / device.quantum
    if device.count_links:
        stored = stored - np.linalg.eigvalsh(stored.toarray())[0] * ladders.identity(bare.shape[0])

    wanted = State("excited") if target is None else State("coherent", target)
    kets = [ladders.amplitudes(wanted, levels) for levels in dims]
    has_target = target is not None or cells[0].kind != "oscillator"
    own = [np.diag(ladders.energies(cell) / device.quantum) for cell in cells]
    return BatterySpace(
        sectors=(bare.shape[0],),
        hamiltonian=hamiltonian,
        stored_energy=stored,
        number=ladders.diagonal(occupations.sum(0).astype(float)),
        coupled_lowering=sum(g * op for g, op in zip(device.couplings, lower, strict=True)),
        jumps=tuple(
            ladders.embedded(jump, k, dims)
            for k, cell in enumerate(cells)
            for jump in ladders.jumps(cell)
        ),
        start=reduce(ladders.product_state, map(ladders.start_state, cells)),
        target=ladders.column(reduce(np.kron, kets)) if has_target else None,
        leaked=(occupations.max(0) > 1) & (cells[0].kind == "transmon"),
        views=tensor_views(stored.toarray(), own, dims),
    )
