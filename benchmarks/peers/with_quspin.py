"""The chain of whole_answers.py in QuSpin. It prints its seconds and the ergotropies as JSON."""

import json
import sys
import time

import numpy as np
from quspin.basis import spin_basis_1d
from quspin.operators import hamiltonian
from quspin.tools.evolution import expm_multiply_parallel

CELLS, LINK, DURATION, TIMES = 4, 0.6, 8, 201


def ergotropies(count):
    frequencies = 1 + 0.03 * np.arange(count)
    fields = [[frequency / 2, j] for j, frequency in enumerate(frequencies)]
    links = [[LINK, j, j + 1] for j in range(count - 1)]
    unchecked = {"check_herm": False, "check_symm": False, "check_pcon": False}
    terms = [["z", fields], ["xx", links]]
    matrix = hamiltonian(terms, [], basis=spin_basis_1d(count), dtype=np.float64, **unchecked)
    step = expm_multiply_parallel(matrix.tocsr(), a=-1j * DURATION / (TIMES - 1), dtype=complex)
    stored = np.zeros(1)
    for frequency in frequencies[:CELLS] / frequencies[:CELLS].mean():
        stored = np.add.outer(stored, [frequency, 0]).ravel()  # QuSpin lists spin up first
    ket, work = np.zeros(2**count, complex), np.empty(2 * 2**count, complex)
    ket[-1], found = 1, []
    for sample in range(TIMES):
        if sample:
            step.dot(ket, work_array=work, overwrite_v=True)
        rows = ket.reshape(2**CELLS, -1)
        reduced = rows @ rows.conj().T
        passive = np.linalg.eigvalsh(reduced)[::-1] @ np.sort(stored)
        found.append(reduced.diagonal().real @ stored - passive)
    return found


if __name__ == "__main__":
    ergotropies(6)
    began = time.process_time()
    curve = ergotropies(int(sys.argv[1]))
    print(json.dumps([time.process_time() - began, curve]))
