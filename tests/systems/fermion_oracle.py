"""Fermions as dense matrices, with reduced states from the means of their operators alone."""

from functools import reduce
from itertools import product

import numpy as np
from scipy.linalg import expm

LOWER, PARITY = np.array([[0.0, 1], [0, 0]]), np.diag([1.0, -1])


def annihilators(count):
    return [
        reduce(np.kron, [PARITY] * k + [LOWER] + [np.eye(2)] * (count - k - 1), np.eye(1))
        for k in range(count)
    ]


def dag(matrix):
    return matrix.conj().T


def reduced(state, modes):
    """The state of these modes that gives each product of their operators its mean."""
    small = annihilators(len(modes))

    def monomials(operators):
        choices = (
            [np.eye(len(c)), c + dag(c), 1j * (c - dag(c)), c @ dag(c) - dag(c) @ c]
            for c in operators
        )
        return (reduce(np.matmul, factors) for factors in product(*choices))

    pairs = zip(monomials(modes), monomials(small), strict=True)
    return sum(np.trace(large @ state) * dag(own) for large, own in pairs) / 2 ** len(modes)


def evolved(state, hamiltonian, jumps, time):
    if not jumps:
        return (turn := expm(-1j * time * hamiltonian)) @ state @ dag(turn)
    from scipy.sparse import csr_array, kron
    from scipy.sparse.linalg import expm_multiply

    one = csr_array(np.eye(len(state)))
    effective = csr_array(-1j * hamiltonian - sum(dag(jump) @ jump for jump in jumps) / 2)
    generator = kron(effective, one) + kron(one, effective.conj())
    generator += sum(kron(csr_array(jump), csr_array(jump.conj())) for jump in jumps)
    return expm_multiply(time * generator.tocsr(), state.ravel().astype(complex)).reshape(
        state.shape
    )


def energy_and_ergotropy(state, hamiltonian):
    levels, energy = np.linalg.eigvalsh(hamiltonian), np.trace(hamiltonian @ state).real
    return energy - levels[0], energy - np.linalg.eigvalsh(state)[::-1] @ levels


def entropy(state):
    weights = np.linalg.eigvalsh(state).clip(1e-300)
    return -weights @ np.log(weights)
