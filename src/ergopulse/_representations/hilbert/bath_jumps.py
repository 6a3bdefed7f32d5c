"""The jumps of the baths that have a Lindblad equation, as matrices."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ergopulse._network.network import Bath, Network
from ergopulse._network.operator_strings import Operator
from ergopulse._representations.common import secular
from ergopulse._representations.common.sparse_matrices import eigenstates, from_entries
from ergopulse._runtime import limits
from ergopulse._runtime.arrays import Array, Sparse
from ergopulse._runtime.errors import InputError

# A jump with m elements puts m² entries into the generator, which take about so many bytes each.
_BYTES = 200

Matrix = Callable[[Operator], Sparse]


def bath_jumps(
    network: Network, matrix: Matrix, carrier: float, switch: Operator | None = None
) -> list[Sparse]:
    matrices = []
    numbers = matrix(network.number).diagonal().real if network.baths else np.zeros(0)
    for bath in network.baths:
        if bath.approximation == "none":
            rate = secular.white_rate(bath)
            matrices += [rate**0.5 * matrix(bath.operator)] if rate else []
            continue
        for frequency, part in lines_of(network, bath, matrix, switch):
            if carrier and np.ptp(np.subtract(*numbers[np.array(part.nonzero())])) > 0.5:
                raise InputError(
                    f"{bath.environment.key}: its transitions at {frequency:.6g} both add and take "
                    'excitations, so it exists in the lab frame only; use approximation = "none"'
                )
            for size, is_up in secular.amplitudes(bath, frequency):
                matrices.append(size * sparse.csr_array(part.conj().T if is_up else part))
    return matrices


def lines_of(
    network: Network, bath: Bath, matrix: Matrix, switch: Operator | None = None
) -> Iterator[tuple[float, Sparse]]:
    """Each frequency ω of the bath's operator, with L(ω)."""
    hamiltonian = matrix(secular.reference_hamiltonian(network, bath, switch))
    levels, kets = _eigenstates(hamiltonian, bath)
    elements = _cleaned(kets.conj().T @ matrix(bath.operator) @ kets).tocoo()
    gaps = levels[elements.col] - levels[elements.row]
    for frequency, line in secular.transitions(gaps, float(np.abs(levels).max())):
        part = from_entries(elements.row[line], elements.col[line], elements.data[line], kets.shape)
        yield frequency, _cleaned(kets @ part @ kets.conj().T)


def _eigenstates(hamiltonian: Sparse, bath: Bath) -> tuple[Array, Sparse]:
    labels = connected_components(abs(hamiltonian), directed=False)[1]
    sizes = np.bincount(labels)
    if _BYTES * float(sizes @ sizes) * float(sizes.max()) ** 2 > limits.memory_bytes():
        raise InputError(
            f"{bath.environment.key}: the problem is too large for jumps between eigenstates, "
            f'which mix {sizes.max():,} states here. Use approximation = "local", or fewer cells'
        )
    return eigenstates(hamiltonian, labels)


def _cleaned(matrix: Sparse) -> Sparse:
    matrix = sparse.csr_array(matrix)
    matrix.data[np.abs(matrix.data) <= 1e-13 * np.abs(matrix.data).max(initial=0)] = 0
    matrix.eliminate_zeros()
    return matrix
