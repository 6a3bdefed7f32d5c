"""The draw of syk.py in QuSpin. It prints its seconds and the energies as JSON."""

import json
import sys
import time
from functools import reduce
from itertools import combinations

import numpy as np
from quspin.basis import spin_basis_1d, spinless_fermion_basis_1d
from quspin.operators import hamiltonian
from quspin.tools.evolution import expm_multiply_parallel
from scipy import sparse

UNCHECKED = {"check_herm": False, "check_symm": False, "check_pcon": False}


def energies(count, couplings, duration, times):
    pairs = list(combinations(range(count), 2))
    couplings = couplings + couplings.conj().T  # so the adjoint needs no terms of its own
    basis, matrix = spinless_fermion_basis_1d(count), 0
    # `hamiltonian` adds one matrix for each term, which takes several times as long.
    for row, created in zip(couplings, pairs, strict=True):
        terms = zip(row, pairs, strict=True)
        parts = (basis.Op("++--", [*created, *removed], x, complex) for x, removed in terms)
        values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
        matrix = matrix + sparse.csr_matrix((values, (rows, columns)), (basis.Ns, basis.Ns))
    fields = [["y", [[0.5, j] for j in range(count)]]]
    stored = hamiltonian(fields, [], basis=spin_basis_1d(count), **UNCHECKED).tocsr()
    step = expm_multiply_parallel(matrix, a=-1j * duration / (times - 1))
    ket = reduce(np.kron, [np.array([1j, 1]) / 2**0.5] * count)  # QuSpin lists filled first
    work, found = np.empty(2 * len(ket), complex), []
    for sample in range(times):
        if sample:
            step.dot(ket, work_array=work, overwrite_v=True)
        found.append(np.vdot(ket, stored @ ket).real + count / 2)
    return found


if __name__ == "__main__":
    count, real, imaginary, duration, times = json.load(sys.stdin)
    energies(4, np.ones((6, 6), complex), 1, 3)
    began = time.perf_counter()
    curve = energies(count, np.array(real) + 1j * np.array(imaginary), duration, times)
    print(json.dumps([time.perf_counter() - began, curve]))
