"""Each case of whole_answers.py twice: as a problem, and as the QuTiP script that it replaces.

A script builds sparse operators in the space that a user would choose, with a cutoff set by hand.
It returns them as a `Script`, which `ergotropies` solves and reads at 201 times.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import qutip
from scipy.linalg import expm

import ergopulse as ep

TIMES = 201
OPTIONS = {"rtol": 1e-8, "atol": 1e-10, "nsteps": 10**7}


class Script(NamedTuple):
    """`battery` lists its subsystems, and `levels` are the lowest of its full space."""

    hamiltonian: object
    start: qutip.Qobj
    jumps: list
    duration: float
    battery: list
    stored: np.ndarray
    levels: np.ndarray


class Case(NamedTuple):
    problem: Callable[[], ep.Problem]
    script: Callable[[], Script]


def states_of(script, method):
    """The method is one of QuTiP's, or "expm" for the dense exponential of one step."""
    times = np.linspace(0, script.duration, TIMES)
    if method != "expm":
        options = {"method": method} | ({} if method in ("diag", "krylov") else OPTIONS)
        return qutip.mesolve(
            script.hamiltonian, script.start, times, script.jumps, options=options
        ).states
    if script.jumps:
        generator = qutip.liouvillian(script.hamiltonian, script.jumps).full()
        vectors = [script.start.proj().full().ravel("F")]
    else:
        generator, vectors = -1j * script.hamiltonian.full(), [script.start.full()[:, 0]]
    step = expm(generator * times[1])
    for _ in times[1:]:
        vectors.append(step @ vectors[-1])
    if not script.jumps:
        return [qutip.Qobj(vector, dims=script.start.dims) for vector in vectors]
    shape, dims = script.hamiltonian.shape, script.hamiltonian.dims
    return [qutip.Qobj(vector.reshape(shape, order="F"), dims=dims) for vector in vectors]


def ergotropy(matrix, stored, levels):
    weights = np.linalg.eigvalsh(matrix)[::-1]
    return matrix.diagonal().real @ stored - weights @ levels[: len(weights)]


def ergotropies(build, method="adams"):
    script = build()
    reduced = (state.ptrace(script.battery).full() for state in states_of(script, method))
    return np.array([ergotropy(matrix, script.stored, script.levels) for matrix in reduced])


def on(operator, place, sizes):
    factors = [operator if k == place else qutip.qeye(size) for k, size in enumerate(sizes)]
    return qutip.tensor(factors).to("csr")


def qubit_levels(frequencies):
    """The energies of all configurations in the order of the tensor product, and sorted."""
    stored = np.zeros(1)
    for frequency in frequencies:
        stored = np.add.outer(stored, [0, frequency]).ravel()
    return stored, np.sort(stored)


def pair_problem(coupling=0.2, drive=0.3):
    return ep.Problem(
        parameters={"g": coupling, "F": drive},
        parts={"a": {"decay": 0.05}, "b": {"battery": True}},
        terms={
            "exchange": {"operator": "dag(a) * b + h.c.", "strength": "g"},
            "drive": {"operator": "x(a)", "strength": "F"},
        },
        time={"duration": 15},
    )


def pair_script(coupling=0.2, drive=0.3):
    a, b = (on(qutip.destroy(2), place, [2, 2]) for place in (0, 1))
    hamiltonian = a.dag() * a + b.dag() * b + coupling * (a.dag() * b + b.dag() * a)
    hamiltonian += drive * (a + a.dag())
    start = qutip.basis([2, 2], [0, 0])
    return Script(hamiltonian, start, [0.05**0.5 * a], 15, [1], *qubit_levels([1]))


def dicke_problem(cells, decay=0.0, coupling=0.5, duration=6):
    return ep.Problem(
        charger={"kind": "oscillator", "start": {"fock": cells}, "decay": decay},
        battery={"cells": cells, "coupling": coupling / cells**0.5, "counter_rotating": True},
        time={"duration": duration},
    )


