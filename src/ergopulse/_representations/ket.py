"""The pure state of a closed system as a real vector: its real parts, then its imaginary ones."""

import numpy as np
from scipy import sparse

from ergopulse._arrays import Array, Sparse
from ergopulse._propagation.system import LinearSystem
from ergopulse._representations.hilbert import Operators
from ergopulse._representations.ladders import identity
from ergopulse._representations.observable import Observable


class Ket:
    """The amplitudes that a pulse can reach. It has the methods of `DensityMatrix`."""

    def __init__(self, operators: Operators) -> None:
        self.operators = operators
        start = operators.start.toarray()[:, 0]
        generators = tuple(_real_form(-1j * _centred(term)) for term in operators.hamiltonians)
        system = LinearSystem(generators, np.append(start.real, start.imag))
        self._kept = system.reachable()
        self.system = system.restricted(self._kept)

    def observable(self, operator: Sparse) -> Observable:
        return Observable(
            np.zeros(len(self._kept)), _real_form(operator)[self._kept][:, self._kept]
        )

    def battery_states(self, states: Array) -> Array:
        amplitudes = self._amplitudes(states)
        return (amplitudes.swapaxes(1, 2) @ amplitudes.conj()).reshape(len(states), -1)

    def costate(self, battery_operator: Array, state: Array) -> Array:
        (amplitudes,) = self._amplitudes(state[None])
        image = 2 * amplitudes @ battery_operator.reshape(amplitudes.shape[1], -1).T
        return np.append(image.real, image.imag)[self._kept]

    def _amplitudes(self, states: Array) -> Array:
        shape = (len(states), 2, self.operators.outer, *self.operators.sectors)
        parts = np.zeros(shape)
        parts.reshape(len(states), -1)[:, self._kept] = states
        return parts[:, 0] + 1j * parts[:, 1]


def _centred(hamiltonian: Sparse) -> Sparse:
    """The Hamiltonian less a constant, which is only a global phase but halves the norm."""
    diagonal = hamiltonian.diagonal().real
    return hamiltonian - (diagonal.max() + diagonal.min()) / 2 * identity(len(diagonal))


def _real_form(matrix: Sparse) -> Sparse:
    matrix = matrix.astype(complex)
    blocks = [[matrix.real, -matrix.imag], [matrix.imag, matrix.real]]
    result = sparse.csr_array(sparse.block_array(blocks))
    result.eliminate_zeros()
    return result
