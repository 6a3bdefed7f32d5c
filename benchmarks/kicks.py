"""Kicks on a closed Ising ring of 12 against QuTiP: python benchmarks/kicks.py

Each gives the energy after every kick, and ours also its curves, peaks and work. Times include
building the model, and leave out imports. The solver's script evolves under the kick's generator as
it would under any term. The script of gates knows that this Hamiltonian is diagonal and that the
kick is a product, and applies them as phases and two Kronecker factors. The NumPy loop does the
same with no QuTiP object in the loop.
"""

from functools import partial

import numpy as np
import qutip
from timing import best_of, forget

import ergopulse as ep

SPINS, COUPLING, ANGLE = 12, 0.4, 0.35
# A solver's tolerance at which 1000 kicks agree with the gates to `ALLOWED`. Adams's method then
# misses that, and takes longer than these two.
ALLOWED, OPTIONS = 1e-5, {"atol": 1e-11, "rtol": 1e-9, "normalize_output": False}


def ours(kicks):
    forget()
    ring = {"operator": "z(s[j]) * z(s[k])", "over": "ring", "strength": COUPLING}
    problem = ep.Problem(
        parts={"s": {"count": SPINS, "battery": True}},
        terms={"zz": ring},
        events={"kick": {"unitary": f"{ANGLE} * x(s)", "every": 1}},
        time={"duration": kicks},
    )
    return ep.simulate(problem, times=np.arange(1, kicks + 1)).curves["energy"]


def on(k, operator):
    return qutip.expand_operator(operator.to("csr"), [2] * SPINS, k)


def model():
    numbers = [on(k, qutip.num(2)) for k in range(SPINS)]
    signs = [2 * number - 1 for number in numbers]
    links = sum(signs[k - 1] * signs[k] for k in range(SPINS))
    return sum(numbers), sum(numbers) + COUPLING * links, qutip.basis([2] * SPINS)


def with_a_solver(method, kicks):
    energy, hamiltonian, state = model()
    generator = ANGLE * sum(on(k, qutip.sigmax()) for k in range(SPINS))
    solvers = [
        qutip.SESolver(h, options=OPTIONS | {"method": method}) for h in (hamiltonian, generator)
    ]
    energies = []
    for _ in range(kicks):
        for solver in solvers:
            solver.start(state, 0)
            state = solver.step(1)
        energies.append(qutip.expect(energy, state))
    return np.array(energies)


def with_gates(kicks):
    energy, hamiltonian, state = model()
    turn, one = (-1j * ANGLE * qutip.sigmax()).expm().to("csr"), qutip.qeye(2, dtype="csr")
    thirds = ([turn if k // 3 == own else one for k in range(SPINS)] for own in range(SPINS // 3))
    gates, energies = [(-1j * hamiltonian).expm(dtype="csr"), *map(qutip.tensor, thirds)], []
    for _ in range(kicks):
        for gate in gates:
            state = gate * state
        energies.append(qutip.expect(energy, state))
    return np.array(energies)


def with_numpy(kicks):
    energy, hamiltonian, state = model()
    half = qutip.tensor([(-1j * ANGLE * qutip.sigmax()).expm()] * (SPINS // 2)).full()
    phases = np.exp(-1j * hamiltonian.diag()).reshape(half.shape)
    levels, ket, energies = energy.diag().real, state.full().reshape(half.shape), []
    for _ in range(kicks):
        ket = half @ (phases * ket) @ half.T
        energies.append(levels @ np.abs(ket.ravel()) ** 2)
    return np.array(energies)


if __name__ == "__main__":
    expected, own = ours(1000), best_of(3, partial(ours, 1000))
    peers = {f"QuTiP's solver, {m}": partial(with_a_solver, m) for m in ("dop853", "vern9")}
    peers |= {"QuTiP's gates": with_gates, "NumPy": with_numpy}
    print(f"ergopulse: {own:.2f} s")
    for name, peer in peers.items():
        found = []
        seconds = best_of(1 if "solver" in name else 3, lambda f=peer, x=found: x.append(f(1000)))
        error = np.abs(found[0] - expected).max()
        verdict = "" if error <= ALLOWED else ", which is too far"
        print(f"{name}: {seconds:.2f} s, {seconds / own:.2f}× ours, off by {error:.0e}{verdict}")
    print(f"ten times the kicks take {best_of(3, partial(ours, 10_000)) / own:.1f} times as long")
