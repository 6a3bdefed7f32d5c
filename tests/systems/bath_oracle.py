"""Baths solved without ergopulse's fit or hierarchy: closed forms, explicit modes and QuTiP."""

from itertools import pairwise

import numpy as np
import qutip
from qutip.solver.heom import HEOMSolver
from scipy.integrate import quad
from scipy.linalg import expm

OPTIONS = {"atol": 1e-11, "rtol": 1e-9, "nsteps": 10**6}


def coth(w, temperature):
    return 1 / np.tanh(w / (2 * temperature)) if temperature else 1.0


def coherence_left(spectrum, temperature, time, breaks):
    """|ρ₀₁(t) / ρ₀₁(0)| of a qubit whose number couples to the bath."""

    def density(root):  # w = root⁴ takes the singularity of a sub-Ohmic spectrum away
        w = root**4
        noise = spectrum(w) * coth(w, temperature) / (2 * np.pi)
        return 4 * root**3 * noise * 2 * (np.sin(w * time / 2) / w) ** 2

    ends = np.array([0, *breaks]) ** 0.25
    parts = (quad(density, a, b, epsabs=1e-12, limit=4000)[0] for a, b in pairwise(ends))
    return np.exp(-sum(parts))


def explicit_modes(spectrum, edges, order=12):
    """Frequencies and couplings c, by Gauss's rule in the fourth root of the frequency."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    roots = np.asarray(edges) ** 0.25
    middles, halves = (roots[1:] + roots[:-1])[:, None] / 2, np.diff(roots)[:, None] / 2
    own = (middles + halves * nodes).ravel()
    widths = 4 * own**3 * (halves * weights).ravel()
    return own**4, np.sqrt(spectrum(own**4) * widths / (2 * np.pi))


def two_oscillators(modes, temperature, coupling, push, time, *, is_hermitian):
    """The battery's quanta, and the energies in the bath's coupling and modes.

    The charger feels the constant field `push` · x, and the bath through x or through b.
    """
    frequencies, couplings = modes
    count = 2 + len(frequencies)
    positions = np.diag(np.r_[1.0, 1.0, frequencies])
    positions[0, 1] = positions[1, 0] = coupling
    links = np.zeros((count, count))
    links[0, 2:] = links[2:, 0] = couplings
    bound = np.kron(np.diag([2, 0] if is_hermitian else [1, 1]), links)
    form = np.kron(np.eye(2), positions) + bound
    twist = np.kron([[0, 1], [-1, 0]], np.eye(count))
    generator = np.zeros((2 * count + 1,) * 2)
    generator[:-1, :-1], generator[:-1, -1] = twist @ form, twist[:, 0] * push * 2**0.5
    flow = expm(generator * time)[:-1]
    start = np.tile(np.r_[1, 1, coth(frequencies, temperature) * np.ones(count - 2)], 2) / 2
    moments = (flow[:, :-1] * start) @ flow[:, :-1].T + np.outer(flow[:, -1], flow[:, -1])
    gained = np.diag(moments) - start
    quanta = (gained[:count] + gained[count:]) / 2
    return quanta[1], np.vdot(bound, moments) / 2, quanta[2:] @ frequencies


def survival(modes, frequency, times):
    """The probability that one quantum is still in a part, whose cold bath couples through b."""
    frequencies, couplings = modes
    hamiltonian = np.diag(np.r_[frequency, frequencies])
    hamiltonian[0, 1:] = hamiltonian[1:, 0] = couplings
    levels, kets = np.linalg.eigh(hamiltonian)
    return np.abs(np.exp(-1j * np.outer(times, levels)) @ kets[0] ** 2) ** 2


def heom_state(liouvillian, baths, depth, start, time):
    solver = HEOMSolver(liouvillian, baths, depth, options=OPTIONS | {"progress_bar": ""})
    return solver.run(qutip.ket2dm(start) if start.isket else start, [0, time]).states[-1]


def secular_jumps(hamiltonian, operator, spectrum, temperature):
    """For a Hermitian operator and a spectrum whose noise vanishes at zero."""
    levels, kets = hamiltonian.eigenstates()
    parts = {}
    for low, lower in zip(levels, kets, strict=True):
        for high, upper in zip(levels, kets, strict=True):
            if high > low + 1e-9:
                part = lower.proj() * operator * upper.proj()
                parts[round(high - low, 8)] = parts.get(round(high - low, 8), 0) + part
    jumps = []
    for w, part in parts.items():
        n = (coth(w, temperature) - 1) / 2
        jumps += [np.sqrt(spectrum(w) * (n + 1)) * part, np.sqrt(spectrum(w) * n) * part.dag()]
    return jumps