def dicke_script(cells, decay=0.0, coupling=0.5, duration=6):
    sizes = [4 * cells + 10, cells + 1]
    a, raising = on(qutip.destroy(sizes[0]), 0, sizes), on(qutip.jmat(cells / 2, "-"), 1, sizes)
    hamiltonian = a.dag() * a + on(qutip.num(cells + 1), 1, sizes)
    hamiltonian += coupling / cells**0.5 * (a + a.dag()) * (raising + raising.dag())
    start, jumps = qutip.basis(sizes, [cells, 0]), [decay**0.5 * a] if decay else []
    # In the full space, the level above the ground holds one state for each cell.
    levels = np.minimum(np.arange(cells + 1), 1)
    return Script(hamiltonian, start, jumps, duration, [1], np.arange(cells + 1), levels)


def chain_frequencies(count):
    return [1 + 0.03 * j for j in range(count)]


def chain_problem(frequencies, cells=4, link=0.6, duration=8):
    spins = {"count": len(frequencies), "frequency": frequencies, "battery": list(range(cells))}
    return ep.Problem(
        parts={"s": spins},
        terms={"link": {"operator": "x(s[j]) * x(s[k])", "over": "chain", "strength": link}},
        time={"duration": duration},
    )


def chain_script(frequencies, cells=4, link=0.6, duration=8):
    sizes = [2] * len(frequencies)
    flips = [on(qutip.sigmax(), j, sizes) for j in range(len(sizes))]
    hamiltonian = sum(f * on(qutip.num(2), j, sizes) for j, f in enumerate(frequencies))
    hamiltonian += link * sum(flips[j] * flips[j + 1] for j in range(len(sizes) - 1))
    start = qutip.basis(sizes, [0] * len(sizes))
    levels = qubit_levels(np.divide(frequencies[:cells], np.mean(frequencies[:cells])))
    return Script(hamiltonian, start, [], duration, list(range(cells)), *levels)


def laser_problem(cells=4, coupling=0.1, centre=3, duration=12):
    noise = {"decay": 0.01, "dephasing": 0.05}
    return ep.Problem(
        charger={"kind": "oscillator", "decay": 0.1},
        battery={"cells": cells, "coupling": coupling, "counter_rotating": True, **noise},
        terms={"laser": {"operator": "x(charger)", "shape": f"exp(-(t-{centre})^2/2)*cos(t)"}},
        time={"duration": duration},
    )


def laser_script(cells=4, coupling=0.1, centre=3, duration=12, levels=16):
    sizes = [levels] + [2] * cells
    a, *spins = (on(qutip.destroy(size), k, sizes) for k, size in enumerate(sizes))
    drift = a.dag() * a + sum(s.dag() * s + coupling * (a + a.dag()) * (s + s.dag()) for s in spins)
    hamiltonian = [drift, [a + a.dag(), lambda t: np.exp(-((t - centre) ** 2) / 2) * np.cos(t)]]
    jumps = [0.1**0.5 * a, *(0.01**0.5 * s for s in spins)]
    jumps += [0.05**0.5 * s.dag() * s for s in spins]
    start, battery = qutip.basis(sizes, [0] * len(sizes)), list(range(1, cells + 1))
    return Script(hamiltonian, start, jumps, duration, battery, *qubit_levels([1] * cells))


def both(problem, script, *arguments, **keywords):
    return Case(partial(problem, *arguments, **keywords), partial(script, *arguments, **keywords))


CASES = {
    "two qubits": both(pair_problem, pair_script),
    "Dicke, 8 cells": both(dicke_problem, dicke_script, 8),
    "Dicke, 30 cells": both(dicke_problem, dicke_script, 30),
    "Dicke, 6 cells, a lossy cavity": both(dicke_problem, dicke_script, 6, 0.1),
    "a chain of 14": both(chain_problem, chain_script, chain_frequencies(14)),
    "a chain of 16": both(chain_problem, chain_script, chain_frequencies(16)),
    "4 noisy cells under a laser pulse": both(laser_problem, laser_script),
}
