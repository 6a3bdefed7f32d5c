"""Identical qubit cells as blocks of total spin j, which grow polynomially with their number.

Cells with no noise of their own never leave the top block, the symmetric ladder. Local noise
moves weight between neighbouring blocks and keeps the state block diagonal.
"""

from math import comb

import numpy as np
from scipy import sparse

from ergopulse._arrays import Array, Sparse
from ergopulse._problem.setup import Device
from ergopulse._representations import ladders
from ergopulse._representations.cells import BatterySpace
from ergopulse._representations.views import View, Views, plain_view


def spin_space(device: Device, *, all_blocks: bool) -> BatterySpace:
    count, cell = len(device.cells), device.cells[0]
    sectors = tuple(range(count + 1, 0, -2)) if all_blocks else (count + 1,)
    copies = tuple(
        float(comb(count, k) - (comb(count, k - 1) if k else 0)) for k in range(len(sectors))
    )
    j = np.repeat([(size - 1) / 2 for size in sectors], sectors)
    m = np.concatenate([np.arange(size) - (size - 1) / 2 for size in sectors])
    excited = m + count / 2
    number = ladders.diagonal(excited)
    lower = _shift(j, m, 0, -1, np.sqrt((j + m) * (j - m + 1)))

    ground, upper = ladders.as_density(ladders.start_state(cell)).diagonal().real
    if ladders.is_pure(cell):
        start = ladders.column((excited == count * upper) * 1.0)
    else:
        weights = upper**excited * ground ** (count - excited)
        start = ladders.diagonal(np.repeat(copies, sectors) * weights)
    return BatterySpace(
        sectors=sectors,
        # Links between all pairs add up to J₊J₋ − N.
        hamiltonian=cell.frequency * number + device.link_coupling * (lower.T @ lower - number),
        stored_energy=number,
        number=number,
        coupled_lowering=device.couplings[0] * lower,
        jumps=tuple(_local_jumps(count, j, m, ladders.jump_rates(cell))),
        start=start,
        target=ladders.column((excited == count) * 1.0),
        leaked=np.zeros(len(j), dtype=bool),
        views=_views(count, sectors, copies, excited, lower),
    )


def _shift(j: Array, m: Array, change_j: int, change_m: int, amplitudes: Array) -> Sparse:
    """Σ amplitudes |j + change_j, m + change_m⟩⟨j, m|, over the states that exist."""
    place = {state: index for index, state in enumerate(zip(j, m, strict=True))}
    targets = np.array(
        [place.get(state, -1) for state in zip(j + change_j, m + change_m, strict=True)]
    )
    sources = np.flatnonzero((targets >= 0) & (amplitudes != 0))
    return sparse.csr_array((amplitudes[sources], (targets[sources], sources)), shape=(len(j),) * 2)


def _local_jumps(count: int, j: Array, m: Array, rates: tuple[float, float, float]) -> list[Sparse]:
    """Jumps between blocks that act as the same jump on each cell does (Wigner and Eckart)."""
    safe = np.maximum(j, 0.5)  # from j = 0 the first two amplitudes vanish anyway
    reduced = {
        0: (count / 2 + 1) / (2 * safe * (safe + 1)),
        -1: (count / 2 + j + 1) / (2 * safe * (2 * safe + 1)),
        1: (count / 2 - j) / (2 * (j + 1) * (2 * j + 1)),
    }
    result = []
    for rate, change_m in zip(rates, (-1, 1, 0), strict=True):
        if not rate:
            continue
        if change_m:
            ahead, behind = j - change_m * m, j + change_m * m
            squares = {
                0: ahead * (behind + 1),
                -1: ahead * (ahead - 1),
                1: (behind + 1) * (behind + 2),
            }
        else:
            squares = {0: m * m, -1: j * j - m * m, 1: (j + 1) ** 2 - m * m}
        for change_j, square in squares.items():
            sign = np.sign(m) if change_j == change_m == 0 else 1.0
            amplitudes = sign * np.sqrt(rate * reduced[change_j] * square)
            result.append(_shift(j, m, change_j, change_m, amplitudes))
    return result


def _views(
    count: int, sectors: tuple[int, ...], copies: tuple[float, ...], excited: Array, lower: Sparse
) -> Views:
    blocks = [slice(end - size, end) for size, end in zip(sectors, np.cumsum(sectors), strict=True)]
    hamiltonians = tuple(np.diag(excited[block]) for block in blocks)
    # The passive state spreads over all 2^N levels, whichever blocks the state is in.
    counts = np.array([float(comb(count, k)) for k in range(count + 1)])
    whole = (View(None, hamiltonians, copies, np.arange(count + 1.0), counts),)
    if count == 1:
        return {"ergotropy": whole, "cell_ergotropy": whole, "collective_ergotropy": whole}

    def mean_over_cells(operator: Sparse) -> Sparse:
        flat = [operator[block, block].toarray().T.ravel() / count for block in blocks]
        return sparse.csr_array(np.concatenate(flat)[None])

    # ⟨a|ρ|b⟩ of one cell is the mean of ⟨|b⟩⟨a|⟩ over the cells.
    elements = (ladders.diagonal(count - excited), lower.T, lower, ladders.diagonal(excited))
    one_cell = sparse.vstack([mean_over_cells(operator) for operator in elements], format="csr")
    top = sparse.eye_array(sectors[0] ** 2, one_cell.shape[1], format="csr")
    return {
        "ergotropy": whole,
        "cell_ergotropy": (plain_view(one_cell, np.diag([0.0, 1.0]), times=count),),
        "collective_ergotropy": (plain_view(top, hamiltonians[0]),),
    }
